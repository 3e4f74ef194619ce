"""`exact` against a loop over the configurations."""

import itertools

import numpy as np
from helpers import (
    loopy_graph,
    random_model,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import rlbp


def brute_force(model, h):
    """F, marginals and pair marginals, one configuration at a time."""
    n, q, edges = model.n, model.q, list(model.graph.edges)
    phi = model.unary(model.states[None, :], np.asarray(h)[:, None]) + model.bias
    configurations = np.array(list(itertools.product(range(q), repeat=n)))
    logs = phi[np.arange(n), configurations].sum(axis=1)
    for table, (i, j) in zip(model.pair, edges, strict=True):
        logs += table[configurations[:, i], configurations[:, j]]
    weights, hot = softmax(model.beta * logs), np.eye(q)[configurations]
    pairs = [np.einsum("c,cs,ct->st", weights, hot[:, i], hot[:, j]) for i, j in edges]
    marginals = np.einsum("c,cis->is", weights, hot)
    return -logsumexp(model.beta * logs) / model.beta, marginals, np.reshape(pairs, (-1, q, q))


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_exact_equals_a_sum_over_configurations(seed, q):
    model, h = (
        random_model(loopy_graph(seed, 5), q, seed),
        np.random.default_rng(seed).normal(size=5),
    )
    solution, (energy, marginals, pairs) = rlbp.exact(model, h), brute_force(model, h)
    assert_allclose(solution.free_energy, energy)
    assert_allclose(solution.marginals, marginals)
    assert_allclose(solution.pair_marginals, pairs)
    assert_allclose(solution.magnetization, (marginals @ model.states).mean())
