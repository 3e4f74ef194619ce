"""The estimate of replica BP's bias, and the warning that rests on it."""

import itertools
import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pytest
from helpers import loopy_graph, product, random_model, rebuilt
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import rlbp
from rlbp import reference
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep
from rlbp.engine import bias

K5 = nx.complete_graph(5)


def test_on_one_edge_it_is_the_leading_term_of_the_exact_double_integral():
    """LBP is exact on an edge. Nothing here is symmetric, so a transposed ψ would show."""
    rng, states, beta = np.random.default_rng(1), np.array([-1, 0.3, 1.5]), 1.7
    table, biases = rng.normal(size=(3, 3)), rng.normal(0, 0.5, (2, 3))
    means, widths = np.array([0.4, -0.7]), np.array([0.5, 1.6])
    z = np.linspace(-8, 8, 321)
    weights = special.softmax(-z * z / 2)
    phi = (means[:, None] + widths[:, None] * z)[..., None] * states + biases[:, None]
    first, second = np.exp(beta * phi)

    def ratio(psi, transposed=False):
        model = rlbp.Model(rlbp.lattice(1, 2), states, product, psi, biases, beta)
        exact = -weights @ np.log(first @ np.exp(beta * psi) @ second.T) @ weights / beta
        gap = rlbp.replica_bp(model, stats.norm(means, widths), tol=1e-13).free_energy - exact
        model = rebuilt(model, pair=psi.T) if transposed else model
        return rlbp.replica_bp(model, stats.norm(means, widths)).estimated_bias / gap

    coarse, fine = (abs(ratio(strength * table) - 1) for strength in (0.1, 0.01))
    assert fine < 0.01 and fine < coarse / 5
    assert abs(ratio(0.01 * table, transposed=True) - 1) > 0.05


@given(seed=st.integers(0, 999), q=st.integers(2, 5), is_shared=st.booleans())
def test_it_equals_the_plain_form_and_ignores_constants(seed, q, is_shared):
    model = random_model(loopy_graph(seed, n=5), q, seed, strength=0.2)
    model = rebuilt(model, pair=model.pair[0] + model.pair[0].T) if is_shared else model
    fields = stats.norm(np.linspace(-1, 1, 5), np.linspace(0.3, 1.5, 5))
    expected = pytest.approx(reference.estimated_bias(model, fields), rel=1e-5)
    assert rlbp.replica_bp(model, fields).estimated_bias == expected
    shifted = rebuilt(model, pair=model.pair + 40, bias=model.bias - 7)
    assert rlbp.replica_bp(shifted, fields).estimated_bias == expected


def test_for_spins_it_is_the_overlap_term():
    overlap = stats.norm.expect(lambda h: np.tanh(h) ** 2)
    solution = rlbp.replica_bp(rlbp.spin_model(K5, coupling=0.2), stats.norm())
    assert solution.estimated_bias == pytest.approx(-10 * 0.2**2 * overlap**2 / 2, rel=1e-5)
    assert "estimated_bias_per_vertex=-0.0062" in repr(solution)


def test_only_replica_bp_has_one_and_fixed_fields_have_none():
    model = rlbp.spin_model(K5, coupling=0.2)
    assert rlbp.replica_bp(model, 0.3).estimated_bias == 0
    for solve in (rlbp.loopy_bp, rlbp.moment_bp, rlbp.exact):
        assert solve(model, 0.3).estimated_bias is None
    mixed = rlbp.replica_bp(model, [stats.norm()] * 2 + [0.0] * 3).estimated_bias
    assert mixed == pytest.approx(rlbp.replica_bp(model, stats.norm()).estimated_bias / 10)


def test_under_a_hard_constraint_it_has_the_size_of_the_true_bias():
    hard_core = rlbp.Model(nx.path_graph(8), [0, 1], product, [[0, 0], [0, -np.inf]])
    predicted = rlbp.replica_bp(hard_core, stats.norm())
    sampled = rlbp.sample_loopy_bp(hard_core, stats.norm(), 8192, design="latin")
    assert 0.5 < predicted.estimated_bias / (predicted.free_energy - sampled.free_energy) < 2


