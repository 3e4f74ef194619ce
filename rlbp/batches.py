"""LBP on many realisations: in float32 lanes where that is safe, else one by one in float64."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .iteration import TOL, Options, first_messages
from .kernels import lanes, simd
from .kernels.jit import Array
from .kernels.simd import LANES
from .model import Model
from .propagation import solve_fixed
from .support import parallel

FINEST_TOL = 1e-6  # float32 resolves no less
MAX_RANGE = 50.0  # of a pair table's logarithm
MAX_DEGREE = 1000  # rounding errors add up over a vertex's messages
MAX_STATES = 1024  # three vectors a state live on the stack
SMALLEST = 1e-30  # of a message's entries, well clear of float32's underflow
PIECE = 2**17  # values of phi that are formed at a time, so that they stay in the cache
MAX_BYTES = 2e9  # a thread


@dataclass(frozen=True)
class Batch:
    """Results per sample. Without `beliefs`, free energies and marginals are empty."""

    best: Array  # (samples, n): the index of each vertex's likeliest state
    converged: Array
    sweeps: Array
    free_energies: Array
    marginals: Array  # (samples, n, q)


def aligned(*shape: int) -> Array:
    """An uninitialised float32 array whose vectors do not straddle cache lines."""
    raw = np.empty(math.prod(shape) + 16, np.float32)
    first = -raw.ctypes.data % 64 // 4
    return raw[first : first + math.prod(shape)].reshape(shape)


def fits_lanes(model: Model, options: Options) -> bool:
    return (
        options.tol >= FINEST_TOL
        and options.max_sweeps < 2**24  # counted in float32
        and model.pair_range <= MAX_RANGE
        and model.wiring.max_degree <= MAX_DEGREE
        and model.q <= MAX_STATES
        and 64 * model.q * (2 * len(model.edges) + 5 * model.n) <= MAX_BYTES
    )


class BatchSolver:
    """Solves realisations of one model, reusing its buffers. One per thread."""

    def __init__(self, model: Model, options: Options, beliefs: bool) -> None:
        # A vertex adds up its messages' errors, so high degrees need a tighter tolerance.
        tol = options.tol * 4 / max(4, model.wiring.max_degree)
        self.options = replace(options, tol=max(tol, min(options.tol, FINEST_TOL)))
        self.model, self.beliefs = model, beliefs
        self.tuned = fits_lanes(model, options)
        # Samples per call: enough to hide Python's overhead, few enough to stay in the cache.
        self.size = 16 * max(1, 2**13 // (model.n * model.q)) if self.tuned else 1
        if self.tuned:
            self.problem = lanes.Problem(
                graph=model.wiring,
                tables=model.pairs.linear.astype(np.float32),
                start=np.exp(first_messages(model, options.start)).astype(np.float32),
                damping=options.damping,
                tol=self.options.tol,
                max_sweeps=options.max_sweeps,
                size=simd.constant(model.q),
            )
            self.buffers = lanes.Buffers(
                messages=aligned(2 * len(model.edges), model.q, LANES),
                later=aligned(model.wiring.max_degree, model.q, LANES),
            )
            self.unary = aligned(self.size // LANES, model.n, model.q, LANES)

    def solve(self, h: Array) -> Batch:
        """h: (samples, n), with at most `size` samples."""
        fixed = len(h) > 1 and np.array_equal(h[0], h[1]) and (h == h[0]).all()
        if self.tuned and not fixed:
            batch, unsafe = self._in_lanes(h)
        else:
            batch, unsafe = self._blank(len(h)), np.ones(len(h), bool)
        self._in_float64(h, unsafe, batch, self.options)
        if self.model.pair_range > 0 and len(self.model.edges):
            # Where nothing moved, weak fields may still tip an unstable start at a finer tolerance.
            finer = replace(self.options, tol=min(TOL, self.options.tol))
            self._in_float64(h, batch.converged & (batch.sweeps == 1), batch, finer)
        return batch

    def _in_float64(self, h: Array, chosen: Array, batch: Batch, options: Options) -> None:
        """Solve the chosen samples one by one, into the batch."""
        solved = None
        for k in np.flatnonzero(chosen):
            if solved is None or not np.array_equal(h[k], solved):
                solved, solution = h[k], solve_fixed(self.model, h[k], options).solution()
            batch.best[k] = solution.marginals.argmax(axis=1)
            batch.converged[k], batch.sweeps[k] = solution.converged, solution.sweeps
            if self.beliefs:
                batch.free_energies[k] = solution.free_energy
                batch.marginals[k] = solution.marginals

    def _blank(self, count: int) -> Batch:
        n, q, kept = self.model.n, self.model.q, count if self.beliefs else 0
        flags, sweeps = np.empty(count, bool), np.empty(count, int)
        return Batch(np.empty((count, n)), flags, sweeps, np.empty(kept), np.empty((kept, n, q)))

    def _in_lanes(self, h: Array) -> tuple[Batch, Array]:
        """The results, and the samples for which float32 may have lost something."""
        model, options, (count, n) = self.model, self.options, h.shape
        batches = -(-count // LANES)
        unary, offset = self.unary[:batches], np.zeros(batches * LANES)
        h = _read_only(np.ascontiguousarray(h))
        rows = max(1, PIECE // (model.q * batches * LANES))
        for first in range(0, n, rows):
            piece = slice(first, first + rows)
            fields = np.empty((min(rows, n - first), batches * LANES))
            lanes.transpose(h, first, fields)
            phi = _read_only(np.ascontiguousarray(model.phi(fields, piece)))
            lanes.pack(phi, model.beta, model.log_bias, first, unary, offset)
        report, best = aligned(batches, 3, LANES), aligned(batches, n, LANES)
        norms = aligned(batches, n + len(model.edges) if self.beliefs else 0, LANES)
        work = lanes.Batches(unary, report, best, norms)
        lanes.solve(self.problem, self.buffers, work, parallel.stop_flag())
        parallel.checkpoint()

        def by_sample(values: Array) -> Array:
            return np.moveaxis(values, -1, 1).reshape(batches * LANES, *values.shape[1:-1])[:count]

        entry, moved, peak = by_sample(report).T
        safe = (entry > SMALLEST) & (peak > SMALLEST) & np.isfinite(offset[:count])
        energies, marginals = np.empty(0), np.empty((0, n, model.q))
        if self.beliefs:
            with np.errstate(divide="ignore", invalid="ignore"):
                log_z = by_sample(np.log(norms, dtype=float).sum(axis=1)) + offset[:count]
            energies, marginals = -(log_z + model.pair_offset) / model.beta, by_sample(unary).copy()
            # The edges' terms divide a belief by a message, which may be as small as exp(-range).
            safe &= np.isfinite(energies) & (peak > SMALLEST * math.exp(model.pair_range))
        sweeps = np.minimum(moved.astype(int) + 1, options.max_sweeps)
        batch = Batch(by_sample(best), moved < options.max_sweeps, sweeps, energies, marginals)
        return batch, ~safe


def _read_only(values: Array) -> Array:
    """numba compiles again for writable arrays; this way it sees one kind."""
    view = values.view()
    view.flags.writeable = False
    return view
