"""A reader's own notebook, with and without rlbp.compendium."""

import json
import re

import nbformat
import pytest
from helpers import ROOT, command, table
from nbformat.v4 import new_code_cell, new_notebook

from rlbp.compendium import manifest
from rlbp.publishing import cli


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, parameters, *cells):
    first = new_code_cell(parameters, metadata={"tags": ["parameters"], "slide": 1})
    nbformat.write(new_notebook(cells=[first, *map(new_code_cell, cells)]), name)


def test_a_notebook_with_only_a_parameters_cell(tmp_path):
    cell = "%precision 3\nbond = 1\nlabel = 'a'\nsizes = [1, 2]\nout = 'found.json'\nprofile = 5"
    cell += "\nshape = (1, 1)\nsteps = None  # | whole 1 to 9 | quick 4\ngrid = [1, 2, ..., 4]"
    dump = "assert (shape, steps, grid) == ((2, 3), 4, [1, 2, 3, 4])\n"
    dump += "import json\njson.dump([bond, label, sizes, profile], open(out, 'w'))"
    write("my study.ipynb", cell, dump)
    typed = [
        "-p",
        "bond",
        "0.2",
        "-p",
        "label",
        "007",
        "-p",
        "sizes",
        "3,1e1",
        "-p",
        "shape",
        "(2, 3)",
    ]
    for _ in range(2):
        assert cli.main(["reproduce", "my study.ipynb", *typed, "--out", "results"]) == 0
    assert json.loads((tmp_path / "found.json").read_text()) == [0.2, "007", [3, 10], 5]
    entry = manifest.read(tmp_path / "results")["notebooks/my study.ipynb"]
    assert entry["parameters"]["bond"] == 0.2
    assert nbformat.read("results/notebooks/my study.ipynb", 4).cells[0].metadata.slide == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.ipynb", "-p", "bnod", "1"], "Did you mean bond?"),
        (["a.ipynb", "-p", "bond", "strong"], "bond must be a number"),
        (["broken.ipynb"], "broken.ipynb is not a Jupyter notebook"),
        (["absent.ipynb"], "nor an .ipynb file"),
        (["syntax.ipynb"], "parameters cell of syntax.ipynb is not Python"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, capsys, arguments, message):
    write("a.ipynb", "bond = 0.5", "open('ran', 'w')")
    write("syntax.ipynb", "bond = = 1")
    (tmp_path / "broken.ipynb").write_text("{")
    assert cli.main(["reproduce", *arguments]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "ran").exists()


def test_the_manuals_study(tmp_path, dask_cluster):
    page = (ROOT / "docs/your-own-study.md").read_text("utf-8")
    write("my study.ipynb", *re.findall(r"```python\n(.*?)```", page, re.S))
    run = ["reproduce", "my study.ipynb", "-p", "bond", "0.2"]
    assert cli.main(run) == 0
    out = tmp_path / "build/quick"
    found = table(out, "small_world").query("quantity == 'f'")
    assert len(found) == 16 and set(found.samples) == {1, 200}
    assert manifest.read(out)["figures/small_world.pdf"]["caption"].endswith("J = 0.2.")
    assert "(../notebooks/my%20study.ipynb)" in (out / "figures/README.md").read_text()
    assert {path.name for path in out.glob(".cache/*")} <= {"lock"}

    remote = ["--scheduler", dask_cluster[0], "--profile", "paper", "-p", "widths", "1"]
    assert cli.main([*run, *remote]) == 0
    assert set(table(tmp_path / "build/paper", "small_world").samples) == {1, 10_000}

    options = ["-k", "python3", "-l", "python", "-p", "bond", "0.2", "-p", "out", "plain"]
    command("papermill", "my study.ipynb", "out.ipynb", *options, cwd=tmp_path)
    assert table(tmp_path / "plain", "small_world").equals(table(out, "small_world"))


def test_one_plain_line_adds_a_parameter_to_a_shipped_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/02_mean_field.ipynb", 4)
    notebook.cells[1].source += "\nshift = 0.5"
    notebook.cells.insert(2, new_code_cell("between = 1"))
    notebook.cells[4:] = [new_code_cell("open('found', 'w').write(repr(shift))")]
    nbformat.write(notebook, "mine.ipynb")
    assert cli.main(["reproduce", "mine.ipynb", "-p", "shift", "1e-3"]) == 0
    assert (tmp_path / "found").read_text() == "0.001"
    command("papermill", "mine.ipynb", "out.ipynb", "-y", "shift: 2e-3", cwd=tmp_path)
    assert (tmp_path / "found").read_text() == "0.002"


SET_UP = """import sys
from pathlib import Path
from rlbp.compendium import Run
run = Run('s', globals())"""


def test_a_failed_run_resumes_and_a_finished_one_leaves_nothing_stale(tmp_path, capsys):
    sweep = "table = run.sweep(lambda: {'y': Path('data').read_text()})"
    write(
        "s.ipynb",
        "stops = False",
        SET_UP,
        sweep,
        "if stops: sys.exit()",
        "run.save('t', '', table=table)",
    )
    for text, stops, status, saved in [
        ("a", "no", 0, "a"),
        ("b", "yes", 1, "a"),
        ("c", "no", 0, "b"),
        ("d", "no", 0, "d"),
    ]:
        (tmp_path / "data").write_text(text)
        assert cli.main(["reproduce", "s.ipynb", "-p", "stops", stops]) == status
        assert list(table(tmp_path / "build/quick", "t").y) == [saved]
        assert capsys.readouterr().err.count("Resuming") == (text == "c")


def test_every_file_stays_with_the_run_that_made_it(tmp_path):
    saving = "for k in range(count): run.save(f't{k}', '', table=run.sweep(dict, y=count))"
    keeping = "for text in 'ab': run.keep('note.txt', lambda path: path.write_text(text))"
    write("s.ipynb", "count = 2", SET_UP, saving, keeping, "for k in range(40_000): print(k)")
    for count in "21":
        assert cli.main(["reproduce", "s.ipynb", "--out", ".", "-p", "count", count]) == 0
    assert sorted(path.read_text() for path in tmp_path.glob("note*.txt")) == ["a", "b"]
    entries = manifest.read(tmp_path)
    assert [entries[f"data/results/t{k}.csv"]["parameters"]["count"] for k in (0, 1)] == [1, 2]
    new, old = (tmp_path / "figures/README.md").read_text().split("### ")[1:]
    assert "s.ipynb" in new and "s.ipynb" not in old and "earlier run" in old
