"""The messages of `moment_bp`, each with a mean, a covariance and a third moment.

docs/moment-bp.md derives the update, which has three steps:

1. Add up the moments of the messages in the cavity.
2. Turn their sum into a matrix `loading`, such that mean + loading @ z has those moments when z
   is one of the standard Gaussian points of a `CubatureRule`.
3. Apply Eq. 5 at every point of that rule, and take the moments of the result.

A loop over `range(…, WIDTH)` treats the points with vectors (see simd.py).
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from . import simd, vector_math
from .jit import allocating_kernel, helper
from .layout import CSRGraph, PairTables, QuadratureTable, edges_of, pair_index
from .schedule import BOTH_PASSES, visit
from .simd import WIDTH, load, store


class CubatureRule(NamedTuple):
    """Points for an integral over a vertex's field and a standard Gaussian in q - 1 dimensions."""

    table: QuadratureTable  # with each node of the field repeated for each of its Gaussian points
    z: Array  # (q - 1, points); for q = 2 a second row holds (z² - 1) / √2, which gives a skew
    basis: Array  # (q, q - 1), from layout.cosine_basis


class Moments(NamedTuple):
    """The moments of every log-message over the realizations of the fields."""

    means: Array  # (directed edges, q), with maximum 0
    covariances: Array  # (directed edges, q - 1, q - 1) in the basis, lower triangle
    thirds: Array  # (directed edges,): third central moments for q = 2, else zero


@allocating_kernel
def sweep(
    graph: CSRGraph,
    pairs: PairTables,
    rule: CubatureRule,
    beta_bias: Array,
    log_norms: Array,
    updated: Moments,
    moments: Moments,
    due: Array,
    pending: Array,
    damping: float,
    tol: float,
    done: int,
    limit: int,
) -> tuple[int, float]:
    """Run sweeps and return their count and residual, as `messages.sweep` does.

    The free energy needs `log_norms`, which gets the mean ln of each message's normalizer. For
    q = 2 it may be empty, and the sweep is then faster.
    """
    q = len(rule.basis)
    mean, cov = np.empty(q), np.empty((q - 1, q - 1))
    new_mean, new_cov = np.empty(q), np.empty((q - 1, q - 1))
    cholesky, loading = np.empty((q, q)), np.empty((q, len(rule.z)))
    values, logs = np.empty((q, rule.table.max_nodes)), np.empty((q, rule.table.max_nodes))
    residual = np.inf
    while done < limit and residual > tol:
        residual = 0.0
        for step in range(2 * len(pending)):
            i, start, stop, this_pass = visit(graph, step, due)
            if start == stop:
                continue
            d = rule.table.distribution_index[i]
            weights = rule.table.weights[rule.table.indptr[d] : rule.table.indptr[d + 1]]
            third = _sum_moments(graph, i, beta_bias, moments, mean, cov)
            for edge in range(start, stop):
                _add_message(moments, edge, -1.0, mean, cov)  # which leaves the cavity
                _set_loading(cov, third - moments.thirds[edge], rule.basis, cholesky, loading)
                factors = pairs.factors[pair_index(graph, pairs.logs, edge)]
                if len(log_norms):
                    log_norm = _evaluate(rule, d, mean, loading, values) + rule.table.offset[d]
                    new_third = _message_moments(
                        factors, rule.basis, weights, values, logs, new_mean, new_cov
                    )
                else:
                    new_third = _binary_moments(
                        rule, d, factors, mean, loading, values, new_mean, new_cov
                    )
                    log_norm = 0.0
                _add_message(moments, edge, 1.0, mean, cov)

                target = graph.reverse[edge]
                change = _store_moments(updated, target, new_mean, new_cov, new_third, damping, tol)
                for s in range(q):  # add the constant that the stored mean lacks
                    log_norm += (new_mean[s] - updated.means[target, s]) / q
                if not math.isfinite(log_norm):
                    return done, -1.0
                if len(log_norms):
                    log_norms[target] = log_norm
                residual = max(residual, change)
                if change > tol:
                    pending[graph.neighbour[edge]] = BOTH_PASSES
                    pending[i] |= this_pass if damping > 0 else 0
        done += 1
    return done, residual


@helper
def _sum_moments(
    graph: CSRGraph, i: int, beta_bias: Array, moments: Moments, mean: Array, cov: Array
) -> float:
    """Set the mean and covariance of a vertex's sum of messages, and return its third moment."""
    for s in range(len(mean)):
        mean[s] = beta_bias[min(i, len(beta_bias) - 1), s]
    cov[:] = third = 0.0
    for edge in edges_of(graph, i):
        _add_message(moments, edge, 1.0, mean, cov)
        third += moments.thirds[edge]
    return third


@helper
def _add_message(moments: Moments, edge: int, sign: float, mean: Array, cov: Array) -> None:
    for s in range(len(mean)):
        mean[s] += sign * moments.means[edge, s]
    for a in range(len(cov)):
        for b in range(a + 1):
            cov[a, b] += sign * moments.covariances[edge, a, b]


