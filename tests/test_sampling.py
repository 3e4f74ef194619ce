"""The float32 lanes against the float64 solver, and the same numbers from any executor."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, loopy_graph, random_model, rebuilt, stripes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rlbp
from rlbp import batches
from rlbp.kernels import jit, series, simd

FIELDS = stats.norm(0.1, 1)
MODELS = {
    "lattice": rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.5),
    "ordered torus": rlbp.spin_model(rlbp.lattice(6, 6, True), 2, 0.9),
    "asymmetric": random_model(loopy_graph(0, 20), 3, 0),
    "hubs": random_model(nx.barabasi_albert_graph(60, 2, seed=0), 8, 1, 0.2),
    "dense": rlbp.spin_model(nx.complete_graph(60), 2, 1 / 60),
    "many states": random_model(loopy_graph(1), 400, 2),
}


@pytest.fixture
def fallbacks(monkeypatch):
    """Collects the samples that the float64 solver had to redo."""
    calls, solve = [], batches.solve_fixed
    monkeypatch.setattr(batches, "solve_fixed", lambda *args: calls.append(1) or solve(*args))
    return calls


def assert_agrees(model, fields, samples=37, **options):
    fast = rlbp.sample_loopy_bp(model, fields, samples, seed=3, **options)
    plain = [
        rlbp.loopy_bp(model, h, **options) for h in rlbp.draw_fields(model, fields, samples, 3)
    ]
    # These bounds are far below the standard errors at 10,000 samples.
    energies = np.array([p.free_energy for p in plain])
    assert_allclose(fast.free_energies / model.n, energies / model.n, rtol=0, atol=2e-6)
    assert_allclose(fast.magnetizations, [p.magnetization for p in plain], atol=5e-5)
    assert_allclose(fast.marginals, np.mean([p.marginals for p in plain], axis=0), atol=2e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("options", [{}, {"start": "ordered"}], ids=["uniform", "ordered"])
def test_lanes_match_float64_sample_by_sample(name, options, fallbacks):
    assert_agrees(MODELS[name], FIELDS, **options)
    assert not fallbacks


def test_damping_and_a_solution_as_start(fallbacks):
    model = MODELS["asymmetric"]
    assert_agrees(model, FIELDS, damping=0.5, start=rlbp.replica_bp(model, FIELDS))
    assert not fallbacks


def test_only_the_lanes_that_underflow_fall_back(fallbacks):
    assert_agrees(rlbp.spin_model(nx.star_graph(8), 2, 12), stats.norm(0, 6))
    assert 0 < len(fallbacks) < 37


def test_a_stiff_prior_stays_in_the_lanes_and_gives_the_float64_picture(fallbacks):
    picture = rlbp.load_image(ROOT / "data/images/astronaut.png")[..., 0]
    fast = rlbp.simulate_mse(picture, 8, 1.7, 0.5, samples=48)
    assert not fallbacks
    plain = rlbp.simulate_mse(picture, 8, 1.7, 0.5, samples=48, tol=1e-8)
    assert len(fallbacks) == 48
    # A near tie between two levels may fall either way.
    assert np.abs(fast.errors - plain.errors).sum() * picture.size <= 10


def test_pictures_that_underflow_fall_back(fallbacks):
    chessboard = 7 * (np.add.outer(range(6), range(6)) % 2)
    fast = rlbp.simulate_mse(chessboard, 8, 2, 0.3, samples=16)
    assert fallbacks
    plain = rlbp.simulate_mse(chessboard, 8, 2, 0.3, samples=16, tol=1e-8)
    assert_array_equal(fast.errors, plain.errors)


def test_same_seed_same_numbers_on_any_executor():
    model = rebuilt(MODELS["lattice"], unary=lambda s, h: s * h)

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
    needed = rlbp.sample_loopy_bp(MODELS["lattice"], FIELDS, 200).sweeps
    limit = int(np.median(needed))
    with pytest.warns(rlbp.ConvergenceWarning):
        cut = rlbp.sample_loopy_bp(MODELS["lattice"], FIELDS, 200, max_sweeps=limit)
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


def test_vector_exp_and_log():
    @jit.helper
    def apply(x, y, single):
        for k in range(0, len(x), simd.LANES):
            simd.store(single, (k,), series.exp(simd.load(single, (k,))))
        for k in range(0, len(x), 8):
            simd.store(x, (k,), series.exp(simd.load(x, (k,))))
            simd.store(y, (k,), series.log(simd.load(y, (k,))))

    x = np.append(np.linspace(-700, 700, 4095), -np.inf)
    inputs = x, np.geomspace(1e-300, 1e300, 4096), np.linspace(-80, 0, 4096, dtype=np.float32)
    outputs = [values.copy() for values in inputs]
    jit.numba.njit(lambda a, b, c: apply(a, b, c))(*outputs)
    assert_allclose(outputs[0], np.exp(inputs[0]), rtol=2e-15)
    assert_allclose(outputs[1], np.log(inputs[1]), rtol=2e-15)
    assert_allclose(outputs[2], np.exp(inputs[2].astype(float)), rtol=3e-7)
