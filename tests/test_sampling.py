"""The sampler gives the same numbers on any executor, and keeps every sample."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import rebuilt, stripes
from numpy.testing import assert_array_equal
from scipy import stats

import rlbp

FIELDS = stats.norm(0.1, 1)
LATTICE = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.5)


def test_same_seed_same_numbers_on_any_executor():
    model = rebuilt(LATTICE, unary=lambda s, h: s * h)

    def run(executor, seed=5):
        spins = rlbp.sample_loopy_bp(model, FIELDS, 3500, seed, executor)
        image = rlbp.simulate_mse(stripes(), 8, 0.4, 0.5, "absolute", 900, seed, executor)
        return spins.free_energies, spins.marginals, image.errors, image.per_pixel

    expected = run(None)
    assert len(set(expected[0])) > 3400 and not np.array_equal(expected[0], run(None, 6)[0])
    spawned = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(1), ThreadPoolExecutor(5), spawned):
        with executor:
            for ours, theirs in zip(run(executor), expected, strict=True):
                assert_array_equal(ours, theirs)


def test_unconverged_samples_are_kept_and_counted():
    needed = rlbp.sample_loopy_bp(LATTICE, FIELDS, 200).sweeps
    limit = int(np.median(needed))
    with pytest.warns(rlbp.ConvergenceWarning):
        cut = rlbp.sample_loopy_bp(LATTICE, FIELDS, 200, max_sweeps=limit)
    assert len(cut.free_energies) == 200 and 0 < cut.unconverged < 200
    assert cut.unconverged <= (needed > limit).sum()


def test_no_array_of_samples_by_vertices_is_kept(monkeypatch):
    monkeypatch.setenv("RLBP_THREADS", "1")
    model = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.1)
    rlbp.sample_loopy_bp(model, FIELDS, 16)
    tracemalloc.start()
    rlbp.sample_loopy_bp(model, FIELDS, 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 * 64 * 4
