"""The pairwise Markov random field of Eq. 1, and the spin model of Eq. 34."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import graphs
from .graphs import Graph
from .kernels.layout import PairTables
from .kernels.simd import WIDTH
from .support import checks, display
from .support.labels import (
    by_edge,
    by_vertex,
    by_vertex_and_state,
    has_labels,
    is_keyed,
    pair_by_state,
)
from .support.types import Array, NetworkxGraph, Values

Unary = Callable[[Array, Array], ArrayLike]

IMPOSSIBLE = -1e18  # a bias or pair entry this low stands for -inf, unless β is tiny too
HARD = 1e8  # a table of βψ that spans this much acts as a constraint
MAX_LINEAR_RANGE = 600.0  # the widest span of βψ whose exponential does not underflow


class Model(display.Summarized):
    """A pairwise Markov random field with a field h_i at each vertex (Eq. 1).

    The probability of a configuration S is::

        P(S | h) ∝ exp β(Σ_i φ_i(S_i, h_i) + Σ_ij ψ_ij(S_i, S_j))

    Here φ_i is `unary` plus `bias`, and ψ_ij is `pair`. They are minus energies, so -inf marks
    what is impossible. The fields are not part of the model: each solver takes them.

    Parameters
    ----------
    graph : networkx.Graph or Lattice
        An undirected graph of n vertices. Its `nodes` and `edges` give the order of every array.
    states : array_like, shape (q,)
        The values that S_i can take.
    unary : callable, or one for each vertex
        The function ``unary(s, h)``. It must broadcast over NumPy arrays.
    pair : array_like, shape (q, q) or (edges, q, q)
        One table for all edges, or one for each. Rows are the states of an edge's first vertex.
        On a networkx graph that is no chain, one table for all must be symmetric.
    bias : array_like, shape (q,) or (n, q), optional
        The part of φ that does not depend on h. By default it is zero.
    beta : float, default 1
        The inverse temperature β.

    Attributes
    ----------
    n : int
        The number of vertices.
    q : int
        The number of states.
    labels : sequence
        The vertices, in order.
    edges : ndarray, shape (edges, 2)
        The positions of each edge's two vertices in `labels`.

    Notes
    -----
    What is given for each vertex or edge may also be a dict, Series or DataFrame keyed by label.
    The key (u, v) says that the rows of its table are the states of u.

    Each parameter is also an attribute, with tables as arrays in the graph's order.
    A model copies its arrays and cannot be changed. Build a new one instead.

    Examples
    --------
    A three-state Potts model, in which each vertex prefers the state nearest to its field:

    >>> import numpy as np, rlbp
    >>> potts = rlbp.Model(rlbp.lattice(4, 4), [0, 1, 2], lambda s, h: -abs(s - h), np.eye(3))
    >>> potts.n, potts.q
    (16, 3)
    """

    def __init__(
        self,
        graph: Graph,
        states: ArrayLike,
        unary: Unary | Sequence[Unary] | Mapping[Any, Unary],
        pair: Values,
        bias: Values | None = None,
        beta: float = 1.0,
    ) -> None:
        self.graph = graph
        self.n, edges = graphs.size(graph)
        self.states = checks.read_only(checks.array("states", states).copy())
        self.q = q = self.states.size
        if self.states.ndim != 1 or not 2 <= q <= checks.MAX_STATES:
            raise ValueError(
                f"states must list 2 to {checks.MAX_STATES} numbers, not have shape "
                f"{self.states.shape}"
            )
        self.beta = checks.real("beta", beta, strict=True)
        pair = pair_by_state(pair, self.states)
        per_edge = is_keyed(pair) or (isinstance(pair, np.ndarray) and pair.ndim == 3)
        checks.solve_size(f"a graph of {edges:,} edges", self.n, edges, q, edges if per_edge else 1)

        self.labels = graphs.labels(graph)
        self.edges = graphs.edge_array(graph)
        self.unary = by_vertex("unary", unary, self.labels)
        pair = by_edge("pair", pair, self.labels, self.edges, q)
        bias = by_vertex_and_state("bias", bias, self.labels, self.states)
        self.pair = _potential("pair", pair, [(q, q), (edges, q, q)], self.beta)
        if self.pair.ndim == 2 and not isinstance(graph, graphs.Lattice):
            _require_direction(self.pair, self.edges)
        shapes = [(self.n, q), (q,)]
        self.bias = None if bias is None else _potential("bias", bias, shapes, self.beta)

        # The rest is the same model, in the form that the solvers read.
        self.csr = graphs.to_csr(graph, self.edges)
        self.functions, self.function_of = _distinct_functions(self.unary, self.n)
        self.log_bias = (
            np.zeros((1, q)) if self.bias is None else self.beta * self.bias.reshape(-1, q)
        )
        checks.finite_max(self.log_bias, axis=1)
        logs = self.beta * self.pair.reshape(-1, q, q) if edges else np.zeros((1, q, q))
        if np.abs(logs).max(initial=0, where=logs > -np.inf) > 1e90:
            raise ValueError(
                f"beta = {beta:g} is too large to compute with, for this pair or coupling: their "
                "product exceeds 1e90. About a million already gives the limit of zero temperature."
            )
        maxima = checks.finite_max(logs, axis=(1, 2))
        logs -= maxima[:, None, None]
        self.pair_offset = float(maxima.mean() * edges)  # what that took out of ln Z
        self.pair_range = float(-logs.min())  # the widest span of a table of βψ
        self.soft_range = float(-logs[logs > -HARD].min())  # the same without hard constraints
        self._sides = np.stack([logs, logs.transpose(0, 2, 1)], axis=1).reshape(-1, q, q).copy()
        self._hard = self._sides.min(axis=(1, 2)) <= -HARD
        # Kernels read WIDTH numbers at a time, so the last row needs room after it.
        self._linear = np.append(np.exp(self._sides), np.ones(WIDTH))
        self._built = True

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, "_built"):
            raise AttributeError(f"a Model cannot be changed; build a new one with this {name}")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Up to 1.1.0, `csr` was called `wiring`."""
        vars(self).update({"csr" if name == "wiring" else name: state[name] for name in state})
        if "labels" not in state:  # 1.0.0 kept only the graph, which may have been edited since
            labels = graphs.labels(self.graph)
            vars(self)["labels"] = labels if len(labels) == self.n else range(self.n)

    def _summary(self) -> dict[str, object]:
        return {
            "vertices": display.listed(self.labels),
            "edges": len(self.edges),
            "states": display.listed([f"{state:.4g}" for state in self.states]),
            "β": self.beta,
        }

    @property
    def pairs(self) -> PairTables:
        """The tables of βψ, as the kernels read them."""
        return PairTables(self._sides, self._linear[:-WIDTH].reshape(self._sides.shape), self._hard)

    def evaluate(self, function: int, h: Array) -> Array:
        """Evaluate one of the distinct unary functions at every state: (q, ...) for h (...)."""
        s = self.states.reshape(-1, *[1] * h.ndim)
        try:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                values = self.functions[function](s, checks.read_only(h[None]))
            values = checks.broadcast(values, (self.q, *h.shape))
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"unary(s, h) must broadcast over NumPy arrays of floats, but failed: {error}. "
                "If it differs between vertices, give a list of one function per vertex."
            ) from error
        return checks.array("the result of unary(s, h)", values, minus_infinity=True)

    def phi(self, h: Array, vertices: slice = slice(None)) -> Array:
        """Evaluate each vertex's unary, without the bias, giving (q, n, ...) for h (n, ...)."""
        if len(self.functions) == 1:
            return self.evaluate(0, h)
        values = np.empty((self.q, *h.shape))
        for function, members in groups(self.function_of[vertices]):
            values[:, members] = self.evaluate(function, h[members])
        return values


