"""The lowest solution (Eq. 22), and the warning at an unstable one."""

import warnings

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same, loopy_graph, random_model, rebuilt
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import rlbp


def warns(solver, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", rlbp.BiasWarning)
        solver(*arguments, **options)
    assert all('start="lowest"' in str(warning.message) for warning in caught)
    return bool(caught)


@pytest.mark.parametrize(
    ("n", "J", "sigma", "uniform", "ordered", "is_unstable"),
    [
        (7, 0.4, 0.5, -1.039920, -1.216131, True),
        (5, 1, 1, -1.935276, -2.003314, True),
        (5, 0.87, 1, -1.744842, -1.752559, False),
        (5, 0.85, 1, -1.716992, -1.716265, False),
    ],
)
def test_complete_graphs(n, J, sigma, uniform, ordered, is_unstable):
    arguments = rlbp.spin_model(nx.complete_graph(n), 2, J), stats.norm(0, sigma)
    lowest = rlbp.replica_bp(*arguments, start="lowest")
    assert lowest.free_energy / n == approx(min(uniform, ordered), abs=1e-6)
    assert (lowest.magnetization > 0.5) == (ordered < uniform)
    assert warns(rlbp.replica_bp, *arguments) == is_unstable
    assert not any(warns(rlbp.replica_bp, *arguments, start=s) for s in ("uniform", "lowest"))
    with warnings.catch_warnings(action="ignore"):
        assert rlbp.replica_bp(*arguments).free_energy / n == approx(uniform, abs=1e-6)


@given(st.integers(3, 6), st.floats(0.1, 0.9), st.floats(0.7, 1.3), st.booleans())
def test_the_warning_begins_where_the_theory_says(degree, sigma, factor, is_antiferromagnet):
    assume(abs(factor - 1) > 0.01)
    susceptibility = stats.norm(0, sigma).expect(lambda h: 1 - np.tanh(h) ** 2)
    assume(degree * susceptibility > 2.1)
    J = factor * np.arctanh(1 / (degree * susceptibility - 1))
    graph = nx.complete_bipartite_graph(degree, degree)
    model = rlbp.spin_model(graph, 2, -J if is_antiferromagnet else J)
    assert warns(rlbp.replica_bp, model, stats.norm(0, sigma)) == (factor > 1)


@pytest.mark.parametrize("solver", [rlbp.replica_bp, rlbp.moment_bp])
@pytest.mark.parametrize("graph", [rlbp.lattice(12, 12), nx.barabasi_albert_graph(40, 3, seed=0)])
@pytest.mark.parametrize("q", [2, 3])
def test_other_graphs_and_states(solver, graph, q):
    weak, strong = (rlbp.spin_model(graph, q, J) for J in (0.15, 1.1))
    symmetric, leaning = stats.norm(0, 0.5), stats.norm(0.2, 0.5)
    # Rounding alone may tip the uniform start into the ordered solution, which is stable.
    stays_paramagnetic = abs(solver(strong, symmetric, start="uniform").magnetization) < 0.01
    assert warns(solver, strong, symmetric) == stays_paramagnetic
    assert not warns(solver, weak, symmetric)
    assert not warns(solver, strong, leaning) and not warns(solver, strong, leaning, tol=1e-3)
    lowest = solver(strong, symmetric, start="lowest")
    assert abs(lowest.magnetization) > 0.5


def test_moment_bp_warns_from_its_own_transition_on():
    models = [rlbp.spin_model(nx.complete_graph(5), 2, J) for J in (0.62, 0.66)]
    assert [warns(rlbp.moment_bp, model, stats.norm()) for model in models] == [False, True]


def test_a_small_unstable_part_of_a_large_graph_is_found():
    graph = nx.disjoint_union(nx.complete_graph(7), nx.path_graph(2000))
    assert warns(rlbp.replica_bp, rlbp.spin_model(graph, 2, 0.4), stats.norm(0, 0.5))


def test_trees_and_hard_constraints_do_not_warn():
    tree = rlbp.spin_model(nx.balanced_tree(3, 4), 2, 3)
    assert not warns(rlbp.replica_bp, tree, stats.norm(0, 0.01))
    exclusion = rebuilt(rlbp.spin_model(rlbp.lattice(4, 4)), pair=[[0, 0], [0, -np.inf]])
    assert not warns(rlbp.replica_bp, exclusion, stats.norm(-0.5, 0.5))


def test_the_lowest_solution_may_be_ordered_towards_the_first_state():
    """Uniform messages stay in the middle state, which the bias favours."""
    pair, bias = np.diag([4, 1.5, 1]), [0, 5, 0]
    model = rlbp.Model(nx.complete_graph(7), [-1, 0, 1], np.multiply, pair, bias)
    found = [rlbp.loopy_bp(model, 0, start=s) for s in ("uniform", "ordered", "lowest")]
    assert [round(solution.magnetization) for solution in found] == [0, 0, -1]
    lowest = found[-1]
    assert lowest.free_energy == approx(rlbp.exact(model, 0).free_energy, abs=0.05)


@given(st.integers(0, 10**6))
def test_with_one_fixed_point_lowest_changes_nothing(seed):
    model, fields = random_model(loopy_graph(seed), 3, seed, 0.3), stats.norm(0, 1)
    assert not warns(rlbp.replica_bp, model, fields)
    assert_same(rlbp.replica_bp(model, fields, start="lowest"), rlbp.replica_bp(model, fields), 0)


def test_lowest_prefers_a_converged_solution_and_warns_if_there_is_none():
    model = rlbp.spin_model(rlbp.lattice(4, 4), 2, 1)
    assert rlbp.loopy_bp(model, 0, start="lowest", max_sweeps=1).converged
    with pytest.warns(rlbp.ConvergenceWarning):
        assert not rlbp.loopy_bp(model, 0.1, start="lowest", max_sweeps=1).converged