@helper
def _set_loading(cov: Array, third: float, basis: Array, cholesky: Array, loading: Array) -> None:
    """Set loading = basis @ np.linalg.cholesky(cov). For q = 2 a second column adds the skew."""
    ridge = 1e-30  # keeps the factor of a nearly singular covariance smooth
    for a in range(len(cov)):
        ridge += 1e-7 * abs(cov[a, a])
    for a in range(len(cov)):
        for b in range(a + 1):
            remainder = cov[a, b]
            for c in range(b):
                remainder -= cholesky[a, c] * cholesky[b, c]
            if b == a:
                cholesky[a, a] = math.sqrt(max(remainder, 0.0) + ridge)
            else:
                cholesky[a, b] = remainder / cholesky[b, b] if cholesky[b, b] > 1e-12 else 0.0

    for s in range(len(basis)):
        for b in range(len(cov)):
            value = 0.0
            for a in range(b, len(cov)):
                value += basis[s, a] * cholesky[a, b]
            loading[s, b] = value

    if len(basis) == 2:
        skew = third / (3 * math.sqrt(2) * cholesky[0, 0] ** 3)  # the skewness γ, over √18
        for s in range(2):
            loading[s, 0] /= math.sqrt(1 + skew * skew)
            loading[s, 1] = skew * loading[s, 0]


@helper
def _evaluate(rule: CubatureRule, d: int, mean: Array, loading: Array, values: Array) -> float:
    """Set values[s, point] = exp(βφ + mean + loading @ z), scaled to a maximum of 1 at each point.

    Return the average ln of the maxima that were divided out.
    """
    start, stop = rule.table.indptr[d], rule.table.indptr[d + 1]
    weighted_tops = simd.full_like(values, 0.0)
    for k in range(start, stop, WIDTH):
        top = simd.full_like(values, -np.inf)
        for s in range(len(mean)):
            logs = load(rule.table.logs, (s, k)) + mean[s]
            for a in range(len(rule.z)):
                logs += loading[s, a] * load(rule.z, (a, k))
            store(values, (s, k - start), logs)
            top = simd.maximum(top, logs)
        for s in range(len(mean)):
            store(values, (s, k - start), load(values, (s, k - start)) - top)
        weighted_tops += load(rule.table.weights, (k,)) * top
    for s in range(len(mean)):
        for k in range(0, stop - start, WIDTH):
            store(values, (s, k), vector_math.exp(load(values, (s, k))))
    return simd.total(weighted_tops)


@helper
def _dot(weights: Array, values: Array, row: int) -> float:
    """Return weights @ values[row]."""
    total = load(weights, (0,)) * load(values, (row, 0))
    for k in range(WIDTH, len(weights), WIDTH):
        total += load(weights, (k,)) * load(values, (row, k))
    return simd.total(total)


@helper
def _multiply(matrix: Array, values: Array, count: int, out: Array) -> None:
    """Set out = matrix.T @ values, for the first `count` points."""
    for t in range(matrix.shape[1]):
        for k in range(0, count, WIDTH):
            total = simd.at(matrix, (0, t)) * load(values, (0, k))
            for s in range(1, matrix.shape[0]):
                total += simd.at(matrix, (s, t)) * load(values, (s, k))
            store(out, (t, k), total)


@helper
def _message_moments(
    factors: Array,
    basis: Array,
    weights: Array,
    values: Array,
    logs: Array,
    mean: Array,
    cov: Array,
) -> float:
    """Set the mean and covariance of ln(factors.T @ values), and return its third moment.

    That logarithm is Eq. 5 at each point. `values` and `logs` are overwritten.
    """
    q, count = len(mean), len(weights)
    _multiply(factors, values, count, logs)
    for t in range(q):
        for k in range(0, count, WIDTH):
            store(logs, (t, k), vector_math.log(load(logs, (t, k))))
        mean[t] = _dot(weights, logs, t)
        for k in range(0, count, WIDTH):
            store(logs, (t, k), load(logs, (t, k)) - mean[t])

    _multiply(basis, logs, count, values)  # the deviations from the mean, in the basis
    for a in range(q - 1):
        for b in range(a + 1):
            second = simd.full_like(values, 0.0)
            for k in range(0, count, WIDTH):
                second += load(weights, (k,)) * load(values, (a, k)) * load(values, (b, k))
            cov[a, b] = simd.total(second)
    third = simd.full_like(values, 0.0)
    for k in range(0, count if q == 2 else 0, WIDTH):
        deviation = load(values, (0, k))
        third += load(weights, (k,)) * deviation * deviation * deviation
    return simd.total(third)