def spin_model(
    graph: Graph, q: int = 2, coupling: Values | str | None = None, beta: float = 1.0
) -> Model:
    """Make the spin model of Eq. 34, which for q = 2 is the random-field Ising model.

    Its q states are evenly spaced from -1 to 1, and::

        P(S | h) ∝ exp β(Σ_i h_i S_i + Σ_ij J_ij S_i S_j)

    Parameters
    ----------
    graph : networkx.Graph or Lattice
        An undirected graph.
    q : int, default 2
        The number of states.
    coupling : float, array_like of shape (edges,), dict or str, default 1
        J, in the same unit as the fields. Give one number for all edges, or one for each edge, in
        order or keyed by edge. A string names an edge attribute, such as "weight".
        If the edges have weights, it may not be left out.
    beta : float, default 1
        The inverse temperature β.

    Returns
    -------
    Model
        The model with φ = hS and ψ = J S S'.

    Examples
    --------
    >>> import rlbp
    >>> rlbp.spin_model(rlbp.lattice(8, 8), q=3, coupling=0.2).states
    array([-1.,  0.,  1.])
    """
    q = checks.integer("q", q, 2, checks.MAX_STATES)
    n, edges = graphs.size(graph)
    J = _couplings(graph, coupling)
    if J.shape not in ((), (edges,)):
        raise ValueError(
            f"coupling must be a number or one per edge ({edges}), not of shape {J.shape}"
        )
    checks.solve_size(f"a graph of {edges:,} edges", n, edges, q, J.size)
    states = np.arange(1 - q, q, 2) / (q - 1)
    return Model(
        graph, states, spin_unary, J[..., None, None] * np.outer(states, states), beta=beta
    )


