"""The notebooks under papermill, at a tiny size."""

import re
import shutil
import sys

import nbformat
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, TINY, TINY_SINCE_1_1, command, contents, table
from pytest import approx
from scipy import special, stats

import rlbp
from rlbp.beyond import transfer
from rlbp.compendium import manifest
from rlbp.publishing import sources
from rlbp.support import imagefiles

MEAN_FIELD = [
    "02",
    "-p",
    "sizes",
    "[10, 20]",
    "-p",
    "points",
    "2",
    "-p",
    "cache",
    "kept",
    "--out",
    "out",
]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "tiny.yaml").write_text(TINY + TINY_SINCE_1_1, "utf-16")
    command("rlbp", "reproduce", "-f", "tiny.yaml", "--out", "{a} é", cwd=folder)
    return folder / "{a} é"


def defined(number, name, variables):
    """The function that a cell of this notebook defines, among these global variables."""
    cells = nbformat.read(sources.find(number), 4).cells
    (source,) = [cell.source for cell in cells if cell.source.startswith(f"def {name}(")]
    exec(source, variables)
    return variables[name]


def test_every_figure_and_table_is_written_and_recorded(out):
    for number in range(1, 20):
        assert (out / f"figures/fig{number:02}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / f"figures/fig{number:02}.png").read_bytes().startswith(b"\x89PNG")
        assert number in (1, 2, 3, 14) or len(table(out, f"fig{number:02}"))
    for path in out.glob("data/results/*.csv"):
        statistics = pd.read_csv(path)[["samples", "std", "sem", "unconverged"]]
        assert np.isfinite(statistics).all(axis=None), path
    written = {path.relative_to(out).as_posix() for path in contents(out)}
    assert written - manifest.read(out).keys() == {"data/manifest.json", "figures/README.md"}


def test_the_numbers_are_the_solvers(out):
    point = (
        table(out, "fig04").query("against == 'sigma' and start == 'uniform'").set_index("method")
    )
    assert point["mean"]["replica BP"] == approx(-1.10248351, abs=1e-7)
    assert point["samples"]["LBP"] == 24
    assert point["sem"]["LBP"] == approx(point["std"]["LBP"] / 24**0.5)
    assert set(table(out, "fig12").query("method == 'LBP'").samples) == {16}
    assert table(out, "mean_field_convergence").limit[0] == approx(-0.55986911, abs=1e-7)
    image = rlbp.load_image(ROOT / "data/images/coffee.png", size=8)
    expected = [
        rlbp.predict_mse(image, 8, 0.4, 1, "absolute").mse,
        rlbp.simulate_mse(image, 8, 0.4, 1, "absolute", 24).mse,
    ]
    assert list(table(out, "fig19").query("image == 'coffee'")["mean"]) == approx(expected)
    special = table(out, "special_couplings")["mean"]
    assert list(special) == approx([0.8434, 0.8519, 0.8729, 0.8434, 0.8729], abs=3e-4)


def test_notebooks_name_their_profile_first_and_print_no_warning(out):
    paths = list(out.glob("notebooks/*.ipynb"))
    assert len(paths) == 7
    for path in paths:
        outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
        assert "**quick** profile and seed **0**" in outputs[0].data["text/markdown"]
        assert {output.output_type for output in outputs} <= {"display_data", "execute_result"}


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        (0, {"naive": (-1.06771439, 0), "TAP": (-1.10271439, 0), "Bethe": (-1.10248351, 0)}),
        (0.3, {"naive": (-1.11446533, 0.30440630), "TAP": (-1.14376296, 0.27060894)}),
    ],
)
def test_notebook_05_gives_the_reference_values(tmp_path, mean, expected):
    axes = ["couplings", "0.2", "sigmas", "1", "field_mean", mean]
    flags = [word for pair in zip(axes[::2], axes[1::2], strict=True) for word in ("-p", *pair)]
    command("rlbp", "reproduce", "05", *flags, "-p", "samples", 2000, "--out", ".", cwd=tmp_path)
    found = table(tmp_path, "other_approximations").query("against == 'J'")
    found = found.set_index(["method", "quantity"])["mean"]
    for name, values in expected.items():
        assert list(found[f"{name}, predicted"]) == approx(values, abs=2e-7)
    if mean == 0:
        sampled = ["naive, sampled", "TAP, sampled", "Bethe, sampled", "exact"]
        assert list(found[:, "f"][sampled]) == approx(
            [-1.0855, -1.0975, -1.0971, -1.0975], abs=5e-4
        )
    bound = table(tmp_path, "information_bound").query("graph == 'torus'")
    alone = bound.query("method == 'Eq. 11 alone'")
    assert alone.query("J == 1.5")["mean"].item() == approx(-3.452 + 3.28, abs=0.015)
    assert alone.query("quantity == 'gap'")["mean"].max() < 1e-9
    curves = bound.query("quantity == 'f'").pivot(index="M", columns="method", values="mean")
    is_minimum = (curves.diff() < 0) & (curves.diff(-1) < 0)
    assert is_minimum.sum().to_dict() == {"Eq. 11 alone": 1, "replica BP": 3}


