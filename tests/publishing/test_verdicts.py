"""A notebook's verdicts follow from its tables, and claims.csv collects them."""

import re
import runpy
from dataclasses import replace
from types import SimpleNamespace

import nbformat
import pandas as pd
import pytest
from helpers import ROOT, cells_of, run_cell, table

import rlbp
from rlbp.compendium import Run, manifest, parameters, verdicts


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "build/quick"


def study(**values):
    """A Run whose cell has these values in place of its own."""
    cell = "J = 0.2\nn = None  # | whole 1 to 9 | quick 4\nseed = 0\n"
    cell += "".join(f"{name} = {value}\n" for name, value in values.items())
    exec(cell, variables := {"In": [cell]})
    return Run("study", variables, paper={"J": 0.2})


def judge(run, name, holds):
    run.save(name, "", table=pd.DataFrame({"y": [1]}))
    run.judge(3, [name], holds, "A test.", f"In {name}.", "A reason.")


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([True, True], [True], "reproduced"),
        ([True], [False], "partly reproduced"),
        ([True, False], [], "partly reproduced"),
        ([False], {"a": False, "b": False}, "not reproduced"),
        ({"a": True, "b": False}, [False], "cannot be decided"),
    ],
)
def test_the_parts_of_a_claim_join_into_one_verdict(here, first, second, verdict):
    judge(run := study(seed=5), "one", first)
    judge(run, "two", second)
    (row,) = table(here, "claims").itertuples()
    assert (row.verdict, row.condition) == (verdict, "A reason.")
    assert re.findall(r"In (\w+)", row.measured) == ["one"] + ["two"] * bool(second)


@pytest.mark.parametrize("values", [{"J": 0.3}, {"n": 5}])
def test_other_parameters_give_no_verdict_on_the_paper(here, values):
    judge(study(**values), "one", [True])
    (row,) = table(here, "claims").itertuples()
    assert row.verdict == "not on the paper" and f"`{min(values)}`" in row.condition


def test_a_verdict_goes_with_its_table(here):
    judge(run := study(), "one", [True])
    judge(run, "one", [])
    assert not (here / verdicts.PATH).exists() and verdicts.PATH not in manifest.read(here)


@pytest.mark.parametrize(("stem", "claims"), [("one_figure", 11), ("01_validity_checks", 3)])
def test_the_site_keeps_our_results_unless_their_notebook_was_run(here, tmp_path, stem, claims):
    exec("seed = 0", variables := {"In": ["seed = 0"]})
    Run("01_validity_checks", variables).save("mine", "", table=pd.DataFrame({"y": [1]}))
    (here / "notebooks").mkdir()
    nbformat.write(nbformat.v4.new_notebook(), here / f"notebooks/{stem}.ipynb")
    config = SimpleNamespace(notebooks=here / "notebooks", pdf=False)
    app = SimpleNamespace(srcdir=tmp_path / "docs", config=config, env=SimpleNamespace())
    runpy.run_path(ROOT / "docs/conf.py")["gather"](app)
    assert len(app.env.verdicts) == claims


def verdicts_of_01(words, name, change, here):
    """Run a cell of notebook 01 at the paper's settings, on a changed copy of its stored table."""
    text, set_up, *others = cells_of("01")
    variables = {"In": [text]}
    for cell in (text, set_up):
        exec(cell, variables)
    stored = change(table(ROOT, name))
    for function in ("energies", "glass_energies", "magnetizations"):
        variables[function] = lambda *arguments: stored
    for function in ("draw_energies", "draw_glass", "draw_ordering"):
        variables[function] = lambda *arguments: variables["run"].save(name, "", table=stored)
    variables["run"]._paper, variables["run"]._filled_in = {}, {}
    exec(next(cell for cell in others if words in cell), variables)
    return [part["verdict"] for part in verdicts.collect(manifest.read(here))]


def shifted(table):
    return table.assign(mean=table["mean"] + (table.method == "replica BP"))


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("fig10", lambda t: t, ["reproduced", "reproduced"]),
        ("fig10", shifted, ["not reproduced", "reproduced"]),
        ("fig08", shifted, ["not reproduced"]),
        ("fig09", lambda t: t, ["cannot be decided"]),
        ("fig09", lambda t: t.assign(mean=0.3 * t["mean"]), ["reproduced"]),
        ("fig13", lambda t: t.assign(mean=t["mean"].round()), ["not reproduced"]),
        ("fig13", lambda t: t.assign(mean=0.0), []),
        *((name, lambda t: t.assign(unconverged=1), []) for name in ("fig08", "fig09", "fig13")),
        ("fig10", lambda t: t.assign(unconverged=(t.method == "LBP") * 1), []),
    ],
)
def test_verdicts_respond_to_the_tables(here, name, change, expected):
    assert verdicts_of_01(f'"{name}"', name, change, here) == expected


@pytest.mark.parametrize(
    ("number", "words"),
    [
        ("01", '"fig07"'),
        ("01", '"metastable"'),
        ("01", '"marginals"'),
        ("01", '"cost"'),
        ("02", '"mean_field_convergence"'),
        ("03", "compare(16"),
    ],
)
def test_no_verdict_rests_on_solves_that_did_not_converge(here, monkeypatch, number, words):
    def spoil(solve):
        return lambda *arguments, **options: replace(solve(*arguments, **options), converged=False)

    for name in ("replica_bp", "predict_mse"):
        monkeypatch.setattr(rlbp, name, spoil(getattr(rlbp, name)))
    run_cell(number, words, order_spreads=[0])
    assert list(here.glob("data/results/*.csv")) and not (here / verdicts.PATH).exists()


def test_a_retired_parameter_is_left_out_unless_the_notebook_has_it(capsys):
    assert parameters.without_retired({"tol": 1, "weak_field": 2}, ["tol"]) == {"tol": 1}
    assert "weak_field" in capsys.readouterr().err
