"""Whatever is keyed by vertex or edge is matched by label."""

import io
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import assert_same, loopy_graph, product, random_model, stripes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import stats

import rlbp

pytestmark = pytest.mark.filterwarnings("error")
GRAPH = nx.Graph([("c", "a"), ("a", "b")])
MODEL, H = rlbp.spin_model(GRAPH, coupling=0.3), {"a": 2, "b": 0, "c": -2}
HASHABLES = (
    st.integers(-9, 9) | st.text("ab$<", max_size=2) | st.tuples(st.integers(0, 2)) | st.just(0.5)
)
LABELS = HASHABLES | st.tuples(HASHABLES, HASHABLES) | st.frozensets(st.integers(0, 2))


def series(mapping):
    return pd.Series([*mapping.values()], pd.Index([*mapping], object, tupleize_cols=False))


@pytest.mark.parametrize("solve", [rlbp.exact, rlbp.loopy_bp, rlbp.replica_bp, rlbp.moment_bp])
@pytest.mark.parametrize("h", [H, pd.Series(H), pd.DataFrame({"h": H}), pd.Series(H | {"z": 9})])
def test_fields_by_label(solve, h):
    assert solve(MODEL, h).to_frame().loc["c", 1] == approx(0.032, abs=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda h: stats.norm(h, 0.5),
        lambda h: stats.t(df=h**2 + 3, scale=0.5, loc=h),
        lambda h: stats.Normal(mu=h, sigma=0.5),
        lambda h: stats.Uniform(a=h, b=5),
        lambda h: stats.exp(stats.Normal(mu=h / 4, sigma=0.2)),
    ],
)
def test_a_distributions_parameters_by_label(make):
    keyed, ordered = make(pd.Series(H, dtype=float)), make(np.array([-2.0, 2, 0]))
    unlabelled = rlbp.Model(
        nx.convert_node_labels_to_integers(GRAPH), MODEL.states, MODEL.unary, MODEL.pair
    )
    assert_same(rlbp.replica_bp(MODEL, keyed), rlbp.replica_bp(unlabelled, ordered))
    assert_array_equal(rlbp.draw_fields(MODEL, keyed, 3), rlbp.draw_fields(unlabelled, ordered, 3))


def test_labels_that_scipy_dropped_are_not_passed_over():
    h = pd.Series(H, dtype=float)
    for fields in (stats.Uniform(a=h - 1, b=h + 1), stats.Normal() + h):
        with pytest.raises(ValueError, match="labels.*has dropped"):
            rlbp.replica_bp(MODEL, fields)


@given(st.lists(LABELS, min_size=6, max_size=6, unique=True), st.integers(0, 10**6), st.booleans())
def test_relabelling_and_reordering_change_no_answer(names, seed, as_series):
    rng, plain = np.random.default_rng(seed), random_model(loopy_graph(seed, 6), 3, seed, 0.2)
    means, unaries = rng.normal(size=6), [product, lambda s, h: -abs(s) * h] * 3

    def shuffled(items):
        items = list(items)
        return [items[k] for k in rng.permutation(len(items))]

    def keyed(items):
        return (series if as_series else dict)(dict(shuffled(items)))

    tables = [
        ((names[i], names[j]), table) if rng.random() < 0.5 else ((names[j], names[i]), table.T)
        for (i, j), table in zip(plain.graph.edges, plain.pair, strict=True)
    ]
    graph = nx.Graph()
    graph.add_nodes_from(shuffled(names))
    graph.add_edges_from(edge for edge, _ in shuffled(tables))
    unary, bias, loc = (keyed(zip(names, v, strict=True)) for v in (unaries, plain.bias, means))
    model = rlbp.Model(graph, plain.states, unary, keyed(tables), bias)
    plain = rlbp.Model(plain.graph, plain.states, unaries, plain.pair, plain.bias)
    each = keyed((name, stats.norm(mean)) for name, mean in zip(names, means, strict=True))
    expected = rlbp.replica_bp(plain, stats.norm(means))
    for fields in (stats.norm(loc), each):
        found = rlbp.replica_bp(model, fields)
        frame = found.to_frame()
        by_label = dict(zip(frame.index, frame.to_numpy(), strict=True))
        assert_allclose([by_label[name] for name in names], expected.marginals, atol=1e-7)
        assert found.free_energy == approx(expected.free_energy, abs=1e-7)


