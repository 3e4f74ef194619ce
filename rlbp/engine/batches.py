"""LBP on many realizations: together in float32 where that is safe, else one by one in float64.

The float32 kernel gives each realization one lane of a vector. kernels/simd.py explains lanes.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import graphs
from ..kernels import lanes, simd
from ..kernels.layout import aligned
from ..kernels.simd import LANES
from ..model import Model
from ..support import checks, parallel
from ..support.types import Array
from .fixed_points import SAME, each_start, lowest, promising
from .iteration import PARALLEL_TOL, TOL, Options
from .message_passing import solve_fixed
from .starts import first_messages, perturbation

FINEST_TOL = 1e-6  # float32 resolves no less
SAFE_ENTRY = 1e-30  # the least entry of a message that is well clear of float32's underflow
ROUNDING = 1e-5  # more than float32 can change one vertex's or edge's term of βF
PATIENCE = 1000  # sweeps of one kind, after which float64 takes over with its safer updates
PIECE_SIZE = 2**17  # values of φ that are formed at a time, so that they stay in the CPU's cache

Plan = tuple[tuple[lanes.Stage, ...], Array, Array]  # the arguments of `lanes.solve` for one start


class Batch(NamedTuple):
    """The results of each sample. The last three are empty unless they were asked for."""

    best: Array  # (samples, n): the index of each vertex's likeliest state
    converged: Array
    sweeps: Array
    free_energies: Array
    marginals: Array  # (samples, n, q)
    pair_marginals: Array  # (samples, edges, q, q)


def fits_lanes(model: Model, options: Options) -> bool:
    """Tell whether the float32 kernel can serve this model."""
    return (
        options.tol >= FINEST_TOL
        and model.pair_range <= 50  # so that exp βψ stays far from underflow
        and model.csr.max_degree <= 1000  # rounding errors add up over a vertex's messages
        and model.q <= 1024  # three vectors for each state live on the stack
        and _lane_bytes(model) <= 2e9
    )


def _lane_bytes(model: Model) -> float:
    """About the memory that the float32 kernel needs on each thread."""
    return 64.0 * model.q * (2 * len(model.edges) + 5 * model.n)


class BatchSolver:
    """Solves realizations of one model, and reuses its memory. Each thread needs its own."""

    def __init__(
        self, model: Model, options: Options, with_beliefs: bool, with_pairs: bool = False
    ) -> None:
        self.model = model
        self.with_beliefs = with_beliefs
        self.with_pairs = with_pairs
        # A vertex adds up its messages' errors, so high degrees need a tighter tolerance.
        tol = options.tol * 4 / max(4, model.csr.max_degree)
        self.options = replace(options, tol=max(tol, min(options.tol, FINEST_TOL)))
        self.uses_lanes = fits_lanes(model, options)
        # Samples per call: enough to hide Python's overhead, few enough to stay in the cache.
        self.size = 16 * max(1, 2**13 // (model.n * model.q)) if self.uses_lanes else 1
        self.starts = each_start(model, self.options)
        self.has_parts = len(self.starts) > 1 and _parts_that_may_order(model) > 1
        if self.uses_lanes:
            checks.memory(f"sampling a model of {model.n:,} vertices", _lane_bytes(model))
            self.problem = lanes.Problem(
                graph=model.csr,
                tables=model.pairs.factors.astype(np.float32),
                constant_q=simd.constant(model.q),
                messages=aligned(2 * len(model.edges), model.q, LANES),
                products=aligned(model.csr.max_degree, model.q, LANES),
                pending=np.empty(model.n, np.uint8),
            )
            self.unary = aligned(self.size // LANES, model.n, model.q, LANES)
            self.last_plan: tuple[Options, Plan] | None = None

    def solve(self, h: Array) -> Batch:
        """Run LBP on each row of h, which is (samples, n) with at most `size` samples.

        The choice among the starts is that of `fixed_points.lowest`.
        """
        first, *others = self.starts
        best = self._from_one_start(h, first)
        is_open, is_close = np.ones(len(h), bool), np.zeros(len(h), bool)
        for start, is_wanted in zip(
            others, promising(self.model, others, best.marginals).T, strict=True
        ):
            if not len(rows := np.flatnonzero(is_open & is_wanted)):
                continue
            found = self._from_one_start(h[rows], start)
            gain = self.model.beta * (best.free_energies[rows] - found.free_energies)
            rounding = ROUNDING * (self.model.n + len(self.model.edges))
            differ = np.abs(best.marginals[rows] - found.marginals).max(axis=(1, 2)) > SAME
            is_level = best.converged[rows] == found.converged
            is_better = np.where(is_level, gain > rounding, found.converged)
            is_close[rows] |= differ & (self.has_parts | is_level & (np.abs(gain) <= rounding))
            is_open[rows] = start.may_be_unstable | differ | ~(is_level & found.converged)
            for ours, theirs in zip(best, found, strict=True):
                if len(ours):
                    ours[rows[is_better]] = theirs[is_better]
        # Where two solutions differ, float32 may be too coarse to tell which is lower. Nor does
        # this loop choose for each part of a disconnected graph.
        self._in_float64(h, is_close, best, _finer(self.options))
        return best

    def _from_one_start(self, h: Array, options: Options) -> Batch:
        all_alike = len(h) > 1 and np.array_equal(h[0], h[1]) and (h == h[0]).all()
        if self.uses_lanes and not all_alike:
            batch, is_unsafe = self._in_lanes(h, options)
        else:
            batch, is_unsafe = self._empty_batch(len(h)), np.ones(len(h), bool)
        self._in_float64(h, is_unsafe, batch, options)
        if options.depends_on_order:
            # Where nothing moved, weak fields may still tip an unstable start at a finer tolerance.
            self._in_float64(h, batch.converged & (batch.sweeps == 1), batch, _finer(options))
        return batch

    def _plan(self, options: Options) -> Plan:
        """The stages of `MessagePassing.solve` up to its plain sweeps, and the perturbed solve."""
        messages, pending = self.problem.messages, self.problem.pending
        limit = options.max_sweeps
        first = last = plain = lanes.Stage(messages, pending, options.tol, options.damping or 0.0)
        if options.damping is None and options.depends_on_order:
            copies = aligned(*messages.shape), pending.copy()
            first = lanes.Stage(*copies, PARALLEL_TOL, 0.5, min(limit // 2, PATIENCE), True)
        limit -= first.max_sweeps
        plain = plain._replace(
            max_sweeps=min(limit, PATIENCE) if options.damping is None else limit
        )
        noise = np.empty((0, 0))
        if options.may_be_unstable:
            last, noise = plain, perturbation(self.model)
        start = first_messages(self.model, options.start)
        return (
            (first, plain, last),
            np.exp(start, dtype=np.float32),
            np.exp(noise, dtype=np.float32),
        )

    def _in_float64(self, h: Array, is_chosen: Array, batch: Batch, options: Options) -> None:
        """Solve the chosen samples one by one, and write their results into the batch."""
        last_h = None
        for k in np.flatnonzero(is_chosen):
            if last_h is None or not np.array_equal(h[k], last_h):  # fixed fields repeat
                last_h = h[k]
                _, solution = lowest(partial(solve_fixed, self.model, h[k]), self.model, options)
            batch.best[k] = solution.marginals.argmax(axis=1)
            batch.converged[k] = solution.converged
            batch.sweeps[k] = solution.sweeps
            if self.with_beliefs:
                batch.free_energies[k] = solution.free_energy
                batch.marginals[k] = solution.marginals
            if self.with_pairs:
                batch.pair_marginals[k] = solution.pair_marginals

    def _empty_batch(self, count: int) -> Batch:
        kept, q = count if self.with_beliefs else 0, self.model.q
        return Batch(
            best=np.empty((count, self.model.n)),
            converged=np.empty(count, bool),
            sweeps=np.empty(count, int),
            free_energies=np.empty(kept),
            marginals=np.empty((kept, self.model.n, q)),
            pair_marginals=np.empty((count if self.with_pairs else 0, len(self.model.edges), q, q)),
        )

    def _in_lanes(self, h: Array, options: Options) -> tuple[Batch, Array]:
        """The results in float32, and a mask of the samples that float64 must solve again."""
        model = self.model
        batches = math.ceil(len(h) / LANES)

        # Fill in exp βφ, for a few vertices at a time. `offset` gets what scaling takes from ln Z.
        unary, offset = self.unary[:batches], np.zeros(batches * LANES)
        h = checks.read_only(h)
        rows = max(1, PIECE_SIZE // (model.q * batches * LANES))
        for first in range(0, model.n, rows):
            fields = np.empty((min(rows, model.n - first), batches * LANES))
            lanes.transpose(h, first, fields)
            phi = checks.read_only(model.phi(fields, slice(first, first + rows)))
            lanes.pack(phi, model.beta, model.log_bias, first, unary, offset)

        out = lanes.Batches(
            unary=unary,
            report=aligned(batches, 4, LANES),
            best=aligned(batches, model.n, LANES),
            norms=aligned(batches, model.n + len(model.edges) if self.with_beliefs else 0, LANES),
            messages=aligned(
                batches, 2 * len(model.edges) if self.with_pairs else 0, model.q, LANES
            ),
        )
        if self.last_plan is None or self.last_plan[0] is not options:
            self.last_plan = options, self._plan(options)
        lanes.solve(self.problem, *self.last_plan[1], out, parallel.stop_flag())
        parallel.checkpoint()

        def by_sample(values: Array) -> Array:
            """From (batches, ..., LANES) to (samples, ...)."""
            return np.moveaxis(values, -1, 1).reshape(len(offset), *values.shape[1:-1])[: len(h)]

        least_entry, least_peak, sweeps, changed = by_sample(out.report).T
        is_safe = (np.minimum(least_entry, least_peak) > SAFE_ENTRY) & np.isfinite(offset[: len(h)])
        energies = marginals = np.empty(0)
        if self.with_beliefs:
            with np.errstate(divide="ignore", invalid="ignore"):
                log_z = by_sample(np.log(out.norms, dtype=float).sum(axis=1)) + offset[: len(h)]
            energies = -(log_z + model.pair_offset) / model.beta
            marginals = by_sample(unary).copy()
            # The edges' terms divide a belief by a message, which may be as small as exp(-range).
            is_safe &= np.isfinite(energies) & (
                least_peak > SAFE_ENTRY * math.exp(model.pair_range)
            )
        batch = Batch(
            best=by_sample(out.best),
            converged=changed == 0,
            sweeps=np.minimum(sweeps.astype(int) + 1, options.max_sweeps),
            free_energies=energies,
            marginals=marginals,
            pair_marginals=(
                _pair_beliefs(model, marginals, by_sample(out.messages))
                if self.with_pairs
                else np.empty(0)
            ),
        )
        return batch, ~is_safe | (~batch.converged & (options.damping is None))


def _parts_that_may_order(model: Model) -> int:
    """Count the connected components that have more than one loop, as several solutions need."""
    excess = np.bincount(graphs.components(model.csr), np.diff(model.csr.indptr) / 2 - 1)
    return int((excess > 0).sum())  # of edges over vertices


def _finer(options: Options) -> Options:
    """The options with a tolerance that is at least as fine as that of `loopy_bp`."""
    return replace(options, tol=min(TOL, options.tol))


def _pair_beliefs(model: Model, beliefs: Array, messages: Array) -> Array:
    """Eq. 7 from each sample's beliefs and messages, as (samples, edges, q, q)."""
    incoming = np.argsort(model.csr.side).reshape(-1, 2)  # each edge's messages to its two ends
    with np.errstate(all="ignore"):  # a lane that underflowed is redone in float64
        cavities = np.divide(beliefs[:, model.edges], messages[:, incoming], dtype=float)
        pairs = cavities[:, :, 0, :, None] * cavities[:, :, 1, None, :]
        pairs *= model.pairs.factors[::2]
        pairs /= pairs.sum(axis=(2, 3), keepdims=True)
    return pairs
