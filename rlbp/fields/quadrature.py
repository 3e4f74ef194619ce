"""The integrals over the fields in Eqs. 21 and 27, with their error under control.

This file chooses the nodes, and tabulates φ at them. kernels/averages.py does the sums, and
rules.py defines a rule's `step` and `cutoff`. A group (see groups.py) is a set of vertices that
share a family of distributions and a unary function.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import messages as kernels
from ..kernels.averages import vertex_averages
from ..kernels.layout import QuadratureTable
from ..kernels.simd import WIDTH
from ..model import Model
from ..support import checks
from ..support.types import Array
from .assignment import Fields
from .groups import TARGET, vertex_groups
from .rules import MAX_NODES, Rule

# The largest error allowed in a log-message. It is also the limit for βF and the marginals,
# where TARGET would need too many nodes.
ACCEPTABLE = 5e-7
PROBE_STEP = 0.5**6.5  # irrational, so that its nodes are unrelated to those of the other steps
MAX_ENTRIES = 2**27  # nodes times states, over all distributions

Averages = tuple[Array, Array]  # what `averages` returns


class LocalFields(NamedTuple):
    """What acts on some vertices besides their random field. The integrals depend on it."""

    incoming: Array  # (vertices, q): β(Λ_i + the model's bias)
    distribution_index: Array  # (vertices,): each one's distribution in the QuadratureTable
    messages: Array | None = None  # those behind `incoming`, if their accuracy matters too


def averages(table: QuadratureTable, local: LocalFields) -> Averages:
    """Return each vertex's E ln Z_i(h) for Eq. 21, and u_i = ln Q_i - incoming for Eq. 27."""
    n, q = local.incoming.shape
    log_z, effective = np.empty(n), np.empty((n, q))
    u, scratch = np.zeros(q + WIDTH), np.zeros(table.max_nodes)
    vertex_averages(table, local.distribution_index, local.incoming, u, scratch, log_z, effective)
    if log_z.min() == -np.inf:
        raise checks.impossible()
    return log_z + table.offset[local.distribution_index], effective


def fixed_table(model: Model, phi: Array) -> QuadratureTable:
    """Make the table for one realization, in which each vertex has one node. phi is (q, n)."""
    maxima = checks.finite_max(phi, axis=0)
    logs = np.subtract(phi.T, maxima[:, None], order="C")
    logs *= model.beta
    return QuadratureTable(
        distribution_index=np.arange(model.n),
        indptr=np.arange(model.n + 1),
        weights=np.ones(model.n),
        logs=np.empty((0, 0)),
        factors=np.empty((0, 0)),
        offset=model.beta * maxima,
        max_nodes=1,
        log_weights=np.empty(0),
        fixed_logs=logs,
    )