def test_couplings_by_edge_from_either_end_or_from_an_attribute():
    graph = nx.grid_2d_graph(2, 2)
    values = [0.1, -0.4, 0.7, 0.2]
    couplings = {(v, u): J for (u, v), J in reversed([*zip(graph.edges, values, strict=True)])}
    nx.set_edge_attributes(graph, couplings, "weight")
    expected = rlbp.spin_model(graph, coupling=values).pair
    for coupling in (couplings, pd.Series(couplings), pd.DataFrame({"J": couplings}), "weight"):
        assert_array_equal(rlbp.spin_model(graph, coupling=coupling).pair, expected)
    with pytest.raises(ValueError, match='coupling="weight".*coupling=1'):
        rlbp.spin_model(graph)


def test_one_asymmetric_table_needs_edges_with_a_direction():
    table, edges = np.array([[0, 1], [0, 0]]), [(k, (k + 1) % 6) for k in range(6)]
    with pytest.raises(ValueError, match="not symmetric.*dict by edge"):
        rlbp.Model(nx.Graph(edges), [-1, 1], product, table)
    ring = rlbp.Model(nx.Graph(edges), [-1, 1], product, dict.fromkeys(edges, table))
    assert_allclose(rlbp.exact(ring, 0).marginals, 0.5)
    chains = (
        rlbp.Model(g, [-1, 1], product, table) for g in (nx.path_graph(4), rlbp.lattice(1, 4))
    )
    assert_same(*(rlbp.exact(chain, 0) for chain in chains))


def test_dataframes_by_vertex_edge_and_state():
    bias = pd.DataFrame({1: H, -1: 0})
    pair = pd.DataFrame([[1, 2, 3, 4], [5, 6, 7, 8]], pd.MultiIndex.from_tuples(["ba", "ca"]))
    model = rlbp.Model(GRAPH, [-1, 1], product, pair, bias)
    assert_array_equal(model.bias, [[0, -2], [0, 2], [0, 0]])
    assert_array_equal(model.pair, [[[5, 6], [7, 8]], [[1, 3], [2, 4]]])
    shared = pd.DataFrame([[1, 2], [3, 4]], [1, -1], [1, -1])
    model = rlbp.Model(GRAPH, [-1, 1], product, shared, pd.Series({1: 5, -1: 6}))
    assert model.pair.tolist() == [[4, 3], [2, 1]] and model.bias.tolist() == [6, 5]
    each = dict.fromkeys(GRAPH.edges, shared), dict.fromkeys(GRAPH, pd.Series({1: 5, -1: 6}))
    model = rlbp.Model(GRAPH, [-1, 1], product, *each)
    assert model.pair[1].tolist() == [[4, 3], [2, 1]] and model.bias[2].tolist() == [6, 5]


