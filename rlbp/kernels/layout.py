"""The arrays that kernels work on."""

from typing import NamedTuple

import numpy as np

from .jit import Array, helper, kernel


class Wiring(NamedTuple):
    """A graph as slots: vertex i receives its messages in slots first[i]:first[i + 1]."""

    first: Array
    neighbour: Array  # the vertex at the slot's other end
    reverse: Array  # the slot of the message that goes the other way
    side: Array  # 2 * edge, plus 1 if the slot belongs to the edge's second vertex
    order: Array  # the order in which a sweep visits the vertices
    max_degree: int


class Pairs(NamedTuple):
    """Pair tables by side, (sides, q, q), with rows for the sender. Shared tables have 2 sides."""

    logs: Array  # beta * psi, less its maximum
    linear: Array  # the exponential of that
    hard: Array  # per side: whether it forbids a pair of states


class Nodes(NamedTuple):
    """beta * phi at quadrature nodes. Distribution g owns the nodes first[g]:first[g + 1].

    A fixed field has one node; any other distribution has a multiple of eight.
    """

    kind: Array  # each vertex's distribution
    first: Array
    weights: Array
    logs: Array  # (q, nodes), less each node's maximum
    linear: Array  # the exponential of that; empty when every field is fixed
    offset: Array  # per distribution: the average of the maxima taken out
    most: int  # the largest number of nodes of one distribution


@helper
def table_of(graph: Wiring, tables: Array, slot: int) -> int:
    return graph.side[slot] if len(tables) > 2 else graph.side[slot] & 1


@helper
def visit(graph: Wiring, sweep: int, step: int) -> int:
    """Sweeps alternate direction, the first from the leaves inwards."""
    return graph.order[step if sweep % 2 else len(graph.order) - 1 - step]


@kernel
def wire(n: int, ends: Array) -> tuple[Array, Array, Array, Array]:
    """first, neighbour, reverse and side, from the flattened edge list."""
    first = np.zeros(n + 1, np.int32)
    for vertex in ends:
        first[vertex + 1] += 1
    for i in range(n):
        first[i + 1] += first[i]
    free = first.copy()
    neighbour, reverse, side = np.empty_like(ends), np.empty_like(ends), np.empty_like(ends)
    for end in range(0, len(ends), 2):
        i, j = ends[end], ends[end + 1]
        a, b = free[i], free[j]
        free[i] += 1
        free[j] += 1
        neighbour[a], reverse[a], side[a] = j, b, end
        neighbour[b], reverse[b], side[b] = i, a, end + 1
    return first, neighbour, reverse, side


@kernel
def breadth_first(first: Array, neighbour: Array) -> Array:
    """A visiting order in which two sweeps solve any forest, however it is labelled."""
    n = len(first) - 1
    order, seen = np.empty(n, np.int32), np.zeros(n, np.bool_)
    head = tail = 0
    for root in range(n):
        if not seen[root]:
            seen[root], order[tail] = True, root
            tail += 1
        while head < tail:
            for slot in range(first[order[head]], first[order[head] + 1]):
                j = neighbour[slot]
                if not seen[j]:
                    seen[j], order[tail] = True, j
                    tail += 1
            head += 1
    return order
