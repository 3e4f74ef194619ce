"""The arrays that the kernels work on.

Pickled models and results hold these records, so their fields keep their order.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array
from . import simd
from .jit import helper


class CSRGraph(NamedTuple):
    """A graph in compressed sparse rows (CSR), as scipy.sparse stores its adjacency matrix.

    Each edge {i, j} appears as two directed edges, one in the row of i and one in the row of j.
    In the kernels, `edge` always numbers a directed edge. Vertex i owns those from indptr[i] up
    to indptr[i + 1]. For such an edge, messages[edge] is the message that i receives from
    neighbour[edge], and messages[reverse[edge]] is the one that it sends back.

    Attributes
    ----------
    indptr : (n + 1,)
        Where each vertex's directed edges begin.
    first_later : (n,)
        A vertex lists first its neighbours that come before it in `order`. This is where the
        edges to the later ones begin.
    neighbour : (directed edges,)
        The vertex at the other end.
    reverse : (directed edges,)
        The same edge in that neighbour's row.
    side : (directed edges,)
        2e if the owner is the first vertex of the model's edge e, and 2e + 1 if it is the second.
    order : (n,)
        The vertices, in the order that schedule.py describes.
    max_degree : int
        The most neighbours that a vertex has.
    """

    indptr: Array
    first_later: Array
    neighbour: Array
    reverse: Array
    side: Array
    order: Array
    max_degree: int


class PairTables(NamedTuple):
    """βψ of each edge as seen from either side, so that the rows are the sender's states.

    If all edges share one table, there are only two sides.

    Attributes
    ----------
    logs : (sides, q, q)
        βψ, less each table's maximum.
    factors : (sides, q, q)
        exp(logs).
    hard : (sides,)
        Whether the table is a hard constraint: one that forbids a pair of states.
    """

    logs: Array
    factors: Array
    hard: Array


class QuadratureTable(NamedTuple):
    """βφ(s, h) at the nodes h of a quadrature, for each distinct distribution of the fields.

    A fixed field has one node. Any other distribution has a multiple of simd.WIDTH.

    Attributes
    ----------
    distribution_index : (n,)
        Each vertex's distribution.
    indptr : (distributions + 1,)
        Distribution d owns the nodes from indptr[d] up to indptr[d + 1].
    weights : (nodes,)
        The probability that each node stands for.
    logs : (q, nodes)
        βφ, less its maximum over the states at each node.
    factors : (q, nodes)
        exp(logs).
    offset : (distributions,)
        The average of the maxima that were taken out.
    max_nodes : int
        The most nodes that one distribution has.
    log_weights : (nodes,)
        ln(weights), for far tails whose weights underflow.
    fixed_logs : (n, q)
        For one realization of the fields, this replaces `logs` and `factors`. Otherwise it is
        empty. This field and the last have defaults because pickles of 1.0.0 lack them.
    """

    distribution_index: Array
    indptr: Array
    weights: Array
    logs: Array
    factors: Array
    offset: Array
    max_nodes: int
    log_weights: Any = None
    fixed_logs: Any = None


def cosine_basis(q: int) -> Array:
    """Return (q, q - 1) orthonormal columns, which are orthogonal to the constant vector.

    A constant added to a log-message changes nothing, so `moment_bp` keeps its covariances in this
    basis. The columns are odd and even in turn under a reversal of the states.
    """
    return np.sqrt(2 / q) * np.cos(np.pi * np.outer(np.arange(q) + 0.5, np.arange(1, q)) / q)


def aligned(*shape: int, dtype: Any = np.float32) -> Array:
    """Make an array of zeros that begins on a cache line of 64 bytes, as vectors load fastest."""
    size = math.prod(shape)
    raw = np.zeros(size + 16, dtype)
    first = -raw.ctypes.data % 64 // raw.itemsize
    return raw[first : first + size].reshape(shape)


@helper
def edges_of(graph: CSRGraph, i: int) -> range:
    """The directed edges that vertex i owns."""
    return range(np.int64(graph.indptr[i]), np.int64(graph.indptr[i + 1]))


@helper
def pair_index(graph: CSRGraph, tables: Array, edge: int) -> int:
    """Which of the pair tables the owner of this directed edge sends its message through."""
    return graph.side[edge] if len(tables) > 2 else graph.side[edge] & 1


@helper
def sum_messages(
    graph: CSRGraph, i: int, start: int, stop: int, beta_bias: Array, messages: Array, k: int
) -> Any:
    """Eq. 28 plus β × bias, as a vector over the states from k on.

    This is the sum of the log-messages into vertex i, except those on the edges start:stop.
    """
    count = messages.shape[1] - k
    total = simd.load_first(beta_bias, (min(i, len(beta_bias) - 1), k), count, -np.inf)
    for edge in edges_of(graph, i):
        if not start <= edge < stop:
            total += simd.load_first(messages, (edge, k), count, 0.0)
    return total
