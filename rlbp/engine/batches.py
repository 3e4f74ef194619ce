"""LBP on many realizations: together in float32 where that is safe, else one by one in float64.

The float32 kernel gives each realization one lane of a vector. kernels/simd.py explains lanes.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels import lanes, simd
from ..kernels.layout import aligned
from ..kernels.simd import LANES
from ..model import Model
from ..support import checks, parallel
from ..support.types import Array
from .fixed_points import lowest
from .iteration import TOL, Options, first_messages
from .message_passing import solve_fixed

FINEST_TOL = 1e-6  # float32 resolves no less
SAFE_ENTRY = 1e-30  # the least entry of a message that is well clear of float32's underflow
ROUNDING = 1e-5  # more than float32 can change one vertex's or edge's term of βF
PIECE_SIZE = 2**17  # values of φ that are formed at a time, so that they stay in the CPU's cache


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
        and options.max_sweeps < 2**24  # it counts them in float32
        and model.pair_range <= 50  # so that exp βψ stays far from underflow
        and model.csr.max_degree <= 1000  # rounding errors add up over a vertex's messages
        and model.q <= 1024  # three vectors for each state live on the stack
        and 64 * model.q * (2 * len(model.edges) + 5 * model.n) <= 2e9  # bytes for each thread
    )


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
        if self.uses_lanes:
            self.problems = {
                each.start: lanes.Problem(
                    graph=model.csr,
                    tables=model.pairs.factors.astype(np.float32),
                    start=np.exp(first_messages(model, each.start)).astype(np.float32),
                    damping=options.damping,
                    tol=self.options.tol,
                    max_sweeps=options.max_sweeps,
                    constant_q=simd.constant(model.q),
                )
                for each in options.each_start()
            }
            self.buffers = lanes.Buffers(
                messages=aligned(2 * len(model.edges), model.q, LANES),
                products=aligned(model.csr.max_degree, model.q, LANES),
                pending=np.empty(model.n, np.uint8),
            )
            self.unary = aligned(self.size // LANES, model.n, model.q, LANES)

    def solve(self, h: Array) -> Batch:
        """Run LBP on each row of h, which is (samples, n) with at most `size` samples."""
        first, *others = self.options.each_start()
        batch = self._from_one_start(h, first)
        is_close = np.zeros(len(h), bool)
        for options in others:
            is_close |= self._keep_lower(batch, self._from_one_start(h, options))
        self._in_float64(h, is_close, batch, _finer(self.options))
        return batch

    def _keep_lower(self, batch: Batch, other: Batch) -> Array:
        """Take each of the other results that is better, by the rule of `fixed_points.lowest`.

        Return a mask of the samples whose two solutions differ, but are too close in free energy
        for float32 to choose between them.
        """
        model = self.model
        gain = model.beta * (batch.free_energies - other.free_energies)
        rounding = ROUNDING * (model.n + len(model.edges))
        differ = np.abs(batch.marginals - other.marginals).max(axis=(1, 2)) > 1e-3
        is_level = batch.converged == other.converged
        is_better = np.where(is_level, gain > rounding, other.converged)
        for ours, theirs in zip(batch, other, strict=True):
            if len(ours):
                ours[is_better] = theirs[is_better]
        return is_level & differ & (np.abs(gain) <= rounding)

    def _from_one_start(self, h: Array, options: Options) -> Batch:
        all_alike = len(h) > 1 and np.array_equal(h[0], h[1]) and (h == h[0]).all()
        if self.uses_lanes and not all_alike:
            batch, is_unsafe = self._in_lanes(h, self.problems[options.start])
        else:
            batch, is_unsafe = self._empty_batch(len(h)), np.ones(len(h), bool)
        self._in_float64(h, is_unsafe, batch, options)
        if self.model.pair_range > 0 and len(self.model.edges):
            # Where nothing moved, weak fields may still tip an unstable start at a finer tolerance.
            self._in_float64(h, batch.converged & (batch.sweeps == 1), batch, _finer(options))
        return batch

    def _in_float64(self, h: Array, is_chosen: Array, batch: Batch, options: Options) -> None:
        """Solve the chosen samples one by one, and write their results into the batch."""
        last_h = None
        for k in np.flatnonzero(is_chosen):
            if last_h is None or not np.array_equal(h[k], last_h):  # fixed fields repeat
                last_h = h[k]
                _, solution = lowest(partial(solve_fixed, self.model, h[k]), options)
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

    def _in_lanes(self, h: Array, problem: lanes.Problem) -> tuple[Batch, Array]:
        """The results in float32, and a mask of the samples that may have underflowed."""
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
            report=aligned(batches, 3, LANES),
            best=aligned(batches, model.n, LANES),
            norms=aligned(batches, model.n + len(model.edges) if self.with_beliefs else 0, LANES),
            messages=aligned(batches, len(problem.start) if self.with_pairs else 0, model.q, LANES),
        )
        lanes.solve(problem, self.buffers, out, parallel.stop_flag())
        parallel.checkpoint()

        def by_sample(values: Array) -> Array:
            """From (batches, ..., LANES) to (samples, ...)."""
            return np.moveaxis(values, -1, 1).reshape(len(offset), *values.shape[1:-1])[: len(h)]

        least_entry, last_change, least_peak = by_sample(out.report).T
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
            converged=last_change < self.options.max_sweeps,
            sweeps=np.minimum(last_change.astype(int) + 1, self.options.max_sweeps),
            free_energies=energies,
            marginals=marginals,
            pair_marginals=(
                by_sample(_pair_beliefs(model, unary, out.messages))
                if self.with_pairs
                else np.empty(0)
            ),
        )
        return batch, ~is_safe


def _finer(options: Options) -> Options:
    """The options with a tolerance that is at least as fine as that of `loopy_bp`."""
    return replace(options, tol=min(TOL, options.tol))


def _pair_beliefs(model: Model, beliefs: Array, messages: Array) -> Array:
    """Eq. 7 from the kernel's arrays, as (batches, edges, q, q, LANES)."""
    incoming = np.argsort(model.csr.side).reshape(-1, 2)  # each edge's messages to its two ends
    with np.errstate(all="ignore"):  # a lane that underflowed is redone in float64
        cavities = np.divide(beliefs[:, model.edges], messages[:, incoming], dtype=float)
        pairs = cavities[:, :, 0, :, None] * cavities[:, :, 1, None, :]
        pairs *= model.pairs.factors[::2, :, :, None]
        pairs /= pairs.sum(axis=(2, 3), keepdims=True)
    return pairs
