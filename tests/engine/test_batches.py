"""The float32 lanes against the float64 solver."""

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, loopy_graph, random_model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rlbp
from rlbp.engine import batches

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
@pytest.mark.parametrize("start", ["lowest", "ordered"])
def test_lanes_match_float64_sample_by_sample(name, start, fallbacks):
    samples = 3 if (name, start) == ("many states", "lowest") else 37  # each has a dozen starts
    assert_agrees(MODELS[name], FIELDS, samples, start=start)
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