def test_a_default_index_goes_by_position_unless_it_could_be_the_labels():
    h = pd.Series([1, 0, -2])
    for nodes in ("cab", [0, 1, 2]):
        model = rlbp.spin_model(nx.path_graph(nodes))
        assert_same(rlbp.loopy_bp(model, h), rlbp.loopy_bp(model, [1, 0, -2]))
    shuffled = rlbp.spin_model(nx.path_graph([2, 0, 1]))
    with pytest.raises(ValueError, match="by position.*by label"):
        rlbp.loopy_bp(shuffled, h)
    assert_same(rlbp.loopy_bp(shuffled, h.rename_axis("v")), rlbp.loopy_bp(shuffled, [-2, 1, 0]))


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("no value for the vertex 'c'", lambda: rlbp.loopy_bp(MODEL, {"a": 1, "b": 1})),
        ("vertex 'a'.*key 'A'", lambda: rlbp.loopy_bp(MODEL, pd.Series({"c": -3, "b": 0, "A": 3}))),
        ("vertex 'c'.*key 1", lambda: rlbp.loopy_bp(MODEL, pd.Series([0, 1, 2, 3])[1:])),
        ("key 'd'", lambda: rlbp.replica_bp(MODEL, stats.norm(H | {"d": 1}))),
        ("no value for the vertex 'c'", lambda: rlbp.loopy_bp(MODEL, pd.Series({"a": 1, "b": 1}))),
        ("'a' more than once", lambda: rlbp.loopy_bp(MODEL, pd.Series(1, [*"abca"]))),
        (r"key \('b', 'c'\)", lambda: rlbp.spin_model(GRAPH, 2, {("b", "c"): 1})),
        ("two ends", lambda: rlbp.spin_model(nx.path_graph(2), 2, {(0, 1): 1, (1, 0): 2})),
        (r"\('c', 'a'\) lacks", lambda: rlbp.spin_model(GRAPH, coupling="weight")),
    ],
)
def test_refusals_name_the_key(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def test_results_keep_their_labels_when_the_graph_is_edited():
    graph = GRAPH.copy()
    model = rlbp.spin_model(graph, coupling=0.3)
    graph.remove_node("c")
    graph.add_node("d")
    for result in (rlbp.loopy_bp(model, H), rlbp.sample_loopy_bp(model, H, 2)):
        frame = pickle.loads(pickle.dumps(result)).to_frame()
        assert list(frame.index) == ["c", "a", "b"] and list(frame.columns) == [-1, 1]
        assert frame.loc["c", 1] == approx(0.032, abs=1e-3)


@pytest.mark.parametrize("solve", [rlbp.replica_bp, rlbp.moment_bp])
def test_a_start_is_matched_by_label(solve):
    fields = stats.norm(pd.Series(H))
    one, other = (rlbp.spin_model(nx.cycle_graph(order), 2, 0.4) for order in ("abc", "cab"))
    assert solve(other, fields, start=solve(one, fields), tol=1e-7).sweeps == 1


def test_models_and_results_show_as_tables_and_labels_stay_text():
    model = rlbp.spin_model(nx.path_graph(["<b>", "$x$"]))
    with pytest.warns(rlbp.ConvergenceWarning):
        cut = rlbp.loopy_bp(model, 1, max_sweeps=1)
    for shown in (model, cut, rlbp.sample_loopy_bp(model, 1, 2)):
        assert "&lt;b&gt;" in shown._repr_html_() and "$x$" not in shown._repr_html_()
    assert "NO" in cut._repr_html_()
    others = [
        rlbp.mean_field([-1, 1], product, 0.1),
        rlbp.population_dynamics(3, [-1, 1], product, np.zeros((2, 2)), 0.1, size=10, sweeps=4),
        rlbp.predict_mse(stripes(4), 8, 0.4, 0.5),
        rlbp.simulate_mse(stripes(4), 8, 0.4, 0.5, samples=2),
    ]
    assert all("converged</th><td>yes" in result._repr_html_() for result in others)


@pytest.mark.parametrize("header", ["1,-1", "+1,-1.0"])
def test_tables_from_read_csv(header):
    pair = pd.read_csv(io.StringIO(f",{header}\n1,0.8,-0.8\n-1,-0.8,0.8"), index_col=0)
    bias = pd.read_csv(io.StringIO(f",{header}\nb,0,0\na,1,-1"), index_col=0)
    edge = nx.Graph(["ab"])
    with warnings.catch_warnings(action="error"):
        for table in (pair, {("b", "a"): pair}):
            for own_bias, h in [(None, [1, 0]), (bias, 0), (dict(bias.iterrows()), 0)]:
                model = rlbp.Model(edge, [-1, 1], product, table, own_bias)
                assert rlbp.exact(model, h).to_frame().loc["b", 1] == approx(0.753, abs=1e-3)


def test_rounded_states_match_and_other_labels_are_refused():
    states = np.linspace(-1, 1, 4)
    bias = pd.Series([3.0, 2, 1, 0], ["1", "0.333", "-0.333", "-1"])
    assert rlbp.Model(GRAPH, states, product, np.eye(4), bias).bias.tolist() == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="bias has no value for the state -1.0.*'up'"):
        rlbp.Model(GRAPH, [-1, 1], product, np.eye(2), pd.Series({"up": 1.0, "down": 0}))
    with pytest.raises(ValueError, match="one axis only"):
        rlbp.Model(GRAPH, [-1, 1], product, pd.read_csv(io.StringIO("1,-1\n1,0\n0,1")))
    g = pd.Series({1: 2.0, -1: 0})
    assert rlbp.mean_field([-1, 1], product, 0.3, g) == rlbp.mean_field(
        [-1, 1], product, 0.3, [0, 2]
    )


