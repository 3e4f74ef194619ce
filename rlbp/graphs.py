"""The graph G(V, E) of Section II A: a square lattice, or any graph from networkx."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .kernels import schedule
from .kernels.layout import CSRGraph
from .support import checks
from .support.types import Array, Labels, NetworkxGraph


@dataclass(frozen=True)
class Lattice:
    """A square lattice, as `lattice` returns it. It can be read like a networkx graph.

    Attributes
    ----------
    rows : int
        The number of rows.
    cols : int
        The number of columns.
    periodic : bool
        Whether opposite sides are joined.

    Examples
    --------
    >>> import rlbp
    >>> grid = rlbp.lattice(8, 8)
    >>> grid.number_of_nodes(), grid.number_of_edges()
    (64, 112)
    """

    rows: int
    cols: int
    periodic: bool

    @property
    def nodes(self) -> range:
        """The vertices, which are numbered row by row from 0."""
        return range(self.rows * self.cols)

    @cached_property
    def edges(self) -> list[tuple[int, int]]:
        """The edges as pairs of vertices: the horizontal ones row by row, then the vertical."""
        return [(i, j) for i, j in self.edge_array().tolist()]

    def number_of_nodes(self) -> int:
        """Count the vertices."""
        return self.rows * self.cols

    def number_of_edges(self) -> int:
        """Count the edges."""
        return 2 * self.rows * self.cols - (0 if self.periodic else self.rows + self.cols)

    def edge_array(self) -> Array:
        """Return `edges` as an array of shape (edges, 2)."""
        index = np.arange(self.rows * self.cols, dtype=np.int32).reshape(self.rows, self.cols)
        if self.periodic:
            parts = [(index, np.roll(index, -1, 1)), (index, np.roll(index, -1, 0))]
        else:
            parts = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
        return np.concatenate([np.stack(part, -1).reshape(-1, 2) for part in parts])


Graph: TypeAlias = "NetworkxGraph | Lattice"


def lattice(rows: int, cols: int, periodic: bool = False) -> Lattice:
    """Make a square lattice, in which the vertex at row r and column c is ``r * cols + c``.

    Parameters
    ----------
    rows, cols : int
        The numbers of rows and of columns.
    periodic : bool, default False
        Whether to join opposite sides, which makes a torus. Both sides must then be 3 or more.

    Returns
    -------
    Lattice
        The graph. Its edges are the horizontal ones, row by row, and then the vertical ones.

    Examples
    --------
    >>> import rlbp
    >>> rlbp.lattice(2, 2).edges
    [(0, 1), (2, 3), (0, 2), (1, 3)]
    """
    rows = checks.integer("rows", rows, 1)
    cols = checks.integer("cols", cols, 1)
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(
            f"lattice has two dimensions, and its third argument, periodic, must be True or False, "
            f"not {periodic!r}. For three dimensions use networkx.grid_graph, such as "
            "grid_graph([8, 8, 8])."
        )
    if periodic and min(rows, cols) < 3:
        raise ValueError(
            "a periodic lattice needs rows and cols of at least 3: a side of 1 makes self-loops "
            "and a side of 2 parallel edges. For a ring, use networkx.cycle_graph."
        )
    checks.solve_size(f"a lattice of {rows:,} rows and {cols:,} cols", rows * cols, rows * cols, 2)
    return Lattice(rows, cols, bool(periodic))


def size(graph: Graph) -> tuple[int, int]:
    """Check that the solvers accept this graph, and count its vertices and edges."""
    if not isinstance(graph, Lattice):
        import networkx as nx

        if not isinstance(graph, nx.Graph):
            raise TypeError(
                f"graph must be a networkx Graph or an rlbp.lattice, not {type(graph).__name__}. "
                "networkx makes one with from_numpy_array(matrix), from_scipy_sparse_array(matrix) "
                'or from_pandas_edgelist(table, edge_attr=True). Pass coupling="weight" to '
                "spin_model to keep its weights."
            )
        if graph.is_directed() or graph.is_multigraph():
            raise TypeError(
                "graph must be undirected and without parallel edges, not a "
                f"{type(graph).__name__}. Build a networkx Graph, adding up the tables of the "
                "edges that join the same two vertices."
            )
        if looped := list(nx.nodes_with_selfloops(graph)):
            raise ValueError(f"graph has a self-loop at {looped[0]!r}; put its potential in bias")
        if not len(graph):
            raise ValueError("graph must have at least one vertex")
    return graph.number_of_nodes(), graph.number_of_edges()


def labels(graph: Graph) -> Labels:
    """List the vertices, in the order that every array follows."""
    return graph.nodes if isinstance(graph, Lattice) else tuple(graph.nodes)


def edge_array(graph: Graph) -> Array:
    """Return the positions of each edge's two vertices in `labels`, as (edges, 2)."""
    if isinstance(graph, Lattice):
        return graph.edge_array()
    position = {label: i for i, label in enumerate(graph.nodes)}
    return np.array([(position[u], position[v]) for u, v in graph.edges], np.int32).reshape(-1, 2)


