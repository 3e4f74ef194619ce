"""The notebooks under papermill, at a tiny size."""

import re
import shutil
import sys

import nbformat
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command, contents, reproduce, run_cell, table
from pytest import approx
from scipy import stats

import rlbp
from rlbp.beyond import transfer
from rlbp.compendium import manifest
from rlbp.publishing import cli, sources
from rlbp.support import imagefiles

NUMBERS = [path.stem[:2] for path in sources.shipped()]
MEAN_FIELD = ["02", "-p", "sizes", "[10, 20]", "-p", "points", "2"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The results folder of cells that run in this process."""
    monkeypatch.chdir(tmp_path)
    return tmp_path / "build/quick"


@pytest.mark.parametrize("number", NUMBERS)
def test_every_figure_and_table_is_written_and_recorded_without_a_warning(tiny, number):
    out, name = tiny(number), sources.find(number).stem
    committed = {path for path, entry in manifest.read(ROOT).items() if entry["notebook"] == name}
    written = {path.relative_to(out).as_posix() for path in contents(out)}
    assert manifest.read(out).keys() - {"data/results/claims.csv"} == committed
    assert written - manifest.read(out).keys() == {"data/manifest.json", "figures/README.md"}
    for path in {*out.glob("data/results/*.csv")} - {out / "data/results/claims.csv"}:
        statistics = pd.read_csv(path)[["samples", "std", "sem", "unconverged"]]
        assert len(statistics) and np.isfinite(statistics).all(axis=None), path
    cells = nbformat.read(out / f"notebooks/{name}.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert "**quick** profile and seed **0**" in outputs[0].data["text/markdown"]
    assert {output.output_type for output in outputs} <= {"display_data", "execute_result"}


def test_the_numbers_are_the_solvers(tiny):
    point = table(tiny("01"), "fig04").query("against == 'sigma' and start == 'uniform'")
    point = point.set_index("method")
    assert point["mean"]["replica BP"] == approx(-1.10248351, abs=1e-7)
    assert point["samples"]["LBP"] == 24
    assert point["sem"]["LBP"] == approx(point["std"]["LBP"] / 24**0.5)
    assert set(table(tiny("01"), "fig12").query("method == 'LBP'").samples) == {16}
    assert table(tiny("02"), "mean_field_convergence").limit[0] == approx(-0.55986911, abs=1e-7)
    image = rlbp.load_image(ROOT / "data/images/coffee.png", size=8)
    expected = [
        rlbp.predict_mse(image, 8, 0.4, 1, "absolute").mse,
        rlbp.simulate_mse(image, 8, 0.4, 1, "absolute", 24).mse,
    ]
    assert list(table(tiny("03"), "fig19")["mean"]) == approx(expected)


def test_the_branches_change_where_the_solver_jumps(tiny):
    caption = manifest.read(tiny("04"))["figures/branches.png"]["caption"]
    assert re.findall(r"0\.8\d+", caption) == ["0.8434", "0.8519", "0.8729"]
    solved = table(tiny("04"), "phase_boundary").query("sigma == 1 and method == 'replica BP'")
    assert list(solved["mean"]) == approx([0.8434, 0.8519], abs=1e-3)
    equal = table(tiny("01"), "metastable").query("delta == 0 and quantity == 'metastable range'")
    assert (equal.c + equal["mean"]).item() == approx(0.8729, abs=2e-3)


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        (0, {"naive": (-1.06771439, 0), "TAP": (-1.10271439, 0), "Bethe": (-1.10248351, 0)}),
        (0.3, {"naive": (-1.11446533, 0.30440630), "TAP": (-1.14376296, 0.27060894)}),
    ],
)
def test_notebook_05_gives_the_reference_values(here, mean, expected):
    run_cell("05", '"other_approximations"', couplings=[0.2], field_mean=mean, samples=2000)
    found = table(here, "other_approximations").query("against == 'J'")
    found = found.set_index(["method", "quantity"])["mean"]
    for name, values in expected.items():
        assert list(found[f"{name}, predicted"]) == approx(values, abs=2e-7)
    if mean == 0:
        sampled = ["naive, sampled", "TAP, sampled", "Bethe, sampled", "exact"]
        assert list(found[:, "f"][sampled]) == approx(
            [-1.0855, -1.0975, -1.0971, -1.0975], abs=5e-4
        )


def test_eq_11_alone_is_a_lower_bound_with_one_minimum(here):
    wells = run_cell("05", '"information_bound"', samples=2000)["wells"]
    alone = table(here, "information_bound").query("method == 'Eq. 11 alone'")
    assert alone.query("J == 1.5")["mean"].item() == approx(-3.452 + 3.28, abs=0.015)
    assert alone.query("quantity == 'gap'")["mean"].max() < 1e-9
    assert wells.to_dict() == {"Eq. 11 alone": 1, "replica BP": 3}


def test_the_closed_forms_of_the_phase_diagram_are_the_solvers(tiny):
    limits = table(tiny("04"), "phase_limits")
    assert list(limits["mean"]) == approx([0.825, 1.337, 1.489], abs=0.025)
    assert list(limits["M below"] > 0.1) == [False, True, True]
    assert list(limits["M above"] > 0.1) == [True, False, False]


def test_the_transfer_matrix_is_enumeration():
    model = rlbp.spin_model(rlbp.lattice(3, 3), 2, -0.7, beta=1.3)
    h = np.random.default_rng(0).normal(size=(2, 9))
    expected = np.array([rlbp.exact(model, fields).free_energy for fields in h])
    assert transfer.exact_free_energies(3, -0.7, h, beta=1.3) == approx(expected)


def test_the_predicted_error_bars_have_independently_computed_values(here):
    predicted_std = run_cell("05", '"error_bars"')["predicted_std"]
    expected = {(2, 0.2, 0.4): 0.01242, (2, 0.2, 2): 0.13397, (4, 0.2, 1): 0.03880}
    for (q, J, sigma), std in (expected | {(2, 1.6, 1): 0.12444}).items():
        model = rlbp.spin_model(rlbp.lattice(8, 8), q, J)
        solution = rlbp.replica_bp(model, stats.norm(0, sigma))
        assert predicted_std(model, solution, sigma) == approx(std, abs=1e-5)


def test_the_lowest_solution_is_the_lower_of_the_starts(tiny):
    out = tiny("01")
    found = table(out, "fig10").query("against == 'J' and method == 'replica BP'")
    f = found.pivot(index="J", columns="start", values="mean")
    assert list(f.lowest) == approx(list(f[["uniform", "ordered"]].min(axis=1)))
    sampled = table(out, "fig10").query("against == 'J' and method == 'LBP' and J == 0.9")
    assert sampled.sort_values("mean").start.iloc[0] == "lowest"
    assert f.lowest[0.9] < f.uniform[0.9] - 0.01


def test_the_control_variates_have_no_bias_and_far_less_variance(tiny):
    found = (
        table(tiny("04"), "break_even").query("quantity == 'f' and J == 0.2").set_index("method")
    )
    plain, controlled = found.loc["independent samples"], found.loc["control variates"]
    assert (plain["sem"] / controlled["sem"]) ** 2 > 150
    assert controlled["mean"] == approx(-1.0971, abs=4e-4)


def test_the_entropy_in_the_map_of_trust_is_that_of_the_paramagnet(tiny):
    point = table(tiny("04"), "trust_map").query("J == 0.8 and T == 1").iloc[0]
    alone = stats.norm.expect(lambda h: np.logaddexp(h, -h) - h * np.tanh(h))
    assert point.entropy == approx(
        alone + 2 * (np.log(np.cosh(0.8)) - 0.8 * np.tanh(0.8)), abs=1e-5
    )
    assert -0.02 < point.entropy < 0


def test_notebook_06_saves_a_deep_photograph_and_leaves_it_alone(tmp_path, here):
    noisy = np.random.default_rng(0).normal(30_000, 3000, (40, 50, 3))
    imagefiles.write(tmp_path / "my photo.png", noisy, np.dtype(np.uint16))
    before = (tmp_path / "my photo.png").read_bytes()
    run_cell("06", '"photograph"', photo="my photo.png")
    saved = imagefiles.read(here / "data/denoised/my photo_denoised.png").values
    assert saved.dtype == np.uint16 and saved.shape == noisy.shape and saved.std() < 600
    assert (tmp_path / "my photo.png").read_bytes() == before


def test_notebook_01_follows_its_parameters(here):
    changes = {"side": 3, "state_counts": [5], "coupling": 0.3, "field_width": 0.7}
    changes |= {"field_law": "laplace", "degree": 3, "vertices": 12}
    for words in ("for q in state_counts", '"fig10"'):
        run_cell("01", words, **changes)
    model = rlbp.spin_model(rlbp.lattice(3, 3), 5, 0.3)
    expected = rlbp.replica_bp(model, stats.laplace(0, 0.5**0.5)).free_energy / 9
    assert table(here, "free_energy_q5")["mean"][0] == approx(expected, abs=1e-8)
    model = rlbp.spin_model(nx.complete_graph(4), 2, 0.2)
    expected = rlbp.replica_bp(model, stats.laplace(0, 0.7 * 0.5**0.5)).free_energy / 4
    assert table(here, "fig10").query("against == 'J'")["mean"].iloc[0] == approx(expected)
    captions = " ".join(entry["caption"] for entry in manifest.read(here).values())
    assert "3×3 lattice with free boundaries, for q = 5 states, in laplace fields" in captions
    assert "3-regular graphs of 12" in captions and not re.search("8×8|4-regular", captions)
    assert set(table(here, "claims").verdict) == {"not on the paper"}


@pytest.mark.parametrize("field_law", ["normal", "laplace", "uniform", "bimodal"])
def test_each_field_law_has_the_stated_mean_and_deviation(here, field_law):
    fields = run_cell("01", "assert abs(", field_law=field_law)["fields"]
    assert fields(0.7).stats() == approx((0, 0.49))


@pytest.mark.parametrize("beta", [0.5, 1])
def test_notebook_02_says_nothing_false_where_nothing_orders(here, beta):
    found = run_cell("02", '"mean_field_convergence"', beta=beta)
    assert ("Gaussian", "m") not in found["logs"]
    assert "`beta`" in table(here, "claims").condition.item()


def test_a_second_run_changes_nothing_and_a_failed_one_loses_nothing(tmp_path, here, capsys):
    folders = ["-p", "cache", "kept", "--out", "out"]
    reproduce(*MEAN_FIELD, *folders, cwd=tmp_path)
    before = contents(tmp_path / "out")
    reproduce(*MEAN_FIELD, *folders, cwd=tmp_path)
    assert contents(tmp_path / "out") == before

    notebook = nbformat.read(ROOT / "notebooks/02_mean_field.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("1 / 0"))
    nbformat.write(notebook, tmp_path / "02_mean_field.ipynb")
    arguments = ["02_mean_field.ipynb", *MEAN_FIELD[1:], *folders, "-p", "beta", "3"]
    assert cli.main(["reproduce", *arguments]) == 1
    error = capsys.readouterr().err
    assert "ZeroDivisionError" in error and "Traceback" not in error
    assert contents(tmp_path / "out") == before


def test_sweeps_go_to_a_scheduler(tmp_path, tiny, dask_cluster):
    from distributed import Client

    sizes = ["-p", "sizes", "[20, 40]", "-p", "points", 2, "-p", "samples", 24]
    reproduce("02", *sizes, "--out", ".", "--scheduler", dask_cluster[0], cwd=tmp_path)
    for name in ("mean_field_convergence", "mean_field_phases"):
        assert table(tiny("02"), name).equals(table(tmp_path, name))
    with Client(dask_cluster[0], set_as_default=False) as client:
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) >= 10


def test_plain_papermill_on_a_readers_pictures(tmp_path):
    odd = "=$a_{b$ é" if sys.platform == "win32" else "=$a_{b$ <i>é"  # Windows forbids < in a name
    names = [f"{odd}.png", "grey.png"]
    shutil.copy(ROOT / "data/images/coffee.png", tmp_path / names[0])
    from PIL import Image

    Image.radial_gradient("L").save(tmp_path / names[1])
    typed = {"images": ",".join(names), "alphas": "[0.2, 0.4]", "show_progress": "false", "size": 8}
    arguments = [word for name, value in typed.items() for word in ("-p", name, value)]
    arguments += ["-y", "{tol: 1e-8, sigmas: [1], samples: 4, weak_field: 1}"]
    notebook = ROOT / "notebooks/03_image_restoration.ipynb"
    command("papermill", notebook, "out.ipynb", *arguments, cwd=tmp_path)
    result = table(tmp_path / "build/quick", "fig16")
    assert set(result.image) == {f"'{odd}", "grey"} and set(result.alpha) == {0.2, 0.4}
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    captions = "".join(data.get("text/markdown", "") for data in shown)
    assert "grey" in captions and "<i>" not in captions

    failed = command(
        "papermill", notebook, "out.ipynb", "-p", "alpah", 1, cwd=tmp_path, check=False
    )
    assert failed.returncode and "unknown parameter alpah" in failed.stderr
