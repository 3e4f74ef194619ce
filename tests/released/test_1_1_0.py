"""What was written against 1.1.0 still runs, and what it stored still opens."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released.release import Release
from released.v1_1_0 import program

import rlbp
from rlbp.support import imagefiles

RELEASE = Release(program)


@pytest.fixture
def stored():
    return RELEASE.unpickle()


def test_the_program_gives_the_same_answers(tmp_path):
    RELEASE.assert_same_answers(program.compute(tmp_path), atol=1e-6, float32_rtol=1e-3)


def test_pickles_open_whole(stored, tmp_path):
    RELEASE.assert_same_answers(stored, atol=1e-12)
    for made in stored.values():
        assert repr(made)
        assert not hasattr(made, "converged") or "<table" in made._repr_html_()
    for name in ("exact", "replica_bp", "moment_bp", "sample_loopy_bp"):
        assert list(stored[name].to_frame().index) == program.LABELS
    stored["denoise a file"].save(tmp_path / "again.png")
    saved = imagefiles.read(tmp_path / "again.png").values
    assert_array_equal(saved / 65535, stored["denoised file"])


@pytest.mark.parametrize(
    ("name", "fields"),
    [("loopy_bp", program.H), ("replica_bp", program.FIELDS), ("moment_bp", program.FIELDS)],
)
def test_a_pickled_solution_starts_a_pickled_model(stored, name, fields):
    again = getattr(rlbp, name)(stored["Model"], fields, start=stored[name], tol=1e-6)
    assert again.sweeps == 1
    assert_allclose(again.pair_marginals, stored[name].pair_marginals, atol=1e-6)


def test_a_new_run_adds_to_a_results_folder(tmp_path, once):
    RELEASE.assert_a_run_updates_the_results(tmp_path, once("cache", lambda folder: None))


def test_parameter_files_open(tmp_path):
    RELEASE.assert_its_parameters_open(tmp_path)


def test_the_study_from_the_manual_reruns_into_its_results(tmp_path):
    RELEASE.assert_the_study_reruns(tmp_path)
