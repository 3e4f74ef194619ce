"""By default a solver gives the lowest solution (Eq. 22), and never an unstable one."""

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same, loopy_graph, product, random_model, rebuilt
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import rlbp
from rlbp.engine import starts

pytestmark = pytest.mark.filterwarnings("error:(?!replica_bp may be far)")
CUBIC, K5 = nx.random_regular_graph(3, 200, seed=0), nx.complete_graph(5)
TORUS = rlbp.lattice(12, 12, periodic=True)


def sampled(model, h, **options):
    """The fields differ a little, so that the samples take the float32 path."""
    return rlbp.sample_loopy_bp(model, stats.norm(h, 1e-9), 5, **options)


@pytest.mark.parametrize(
    ("solve", "graph", "J", "fields", "lowest", "unstable"),
    [
        (rlbp.loopy_bp, CUBIC, 1, 0, -1.503, -1.344),
        (sampled, CUBIC, 1, 0, -1.503, -1.344),
        (rlbp.moment_bp, CUBIC, 1.6, stats.norm(), -2.4008, -2.240),
        (rlbp.replica_bp, TORUS, -1, stats.norm(0, 0.5), -2.0006, -1.674),
    ],
)
def test_an_unstable_point_is_given_only_if_it_is_asked_for(
    solve, graph, J, fields, lowest, unstable
):
    model = rlbp.spin_model(graph, 2, J)
    assert solve(model, fields).free_energy / model.n == approx(lowest, abs=5e-4)
    if solve is not sampled:  # whose tiny fields lead away from it
        named = solve(model, fields, start="uniform")
        assert named.free_energy / model.n == approx(unstable, abs=5e-4)


@pytest.mark.parametrize(
    ("n", "J", "sigma", "uniform", "ordered"),
    [
        (7, 0.4, 0.5, -1.039920, -1.216131),
        (5, 1, 1, -1.935276, -2.003314),
        (5, 0.87, 1, -1.744842, -1.752559),
        (5, 0.85, 1, -1.716992, -1.716265),
    ],
)
def test_both_branches_on_complete_graphs(n, J, sigma, uniform, ordered):
    arguments = rlbp.spin_model(nx.complete_graph(n), 2, J), stats.norm(0, sigma)
    for start, f in {"uniform": uniform, "ordered": ordered}.items():
        assert rlbp.replica_bp(*arguments, start=start).free_energy / n == approx(f, abs=1e-6)
    lowest = rlbp.replica_bp(*arguments)
    assert lowest.free_energy / n == approx(min(uniform, ordered), abs=1e-6)
    assert (lowest.magnetization > 0.5) == (ordered < uniform)


@given(st.integers(3, 6), st.floats(0.1, 0.9), st.floats(0.7, 1.3), st.sampled_from([-1, 1]))
def test_the_paramagnet_is_left_where_the_theory_says(degree, sigma, factor, sign):
    assume(abs(factor - 1) > 0.02)
    fields = stats.norm(0, sigma)
    susceptibility = fields.expect(lambda h: 1 - np.tanh(h) ** 2)
    assume(degree * susceptibility > 2.1)
    J = sign * factor * np.arctanh(1 / (degree * susceptibility - 1))
    model = rlbp.spin_model(nx.complete_bipartite_graph(degree, degree), 2, J)
    found = rlbp.replica_bp(model, fields, start=rlbp.replica_bp(model, fields, start="uniform"))
    assert (np.abs(found.marginals - 0.5).max() > 0.01) == (factor > 1)


@pytest.mark.parametrize(
    ("solve", "fields", "couplings"),
    [
        (rlbp.moment_bp, stats.norm(), [0.5, 0.55, 0.75]),
        (rlbp.replica_bp, stats.norm(), [0.5, 0.8, 1]),
        (rlbp.loopy_bp, 0, [0.2, 0.3, 0.6]),
    ],
)
def test_a_scan_from_solution_to_solution_has_no_false_hysteresis(solve, fields, couplings):
    last = "uniform"
    for J in couplings:
        model = rlbp.spin_model(K5, 2, J)
        last = solve(model, fields, start=last, tol=1e-8)
        assert_same(last, solve(model, fields, start="ordered"), 1e-5)
    assert last.magnetization > 0.8


def test_the_sampler_leaves_an_unstable_solution_too():
    model = rlbp.spin_model(K5, 2, 0.6)
    found = sampled(model, 0, start=rlbp.loopy_bp(model, 0, start="uniform"))
    assert_allclose(found.free_energies, rlbp.loopy_bp(model, 0).free_energy, atol=1e-4)


def test_a_glass_with_no_stable_solution_is_not_called_converged():
    model = rlbp.spin_model(CUBIC, 2, np.random.default_rng(0).choice([-2, 2], 300))
    with pytest.warns(rlbp.ConvergenceWarning):
        assert not rlbp.replica_bp(model, stats.norm(0, 0.3), max_sweeps=1000).converged


@pytest.mark.parametrize("graph", [CUBIC, rlbp.lattice(6, 6)])
@pytest.mark.parametrize("J", [3, 5])
def test_a_stable_paramagnet_at_strong_coupling_is_kept(graph, J):
    model, fields = rlbp.spin_model(graph, 2, J), stats.norm(0, 4)
    assert_same(rlbp.replica_bp(model, fields), rlbp.replica_bp(model, fields, start="uniform"))


@pytest.mark.parametrize("J", [1, -1])
def test_the_sampled_average_lies_below_the_energy_of_perfect_order(J):
    model = rlbp.spin_model(rlbp.lattice(32, 32, periodic=True), 2, J)
    found = rlbp.sample_loopy_bp(model, stats.norm(0, 0.5), 32)
    assert found.free_energy / model.n == approx(-2.012, abs=0.005)


