"""Inputs of the kinds that break belief propagation, on every path."""

import json

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same, loopy_graph, product, random_model, rebuilt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import stats

import rlbp


def sampled(model, h):
    return rlbp.sample_loopy_bp(model, h, 3)


def in_lanes(model, h):
    """Fields that differ between samples take the float32 path."""
    return rlbp.sample_loopy_bp(model, stats.norm(h, 1e-9), 3)


def damped(model, h):
    return rlbp.loopy_bp(model, h, damping=0.5, start="ordered")


PATHS = [rlbp.loopy_bp, rlbp.replica_bp, sampled, in_lanes, damped]
A, IDENTITY = [[2, 1], [1, 2]], np.eye(2)


def tables(graph, pair, unary, zero=-np.inf):
    """A model from linear potentials."""
    with np.errstate(divide="ignore"):
        pair, bias = (np.maximum(np.log(np.array(table, float)), zero) for table in (pair, unary))
    return rlbp.Model(graph, np.arange(bias.shape[1]), product, pair, bias)


def disconnected():
    graph = nx.path_graph(2)
    graph.add_node(2)
    return graph


CASES = {
    "impossible state": (
        *(nx.path_graph(2), np.eye(3) + 1, [[0, 1, 2], [1, 1, 1]]),
        *(12, {0: [0, 1 / 3, 2 / 3]}),
    ),
    "constraints": (nx.path_graph(3), IDENTITY, [[1, 3], [1, 1], [1, 1]], 4, {2: [0.25, 0.75]}),
    "disconnected": (disconnected(), A, [[1, 1], [1, 1], [1, 3]], 24, {2: [0.25, 0.75]}),
    "no edges": (nx.empty_graph(1), A, [[1, 3]], 4, {0: [0.25, 0.75]}),
    "orientation": (
        *(nx.path_graph(2), [[0, 5], [3, 4]], np.ones((2, 2))),
        *(12, {0: [5 / 12, 7 / 12], 1: [0.25, 0.75]}),
    ),
}


@pytest.mark.parametrize("solve", [*PATHS, rlbp.exact])
@pytest.mark.parametrize("zero", [-np.inf, -1e20, -1e9])
@pytest.mark.parametrize("case", CASES)
def test_small_tables(case, zero, solve):
    graph, pair, unary, z, beliefs = CASES[case]
    result = solve(tables(graph, pair, unary, zero), 0)
    assert result.converged and result.free_energy == approx(-np.log(z), abs=1e-5)
    for vertex, belief in beliefs.items():
        assert_allclose(result.marginals[vertex], belief, atol=1e-5)


@pytest.mark.parametrize("solve", [*PATHS, rlbp.exact])
@pytest.mark.parametrize("zero", [-np.inf, -1e20])
def test_contradiction(solve, zero):
    with pytest.raises(ValueError, match="no configuration is possible"):
        solve(tables(nx.path_graph(3), IDENTITY, [[1, 0], [1, 1], [0, 1]], zero), 0)


@given(st.integers(0, 10**6))
def test_random_constraints_on_trees(seed):
    rng, model = (
        np.random.default_rng(seed),
        random_model(nx.random_labeled_tree(6, seed=seed), 3, 0),
    )
    pair = np.where(rng.random(model.pair.shape) < 0.4, -np.inf, 300 * model.pair)
    pair[:, 0, 0] = 0  # so that one configuration is possible
    model, h = rebuilt(model, pair=pair), 300 * rng.normal(size=6)
    for damping in (0, 0.5, 0.9):
        assert_same(rlbp.loopy_bp(model, h, damping=damping), rlbp.exact(model, h), 1e-6)


@pytest.mark.parametrize("solve", PATHS[:4])
@pytest.mark.parametrize(
    ("model", "log_z"),
    [
        (rlbp.spin_model(nx.star_graph(2000)), 2254.549169),
        (rlbp.spin_model(nx.path_graph(1000)), 1126.494230),
        (tables(nx.path_graph(3), np.ones((400, 400)), np.ones((3, 400))), 17.974394),
    ],
    ids=["high degree", "Z overflows", "many states"],
)
def test_large_sums(model, log_z, solve):
    result = solve(model, 0)
    assert -result.free_energy == approx(log_z, abs=1e-6 * (model.n if solve is in_lanes else 1))
    assert_allclose(result.marginals, 1 / model.q, rtol=1e-6)


@pytest.mark.parametrize("solve", PATHS[:4])
def test_information_crosses_a_shuffled_chain(solve):
    order = np.random.default_rng(0).permutation(100)
    graph = nx.Graph()
    graph.add_nodes_from(order)
    nx.add_path(graph, range(100))
    bias = np.where((order == 0)[:, None], [-np.inf, 0], 0)
    result = solve(rebuilt(rlbp.spin_model(graph, 2, 3), bias=bias), 0)
    assert result.marginals[order == 99] @ [-1, 1] == approx(0.612140, abs=2e-5)


def is_fixed_point(solution, graph):
    first, second = np.array(graph.edges).T
    return np.allclose(solution.pair_marginals.sum(2), solution.marginals[first], atol=1e-7) and (
        np.allclose(solution.pair_marginals.sum(1), solution.marginals[second], atol=1e-7)
    )