def spin_unary(s: Array, h: Array) -> Array:
    """Return φ of the spin model. It has a name so that the model can be pickled."""
    return s * h


def _couplings(graph: Graph, coupling: Values | str | None) -> Array:
    """The `coupling` argument as one number, or as one for each edge in order."""
    if coupling is None:
        weights = [] if isinstance(graph, graphs.Lattice) else graph.edges(data="weight", default=1)
        if any(not np.array_equal(weight, 1) for *_, weight in weights):
            raise ValueError(
                "the graph's edges have weights, which may or may not be the couplings. Pass "
                'coupling="weight" to use them, or coupling=1 to ignore them.'
            )
        return np.ones(())
    if isinstance(coupling, str):
        return checks.array("coupling", graphs.attribute(graph, coupling))
    ordered = (
        by_edge("coupling", coupling, graphs.labels(graph), graphs.edge_array(graph))
        if is_keyed(coupling)
        else coupling
    )
    J = checks.array("coupling", ordered)
    if J.ndim and not has_labels(coupling) and not isinstance(graph, graphs.Lattice):
        _check_edge_order(graph, J)
    return J


def _check_edge_order(graph: NetworkxGraph, J: Array) -> None:
    """Refuse couplings that go by position, if they follow another order than the graph's.

    networkx does not keep its edges in the order of the edge list that it read. The sign of that
    is an edge attribute with the same numbers, up to a factor, in another order.
    """
    for name in next((data for *_, data in graph.edges(data=True)), ()):
        values = (value for *_, value in graph.edges(data=name))
        own = np.array([value if isinstance(value, Real) else np.nan for value in values], float)
        if own.shape != J.shape or not (J.any() and own.any()):
            continue
        factor = np.linalg.norm(own) / np.linalg.norm(J)
        same = partial(np.allclose, rtol=1e-6, atol=0)
        matches = [c * J for c in (factor, -factor) if same(np.sort(c * J), np.sort(own))]
        if matches and not same(matches[0], own):
            raise ValueError(
                f"coupling is read by position, but the graph's edges hold {name!r} in another "
                f'order. Pass coupling="{name}" to give each edge its own, or a dict keyed by edge.'
            )


def _require_direction(table: Array, edges: Array) -> None:
    """Refuse one asymmetric table for all the edges of a networkx graph, unless that is a chain.

    networkx forgets which way an edge was given. Only in a chain is there one likely meaning.
    """
    is_chain = all(len(np.unique(ends)) == len(edges) for ends in edges.T)
    rounding = 1e-12 * np.abs(table).max(initial=0, where=np.isfinite(table))
    if not is_chain and not np.allclose(table, table.T, rtol=0, atol=rounding):
        raise ValueError(
            "pair is not symmetric, and the edges of a networkx Graph have no direction, so either "
            "end could be its rows. Give a dict by edge, such as {(u, v): table for u, v in edges}."
        )


def require_model(model: object) -> None:
    """Refuse anything but a Model."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be an rlbp.Model, not {type(model).__name__}")


def groups(keys: Array) -> list[tuple[int, Array]]:
    """List each distinct key, with the positions that have it."""
    if keys.min() == keys.max():  # as is usual
        return [(keys[0], np.arange(len(keys)))]
    order = np.argsort(keys, kind="stable")
    return [
        (keys[part[0]], part) for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    ]


def distinct_objects(items: Sequence[Any] | Array) -> tuple[list[Any], Array]:
    """Return the distinct objects in the order of their first appearance, and each item's index."""
    distinct = {id(item): item for item in items}
    index = {key: position for position, key in enumerate(distinct)}
    return list(distinct.values()), np.array([index[id(item)] for item in items], np.int32)


def _distinct_functions(unary: object, n: int) -> tuple[list[Unary], Array]:
    if callable(unary):
        return [unary], np.zeros(n, np.int32)
    if not isinstance(unary, list | tuple | np.ndarray) or not all(map(callable, unary)):
        raise TypeError("unary must be a function of (s, h), or a list of one per vertex")
    if len(unary) != n:
        raise ValueError(f"unary lists {len(unary)} functions, but the graph has {n} vertices")
    return distinct_objects(unary)


def _potential(name: str, values: object, shapes: Sequence[tuple[int, ...]], beta: float) -> Array:
    table = checks.array(name, values, minus_infinity=True)
    if table.shape not in shapes:
        raise ValueError(f"{name} must have shape {shapes[0]} or {shapes[1]}, not {table.shape}")
    return checks.read_only(np.where(table <= min(IMPOSSIBLE, -HARD / beta), -np.inf, table))