def test_the_closed_forms_of_the_phase_diagram_are_the_solvers(out):
    limits = table(out, "phase_limits")
    assert list(limits["mean"]) == approx([0.825, 1.337, 1.489], abs=0.025)
    assert list(limits["M below"] > 0.1) == [False, True, True]
    assert list(limits["M above"] > 0.1) == [True, False, False]
    lowest = table(out, "phase_boundary").query("start == 'lowest' and sigma == 1")
    assert lowest["mean"].item() == approx(0.8519, abs=3e-4)


def test_the_transfer_matrix_is_enumeration():
    model = rlbp.spin_model(rlbp.lattice(3, 3), 2, -0.7, beta=1.3)
    h = np.random.default_rng(0).normal(size=(2, 9))
    expected = np.array([rlbp.exact(model, fields).free_energy for fields in h])
    assert transfer.exact_free_energies(3, -0.7, h, beta=1.3) == approx(expected)


@pytest.mark.parametrize(
    ("q", "J", "sigma", "expected"),
    [(2, 0.2, 0.4, 0.01242), (2, 0.2, 2, 0.13397), (4, 0.2, 1, 0.03880), (2, 1.6, 1, 0.12444)],
)
def test_the_predicted_error_bars_have_independently_computed_values(q, J, sigma, expected):
    z = np.linspace(-8, 8, 321)
    variables = {"np": np, "special": special, "z": z, "weights": special.softmax(-z * z / 2)}
    model = rlbp.spin_model(rlbp.lattice(8, 8), q, J)
    solution = rlbp.replica_bp(model, stats.norm(0, sigma), start="lowest")
    found = defined("05", "predicted_std", variables)(model, solution, sigma)
    assert found == approx(expected, abs=1e-5)


def test_the_lowest_solution_is_the_lower_of_the_starts(out):
    found = table(out, "fig10").query("against == 'J' and method == 'replica BP'")
    f = found.pivot(index="J", columns="start", values="mean")
    assert list(f.lowest) == approx(list(f[["uniform", "ordered"]].min(axis=1)))
    sampled = table(out, "fig10").query("against == 'J' and method == 'LBP' and J == 0.9")
    assert sampled.sort_values("mean").start.iloc[0] == "lowest"
    assert f.lowest[0.9] < f.uniform[0.9] - 0.01


def test_a_setting_without_stored_times_gets_no_advice(out):
    advice = table(out, "break_even").groupby("quantity").better.unique()
    assert list(advice["mean error"]) == ["not timed"]
    assert "not timed" not in advice["free energy"]


def test_the_control_variates_have_no_bias_and_far_less_variance(out):
    found = table(out, "break_even").query("quantity == 'f' and J == 0.2").set_index("method")
    plain, controlled = found.loc["independent samples"], found.loc["control variates"]
    assert (plain["sem"] / controlled["sem"]) ** 2 > 150
    assert controlled["mean"] == approx(-1.0971, abs=4e-4)


def test_the_entropy_in_the_map_of_trust_is_that_of_the_paramagnet(out):
    point = table(out, "trust_map").query("J == 0.8 and T == 1").iloc[0]
    alone = stats.norm.expect(lambda h: np.logaddexp(h, -h) - h * np.tanh(h))
    assert point.entropy == approx(
        alone + 2 * (np.log(np.cosh(0.8)) - 0.8 * np.tanh(0.8)), abs=1e-5
    )
    assert -0.02 < point.entropy < 0