def test_a_huge_bias_pins_a_vertex_and_swamps_no_other():
    chain = rlbp.spin_model(nx.path_graph(3), 2, 0.5)
    huge, pinned = (rebuilt(chain, bias=[row, [0, 0], [0, 0]]) for row in ([0, 1e20], [-np.inf, 0]))
    assert_allclose(rlbp.exact(huge, 0.2).marginals, rlbp.loopy_bp(pinned, 0.2).marginals)


def test_mean_field_does_not_depend_on_the_unit_of_energy():
    m = [
        rlbp.mean_field([-1, 1], product, -0.1 * u, g=[-(u**0.5), u**0.5], beta=2 / u).m / u**0.5
        for u in (1, 1e-12)
    ]
    assert m[0] < 0 and m[1] == approx(m[0])


def test_oscillation():
    graph = nx.complete_graph(4)
    assert is_fixed_point(rlbp.loopy_bp(rlbp.spin_model(graph, 2, -1), 0.1), graph)


@pytest.mark.parametrize(
    "solve", [rlbp.loopy_bp, rlbp.replica_bp, rlbp.moment_bp, rlbp.sample_loopy_bp]
)
def test_running_out_of_sweeps_warns_at_the_callers_line(solve):
    extra = [20] if solve is rlbp.sample_loopy_bp else []
    with pytest.warns(rlbp.ConvergenceWarning, match="max_sweeps") as caught:
        result = solve(random_model(loopy_graph(0), 2, 0), 0.1, *extra, max_sweeps=1)
    assert not result.converged and caught[0].filename == __file__
    assert "NOT converged" in repr(result) or result.unconverged == 20


@pytest.mark.parametrize("solve", PATHS)
def test_no_state_is_left_over(solve):
    model = random_model(loopy_graph(0), 3, 0)
    fields = np.random.default_rng(0).normal(size=(2, 7))
    saved = fields.copy()
    fresh = [solve(rebuilt(model), h).marginals for h in fields]
    for turn in range(100):
        assert_array_equal(solve(model, fields[turn % 2]).marginals, fresh[turn % 2])
    assert_array_equal(fields, saved)


@pytest.mark.parametrize("sigma", [0, 1e-9, 1, 50])
@pytest.mark.parametrize(("beta", "coupling"), [(1e3, 1), (1, 50), (1, -50), (1e3, -50), (1, 20)])
def test_extremes_on_the_sampling_path(beta, coupling, sigma):
    model = rlbp.spin_model(nx.random_labeled_tree(8, seed=1), 3, coupling, beta)
    fields = stats.norm(0.1, sigma)
    result = rlbp.sample_loopy_bp(model, fields, 20)
    truth = [rlbp.exact(model, h) for h in rlbp.draw_fields(model, fields, 20)]
    assert_allclose(result.free_energies, [t.free_energy for t in truth], rtol=1e-6)
    assert_allclose(result.marginals, np.mean([t.marginals for t in truth], axis=0), atol=1e-5)


@pytest.mark.parametrize("coupling", [0.5, 50])
def test_tiny_fields_tip_the_sampler_as_they_tip_loopy_bp(coupling):
    model = rlbp.spin_model(rlbp.lattice(4, 4, periodic=True), 2, coupling)
    assert sampled(model, 1e-7).magnetization == approx(rlbp.loopy_bp(model, 1e-7).magnetization)
    assert sampled(model, 1e-7).magnetization > 0.9


def read_uai(path):
    words = iter(path.read_text().split()[1:])

    def take(count, kind=int):
        return [kind(next(words)) for _ in range(count)]

    sizes = take(int(next(words)))
    scopes = [take(int(next(words))) for _ in range(int(next(words)))]
    q, graph = max(sizes), nx.empty_graph(len(sizes))
    graph.add_edges_from(scope for scope in scopes if len(scope) == 2)
    unary = (np.arange(q) < np.array(sizes)[:, None]).astype(float)
    pair = {edge: np.ones((q, q)) for edge in graph.edges}
    for scope in scopes:
        table = np.reshape(take(int(next(words)), float), [sizes[i] for i in scope])
        if len(scope) == 1:
            unary[scope[0], : len(table)] *= table
        else:
            table = table if scope[0] < scope[1] else table.T
            pair[min(scope), max(scope)][: table.shape[0], : table.shape[1]] *= table
    return tables(graph, list(pair.values()), unary)


def test_uai_models_match_libdai(external):
    references = json.loads((external / "uai/bethe.json").read_text())
    assert len(references) == 6
    for name, reference in references.items():
        solution = rlbp.loopy_bp(read_uai(external / f"uai/{name}.uai"), 0, start="uniform")
        assert -solution.free_energy == approx(reference["ln_z"], abs=1e-6), name
        for ours, theirs in zip(solution.marginals, reference["marginals"], strict=True):
            assert_allclose(ours[: len(theirs)], theirs, rtol=0, atol=1e-6, err_msg=name)


def test_a_frustrated_uai_model_converges(external):
    model = read_uai(external / "uai/Grids_15.uai")
    assert is_fixed_point(rlbp.loopy_bp(model, 0), model.graph)


def test_a_glass_that_is_too_cold_to_solve_says_so(external):
    with pytest.warns(rlbp.ConvergenceWarning):
        cold = rlbp.loopy_bp(read_uai(external / "uai/Grids_18.uai"), 0, start="uniform")
    assert not cold.converged and np.isfinite(cold.free_energy)
