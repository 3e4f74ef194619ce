"""Eq. 27: the average over one vertex's field, given the messages into the vertex.

The bias is the part of the paper's φ that does not depend on h, and φ here means the rest. Let
`incoming` be β(bias + Λ_i), and Z(h) = Σ_s exp(βφ(s, h) + incoming(s)). Then Eq. 27 is

    Q_i(s) = exp(u(s) + incoming(s)),   with   u(s) = ln E[exp βφ(s, h) / Z(h)].

We call u the effective potential, because it takes the place that βφ has in LBP. The array
`effective` has every vertex's u. The same loop gives E ln Z(h), the vertex's integral in Eq. 21.
"""

import math

import numpy as np

from ..support.types import Array
from . import simd, vector_math
from .jit import helper, kernel
from .layout import QuadratureTable
from .simd import WIDTH, load, load_first, store

TINY = 1e-280  # a sum of probabilities below this has lost terms, and is redone in logarithms


@helper
def log_dot(a: Array, b: Array) -> float:
    """Return logsumexp(a + b)."""
    top = -np.inf
    for s in range(len(a)):
        top = max(top, a[s] + b[s])
    if top == -np.inf:
        return top
    total = 0.0
    for s in range(len(a)):
        total += math.exp(a[s] + b[s] - top)
    return top + math.log(total)


@helper
def average(
    table: QuadratureTable, d: int, incoming: Array, u: Array, scratch: Array, normalize: bool
) -> float:
    """Set u for distribution d. Return E ln Z(h) - table.offset[d], or -inf if that Z is zero.

    If `normalize` is false, u is right only up to a constant, which is enough for a message. The
    return value then says only whether any state is possible.
    """
    q = len(incoming)
    start, stop = table.indptr[d], table.indptr[d + 1]
    if stop - start == 1:
        return _one_node(table, start, incoming, u, normalize)

    # For now u holds exp(incoming), scaled to a maximum of 1.
    top = -np.inf
    for k in range(0, q, WIDTH):
        top = max(top, simd.largest(load_first(incoming, (k,), q - k, -np.inf)))
    for k in range(0, q, WIDTH):
        store(u, (k,), vector_math.exp(load_first(incoming, (k,), q - k, -np.inf) - top))

    # Z(h) at every node, WIDTH nodes at a time. `scratch` gets weight / Z(h).
    log_z = largest_inverse = simd.full_like(u, 0.0)
    for k in range(start, stop, WIDTH):
        z = simd.at(u, (0,)) * load(table.factors, (0, k))
        for s in range(1, q):
            z += simd.at(u, (s,)) * load(table.factors, (s, k))
        inverse = 1.0 / z
        store(scratch, (k - start,), load(table.weights, (k,)) * inverse)
        largest_inverse = simd.maximum(largest_inverse, inverse)
        if normalize:
            log_z += load(table.weights, (k,)) * vector_math.log(z)

    # The sum over the nodes, for each state. Below `floor`, terms that underflowed could matter.
    floor = TINY * simd.largest(largest_inverse)
    for s in range(q):
        mass = load(scratch, (0,)) * load(table.factors, (s, start))
        for k in range(start + WIDTH, stop, WIDTH):
            mass += load(scratch, (k - start,)) * load(table.factors, (s, k))
        u[s] = simd.total(mass)
        if not u[s] > floor or floor > 1:
            return _average_in_logs(table, start, stop, incoming, u, scratch)
    for k in range(0, q, WIDTH):
        store(u, (k,), vector_math.log(load(u, (k,))) - top)
    return simd.total(log_z) + top


@helper
def _average_in_logs(
    table: QuadratureTable, start: int, stop: int, incoming: Array, u: Array, scratch: Array
) -> float:
    """The same average over the nodes start:stop, slowly, but safe from underflow."""
    mean_log_z = 0.0
    for k in range(start, stop):
        log_z = log_dot(incoming, table.logs[:, k])
        if log_z == -np.inf:
            return log_z
        mean_log_z += table.weights[k] * log_z
        scratch[k - start] = table.log_weights[k] - log_z
    for s in range(len(incoming)):
        u[s] = log_dot(table.logs[s, start:stop], scratch)
    return mean_log_z


@helper
def _one_node(
    table: QuadratureTable, node: int, incoming: Array, u: Array, normalize: bool
) -> float:
    """The same for a fixed field, where u is βφ - ln Z. This turns replica BP into LBP."""
    q = len(incoming)
    if len(table.fixed_logs):
        for k in range(0, q, WIDTH):
            store(u, (k,), load_first(table.fixed_logs, (node, k), q - k, 0.0))
    else:
        for s in range(q):
            u[s] = table.logs[s, node]
    if not normalize:
        return 0.0
    log_z = log_dot(incoming, u)
    for s in range(q):
        u[s] -= log_z
    return log_z


@kernel
def vertex_averages(
    table: QuadratureTable,
    distribution_index: Array,
    incoming: Array,
    u: Array,
    scratch: Array,
    log_z: Array,
    effective: Array,
) -> None:
    """For every row of `incoming`, write `average`'s result to `log_z` and u to `effective`."""
    for i in range(len(incoming)):
        log_z[i] = average(table, distribution_index[i], incoming[i], u, scratch, np.bool_(True))
        for s in range(incoming.shape[1]):
            effective[i, s] = u[s]