def test_a_column_of_an_edge_list():
    rows = pd.DataFrame(
        [(3, 1, 0.5), (2, 4, 0.9), (1, 2, -0.3)], columns=["source", "target", "weight"]
    )
    graph, h = nx.from_pandas_edgelist(rows, edge_attr=True), {1: 0.2, 2: -0.4, 3: 0.1, 4: 0.7}
    for column in (
        rows.weight,
        rows.weight.to_numpy(),
        list(rows.weight),
        2 * rows.weight,
        -rows[["weight"]] / 2,
    ):
        with pytest.raises(ValueError, match='coupling="weight"'):
            rlbp.spin_model(graph, coupling=column)
    in_order = [weight for *_, weight in graph.edges(data="weight")]
    with warnings.catch_warnings(action="error"):
        for coupling in ("weight", in_order, rows.set_index(["source", "target"]).weight):
            solution = rlbp.exact(rlbp.spin_model(graph, coupling=coupling), h)
            assert solution.to_frame().loc[2, 1] == approx(0.497, abs=1e-3)
        rlbp.spin_model(graph, coupling=2 * pd.Series(in_order, name="weight"))


def test_labels_that_a_transformed_distribution_dropped():
    normal = stats.Normal(mu=pd.Series(H, dtype=float), sigma=pd.Series(H) * 0 + 1.0)
    for fields in (stats.truncate(normal, -2, 2), 2 * normal, stats.exp(normal / 4)):
        with pytest.raises(ValueError, match="labels.*has dropped"):
            rlbp.replica_bp(MODEL, fields)


def test_a_dataarray_is_read_as_a_series():
    series = pd.Series(H, dtype=float)
    array = xarray.DataArray(series)
    assert_same(rlbp.loopy_bp(MODEL, array), rlbp.loopy_bp(MODEL, series), 0)
    for make in (lambda h: h, lambda h: stats.norm(h, 1), lambda h: stats.Normal(mu=h, sigma=1)):
        assert_same(rlbp.replica_bp(MODEL, make(array)), rlbp.replica_bp(MODEL, make(series)), 0)
    assert_same(rlbp.loopy_bp(MODEL, array[0]), rlbp.loopy_bp(MODEL, series.iloc[0]), 0)
    bias, pair = pd.DataFrame({1: H, -1: 0}), pd.DataFrame([[1, 2], [3, 4]], [1, -1], [1, -1])
    expected = rlbp.Model(GRAPH, [-1, 1], product, pair, bias)
    stacked = xarray.concat([xarray.DataArray(pair)] * 2, "edge")
    for table in (xarray.DataArray(pair), stacked):
        model = rlbp.Model(GRAPH, [-1, 1], product, table, xarray.DataArray(bias))
        assert (model.pair == expected.pair).all() and (model.bias == expected.bias).all()


def test_evenly_spaced_labels_from_a_file_are_labels():
    h = pd.read_csv(io.StringIO("v,h\n0,1\n1,0\n2,-1"), index_col="v").h
    solution = rlbp.loopy_bp(rlbp.spin_model(nx.Graph([(2, 0), (0, 1)]), coupling=0), h)
    assert solution.to_frame().loc[2, 1] == approx(0.119, abs=1e-3)
    with pytest.raises(ValueError, match="no value for the vertex '2'"):
        rlbp.loopy_bp(rlbp.spin_model(nx.Graph(["20", "01"])), h)


def test_states_are_matched_in_any_container():
    table, row = pd.DataFrame([[0.8, 0], [0, 0]], [1, -1], [1, -1]), pd.Series({1: 0.5, -1: 0})
    pairs = [table], pd.Series({(0, 1): table}), {(0, 1): table.stack()}
    for pair, bias in zip(pairs, ([row, row], (row, row), row.astype(object)), strict=True):
        model = rlbp.Model(nx.path_graph(2), [-1, 1], product, pair, bias)
        assert model.pair.tolist() == [[[0, 0], [0, 0.8]]] and (model.bias == [0, 0.5]).all()


def test_a_list_of_series_is_read_as_the_rows_of_a_table():
    model, rows = rlbp.spin_model(nx.path_graph("cab"), coupling=0.5), [pd.Series(H)] * 2
    found = rlbp.sample_loopy_bp(model, rows).free_energy
    assert found == pytest.approx(rlbp.exact(model, H).free_energy, abs=1e-4)
