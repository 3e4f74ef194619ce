"""The field integrals of Eqs. 21 and 27, with their error under control.

A rule is good if one with half its step, and with every tail that could matter, gives each vertex
the same free energy and marginal and sends the same log-messages. That is tested before a solve,
and again on the solution. A first comparison with a much finer, unrelated grid finds narrow
features that two coarse grids would both miss.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import messages as kernels
from ..kernels.averages import vertex_averages
from ..kernels.jit import Array
from ..kernels.layout import Nodes
from ..kernels.simd import WIDTH
from ..model import Model
from ..support import checks
from .assignment import Fields
from .blocks import TARGET, blocks
from .rules import MAX_NODES

ACCEPTABLE = 5e-7  # of a log-message, and of anything when no finer rule is affordable
PROBE_STEP = 0.5**6.5
MAX_ENTRIES = 2**27  # nodes times states, over all distributions


class Site(NamedTuple):
    """Where a rule is tested: at these incoming sums, and if given on the messages behind them."""

    incoming: Array
    kind: Array
    messages: Array | None = None


class Error(NamedTuple):
    absolute: float  # of a free energy or a marginal
    message: float  # of a log-message, which the relative error of a tiny marginal can decide


def fixed_nodes(model: Model, phi: Array) -> Nodes:
    """One node a vertex, from phi (q, n)."""
    tops, rows = checks.peaks(phi, axis=0), np.empty(phi.shape[::-1])
    np.subtract(phi.T, tops[:, None], out=rows)
    rows *= model.beta
    index, ones, none = np.arange(model.n + 1), np.ones(model.n), np.empty((0, 0))
    return Nodes(index[:-1], index, ones, none, none, model.beta * tops, 1, np.empty(0), rows)


class Quadrature:
    """`nodes` is the current rule; `refine` improves it where it is not good enough."""

    def __init__(self, model: Model, fields: Fields) -> None:
        self.model, self.blocks, self.kind = model, [], np.empty(model.n, np.int64)
        kinds = 0
        for vertices, row, block in blocks(model, fields):
            self.kind[vertices] = kinds + row
            self.blocks.append(block)
            kinds += len(block.rows)
        self.doubt = 0.0  # the error of a log-message that no affordable rule removes
        self._last: tuple[tuple[float, float], Nodes] | None = None
        self.step, self.reach = self._first_step(), 0.0  # each block has a least reach of its own
        self.nodes = self._tabulate(self.step, self.reach)
        self.refine(Site(np.zeros((kinds, model.q)), np.arange(kinds)))

    def _first_step(self) -> float:
        step, probe = 0.5, self._tabulate(PROBE_STEP, 0, probing=True)
        site = Site(np.zeros((len(probe.offset), self.model.q)), np.arange(len(probe.offset)))
        fine = averages(probe, site)
        while step > PROBE_STEP and probe.max_count > 1:
            coarse = self._tabulate(step, 0, probing=True)
            if self._error(fine, coarse, site).absolute <= ACCEPTABLE:
                break
            step /= 2
        return step

    def refine(self, site: Site, target: float = TARGET, tol: float = 0.0) -> bool:
        """Make the rule accurate at this site; return whether it had to change."""
        first, allowed = self.nodes, Error(target, max(ACCEPTABLE, tol))
        while self.nodes.max_count > 1:
            ours = averages(self.nodes, site)
            needed = self._needed_reach(ours[1], site)
            far = max(self.reach, min(needed, self._affordable_reach()))
            fine = self._reference(far)
            error = self._error(ours, fine, site)
            if error.absolute <= allowed.absolute and error.message <= allowed.message:
                self.doubt = self._beyond_reach(fine, far, needed, site)
                break
            if far > self.reach and self._longer_helps(ours, far, site, error):
                self.reach = min(far, 2 * max(self.reach, 7))
            elif fine.max_count > MAX_NODES / 2 or fine.logs.size > MAX_ENTRIES / 2:
                _require_acceptable(error.absolute, fine.max_count)
                self.doubt = error.message
                break
            else:
                self.step /= 2
            self.nodes = self._tabulate(self.step, self.reach)
        return self.nodes is not first

    def _needed_reach(self, effective: Array, site: Site) -> float:
        """Beyond this, all the tails together could not move a log-message."""
        if site.messages is None or not self.model.pair_range:
            return 0.0
        # They add at most their probability to a marginal, and a message cannot amplify that by
        # more than the square of its table's span.
        rarest = np.min(effective + site.incoming, initial=0, where=site.incoming > -np.inf)
        depth = min(2 * self.model.pair_range, -rarest) - math.log(ACCEPTABLE)
        return np.ceil(math.sqrt(2 * depth))

    def _affordable_reach(self) -> float:
        nodes = min(MAX_NODES, MAX_ENTRIES / (self.model.q * len(self.nodes.offset))) / 8
        return math.floor(nodes * self.step / 4)

    def _reference(self, far: float) -> Nodes:
        key = self.step, max(far, min(block.reach for block in self.blocks))
        if self._last is None or self._last[0] != key:
            self._last = key, self._tabulate(self.step / 2, far)
        return self._last[1]

    def _longer_helps(
        self, ours: tuple[Array, Array], far: float, site: Site, error: Error
    ) -> bool:
        gain = self._error(ours, self._tabulate(self.step, far), site)
        return max(gain) > max(error) / 2

    def _beyond_reach(self, fine: Nodes, far: float, needed: float, site: Site) -> float:
        """What tails that could not be followed far enough might do to a log-message.

        A marginal that their outermost part still moved may gain all the probability beyond it.
        """
        reached = min(max(block.reach, min(far, block.limit)) for block in self.blocks)
        if reached >= needed:
            return 0.0
        logs = np.where(fine.log_weights > -0.4 * reached**2, fine.log_weights, -np.inf)
        inner = averages(fine._replace(weights=np.exp(logs), log_weights=logs), site)[1]
        whole = averages(fine, site)[1]
        moving = ~np.isclose(inner, whole, rtol=1e-12, atol=ACCEPTABLE) & (site.incoming > -np.inf)
        most = np.logaddexp(whole, -(reached**2) / 2 - site.incoming)
        return self._gap(site, 0, whole, np.where(moving, most, whole))

    def _gap(self, site: Site, first: int, ours: Array, others: Array) -> float:
        if site.messages is None:
            return 0.0
        arrays = self.model.wiring, self.model.pairs, self.model.log_bias, site.messages
        return kernels.message_gap(*arrays, first, ours, others, ACCEPTABLE)

    def _error(self, ours: tuple[Array, Array], other: Nodes, site: Site) -> Error:
        """How far the averages of another rule lie from ours."""
        model, absolute, message = self.model, 0.0, 0.0
        rows = max(1, 2**20 // model.q)  # in pieces, to keep memory small
        for first in range(0, len(site.kind), rows):
            piece = slice(first, first + rows)
            incoming, a, u = site.incoming[piece], ours[0][piece], ours[1][piece]
            b, v = averages(other, Site(incoming, site.kind[piece]))
            energy = (np.abs(a - b) - 1e-13 * np.abs(b)).max() / model.beta
            marginal = np.abs(np.exp(u + incoming) - np.exp(v + incoming)).max()
            absolute = max(absolute, energy, marginal)
            message = max(message, self._gap(site, first, u, v))
        return Error(absolute, message)

    def _tabulate(self, step: float, reach: float, probing: bool = False) -> Nodes:
        model, logs, log_weights, offsets, counts = self.model, [], [], [], []
        for block in self.blocks:
            rows = block.probed_rows if probing else block.rows
            h, weight = block.rule(step, block.attainable(reach), rows)
            if h.shape[1] > 1:  # fill the last vector with weightless nodes
                pad = np.zeros((len(h), -h.shape[1] % WIDTH))
                h, weight = np.hstack([h, pad + h[:, -1:]]), np.hstack([weight, pad - np.inf])
            weight = weight - np.log(np.exp(weight).sum(axis=1, keepdims=True))
            phi = model.evaluate(block.function, h)
            tops = checks.peaks(phi, axis=0)
            logs.append(np.ascontiguousarray(model.beta * (phi - tops)).reshape(model.q, -1))
            log_weights.append(weight.ravel())
            offsets.append((np.exp(weight) * (model.beta * tops)).sum(axis=1))
            counts += [h.shape[1]] * len(h)
        table, weight = np.concatenate(logs, axis=1), np.concatenate(log_weights)
        return Nodes(
            kind=self.kind,
            first=np.cumsum([0, *counts]),
            weights=np.exp(weight),
            logs=table,
            linear=np.exp(table),
            offset=np.concatenate(offsets),
            max_count=max(counts),
            log_weights=weight,
            rows=np.empty((0, 0)),
        )


def _require_acceptable(error: float, count: int) -> None:
    if error > ACCEPTABLE:
        raise ValueError(
            f"the integrals over fields cannot be computed to 1e-6: that needs each to settle "
            f"within {ACCEPTABLE:g}, and with {count:,} nodes one still moves by {error:.2g}. "
            "Either unary(s, h) jumps or is very steep in h, or a distribution has a gap. Use a "
            "discrete distribution, a scipy.stats.Mixture, a smaller beta, or sample_loopy_bp."
        )


def averages(nodes: Nodes, site: Site) -> tuple[Array, Array]:
    """E ln Z_i(h), and u_i = ln Q_i - incoming for the marginals Q_i of Eq. 27."""
    log_z, effective = vertex_averages(nodes, site.kind, site.incoming)
    if log_z.min() == -np.inf:
        raise checks.impossible()
    return log_z + nodes.offset[site.kind], effective