class Quadrature:
    """A rule for every vertex's field, held in `table`, which `refine` improves on demand.

    `error_bound` is what a log-message may still be off by, when no affordable rule removes it.
    """

    def __init__(self, model: Model, fields: Fields) -> None:
        self.model = model
        self.groups = []
        self.distribution_index = np.empty(model.n, np.int64)
        count = 0
        for vertices, position, group in vertex_groups(model, fields.parts):
            self.groups.append(group)
            self.distribution_index[vertices] = count + position
            count += len(group.rows)
        self.error_bound = 0.0
        self._finer_tables: dict[tuple[float, float], QuadratureTable] = {}
        self.cutoff = 0.0  # each group raises this to its own min_cutoff
        self.step, self.table = self._first_step()
        if len(self.table.offset) < count:  # only some of the distributions were probed
            self.table = self._tabulate(self.step, self.cutoff)
        self.refine(self._without_messages(self.table))

    def refine(self, local: LocalFields, target: float = TARGET, tol: float = 0.0) -> bool:
        """Make the rule accurate at these local fields, and return whether it had to change.

        The rule is compared with a finer one, which has half the step and follows every tail that
        could matter. It is accurate if the two give each vertex the same βF and marginal
        within `target`, and send the same log-messages within max(tol, ACCEPTABLE). If not,
        the rule gets longer tails or half the step, whichever helps, and is compared again.
        """
        table_before = self.table
        while self.table.max_nodes > 1:
            present = averages(self.table, local)
            needed = self._needed_cutoff(present[1], local)
            long_cutoff = max(self.cutoff, min(needed, self._affordable_cutoff()))
            finer = self._finer_table(long_cutoff)
            error, message_error = self._errors(present, finer, local)

            # The rule is accurate, as far as the tails could be followed.
            if error <= target and message_error <= max(ACCEPTABLE, tol):
                self.error_bound = self._tail_error(finer, long_cutoff, needed, local)
                break
            # Longer tails alone would explain over half of the difference.
            if (
                long_cutoff > self.cutoff
                and max(self._errors(present, self._tabulate(self.step, long_cutoff), local))
                > max(error, message_error) / 2
            ):
                # At most double it. Before it is first set, a Gaussian's cutoff is about 7.
                self.cutoff = min(long_cutoff, 2 * max(self.cutoff, 7))
            # A smaller step would help, if it were affordable.
            elif finer.max_nodes > MAX_NODES / 2 or finer.logs.size > MAX_ENTRIES / 2:
                # At low temperature βF is huge, and its relative error must do.
                size = max(1.0, np.abs(present[0]).mean())
                _require_acceptable(self._errors(present, finer, local, size)[0], finer.max_nodes)
                self.error_bound = message_error
                break
            else:
                self.step /= 2
            self.table = self._tabulate(self.step, self.cutoff)
        return self.table is not table_before

    def _without_messages(self, table: QuadratureTable) -> LocalFields:
        """One isolated vertex for each distribution of the table."""
        return LocalFields(
            np.zeros((len(table.offset), self.model.q)), np.arange(len(table.offset))
        )

    def _first_step(self) -> tuple[float, QuadratureTable]:
        """The largest step that agrees with a much finer, unrelated grid, and its probed table.

        That grid finds narrow features of φ, which two coarse grids could both miss.
        """
        probe = self._tabulate(PROBE_STEP, 0, probing=True)
        local = self._without_messages(probe)
        expected = averages(probe, local)
        step = 0.5
        while True:
            table = self._tabulate(step, 0, probing=True)
            if step < PROBE_STEP or self._errors(expected, table, local)[0] <= ACCEPTABLE:
                return step, table
            step /= 2

    def _needed_cutoff(self, effective: Array, local: LocalFields) -> float:
        """The cutoff beyond which all the tails together could not move a log-message.

        Tails of probability T add at most T to a marginal. That moves a log-message by at most T
        over the smallest marginal, and by at most T exp(2 × the span of βψ).
        """
        if local.messages is None or not self.model.pair_range:
            return 0.0
        least_log = (effective + local.incoming).min(initial=0, where=local.incoming > -np.inf)
        minus_log_t = min(2 * self.model.pair_range, -least_log) - math.log(ACCEPTABLE)
        return np.ceil(math.sqrt(2 * minus_log_t))

    def _affordable_cutoff(self) -> float:
        """The cutoff at which the finer table takes an eighth of the nodes that are allowed."""
        nodes = min(MAX_NODES, MAX_ENTRIES / (self.model.q * len(self.table.offset))) / 8
        return math.floor(nodes * self.step / 4)

    def _finer_table(self, cutoff: float) -> QuadratureTable:
        """The table with half the step. The last one is kept, since it is often needed again."""
        key = self.step, max(cutoff, min(group.min_cutoff for group in self.groups))
        if key not in self._finer_tables:
            self._finer_tables = {key: self._tabulate(self.step / 2, cutoff)}
        return self._finer_tables[key]

    def _tail_error(
        self, finer: QuadratureTable, cutoff: float, needed: float, local: LocalFields
    ) -> float:
        """What the tails that could not be followed far enough might do to a log-message.

        If the outermost nodes still move a marginal, assume that it gains all the probability
        beyond them.
        """
        reached = min(max(group.min_cutoff, min(cutoff, group.max_cutoff)) for group in self.groups)
        if reached >= needed:
            return 0.0
        # The last node's log-weight is about -reached² / 2. Leave out the outer fifth of that.
        inner_logs = np.where(finer.log_weights > -0.4 * reached**2, finer.log_weights, -np.inf)
        inner_table = finer._replace(weights=np.exp(inner_logs), log_weights=inner_logs)
        _, inner = averages(inner_table, local)
        _, whole = averages(finer, local)
        is_moving = ~np.isclose(inner, whole, 1e-12, ACCEPTABLE) & (local.incoming > -np.inf)
        at_most = np.logaddexp(whole, -(reached**2) / 2 - local.incoming)
        return self._message_gap(local, 0, whole, np.where(is_moving, at_most, whole))

    def _errors(
        self, expected: Averages, table: QuadratureTable, local: LocalFields, unit: float = 1.0
    ) -> tuple[float, float]:
        """How far this table's results lie from the expected ones.

        The first number is for the vertices' marginals, and for their βF in this unit. The second
        is for the log-messages, which the relative error of a tiny marginal can decide.
        """
        error = message_error = 0.0
        chunk = max(1, 2**20 // self.model.q)  # vertices at a time, to keep memory small
        for first in range(0, len(local.incoming), chunk):
            part = slice(first, first + chunk)
            log_z, u, incoming = expected[0][part], expected[1][part], local.incoming[part]
            chosen = LocalFields(incoming, local.distribution_index[part])
            other_log_z, other_u = averages(table, chosen)
            in_log_z = (np.abs(log_z - other_log_z) - 1e-13 * np.abs(other_log_z)).max()
            in_marginals = np.abs(np.exp(u + incoming) - np.exp(other_u + incoming)).max()
            error = max(error, in_log_z / unit, in_marginals)
            message_error = max(message_error, self._message_gap(local, first, u, other_u))
        return error, message_error

    def _message_gap(self, local: LocalFields, first: int, u: Array, other_u: Array) -> float:
        if local.messages is None:
            return 0.0
        with np.errstate(invalid="ignore"):  # an impossible state is -inf in both
            if not (np.abs(u - other_u) > ACCEPTABLE / 2).any():  # as is usual
                return 0.0
        model = self.model
        one, other = (kernels.workspace(model.csr, model.q) for _ in range(2))
        return kernels.message_gap(
            model.csr,
            model.pairs,
            model.log_bias,
            local.messages,
            first,
            u,
            other_u,
            ACCEPTABLE,
            one,
            other,
        )

    def _tabulate(self, step: float, cutoff: float, probing: bool = False) -> QuadratureTable:
        """Evaluate βφ at the nodes of every distribution, or only of the probed ones."""
        parts = []
        for group in self.groups:
            rows = group.probed_rows if probing else group.rows
            h, log_w = _padded(*group.rule(step, group.attainable(cutoff), rows))
            log_w = log_w - np.log(np.exp(log_w).sum(axis=1, keepdims=True))
            weights = np.exp(log_w)
            phi = self.model.evaluate(group.function, h)
            maxima = checks.finite_max(phi, axis=0)
            logs = np.ascontiguousarray(self.model.beta * (phi - maxima)).reshape(len(phi), -1)
            offset = (weights * (self.model.beta * maxima)).sum(axis=1)
            counts = np.full(len(h), h.shape[1])
            parts.append((logs, weights.ravel(), log_w.ravel(), offset, counts))
        # One group is usual, and its arrays need no copy.
        joined = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
        logs, weights, log_w, offset, counts = joined
        return QuadratureTable(
            distribution_index=self.distribution_index,
            indptr=np.concatenate([[0], counts.cumsum()]),
            weights=weights,
            logs=logs,
            factors=np.exp(logs),
            offset=offset,
            max_nodes=int(counts.max()),
            log_weights=log_w,
            fixed_logs=np.empty((0, 0)),
        )


def _padded(h: Array, log_w: Array) -> Rule:
    """The rule with weightless nodes added, since the kernels read WIDTH nodes at a time."""
    count = h.shape[1]
    if count == 1:
        return h, log_w
    columns = np.arange(WIDTH * math.ceil(count / WIDTH))
    h, log_w = h.take(columns, axis=1, mode="clip"), log_w.take(columns, axis=1, mode="clip")
    log_w[:, count:] = -np.inf
    return h, log_w


def _require_acceptable(error: float, count: int) -> None:
    if error > ACCEPTABLE:
        raise ValueError(
            f"the integrals over fields cannot be computed to 1e-6: that needs each to settle "
            f"within {ACCEPTABLE:g}, and with {count:,} nodes one still moves by {error:.2g}. "
            "Either unary(s, h) jumps or is very steep in h, or a distribution has a gap. Use a "
            "discrete distribution, a scipy.stats.Mixture, a smaller beta, or sample_loopy_bp."
        )
