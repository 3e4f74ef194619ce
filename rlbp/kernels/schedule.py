"""The order in which a sweep updates the messages.

A sweep has two passes. The first goes through `graph.order` backwards, and each vertex sends its
messages to the neighbours that come earlier in that order. The second goes forwards, and sends to
the later ones. So a sweep has 2n steps, and updates every message once.

A vertex has something new to send only if a message into it has changed. The array `pending`
records that, with one bit for each pass, and a pass skips a vertex whose bit is clear.
"""

from typing import Any

import numpy as np

from ..support.types import Array
from . import simd
from .jit import allocating_kernel, helper
from .layout import CSRGraph, edges_of, pair_index

BOTH_PASSES = 3  # the value of `pending` with both bits set
CACHE_BYTES = 2**19  # messages that take less than this stay in the CPU's cache by themselves
LOOKAHEAD = 3  # steps


@helper
def _step(graph: CSRGraph, step: int) -> tuple[Any, Any, Any]:
    """The vertex of this step, and the range of its edges that this pass sends along."""
    n = len(graph.order)
    i = graph.order[n - 1 - step if step < n else step - n]
    start = graph.indptr[i] if step < n else graph.first_later[i]
    stop = graph.first_later[i] if step < n else graph.indptr[i + 1]
    return np.int64(i), np.int64(start), np.int64(stop)


@helper
def visit(graph: CSRGraph, step: int, pending: Array) -> tuple[Any, Any, Any, int]:
    """Begin a step. Return its vertex, the edges start:stop to send along, and the pass's bit.

    The range is empty if the vertex has nothing new to send.
    """
    i, start, stop = _step(graph, step)
    this_pass = 1 if step < len(pending) else 2
    is_due = pending[i] & this_pass
    pending[i] -= is_due
    return i, start, stop if is_due else start, this_pass


@helper
def fetch_ahead(graph: CSRGraph, step: int, unary: Array, messages: Array) -> None:
    """Ask the memory for what a step soon after this one needs, which the CPU cannot foresee."""
    if messages.size * messages.itemsize > CACHE_BYTES:
        i, start, stop = _step(graph, min(step + LOOKAHEAD, 2 * len(graph.order) - 1))
        simd.prefetch(unary, i)
        for edge in range(start, stop):
            simd.prefetch(messages, edge)
            simd.prefetch(messages, graph.reverse[edge])


@allocating_kernel
def sort_keys(indptr: Array, neighbour: Array, breadth_first: Array) -> Array:
    """Return the keys that sort the vertices of any graph into a good `order`.

    First, leaves are removed until none is left. A vertex sorts later the sooner it was removed,
    so the backward pass runs from the leaves inwards, and one sweep solves any tree.

    The vertices that remain lie on loops. They are coloured greedily, so that neighbours differ,
    and sort by colour. That favours no direction.
    """
    n = len(indptr) - 1
    key = np.full(n, -1)
    degree = indptr[1:] - indptr[:-1]
    leaves = [i for i in range(n) if degree[i] <= 1]
    removed = 0
    while leaves:
        i = leaves.pop()
        key[i] = 2 * n - removed
        removed += 1
        for j in neighbour[indptr[i] : indptr[i + 1]]:
            degree[j] -= 1
            if degree[j] == 1:
                leaves.append(j)

    barred_for = np.full(2 * n + 1, -1)  # the last vertex that had a neighbour of this colour
    for i in breadth_first:
        if key[i] < 0:
            for j in neighbour[indptr[i] : indptr[i + 1]]:
                barred_for[key[j]] = i
            key[i] = 0
            while barred_for[key[i]] == i:
                key[i] += 1
    return key


@allocating_kernel
def follow_couplings(graph: CSRGraph, tables: Array, breadth_first: Array, first: int) -> Array:
    """Give each vertex in turn the state that suits its neighbours best, and return the states.

    A tie goes to the state `first`, or to the next after it. So that is where each component
    begins. A second pass lets each vertex see the neighbours that came after it.
    """
    q = tables.shape[1]
    states, scores = np.full(len(breadth_first), -1), np.empty(q)
    for step in range(2 * len(states)):
        i = breadth_first[step % len(states)]
        scores[:] = 0
        for edge in edges_of(graph, i):
            theirs = states[graph.neighbour[edge]]
            for s in range(q if theirs >= 0 else 0):
                scores[s] += tables[pair_index(graph, tables, edge), s, theirs]
        states[i] = first
        for s in range(first, first + q):
            if scores[s % q] > scores[states[i]] + 1e-9:
                states[i] = s % q
    return states