def test_a_large_model_is_taken_in_parts(monkeypatch):
    model = random_model(nx.random_regular_graph(3, 400, seed=0), 32, 0, strength=0.1)
    whole = rlbp.replica_bp(model, stats.norm()).estimated_bias
    monkeypatch.setattr(bias, "ENTRIES", 2**13)
    tracemalloc.start()
    in_parts = rlbp.replica_bp(model, stats.norm()).estimated_bias
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_parts == pytest.approx(whole, rel=1e-9) and peak < 8 * 400 * 32**2


def test_a_wholly_wrong_prediction_keeps_its_number_and_warns():
    cold = rlbp.spin_model(K5, coupling=1, beta=2)
    with pytest.warns(rlbp.BiasWarning, match="-0.81 per vertex.*moment_bp or sample_loopy_bp"):
        solution = rlbp.replica_bp(cold, stats.norm(), start="uniform")
    assert solution.free_energy / 5 == pytest.approx(-2.200, abs=5e-4)
    assert abs(solution.magnetization) < 1e-9 and solution.converged


@pytest.mark.parametrize(("J", "warns"), [(0.56, False), (0.57, True)])
def test_the_threshold(J, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = rlbp.replica_bp(rlbp.spin_model(K5, 2, J / 3, 3), stats.norm(0, 1 / 3))
    assert bool(caught) == warns == (3 * abs(solution.estimated_bias) / 5 > 0.05)


def point(J):
    return {"f": rlbp.replica_bp(rlbp.spin_model(K5, coupling=J), stats.norm()).free_energy}


def test_a_sweep_warns_once_with_the_points_also_from_its_cache(tmp_path):
    for _ in ("computed", "cached"):
        with pytest.warns(rlbp.BiasWarning, match=r"2 of 3 points \(J=0.6; J=0.7\)") as caught:
            sweep(point, {"J": [0.2, 0.6, 0.7]}, Cache(tmp_path, "ever"))
        assert len(caught) == 1


REGULAR = {n: nx.random_regular_graph(4, n, seed=0) for n in (64, 256)}


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (rlbp.spin_model(rlbp.lattice(8, 8), 2, 1.2), stats.norm()),
        (rlbp.spin_model(rlbp.lattice(8, 8), 2, 2), stats.norm()),
        (rlbp.spin_model(REGULAR[64], 2, 0.9), stats.norm()),
        (rlbp.spin_model(REGULAR[256], 2, 0.9), stats.norm()),
        (rlbp.spin_model(REGULAR[64], 2, 1), stats.norm(0.08)),
        (rlbp.spin_model(REGULAR[64], 3, 1, beta=2), stats.laplace(0, 0.3)),
        (rlbp.spin_model(rlbp.lattice(8, 8, True), 2, -1.5), stats.bernoulli(0.5)),
        (rlbp.spin_model(nx.disjoint_union_all([K5] * 8), 2, 1.5), stats.norm()),
    ],
)
def test_at_strong_coupling_it_is_the_sampled_gap(model, fields):
    predicted = rlbp.replica_bp(model, fields)
    sampled = rlbp.sample_loopy_bp(model, fields, 4096, design="latin")
    gap = predicted.free_energy - sampled.free_energy
    assert predicted.estimated_bias == pytest.approx(gap, rel=0.15)


def test_spins_that_must_all_agree_gain_the_size_of_their_total_field():
    model = rlbp.Model(K5, [-1, 1], np.multiply, [[0, -np.inf], [-np.inf, 0]])
    found = rlbp.replica_bp(model, stats.norm()).estimated_bias
    assert found == pytest.approx((2 * 5 / np.pi) ** 0.5, rel=0.01)


def test_a_potts_model_chooses_among_three_solutions():
    """Deep in the ordered phase, the gain is the mean maximum of three Gaussian sums."""
    table = np.array([*itertools.product([-0.5, 0.5], repeat=3)])

    def unary(s, h):
        return table[h.astype(int), s.astype(int)]

    model = rlbp.Model(REGULAR[64], range(3), unary, 3 * np.eye(3))
    expected = 3 / (2 * np.pi**0.5) * 0.5 * 64**0.5
    found = rlbp.replica_bp(model, stats.randint(0, 8)).estimated_bias
    assert found == pytest.approx(expected, rel=0.01)
