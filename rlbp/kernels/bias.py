"""The sum over the edges in the estimate of replica BP's bias.

The covariance C_i of a belief over its field is Σ_k w_k d_k d_kᵀ. Here w_k is the weight of node k,
and d_k the belief at that node less its average Q_i. Working with the d_k, we never store a C_i.
"""

import numpy as np

from ..support.types import Array
from . import simd, vector_math
from .jit import helper, kernel
from .layout import QuadratureTable
from .simd import WIDTH, at, load, store


@helper
def _deviations(table: QuadratureTable, i: int, incoming: Array, Q: Array, d: Array) -> slice:
    """Write vertex i's deviations into d, which is (q, nodes). Return its nodes in the table."""
    distribution = table.distribution_index[i]
    start, stop = table.indptr[distribution], table.indptr[distribution + 1]
    stop = start if stop - start == 1 else stop  # a fixed field does not deviate
    for k in range(0, stop - start, WIDTH):
        top, z = simd.full_like(d, -np.inf), simd.full_like(d, 0.0)
        for s in range(len(d)):
            top = simd.maximum(top, load(table.logs, (s, start + k)) + at(incoming, (i, s)))
        for s in range(len(d)):
            weight = vector_math.exp(load(table.logs, (s, start + k)) + at(incoming, (i, s)) - top)
            store(d, (s, k), weight)
            z += weight
        inverse = 1.0 / z
        for s in range(len(d)):
            store(d, (s, k), load(d, (s, k)) * inverse - at(Q, (i, s)))
    return slice(start, stop)


@helper
def _covariance(d: Array, weights: Array, s: int, t: int) -> float:
    """Σ_k weights[k] d[s, k] d[t, k]."""
    total = simd.full_like(d, 0.0)
    for k in range(0, len(weights), WIDTH):
        total += load(weights, (k,)) * load(d, (s, k)) * load(d, (t, k))
    return simd.total(total)


@kernel
def sum_of_traces(
    table: QuadratureTable, incoming: Array, Q: Array, edges: Array, psi: Array, scratch: Array
) -> float:
    """Return Σ_edges tr(ψᵀ C_i ψ C_j). `psi` has one table for all the edges, or one for each."""
    d_i, d_j, passed = scratch[0], scratch[1], scratch[2]  # each (q, nodes); the last is ψᵀ d_i
    total = 0.0
    for edge in range(len(edges)):
        w_i = table.weights[_deviations(table, edges[edge, 0], incoming, Q, d_i)]
        w_j = table.weights[_deviations(table, edges[edge, 1], incoming, Q, d_j)]
        own = min(edge, len(psi) - 1)
        for t in range(len(d_i)):
            for k in range(0, len(w_i), WIDTH):
                entry = simd.full_like(d_i, 0.0)
                for s in range(len(d_i)):
                    entry += at(psi, (own, s, t)) * load(d_i, (s, k))
                store(passed, (t, k), entry)
            for s in range(t + 1):  # both matrices are symmetric
                term = _covariance(passed, w_i, s, t) * _covariance(d_j, w_j, s, t)
                total += term if s == t else 2 * term
    return total
