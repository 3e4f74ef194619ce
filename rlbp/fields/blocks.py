"""Vertices that share a law and a unary function, and how far their tails must be followed."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..kernels.jit import Array
from ..model import Model, groups
from ..support import checks
from .assignment import Fields
from .laws import Law
from .rules import Rule

TARGET = 2e-8  # leaves room under the promised 1e-6 for feedback through the messages
MAX_PROBED = 512  # distributions of one family
FEW_ROWS = 8  # so few need no check of their memory
MAX_REACH = 36  # tail probabilities underflow soon after; only a Gaussian's rule needs none


def _gave_out(nodes: Array) -> bool:
    """Whether scipy's quantiles overflowed, or got stuck far out in a heavy tail."""
    if not np.abs(nodes).max() < 1e100:
        return True
    if nodes.shape[1] < 4:
        return False
    ends, middle = nodes[:, [0, -1]], nodes[:, [nodes.shape[1] // 2]]
    width = np.abs(nodes[:, [nodes.shape[1] // 2 + 1]] - middle).clip(1)
    return bool(((ends == nodes[:, [1, -2]]) & (np.abs(ends - middle) > 1e12 * width)).any())


class Block:
    def __init__(self, model: Model, law: Law, function: int, rows: Array) -> None:
        self.model, self.law, self.function, self.rows = model, law, function, rows
        self.reach = self._find_reach()
        self.limit = np.inf if getattr(law, "normal", False) else MAX_REACH  # of any reach

    @cached_property
    def probed_rows(self) -> Array:
        """One of each set of rows that cover about the same fields, at the same scale."""
        nodes = self.rule(1.0, self.reach, self.rows)[0]
        if nodes.shape[1] < 3:
            return self.rows[:1]
        low, middle, high = nodes[:, nodes.shape[1] // 2 + np.arange(-1, 2)].T
        octave = np.floor(np.log2(np.abs(high - low) + 1e-100))
        first = np.unique(np.floor(middle / 2**octave) + 1j * octave, return_index=True)[1]
        return self.rows[first[:: -(-len(first) // MAX_PROBED)]]

    def rule(self, step: float, reach: float, rows: Array) -> Rule:
        with np.errstate(all="ignore"):
            if len(rows) > FEW_ROWS:
                each = 32.0 * self.model.q * self.law.rule(step, reach, rows[:1])[0].size
                checks.memory(f"integrating {len(rows):,} distinct fields", each * len(rows))
            nodes, logs = self.law.rule(step, reach, rows)
        shape = (len(rows), nodes.shape[-1])
        nodes, logs = np.broadcast_to(nodes, shape), np.broadcast_to(logs, shape)
        if logs.min() == -np.inf:  # a value that never occurs must not make the model impossible
            likeliest = nodes[np.arange(len(rows)), logs.argmax(axis=1), None]
            nodes = np.where(logs > -np.inf, nodes, likeliest)
        return nodes, logs

    def _size(self, reach: float) -> Array | None:
        """The average of 1 + |max_s phi| within this reach, unless the rule gives out."""
        nodes, logs = self.rule(0.5, reach, self.rows)
        if _gave_out(nodes):
            return None
        tops = checks.peaks(self.model.evaluate(self.function, nodes), axis=0)
        return (np.exp(logs) * (1 + np.abs(tops))).sum(axis=1)

    def _find_reach(self) -> float:
        """How far into the tails the average of max_s phi still gains anything."""
        previous = np.full(len(self.rows), np.inf)
        for reach in range(6, MAX_REACH + 1):
            size = self._size(reach)
            if size is None:
                break
            if np.all(np.abs(size - previous) < TARGET + 1e-14 * size):
                return reach
            previous = size
        raise ValueError(
            "fields has tails so heavy that the average free energy diverges, or cannot be "
            "computed: unary(s, h) must have a finite mean. Truncate the distribution."
        )

    def attainable(self, reach: float) -> float:
        """The reach nearest to this one at which the law and the unary can both be evaluated."""
        while (reach := min(reach, self.limit)) > self.reach:
            try:
                if self._size(reach) is not None:
                    return reach
            except (ValueError, ArithmeticError):
                pass
            self.limit = int(0.85 * reach)
        return self.reach


def blocks(model: Model, fields: Fields) -> Iterator[tuple[Array, Array, Block]]:
    """Each block, after its vertices and their rows in it."""
    for vertices, law in fields.parts:
        row_of = np.broadcast_to(law.row_of, len(vertices))
        for chosen in groups(model.function_of[vertices]):
            rows, row = np.unique(row_of[chosen], return_inverse=True)
            function = model.function_of[vertices[chosen[0]]]
            yield vertices[chosen], row, Block(model, law, function, rows)


def require_average(model: Model, fields: Fields) -> None:
    """Refuse fields under which the free energy has no average, as making a Block does."""
    list(blocks(model, fields))
