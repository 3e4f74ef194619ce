"""Identities that LBP and replica BP obey, and with them moment BP and `exact`."""

import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import (
    assert_same,
    loopy_graph,
    random_model,
    rebuilt,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rlbp

seeds, sizes = st.integers(0, 10**6), st.integers(2, 4)
GAUSSIAN = stats.norm(0.2, 0.8)
SOLVERS = {
    "exact": rlbp.exact,
    "loopy": rlbp.loopy_bp,
    "replica": lambda model, h: rlbp.replica_bp(model, stats.norm(h, 0.7)),
    "moment": lambda model, h: rlbp.moment_bp(model, stats.norm(h, 0.7)),
}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def some_fields(seed, n=7):
    return np.random.default_rng(seed).normal(size=n)


@given(seeds, sizes, st.sampled_from([0.5, 5, 500]))
def test_lbp_is_exact_on_trees(seed, q, strength):
    model = random_model(nx.random_labeled_tree(7, seed=seed), q, seed, strength)
    assert_same(rlbp.loopy_bp(model, some_fields(seed)), rlbp.exact(model, some_fields(seed)))


@pytest.mark.parametrize("predict", [rlbp.replica_bp, rlbp.moment_bp])
@given(seeds, sizes)
def test_fixed_fields_give_lbp(predict, seed, q):
    model, h = random_model(loopy_graph(seed), q, seed), some_fields(seed)
    for fields in (h, stats.norm(h, 0), stats.norm(h, 1e-9)):
        assert_same(predict(model, fields), rlbp.loopy_bp(model, h))


@pytest.mark.parametrize("solve", [rlbp.replica_bp, rlbp.moment_bp])
@given(seeds, sizes)
def test_constraints_of_eqs_23_to_25(solve, seed, q):
    graph = loopy_graph(seed)
    solution = solve(random_model(graph, q, seed), GAUSSIAN)
    first, second = np.array(graph.edges).T
    assert_allclose(solution.marginals.sum(axis=1), 1)
    assert_allclose(solution.pair_marginals.sum(axis=2), solution.marginals[first], atol=1e-8)
    assert_allclose(solution.pair_marginals.sum(axis=1), solution.marginals[second], atol=1e-8)


def sampled_lbp(model):
    solutions = [rlbp.loopy_bp(model, h) for h in rlbp.draw_fields(model, GAUSSIAN, 20)]
    names = ("free_energy", "marginals", "pair_marginals")
    return [np.mean([getattr(solution, name) for solution in solutions], 0) for name in names]


def predicted(model):
    solution = rlbp.replica_bp(model, GAUSSIAN)
    return solution.free_energy, solution.marginals, solution.pair_marginals


@pytest.mark.parametrize("average", [sampled_lbp, predicted])
@pytest.mark.parametrize(("name", "which"), [("bias", 1), ("pair", 2)])
def test_eqs_30_to_33_by_finite_differences(average, name, which):
    model = random_model(loopy_graph(0), 3, 0)
    table = getattr(model, name)
    step = 1e-4 * np.random.default_rng(1).normal(size=table.shape)
    up, down = (average(rebuilt(model, **{name: table + sign * step}))[0] for sign in (1, -1))
    assert_allclose((up - down) / 2, -(average(model)[which] * step).sum(), rtol=1e-5)


@each_solver
@given(seeds, sizes)
def test_relabelling_vertices_and_reversing_edges(solve, seed, q):
    graph, order = loopy_graph(seed), np.random.default_rng(seed).permutation(7)
    model, h = random_model(graph, q, seed, 0.3), some_fields(seed)
    other = nx.Graph()
    other.add_nodes_from(("v", i) for i in order)
    other.add_edges_from((("v", i), ("v", j)) for i, j in graph.edges)

    def reordered(tables):
        known = dict(zip(graph.edges, tables, strict=True))
        return [known[i, j] if (i, j) in known else known[j, i].T for (_, i), (_, j) in other.edges]

    before = solve(model, h)
    shuffled = rebuilt(model, graph=other, pair=reordered(model.pair), bias=model.bias[order])
    after = solve(shuffled, h[order])
    assert_allclose(after.free_energy, before.free_energy, atol=1e-7)
    assert_allclose(after.marginals, before.marginals[order], atol=1e-7)
    assert_allclose(after.pair_marginals, reordered(before.pair_marginals), atol=1e-7)


@each_solver
@given(seeds, st.floats(-1000, 1000))
def test_a_constant_in_a_potential_only_shifts_the_free_energy(solve, seed, constant):
    model, h = random_model(loopy_graph(seed), 3, seed), some_fields(seed)
    before = solve(model, h)
    for change, count in [
        ({"pair": model.pair + constant}, 10),
        ({"bias": model.bias + constant}, 7),
        ({"unary": lambda s, h: s * h + constant}, 7),
    ]:
        after = solve(rebuilt(model, **change), h)
        assert_allclose(after.free_energy, before.free_energy - count * constant, atol=1e-7)
        assert_allclose(after.marginals, before.marginals, atol=1e-7)


@each_solver
def test_one_unary_per_vertex(solve):
    model, h = random_model(loopy_graph(1), 3, 1), some_fields(1)
    functions = [lambda s, h, row=row: s * h + row.reshape(s.shape) for row in model.bias]
    assert_same(solve(rebuilt(model, unary=functions, bias=None), h), solve(model, h), 1e-7)


@each_solver
def test_solutions_pickle(solve):
    solution = solve(random_model(loopy_graph(2), 2, 2), some_fields(2))
    assert_same(pickle.loads(pickle.dumps(solution)), solution, 0)


@pytest.mark.parametrize("periodic", [False, True])
def test_lattice_is_networkx_s_grid(periodic):
    ours, theirs = rlbp.lattice(3, 4, periodic), nx.grid_2d_graph(3, 4, periodic)
    edges = {frozenset(4 * r + c for r, c in edge) for edge in theirs.edges}
    assert set(map(frozenset, ours.edges)) == edges and ours.number_of_edges() == len(edges)
    h = some_fields(0, 12)
    a, b = (rlbp.loopy_bp(rlbp.spin_model(graph, 3, 0.3), h) for graph in (ours, theirs))
    assert_allclose(a.marginals, b.marginals, atol=1e-9)


@pytest.mark.parametrize("solve", [rlbp.replica_bp, rlbp.moment_bp])
def test_damping_and_warm_starts_keep_the_fixed_point(solve):
    model = random_model(loopy_graph(3), 3, 3)
    plain = solve(model, GAUSSIAN)
    damped, warm = solve(model, GAUSSIAN, damping=0.6), solve(model, GAUSSIAN, start=plain)
    assert_same(damped, plain)
    assert_same(warm, plain)
    assert warm.sweeps < plain.sweeps < damped.sweeps
