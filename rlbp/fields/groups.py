"""Vertices that share a distribution and a unary function, and how far their tails matter.

rules.py defines `step`, `cutoff` and a distribution's rows.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from math import ceil

import numpy as np

from ..model import Model, groups
from ..support import checks
from ..support.types import Array
from .assignment import Fields
from .rules import Distribution, Rule

TARGET = 2e-8  # error of an integral; it leaves room under 1e-6 for feedback through the messages
MAX_PROBED = 512  # rows of one family that are searched for narrow features
MAX_CUTOFF = 36  # tail probabilities underflow soon after this, and only a Gaussian needs none
TOO_HEAVY = (
    "fields has tails so heavy that the average free energy diverges, or cannot be computed: "
    "unary(s, h) must have a finite mean. Truncate the distribution."
)


class VertexGroup:
    """Vertices that use one of the model's unary functions, and these rows of one Distribution.

    The cutoff of their rule lies between `min_cutoff`, which the free energy needs, and
    `max_cutoff`, beyond which the distribution or the function cannot be evaluated.
    """

    def __init__(
        self, model: Model, distribution: Distribution, function: int, rows: Array
    ) -> None:
        self.model = model
        self.distribution = distribution
        self.function = function
        self.rows = rows
        self.min_cutoff = self._find_min_cutoff()
        self.max_cutoff = np.inf if getattr(distribution, "normal", False) else MAX_CUTOFF

    def rule(self, step: float, cutoff: float, rows: Array) -> Rule:
        """Return nodes and log-weights, each of shape (len(rows), nodes)."""
        with np.errstate(all="ignore"):
            if len(rows) > 8:  # fewer always fit in memory
                count = len(rows) * self.distribution.rule(step, cutoff, rows[:1])[0].size
                checks.memory(
                    f"integrating {len(rows):,} distinct fields", 32.0 * self.model.q * count
                )
            nodes, logs = self.distribution.rule(step, cutoff, rows)
        shape = len(rows), nodes.shape[-1]
        nodes, logs = checks.broadcast(nodes, shape), checks.broadcast(logs, shape)
        if logs.min() == -np.inf:  # a value that never occurs must not make the model impossible
            likeliest = nodes[np.arange(len(rows)), logs.argmax(axis=1), None]
            nodes = np.where(logs > -np.inf, nodes, likeliest)
        return nodes, logs

    @cached_property
    def probed_rows(self) -> Array:
        """One row from each set of rows that have about the same median and width."""
        if len(self.rows) == 1:
            return self.rows
        nodes = self.rule(1.0, self.min_cutoff, self.rows)[0]
        if nodes.shape[1] < 3:
            return self.rows[:1]
        low, median, high = nodes[:, nodes.shape[1] // 2 + np.arange(-1, 2)].T
        octave = np.floor(np.log2(np.abs(high - low) + 1e-100))
        # A complex number holds both keys, so that one sort finds the distinct pairs.
        first = np.unique(np.floor(median / 2**octave) + 1j * octave, return_index=True)[1]
        return self.rows[np.sort(first[:: ceil(len(first) / MAX_PROBED)])]

    def attainable(self, cutoff: float) -> float:
        """Return the nearest cutoff at which the distribution and φ can both be evaluated."""
        while (cutoff := min(cutoff, self.max_cutoff)) > self.min_cutoff:
            with suppress(ValueError, ArithmeticError):
                if self._mean_size(cutoff) is not None:
                    return cutoff
            self.max_cutoff = int(0.85 * cutoff)
        return self.min_cutoff

    def _find_min_cutoff(self) -> float:
        """The cutoff beyond which the average size of φ gains nothing more."""
        previous = np.full(len(self.rows), np.inf)
        for cutoff in range(6, MAX_CUTOFF + 1):
            size = self._mean_size(cutoff)
            if size is None:
                break
            if (np.abs(size - previous) < TARGET + 1e-14 * size).all():
                return cutoff
            previous = size
        raise ValueError(TOO_HEAVY)

    def _mean_size(self, cutoff: float) -> Array | None:
        """Each row's average of 1 + |max_s βφ| within the cutoff, or None if quantiles fail."""
        nodes, logs = self.rule(0.5, cutoff, self.rows)
        if _quantiles_failed(nodes):
            return None
        maxima = checks.finite_max(self.model.evaluate(self.function, nodes), axis=0)
        return (np.exp(logs) * (1 + self.model.beta * np.abs(maxima))).sum(axis=1)


def _quantiles_failed(nodes: Array) -> bool:
    """Whether scipy's quantiles overflowed, or got stuck at one value far out in a heavy tail."""
    largest = np.abs(nodes).max()
    if not largest < 1e100:
        return True
    if largest < 1e11 or nodes.shape[1] < 4:  # no end can then be as far out as is tested below
        return False
    ends, median = nodes[:, [0, -1]], nodes[:, [nodes.shape[1] // 2]]
    width = np.abs(nodes[:, [nodes.shape[1] // 2 + 1]] - median).clip(1)
    return bool(((ends == nodes[:, [1, -2]]) & (np.abs(ends - median) > 1e12 * width)).any())


def vertex_groups(
    model: Model, parts: list[tuple[Array, Distribution]]
) -> Iterator[tuple[Array, Array, VertexGroup]]:
    """Yield for each group its vertices, each one's position in the group's rows, and the group."""
    for vertices, distribution in parts:
        index = np.broadcast_to(distribution.index, len(vertices))
        for function, members in groups(model.function_of[vertices]):
            rows, position = np.unique(index[members], return_inverse=True)
            yield vertices[members], position, VertexGroup(model, distribution, function, rows)


def require_finite_average(model: Model, fields: Fields) -> None:
    """Refuse fields under which the free energy has no average.

    Making the groups checks that. But tabulating a density can take minutes, as for a stable law,
    and a sampler has no other use for the table. Such a distribution is judged by its draws.
    """
    for vertices, distribution in fields.parts:
        if getattr(distribution, "is_easier_to_draw", False):
            _require_light_tails(model, vertices, distribution)
        else:
            list(vertex_groups(model, [(vertices, distribution)]))


def _require_light_tails(model: Model, vertices: Array, distribution: Distribution) -> None:
    """Refuse if the tail of βφ falls more slowly than the power -1.1, by Hill's estimate."""
    shape = ceil(min(10**5, 2**24 / model.q) / len(vertices)), len(vertices)
    h = distribution.draw(np.random.default_rng(0), shape)
    for function, members in groups(model.function_of[vertices]):
        maxima = checks.finite_max(model.evaluate(function, h[:, members]), axis=0)
        sizes = np.sort(1 + model.beta * np.abs(maxima - np.median(maxima)), axis=None)
        largest = sizes[-max(len(sizes) // 100, 100) :]
        if np.log(largest / largest[0]).mean() > 1 / 1.1:
            raise ValueError(TOO_HEAVY)
