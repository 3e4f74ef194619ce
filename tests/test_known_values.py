"""Closed forms, and values from an independent log-domain implementation."""

import networkx as nx
import numpy as np
import pytest
from helpers import product
from pytest import approx
from scipy import stats

import rlbp


@pytest.mark.parametrize(
    ("q", "expected"),
    [
        (2, [-1.10248351, -1.78457587, -1.27791478]),
        (3, [-1.39811571, -1.99020375, -1.50269850]),
        (4, [-1.64193147, -2.18099049, -1.71779484]),
    ],
)
def test_replica_bp_on_the_8x8_lattice(q, expected):
    for (coupling, sigma), value in zip([(0.2, 1), (0.2, 2), (0.5, 1)], expected, strict=True):
        model = rlbp.spin_model(rlbp.lattice(8, 8), q, coupling)
        assert rlbp.replica_bp(model, stats.norm(0, sigma)).free_energy / 64 == approx(
            value, abs=1e-7
        )


@pytest.mark.parametrize(
    ("beta", "sigma", "coupling"),
    [(1, 0.3, 0.2), (1, 5, 1.2), (1, 50, 0.5), (2.5, 1, -0.2), (1e3, 1, 0.1), (1, 1, 50)],
)
def test_uniform_branch_closed_form(beta, sigma, coupling):
    half = stats.halfnorm(0, sigma)
    correction = half.expect(lambda h: np.log1p(np.exp(-2 * beta * h)), ub=20 / beta) / beta
    bond = (np.logaddexp(beta * coupling, -beta * coupling) - np.log(2)) / beta
    model = rlbp.spin_model(rlbp.lattice(3, 3), 2, coupling, beta)
    solution = rlbp.replica_bp(model, stats.norm(0, sigma))
    assert solution.free_energy / 9 == approx(-half.mean() - correction - 12 / 9 * bond, abs=1e-7)
    assert solution.magnetization == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("coupling", "f", "m"), [(0.9, -1.80893784, 0.96487735), (1, -2.00331390, 0.99060849)]
)
def test_ordered_branch_on_regular_graphs(coupling, f, m):
    for graph in (nx.random_regular_graph(4, 30, seed=0), rlbp.lattice(5, 6, periodic=True)):
        solution = rlbp.replica_bp(
            rlbp.spin_model(graph, 2, coupling), stats.norm(0, 1), start="ordered"
        )
        assert (solution.free_energy / 30, solution.magnetization) == approx((f, m), abs=1e-7)


@pytest.mark.parametrize(("coupling", "f", "spread"), [(0.2, -1.0971, 0.055), (0.5, -1.2599, 0.06)])
def test_sampled_lbp_on_the_8x8_lattice(coupling, f, spread):
    model = rlbp.spin_model(rlbp.lattice(8, 8), 2, coupling)
    energies = rlbp.sample_loopy_bp(model, stats.norm(0, 1), 20_000).free_energies / 64
    assert energies.mean() == approx(f, abs=4 * np.hypot(0.0002, spread / np.sqrt(20_000)))
    assert energies.std() == approx(spread, abs=0.002)


@pytest.mark.parametrize(
    ("beta", "m", "f", "excess"),
    [(2, 0.72468270, -0.55986911, 0.140), (4, 0.89848353, -0.51849976, 0.362)],
)
def test_mean_field_limit(beta, m, f, excess):
    fields = stats.norm(0, 0.5)
    limit = rlbp.mean_field([-1, 1], product, fields, beta=beta)
    assert limit.converged and (limit.m, limit.free_energy) == approx((m, f), abs=1e-7)
    model = rlbp.spin_model(nx.complete_graph(200), 2, 1 / 200, beta)
    solution = rlbp.replica_bp(model, fields, start="ordered")
    assert solution.free_energy - 200 * f == approx(excess, abs=1e-3)


def test_mean_field_transitions_with_two_valued_fields():
    def m(h, temperature):
        fields = stats.rv_discrete(values=([-h, h], [0.5, 0.5]))
        return rlbp.mean_field([-1, 1], product, fields, beta=1 / temperature).m

    critical = 0.8 * np.arctanh(np.sqrt(0.2))
    assert 0 < m(critical - 1e-4, 0.8) < 0.05 and m(critical + 1e-4, 0.8) == approx(0, abs=1e-6)
    # Near T = 0 both states are stable, and their energies -1/2 and -h cross at h = 1/2.
    assert (m(0.49, 0.02), m(0.51, 0.02)) == approx((1, 0), abs=1e-6)


def test_mean_field_with_a_general_g_minimises_eq_36():
    states, grid = np.array([-1.0, 0, 1]), np.linspace(0, 1, 100_001)
    logs = 3 * (0.2 * states + np.outer(grid, states**2))
    f = grid**2 / 2 - np.log(np.exp(logs).sum(axis=1)) / 3
    result = rlbp.mean_field(states, product, 0.2, g=np.square, beta=3)
    assert result.free_energy == approx(f.min(), abs=1e-9)
    assert result.m == approx(grid[f.argmin()], abs=1e-5)