@helper
def _binary_moments(
    rule: CubatureRule,
    d: int,
    factors: Array,
    mean: Array,
    loading: Array,
    odds: Array,
    new_mean: Array,
    new_cov: Array,
) -> float:
    """Do the work of `_evaluate` and `_message_moments` for q = 2, without the normalizer.

    A message between two states is one number, its log-odds. Following only that takes half the
    exponentials and logarithms.
    """
    start, stop = rule.table.indptr[d], rule.table.indptr[d + 1]
    shift = mean[1] - mean[0]
    width = loading[1, 0] - loading[0, 0]
    skew = loading[1, 1] - loading[0, 1]
    down_down, down_up, up_down, up_up = factors[0, 0], factors[0, 1], factors[1, 0], factors[1, 1]
    for k in range(start, stop, WIDTH):
        cavity = load(rule.table.logs, (1, k)) - load(rule.table.logs, (0, k)) + shift
        cavity += width * load(rule.z, (0, k)) + skew * load(rule.z, (1, k))
        # The likelier state gets the weight 1, so that the other's cannot overflow.
        lesser = vector_math.exp(0.0 - simd.distance(cavity, 0.0))
        is_up = simd.exceeds(cavity, 0.0)
        down, up = simd.maximum(1.0 - is_up, lesser), simd.maximum(is_up, lesser)
        ratio = (down_up * down + up_up * up) / (down_down * down + up_down * up)
        store(odds, (0, k - start), ratio)

    first = second = third = simd.full_like(odds, 0.0)
    for k in range(start, stop, WIDTH):
        store(odds, (0, k - start), vector_math.log(load(odds, (0, k - start))))
        first += load(rule.table.weights, (k,)) * load(odds, (0, k - start))
    centre = simd.total(first)
    for k in range(start, stop, WIDTH):
        deviation = load(odds, (0, k - start)) - centre
        second += load(rule.table.weights, (k,)) * deviation * deviation
        third += load(rule.table.weights, (k,)) * deviation * deviation * deviation
    new_mean[0], new_mean[1] = 0.0, centre
    new_cov[0, 0] = simd.total(second) * rule.basis[1, 0] ** 2
    return simd.total(third) * rule.basis[1, 0] ** 3


@helper
def _store_moments(
    moments: Moments, edge: int, mean: Array, cov: Array, third: float, damping: float, tol: float
) -> float:
    """Write a message if it changed by more than tol, and return the change.

    Where the variance exceeds 1, the change of a higher moment counts relative to it.
    """
    old_mean, old_cov = moments.means[edge], moments.covariances[edge]
    top = -np.inf
    for s in range(len(mean)):
        top = max(top, mean[s])
    variance = 1.0
    for a in range(len(cov)):
        variance = max(variance, cov[a, a])

    change = abs(third - moments.thirds[edge]) / (variance * math.sqrt(variance))
    for s in range(len(mean)):
        change = max(change, abs(mean[s] - top - old_mean[s]))
    for a in range(len(cov)):
        for b in range(a + 1):
            change = max(change, abs(cov[a, b] - old_cov[a, b]) / variance)

    if change > tol:
        moments.thirds[edge] = damping * moments.thirds[edge] + (1 - damping) * third
        for s in range(len(mean)):
            old_mean[s] = damping * old_mean[s] + (1 - damping) * (mean[s] - top)
        for a in range(len(cov)):
            for b in range(a + 1):
                old_cov[a, b] = damping * old_cov[a, b] + (1 - damping) * cov[a, b]
    return change


# What is computed from the messages once the sweeps have ended.


@allocating_kernel
def loadings(covariances: Array, thirds: Array, basis: Array) -> Array:
    """Return the loading, (q, rows of z), for each of these covariances and third moments."""
    q = len(basis)
    result = np.empty((len(thirds), q, max(q - 1, 2)))
    cholesky = np.empty((q, q))
    for k in range(len(thirds)):
        _set_loading(covariances[k], thirds[k], basis, cholesky, result[k])
    return result


@allocating_kernel
def vertex_averages(rule: CubatureRule, means: Array, loading: Array) -> tuple[Array, Array]:
    """Return E ln Z_i and the marginals, averaged over the field and the sum of the messages."""
    n, q = means.shape
    log_z, marginals = np.empty(n), np.empty((n, q))
    values = np.empty((q, rule.table.max_nodes))
    norms = np.empty((2, rule.table.max_nodes))  # ln Z at each point, and its weight over Z
    for i in range(n):
        d = rule.table.distribution_index[i]
        weights = rule.table.weights[rule.table.indptr[d] : rule.table.indptr[d + 1]]
        log_z[i] = _evaluate(rule, d, means[i], loading[i], values) + rule.table.offset[d]
        for k in range(0, len(weights), WIDTH):
            z = load(values, (0, k))
            for s in range(1, q):
                z += load(values, (s, k))
            store(norms, (0, k), vector_math.log(z))
            store(norms, (1, k), load(weights, (k,)) / z)
        log_z[i] += _dot(weights, norms, 0)
        for s in range(q):
            marginals[i, s] = _dot(norms[1, : len(weights)], values, s)
    return log_z, marginals