@given(st.integers(0, 10**6))
def test_a_hidden_ferromagnet_is_solved_as_well_as_a_plain_one(seed):
    """Reversing some spins with their fields and couplings changes no free energy."""
    rng = np.random.default_rng(seed)
    signs, h = rng.choice([-1, 1], 144), rng.normal(0, 0.3, 144)
    hidden = rlbp.spin_model(TORUS, 2, signs[TORUS.edge_array()].prod(axis=1))
    expected = rlbp.loopy_bp(rlbp.spin_model(TORUS, 2, 1), h).free_energy
    assert rlbp.loopy_bp(hidden, signs * h).free_energy == approx(expected)


@pytest.mark.parametrize("solve", [rlbp.loopy_bp, rlbp.replica_bp, sampled])
@pytest.mark.parametrize(("q", "J"), [(5, 1.12), (20, 1.95)])
def test_a_potts_model_may_order_in_a_middle_state(solve, q, J):
    """The transition is of first order, so uniform messages stay paramagnetic."""
    bias = 0.01 * (np.arange(q) == 2)
    model = rlbp.Model(K5, np.arange(q), product, J * np.eye(q), bias)
    assert solve(model, 0, start="uniform").marginals.max() < 1.3 / q
    assert solve(model, 0).marginals[:, 2].min() > 0.7


def test_a_small_unstable_part_of_a_large_graph_is_found():
    graph = nx.disjoint_union(nx.complete_graph(7), nx.path_graph(2000))
    model, fields = rlbp.spin_model(graph, 2, 0.4), stats.norm(0, 0.5)
    found = rlbp.replica_bp(model, fields, start=rlbp.replica_bp(model, fields, start="uniform"))
    assert found.marginals[:7].max() > 0.9


def test_a_lattice_gas_fills_one_sublattice():
    gas = rlbp.Model(TORUS, [0, 1], product, [[0, 0], [0, -np.inf]])
    filled = rlbp.loopy_bp(gas, 3).marginals[:, 1].reshape(12, 12) > 0.5
    assert filled.sum() == 72 and not (filled[1:] & filled[:-1]).any()


def test_the_lowest_solution_may_be_ordered_towards_the_first_state():
    """Uniform messages stay in the middle state, which the bias favours."""
    pair, bias = np.diag([4, 1.5, 1]), [0, 5, 0]
    model = rlbp.Model(nx.complete_graph(7), [-1, 0, 1], np.multiply, pair, bias)
    found = [rlbp.loopy_bp(model, 0, start=s) for s in ("uniform", "ordered", "lowest")]
    assert [round(solution.magnetization) for solution in found] == [0, 0, -1]
    lowest = found[-1]
    assert lowest.free_energy == approx(rlbp.exact(model, 0).free_energy, abs=0.05)


@given(st.integers(0, 10**6), st.floats(0.1, 3))
def test_no_named_start_is_lower_and_the_sampler_agrees(seed, strength):
    model = random_model(loopy_graph(seed), 3, seed, strength)
    h = np.random.default_rng(seed).normal(size=(2, 7))
    lowest = [rlbp.loopy_bp(model, row).free_energy for row in h]
    for start in ("uniform", "ordered"):
        assert lowest[0] <= rlbp.loopy_bp(model, h[0], start=start).free_energy + 1e-7
    assert_allclose(rlbp.sample_loopy_bp(model, h).free_energies, lowest, atol=1e-3)


def test_one_start_is_enough_on_trees_and_at_weak_coupling():
    hub = nx.wheel_graph(30)
    assert starts.has_one_fixed_point(rlbp.spin_model(nx.balanced_tree(3, 4), 2, 30))
    assert starts.has_one_fixed_point(rlbp.spin_model(hub, 2, 0.1))
    assert not starts.has_one_fixed_point(rlbp.spin_model(hub, 2, 0.4))
    for J in (0.34, 0.35):  # the critical coupling is artanh(1/3)
        model = rlbp.spin_model(TORUS, 2, J)
        is_paramagnet = abs(rlbp.loopy_bp(model, 0, start="ordered").magnetization) < 1e-3
        assert starts.has_one_fixed_point(model) == is_paramagnet == (J == 0.34)


def test_it_warns_if_no_start_converges():
    model = rebuilt(rlbp.spin_model(rlbp.lattice(4, 4)), bias=[0, 0.1])
    with pytest.warns(rlbp.ConvergenceWarning):
        assert not rlbp.loopy_bp(model, 0.1, max_sweeps=1).converged


@pytest.mark.parametrize("solve", [rlbp.loopy_bp, rlbp.replica_bp, rlbp.moment_bp])
def test_each_component_takes_its_own_lowest_solution(solve):
    part, h = nx.complete_graph(5), np.array([6, -1, -1, -1, -1])
    whole = nx.disjoint_union_all([part, part, nx.empty_graph(1)])
    found = solve(rlbp.spin_model(whole, coupling=2), [*h, *-h, 0])
    alone = solve(rlbp.spin_model(part, coupling=2), h)
    assert found.free_energy == pytest.approx(2 * alone.free_energy - np.log(2))


def test_the_sampler_chooses_for_each_component():
    part, h = nx.complete_graph(5), np.random.default_rng(0).normal(size=(32, 15))
    found = rlbp.sample_loopy_bp(rlbp.spin_model(nx.disjoint_union_all([part] * 3)), h)
    alone = rlbp.sample_loopy_bp(rlbp.spin_model(part), h.reshape(-1, 5))
    assert found.free_energies == pytest.approx(alone.free_energies.reshape(-1, 3).sum(1), abs=1e-3)
