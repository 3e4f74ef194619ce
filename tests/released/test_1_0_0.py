"""What was written against 1.0.0 still runs, and what it stored still opens."""

import pytest
from helpers import command
from numpy.testing import assert_allclose
from released.release import Release
from released.v1_0_0 import program

import rlbp
from rlbp.compendium import manifest
from rlbp.publishing import cli

RELEASE = Release(program)


@pytest.fixture
def stored():
    return RELEASE.unpickle()


def test_the_program_gives_the_same_answers(tmp_path):
    RELEASE.assert_same_answers(program.compute(tmp_path), atol=1e-6)


def test_pickles_open_whole(stored):
    RELEASE.assert_same_answers(stored, atol=1e-12)
    assert all(map(repr, stored.values()))
    assert "<table" in stored["exact"]._repr_html_() and "<table" in stored["Model"]._repr_html_()
    for name in ("replica_bp", "sample_loopy_bp"):
        assert list(stored[name].to_frame().index) == [0, 1, 2, 3]
    again = rlbp.loopy_bp(
        stored["Model"], dict(zip(["c", "a", "b", (1, 2)], program.H, strict=True))
    )
    assert_allclose(again.to_frame(), stored["loopy_bp"].marginals, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "fields"),
    [("loopy_bp", program.H), ("replica_bp", program.FIELDS), ("moment_bp", program.FIELDS)],
)
def test_a_pickled_solution_starts_a_pickled_model(stored, name, fields):
    again = getattr(rlbp, name)(stored["Model"], fields, start=stored[name], tol=1e-6)
    assert again.sweeps == 1
    assert_allclose(again.pair_marginals, stored[name].pair_marginals, atol=1e-6)


def test_a_pickled_model_samples(stored):
    old, new = stored["spin_model"], program.models()["spin_model"]
    results = [rlbp.sample_loopy_bp(model, program.FIELDS, 20) for model in (old, new)]
    assert_allclose(results[0].free_energies, results[1].free_energies)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("rlbp", "--version", cwd=tmp_path).stdout.strip() == rlbp.__version__
    assert cli.main(["notebooks"]) == cli.main(["notebooks", "mine"]) == 0
    (tmp_path / "p.yaml").write_text("sizes: [10, 20]\nsamples: 8\n")
    flags = ["--profile", "paper", "--out", "out"]
    assert cli.main(["reproduce", "mean_field", "-p", "points", "2", "-f", "p.yaml", *flags]) == 0
    used = manifest.read(tmp_path / "out")["figures/mean_field_phases.png"]["parameters"]
    assert {"profile": "paper", "points": 2, "sizes": [10, 20]}.items() <= used.items()


def test_a_new_run_adds_to_a_results_folder(tmp_path, once):
    RELEASE.assert_a_run_updates_the_results(tmp_path, once("cache", lambda folder: None))


def test_parameter_files_open(tmp_path):
    RELEASE.assert_its_parameters_open(tmp_path)