def attribute(graph: Graph, name: str) -> list[Any]:
    """List each edge's value of a networkx attribute."""
    if isinstance(graph, Lattice):
        raise ValueError(f"a lattice has no edge attribute {name!r}; give coupling as numbers")
    if lacking := [(u, v) for u, v, data in graph.edges(data=True) if name not in data]:
        raise ValueError(
            f"coupling names the attribute {name!r}, which the edge {lacking[0]!r} lacks. Set it "
            "on every edge."
        )
    return [value for _, _, value in graph.edges(data=name)]


def to_csr(graph: Graph, edges: Array) -> CSRGraph:
    """Lay out a graph with this `edge_array` for the kernels, and choose the order of a sweep."""
    csr = _csr(edges, np.arange(graph.number_of_nodes()))
    if isinstance(graph, Lattice):  # row by row, a lattice's messages stay in the CPU's cache
        return csr
    keys = schedule.sort_keys(csr.indptr, csr.neighbour, breadth_first(csr))
    return _csr(edges, np.argsort(keys, kind="stable"))


def components(graph: CSRGraph) -> Array:
    """Number the connected components, and return each vertex's."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(_matrix(graph.neighbour, graph.indptr))[1]


def breadth_first(graph: CSRGraph, by_number: bool = False) -> Array:
    """List the vertices outwards from the first one of each component.

    A vertex's neighbours come in the order of its edges, or else by their numbers.
    """
    from scipy.sparse import csgraph

    # One more vertex is joined to the first of each component, so that one search covers them all.
    indices = np.append(graph.neighbour, np.unique(components(graph), return_index=True)[1])
    joined = _matrix(indices, np.append(graph.indptr, len(indices)))
    joined = joined.sorted_indices() if by_number else joined
    return csgraph.breadth_first_order(joined, len(graph.order), return_predecessors=False)[1:]


def _matrix(indices: Array, indptr: Array) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(indices)), indices, indptr), (len(indptr) - 1,) * 2, copy=True)


def _csr(edges: Array, order: Array) -> CSRGraph:
    # Each entry of edges.ravel() is one side of an edge, and becomes one directed edge.
    owner, neighbour = edges.ravel(), edges[:, ::-1].ravel()
    rank = _inverse(order)
    is_later = rank[owner] < rank[neighbour]
    # A vertex lists its earlier neighbours in the edges' order, then its later ones in reverse.
    place = np.where(is_later, 2 * edges.size - np.arange(edges.size), np.arange(edges.size))
    side = np.argsort(owner * np.int64(2 * edges.size + 1) + place, kind="stable").astype(np.int32)
    degrees = np.bincount(owner, minlength=len(order))
    indptr = np.append(0, degrees.cumsum())
    return CSRGraph(
        indptr=indptr.astype(np.int32),
        first_later=(indptr[1:] - np.bincount(owner[is_later], minlength=len(order))).astype(
            np.int32
        ),
        neighbour=neighbour[side],
        reverse=_inverse(side)[side ^ 1],
        side=side,
        order=order.astype(np.int32),
        max_degree=int(degrees.max()),
    )


def _inverse(permutation: Array) -> Array:
    inverse = np.empty(len(permutation), np.int32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
