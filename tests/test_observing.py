"""The sampler's `observe`, given realizations and `start="lowest"`, held to `loopy_bp`."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import loopy_graph, random_model
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rlbp
from rlbp.compendium import cluster

FIELDS = stats.norm(0.1, 1)
LATTICE = rlbp.spin_model(rlbp.lattice(4, 4), 2, 0.3)
NAMES = ["h", "marginals", "free_energies", "pair_marginals"]
EVERYTHING = {name: lambda batch, name=name: getattr(batch, name) for name in NAMES}


@pytest.mark.parametrize(("tol", "accuracy"), [(1e-6, 1e-4), (1e-10, 1e-8)], ids=["32", "64"])
@given(seed=st.integers(0, 999), q=st.integers(2, 4), samples=st.integers(1, 20))
def test_each_realization_is_handed_over_as_loopy_bp_solves_it(tol, accuracy, seed, q, samples):
    model = random_model(loopy_graph(seed), q, seed)
    seen = rlbp.sample_loopy_bp(model, FIELDS, samples, seed, observe=EVERYTHING, tol=tol).observed
    assert_array_equal(seen["h"], rlbp.draw_fields(model, FIELDS, samples, seed))
    for k, h in enumerate(seen["h"]):
        expected = rlbp.loopy_bp(model, h)
        assert_allclose(seen["marginals"][k], expected.marginals, atol=accuracy)
        assert_allclose(seen["pair_marginals"][k], expected.pair_marginals, atol=accuracy)
        assert_allclose(seen["free_energies"][k], expected.free_energy, atol=accuracy)


def test_samples_that_are_redone_in_float64_are_handed_over_too():
    h = rlbp.draw_fields(LATTICE, FIELDS, 40)
    h[::7] *= 1e3
    h[5] = 0
    seen = rlbp.sample_loopy_bp(LATTICE, h, observe=EVERYTHING).observed
    expected = [rlbp.loopy_bp(LATTICE, row).pair_marginals for row in h]
    assert_allclose(seen["pair_marginals"], expected, atol=1e-4)


def assert_observes_the_same(executor):
    for design in ("independent", "latin"):
        options = {"observe": EVERYTHING, "design": design, "start": "lowest"}
        expected = rlbp.sample_loopy_bp(LATTICE, FIELDS, 2500, 3, **options).observed
        found = rlbp.sample_loopy_bp(LATTICE, FIELDS, 2500, 3, executor, **options).observed
        for name in NAMES:
            assert_array_equal(found[name], expected[name])


def test_threads_and_processes_observe_the_same():
    spawned = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(3), spawned):
        with executor:
            assert_observes_the_same(executor)


def test_dask_observes_the_same(dask_cluster):
    with cluster.Cluster(dask_cluster[0]).client as client:
        assert_observes_the_same(client.get_executor())


@pytest.mark.parametrize("samples", [16, 24, 100])  # as many as vertices, as edges, and neither
@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda batch: 1 / 0, "ZeroDivisionError"),
        (lambda batch: batch.h.mean(), "one row for each"),
        (lambda batch: batch.h.mean(axis=0), "one row for each"),
        (lambda batch: batch.pair_marginals.mean(axis=0), "one row for each"),
        (lambda batch: None, "must return numbers"),
        (lambda batch: batch.h.sort(), "read-only"),
        (3, "must be a function"),
    ],
)
def test_a_bad_function_is_named(function, problem, samples):
    with pytest.raises((TypeError, ValueError), match=f"observe..mine.*{problem}"):
        rlbp.sample_loopy_bp(LATTICE, FIELDS, samples, observe={"mine": function})


def test_what_would_not_fit_is_refused_at_the_first_batch(monkeypatch):
    monkeypatch.setenv("RLBP_MAX_GB", "0.1")
    monkeypatch.setenv("RLBP_THREADS", "1")
    calls = []

    def beliefs(batch):
        calls.append(len(batch.h))
        return batch.marginals

    with pytest.raises(ValueError, match="beliefs.*RLBP_MAX_GB"):
        rlbp.sample_loopy_bp(LATTICE, FIELDS, 10**6, observe={"beliefs": beliefs})
    assert sum(calls) < 10**4


def test_the_mean_belief_does_not_give_the_accuracy():
    club = nx.karate_club_graph()
    truth = np.array([club.nodes[vertex]["club"] == "Officer" for vertex in club])
    model, hints = rlbp.spin_model(club, coupling=0.1), stats.norm(truth - 0.5, 1)
    observe = {"accuracy": lambda batch: (batch.marginals.argmax(axis=2) == truth).mean(axis=1)}
    sampled = rlbp.sample_loopy_bp(model, hints, 200, observe=observe)
    rows = rlbp.draw_fields(model, hints, 200)
    looped = [(rlbp.loopy_bp(model, h).marginals.argmax(axis=1) == truth).mean() for h in rows]
    assert_allclose(sampled.observed["accuracy"], looped)
    assert np.mean(looped) < 0.85 < (sampled.marginals.argmax(axis=1) == truth).mean()


@pytest.mark.parametrize("design", ["independent", "latin"])
def test_given_realizations_give_what_drawing_them_gives(design):
    drawn = rlbp.sample_loopy_bp(LATTICE, FIELDS, 2100, 4, design=design)
    h = rlbp.draw_fields(LATTICE, FIELDS, 2100, 4, design=design)
    for form in (h, h.tolist(), np.asfortranarray(h), pd.DataFrame(h)):
        result = rlbp.sample_loopy_bp(LATTICE, form, design=design)
        assert_array_equal(result.free_energies, drawn.free_energies)
        assert result.free_energy_error == drawn.free_energy_error


def test_columns_are_matched_to_the_vertices_by_label():
    model = rlbp.spin_model(nx.path_graph("abc"), coupling=0.4)
    table = pd.DataFrame({"c": [1.0, 2], "note": ["x", "y"], "a": [3.0, 4], "b": [5.0, 6]})
    seen = rlbp.sample_loopy_bp(model, table, observe=EVERYTHING).observed
    assert seen["h"].tolist() == [[3, 5, 1], [4, 6, 2]]
    with pytest.raises(ValueError, match="no value for the vertex 'b'"):
        rlbp.sample_loopy_bp(model, table[["a", "c"]])
    with pytest.raises(ValueError, match="by position"):
        rlbp.sample_loopy_bp(model, table[["a", "b", "c"]].add_suffix("_field"))


@pytest.mark.parametrize(
    ("fields", "samples", "problem"),
    [
        (np.full((5, 16), np.nan), None, "NaN"),
        (np.zeros((16, 5)), None, "Transpose"),
        (np.zeros((0, 16)), None, "a row for each realization"),
        (np.zeros((5, 4, 4)), None, "a row for each realization"),
        (np.zeros((5, 16)), 9, "samples is 9"),
        (FIELDS, None, "samples is missing"),
    ],
)
def test_bad_realizations_are_refused(fields, samples, problem):
    with pytest.raises((TypeError, ValueError), match=problem):
        rlbp.sample_loopy_bp(LATTICE, fields, samples)


@pytest.mark.parametrize(
    ("q", "J", "fields"),
    [(2, 1.2, stats.norm()), (3, 1.8, stats.norm()), (2, 0.9, stats.norm(0, 1e-7))],
)
def test_the_lowest_solution_is_that_of_loopy_bp(q, J, fields):
    model = rlbp.spin_model(rlbp.lattice(6, 6), q, J)
    lowest = rlbp.sample_loopy_bp(model, fields, 150, start="lowest")
    expected = [
        rlbp.loopy_bp(model, h, start="lowest") for h in rlbp.draw_fields(model, fields, 150)
    ]
    assert_allclose(lowest.free_energies, [one.free_energy for one in expected], atol=2e-4)
    assert_allclose(lowest.magnetizations, [one.magnetization for one in expected], atol=1e-3)
    ordered = rlbp.sample_loopy_bp(model, fields, 150, start="ordered")
    assert (lowest.magnetizations * ordered.magnetizations < 0).sum() > 30


def test_a_large_model_is_handed_over_in_batches_whose_pairs_fit(monkeypatch):
    monkeypatch.setenv("RLBP_MAX_GB", "0.3")
    model = rlbp.spin_model(rlbp.lattice(30, 30), 32, 0.2)
    observe = {"total": lambda batch: batch.pair_marginals.sum(axis=(1, 2, 3))}
    sampled = rlbp.sample_loopy_bp(model, stats.norm(), 16, observe=observe)
    np.testing.assert_allclose(sampled.observed["total"], len(model.edges))
