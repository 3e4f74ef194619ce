"""The fast solvers against `rlbp.reference`, at couplings weak enough for one fixed point."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, product, random_model, rebuilt, stripes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

import rlbp
from rlbp import reference
from rlbp.kernels.restoration_error import thresholds
from rlbp.noise import NoisyChannel

FAMILIES = [stats.norm, stats.logistic, stats.gumbel_r, stats.uniform]
UNARIES = [product, lambda s, h: -((s - h) ** 2) / 2, lambda s, h: np.sin(s + h)]
seeds = st.integers(0, 10**6)


@st.composite
def models(draw):
    n, seed = draw(st.integers(1, 7)), draw(seeds)
    graph = nx.gnp_random_graph(n, draw(st.floats(0.3, 0.9)), seed=seed)
    model = random_model(graph, draw(st.integers(2, 5)), seed, 0.2, draw(st.floats(0.3, 1.5)))
    is_shared = draw(st.booleans()) and len(model.pair)
    pair = model.pair[0] + model.pair[0].T if is_shared else model.pair
    return rebuilt(model, unary=draw(st.sampled_from(UNARIES)), pair=pair)


@st.composite
def distributions(draw, n):
    rng, shape = np.random.default_rng(draw(seeds)), draw(st.sampled_from([(), n]))
    return draw(st.sampled_from(FAMILIES))(rng.normal(size=shape), rng.uniform(0.2, 1.5, shape))


@given(models(), seeds)
def test_loopy_bp(model, seed):
    h = np.random.default_rng(seed).normal(size=model.n)
    plain = reference.loopy_bp(model, h)
    assert plain.converged
    assert_same(rlbp.loopy_bp(model, h), plain)


@given(models(), st.data())
def test_replica_bp(model, data):
    fields = data.draw(distributions(model.n))
    plain = reference.replica_bp(model, fields)
    assert plain.converged
    assert_same(rlbp.replica_bp(model, fields), plain, atol=1e-6)


def test_replica_bp_with_more_states_than_a_vector_has_lanes():
    model, fields = random_model(nx.wheel_graph(6), 9, 0), stats.norm(0, 1.5)
    assert_same(rlbp.replica_bp(model, fields), reference.replica_bp(model, fields), atol=1e-7)


@given(models(), seeds)
def test_sample_loopy_bp(model, seed):
    sampled = rlbp.sample_loopy_bp(model, stats.norm(), 2, seed, tol=1e-9)
    plain = [reference.loopy_bp(model, h) for h in rlbp.draw_fields(model, stats.norm(), 2, seed)]
    assert_allclose(sampled.free_energies, [result.free_energy for result in plain], atol=1e-6)


@given(seeds, st.integers(2, 4), st.floats(0.3, 3), distributions(()))
def test_mean_field(seed, q, beta, fields):
    states, g = np.linspace(-1, 1, q), np.random.default_rng(seed).normal(size=q)
    fast = rlbp.mean_field(states, product, fields, g, beta)
    plain = reference.mean_field(states, product, fields, g, beta)
    assert plain.converged
    assert (fast.m, fast.free_energy) == approx((plain.m, plain.free_energy), abs=1e-6)


@given(
    seeds,
    st.sampled_from([(1, 4), (3, 3), (2, 2, 3)]),
    st.integers(2, 6),
    st.floats(0, 0.5),
    st.floats(0.2, 1.5),
    st.sampled_from(["quadratic", "absolute"]),
)
def test_predict_mse(seed, shape, q, alpha, sigma, prior):
    arguments = np.random.default_rng(seed).integers(q, size=shape), q, alpha, sigma, prior
    fast, plain = rlbp.predict_mse(*arguments), reference.predict_mse(*arguments)
    assert plain.converged and fast.mse == approx(plain.mse, abs=1e-6)
    assert_allclose(fast.per_pixel, plain.per_pixel, rtol=0, atol=1e-6)


@pytest.mark.parametrize("sigma", [0.3, 1.5])
def test_eq_47_against_a_sum_over_the_noise(sigma):
    """Such rough Λ leave some levels with no interval at all."""
    rng, z = np.random.default_rng(0), np.linspace(-8, 8, 400_001)
    original, Lambda = rng.integers(8, size=12).astype(float), 4 * rng.normal(size=(12, 8))
    plain = reference.restoration_errors(original, Lambda, sigma)
    fast = NoisyChannel(original, sigma, None).expected_errors(thresholds(Lambda, sigma))
    assert_allclose(fast, plain, atol=1e-12)
    for level, own, found in zip(original, Lambda, plain, strict=True):
        phi = -((np.arange(8) - level - sigma * z[:, None]) ** 2) / (2 * sigma**2)
        errors = ((phi + own).argmax(axis=1) - level) ** 2
        assert found == approx(special.softmax(-z * z / 2) @ errors, abs=3e-4)


def test_the_reference_gives_independently_computed_values():
    model = rlbp.spin_model(rlbp.lattice(8, 8), 3, 0.5)
    assert reference.replica_bp(model, stats.norm()).free_energy / 64 == approx(
        -1.5026985, abs=1e-7
    )
    limit = reference.mean_field([-1, 1], product, stats.norm(0, 0.5), beta=4)
    assert (limit.m, limit.free_energy) == approx((0.89848353, -0.51849976), abs=1e-7)
    error = reference.predict_mse(stripes(), 8, 0.4, 0.5, "absolute").mse
    assert error == approx(0.18498845, abs=1e-7)


SPINS = rlbp.spin_model(rlbp.lattice(2, 2), 2, 0.2)
REFUSALS = {
    "finite": lambda: reference.loopy_bp(rebuilt(SPINS, pair=[[0, -np.inf], [0, 0]]), 0),
    "φ in the reference": lambda: reference.loopy_bp(rebuilt(SPINS, bias=[0, -np.inf]), 0),
    "each of 4 vertices": lambda: reference.loopy_bp(SPINS, [0, 1]),
    "rlbp.Model": lambda: reference.loopy_bp(rlbp.lattice(2, 2), 0),
    "continuous": lambda: reference.replica_bp(SPINS, stats.bernoulli(0.5)),
    "frozen": lambda: reference.replica_bp(SPINS, stats.Normal()),
    "labels": lambda: reference.replica_bp(SPINS, stats.norm(pd.Series([1, 2], ["a", "b"]))),
    "too wide": lambda: reference.replica_bp(SPINS, stats.norm(0, 100)),
    "rough": lambda: reference.mean_field([-1, 1], product, stats.cauchy()),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_it_refuses_what_it_cannot_do(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        REFUSALS[cause]()


def test_running_out_of_sweeps_warns():
    frustrated = rlbp.spin_model(nx.complete_graph(6), 2, -3)
    with pytest.warns(rlbp.ConvergenceWarning):
        assert not reference.loopy_bp(frustrated, 0.1).converged
