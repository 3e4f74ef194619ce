"""The first messages of a solve, and the starts from which the lowest solution is sought."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from .. import graphs
from ..kernels.schedule import follow_couplings
from ..model import HARD, Model
from ..solution import Solution
from ..support.types import Array

Start = Literal["lowest", "uniform", "ordered"] | Solution
NOISE = 0.01  # the size of a perturbation of the log-messages
PATH_LENGTH = 20  # the most edges along which the influence of a message is followed


def checked_start(start: Start | None, model: Model) -> str | Solution:
    """Return the argument `start`, if it is valid for this model."""
    if isinstance(start, Solution):
        return _reordered(start, model)
    if not isinstance(start, str | None) or start not in (None, "lowest", "uniform", "ordered"):
        given = repr(start) if isinstance(start, str) else f"a {type(start).__name__}"
        raise ValueError(
            f"start must be 'lowest', 'uniform', 'ordered' or a Solution, not {given}. To go on "
            "from an earlier solve, pass its whole result."
        )
    return start or "lowest"


def _reordered(start: Solution, model: Model) -> Solution:
    """The Solution with its messages in the order of this model's directed edges.

    Vertices are matched by label if both have the same labels, and otherwise by position.
    """
    if start._messages is None:
        raise ValueError("start must come from message passing; `exact` has no messages")
    mismatch = ValueError("start must be a Solution on the same graph, with the same q")
    if start.marginals.shape != (model.n, model.q) or len(start._edges) != len(model.edges):
        raise mismatch
    edges = start._edges
    if start._labels and start._labels != model.labels and {*start._labels} == {*model.labels}:
        position = {label: i for i, label in enumerate(model.labels)}
        edges = np.array([position[label] for label in start._labels])[edges]

    def keys(edges: Array, side: Array) -> Array:
        """The number i n + j for each directed edge between the vertices i and j."""
        return edges.ravel()[side].astype(np.int64) * model.n + edges.ravel()[side ^ 1]

    old, new = keys(edges, np.asarray(start._side)), keys(model.edges, model.csr.side)
    rows = np.argsort(old)[np.argsort(np.argsort(new))]  # the old row of each new key
    if not np.array_equal(old[rows], new):
        raise mismatch
    higher = start._fluctuations and (start._fluctuations[0][rows], start._fluctuations[1][rows])
    return replace(start, _messages=start._messages[rows], _fluctuations=higher)


def first_messages(
    model: Model, start: str | Solution | Array, least_strength: float = 5.0
) -> Array:
    """Return a new array of log-messages, (directed edges, q).

    An array as the start is a configuration: the index of the state that each vertex is to favour.
    """
    # At least as strong as a message from a neighbour that is pinned to one state.
    strength = max(model.soft_range, least_strength)
    if isinstance(start, Solution):
        # What the earlier model ruled out may be possible in this one.
        return np.maximum(np.asarray(start._messages), -strength)
    if isinstance(start, str) and start == "uniform":
        return np.zeros((2 * len(model.edges), model.q))
    configuration = np.full(model.n, model.q - 1) if isinstance(start, str) else start
    favoured = np.repeat(configuration, np.diff(model.csr.indptr))
    return np.where(np.arange(model.q) == favoured[:, None], 0.0, -strength)


def perturbation(model: Model) -> Array:
    """Return small, seeded changes of the log-messages, which lead away from an unstable point."""
    noise = np.random.default_rng(0).uniform(-1, 0, (2 * len(model.edges), model.q))
    # The ramp tips a ferromagnet the same way everywhere. The noise covers every other order.
    return NOISE * (noise + np.linspace(-1, 0, model.q))


def ordered_configurations(model: Model) -> list[Array]:
    """List the configurations towards which the model may order.

    The first two have every vertex in the last state, and in the first. The others put one vertex
    in each state in turn, and let the rest follow the couplings. That gives every colour of a Potts
    ferromagnet, and both chessboards of an antiferromagnet.
    """
    tables = interactions(model.pairs.logs.clip(-model.soft_range - 100))
    order = graphs.breadth_first(model.csr, by_number=True)
    found = [np.full(model.n, state) for state in (model.q - 1, 0)]
    found += [follow_couplings(model.csr, tables, order, s) for s in reversed(range(model.q))]
    return list({configuration.tobytes(): configuration for configuration in found}.values())


def interactions(tables: Array) -> Array:
    """Take from each table the terms in one state alone, which are fields and couple nothing."""
    tables = tables - tables.mean(axis=1, keepdims=True)
    return tables - tables.mean(axis=2, keepdims=True)


def is_attractive(model: Model) -> bool:
    """Tell whether a higher state of a vertex always draws its neighbours higher too.

    In such a model, as in a ferromagnet, the messages that start from the last state only fall,
    and those from the first only rise. They reach stable points in any order of updates, and
    every other fixed point lies between those two.
    """
    return model.pair_range < HARD and bool(level_couplings(model).min() > -1e-9)


def level_couplings(model: Model) -> Array:
    """Return βJ of the Ising model that each table is, between two adjacent states of each end."""
    return np.diff(np.diff(model.pairs.logs, axis=1), axis=2) / 4


def has_one_fixed_point(model: Model) -> bool:
    """Tell whether the model is sure to have only one fixed point, whatever its fields.

    An edge passes on at most the share t = tanh(span of βψ / 2) of a change in a message. The fixed
    point is unique if the changes die away when they are summed over all paths (Mooij and Kappen).
    """
    graph = model.csr
    if math.tanh(model.pair_range / 2) * (graph.max_degree - 1) < 1:
        return True
    if (graph.first_later - graph.indptr[:-1]).max() <= 1:  # no vertex closes a loop
        return True
    t = np.tanh(-model.pairs.logs.min(axis=(1, 2)) / 2)
    t, owner = t[graph.side % len(t)], graph.neighbour[graph.reverse]
    changes = np.ones(len(owner))
    for _ in range(PATH_LENGTH):
        from_the_others = np.bincount(owner, changes)[owner] - changes
        changes = t * from_the_others[graph.reverse]
    return bool(changes.max() < 1)
