"""What was written against 1.2.0 still runs, and what it stored still opens."""

import pytest
from numpy.testing import assert_allclose
from released.release import Release
from released.v1_2_0 import program
from scipy import stats

import rlbp
from rlbp.compendium import spin_rows

RELEASE = Release(program)


@pytest.fixture
def stored():
    return RELEASE.unpickle()


def test_the_program_gives_the_same_answers(tmp_path):
    made = program.compute(tmp_path)
    # This one call left out a start that matters, so it takes the changelog's upgrade step.
    made["fixed fields"] = rlbp.sample_loopy_bp(
        made["Model"], program.H, 2, start="uniform", damping=0, tol=1e-10
    )
    RELEASE.assert_same_answers(made, atol=1e-6, float32_rtol=1e-2)


def test_pickles_open_whole(stored):
    RELEASE.assert_same_answers(stored, atol=1e-12)
    assert all(map(repr, stored.values())) and stored["replica_bp"].estimated_bias is None
    again = rlbp.replica_bp(stored["Model"], program.FIELDS, start=stored["replica_bp"], tol=1e-6)
    assert again.sweeps == 1
    assert_allclose(again.pair_marginals, stored["replica_bp"].pair_marginals, atol=1e-6)


def test_pickled_samples_get_their_standard_errors(stored):
    sampled, simulated = stored["sample_loopy_bp"], stored["simulate_mse"]
    assert sampled.observed == {}
    assert_allclose(sampled.free_energy_error, stats.sem(sampled.free_energies))
    assert_allclose(spin_rows("LBP", [sampled])[1]["sem"], stats.sem(sampled.magnetizations))
    assert_allclose(simulated.mse_error, stats.sem(simulated.errors))


def test_a_new_run_adds_to_a_results_folder(tmp_path, once):
    RELEASE.assert_a_run_updates_the_results(tmp_path, once("cache", lambda folder: None))


def test_parameter_files_open(tmp_path):
    RELEASE.assert_its_parameters_open(tmp_path)


def test_the_study_from_the_manual_reruns_into_its_results(tmp_path):
    RELEASE.assert_the_study_reruns(tmp_path)