def test_notebook_06_saves_a_deep_photograph_and_leaves_it_alone(tmp_path):
    noisy = np.random.default_rng(0).normal(30_000, 3000, (40, 50, 3))
    imagefiles.write(tmp_path / "my photo.png", noisy, np.dtype(np.uint16))
    before = (tmp_path / "my photo.png").read_bytes()
    command("rlbp", "reproduce", "06", "-p", "photo", "my photo.png", "--out", ".", cwd=tmp_path)
    saved = imagefiles.read(tmp_path / "data/denoised/my photo_denoised.png").values
    assert saved.dtype == np.uint16 and saved.shape == noisy.shape and saved.std() < 600
    assert (tmp_path / "my photo.png").read_bytes() == before


def test_notebook_01_follows_its_parameters(tmp_path):
    changes = "side: 3\nstate_counts: [2, 5]\ncoupling: 0.3\nfield_width: 0.7\nfield_law: laplace"
    changes += "\ndegree: 3\nvertices: 12\nlarge_side: 4\ncost_sides: 4\nglass_spreads: 0.1"
    (tmp_path / "p.yaml").write_text(
        TINY.partition("sizes")[0] + "fine_means: 1\nparallel_sets: 2\n" + changes
    )
    command("rlbp", "reproduce", "01", "-f", "p.yaml", "--out", ".", cwd=tmp_path)
    model = rlbp.spin_model(rlbp.lattice(3, 3), 5, 0.3)
    expected = rlbp.replica_bp(model, stats.laplace(0, 0.5**0.5)).free_energy / 9
    assert table(tmp_path, "free_energy_q5")["mean"][0] == approx(expected, abs=1e-8)
    model = rlbp.spin_model(nx.complete_graph(4), 2, 0.2)
    expected = rlbp.replica_bp(model, stats.laplace(0, 0.7 * 0.5**0.5)).free_energy / 4
    assert table(tmp_path, "fig10").query("against == 'J'")["mean"].iloc[0] == approx(expected)
    gallery = (tmp_path / "figures/README.md").read_text("utf-8")
    assert (
        "3×3 lattice with free boundaries, for q = 5 states, in laplace fields" in gallery
        and "3-regular graphs of 12" in gallery
    )
    assert not re.search("8×8|14×14|4-regular", gallery)
    assert not (tmp_path / "data/results/claims.csv").exists()


@pytest.mark.parametrize("field_law", ["normal", "laplace", "uniform", "bimodal"])
def test_each_field_law_has_the_stated_mean_and_deviation(field_law):
    fields = defined("01", "fields", {"stats": stats, "field_law": field_law})
    assert fields(0.7).stats() == approx((0, 0.49))


def test_notebook_02_alone_judges_its_claims_at_the_papers_settings(tmp_path):
    command("rlbp", "reproduce", "02", "--out", "out", cwd=tmp_path)
    assert list(table(tmp_path / "out", "claims").section) == ["III E"] * 2
    result = command("rlbp", "reproduce", *MEAN_FIELD, cwd=tmp_path)
    assert "Withdrew 2 verdicts" in result.stderr
    assert not (tmp_path / "out/data/results/claims.csv").exists()


def test_a_second_run_changes_nothing_and_a_failed_one_loses_nothing(tmp_path):
    command("rlbp", "reproduce", *MEAN_FIELD, cwd=tmp_path)
    before = contents(tmp_path / "out")
    command("rlbp", "reproduce", *MEAN_FIELD, cwd=tmp_path)
    assert contents(tmp_path / "out") == before

    notebook = nbformat.read(ROOT / "notebooks/02_mean_field.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("1 / 0"))
    nbformat.write(notebook, tmp_path / "02_mean_field.ipynb")
    arguments = ["02_mean_field.ipynb", *MEAN_FIELD[1:], "-p", "beta", "3"]
    result = command("rlbp", "reproduce", *arguments, cwd=tmp_path, check=False)
    assert result.returncode == 1 and "ZeroDivisionError" in result.stderr
    assert "Traceback" not in result.stderr and contents(tmp_path / "out") == before


def test_sweeps_go_to_a_scheduler(tmp_path, dask_cluster):
    from distributed import Client

    for name in ("local", "remote"):
        extra = ["--scheduler", dask_cluster[0]] * (name == "remote")
        command("rlbp", "reproduce", *MEAN_FIELD[:7], "--out", name, *extra, cwd=tmp_path)
    for name in ("mean_field_convergence", "mean_field_phases"):
        assert table(tmp_path / "local", name).equals(table(tmp_path / "remote", name))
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
    arguments += ["-y", "{tol: 1e-8, sigmas: [1], samples: 4}"]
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
