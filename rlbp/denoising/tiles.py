"""The posterior of one plane, which is one channel of a picture, by LBP on overlapping tiles.

The kernel solves LANES tiles at once, one in each lane of a vector (see kernels/simd.py).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import graphs
from ..kernels import lanes, pixels, simd
from ..kernels.layout import CSRGraph, aligned
from ..kernels.simd import LANES
from ..support import checks, parallel
from ..support.types import Array

SIDE, OVERLAP = 64, 12  # of a tile, in pixels
PATCHES, PATCH_SIDE = 16, 36  # the small tiles on which a prior is scored
TOL = 0.05  # how far the means may move in a last sweep: a root mean square, in units of σ
MIN_SWEEPS, MAX_SWEEPS = 3, 20
MAX_COST = 19.0  # the most that -αξ may be, so that four messages still multiply within float32

Window = tuple[slice, ...]


class Posterior(NamedTuple):
    """The results for some windows, each array of shape (windows, H, W)."""

    mean: Array
    variance: Array
    predictive: Array  # the likelihood of each pixel's value, given all the other pixels
    converged: bool


@dataclass(frozen=True)
class Plane:
    """Observations h in units of the levels' spacing, so that the levels are 0 to q - 1."""

    h: Array
    missing: Array | None  # these pixels hold a guess, which is given almost no weight
    q: int
    sigma: float  # of the noise
    prior: Callable[[Array], Array]  # ξ, as a function of the distance between two levels
    idle_buffers: list[Array] = field(default_factory=list)  # they are costly to make

    def mean_and_variance(self, alpha: float, bar: Any) -> tuple[Array, Array, bool]:
        """Return each pixel's mean and variance, blended over the tiles, and if LBP converged."""
        windows = self.tiles()
        taper = np.outer(*map(_taper, self.h[windows[0]].shape)).astype(np.float32)
        # The moments are taken about h. Those are small, so they keep their digits in float32.
        weight, first, second = np.zeros((3, *self.h.shape), np.float32)
        converged = True
        results = parallel.run(
            lambda task: self.solve(task[0], task[1], alpha), self.tasks(windows), None
        )
        with closing(results):
            for (group, _), found in results:
                for window, mean, variance in zip(group, found.mean, found.variance, strict=True):
                    offset = mean - self.h[window]
                    weight[window] += taper
                    first[window] += taper * offset
                    second[window] += taper * (variance + offset * offset)
                converged &= found.converged
                bar.update(len(group))
        first /= weight
        second /= weight
        return first + self.h, (second - first * first).clip(0), converged

    def tiles(self) -> list[Window]:
        """List overlapping windows that cover the plane."""
        return [*itertools.product(*map(_covering, self.h.shape))]

    def patches(self) -> list[Window]:
        """List up to PATCHES small windows from all over the plane."""
        fit_down, fit_across = (math.ceil(length / PATCH_SIDE) for length in self.h.shape)
        down = min(fit_down, max(4, PATCHES // fit_across))
        counts = down, min(fit_across, PATCHES // down)
        return [*itertools.product(*map(_spans, self.h.shape, (PATCH_SIDE, PATCH_SIDE), counts))]

    def at_patches(self, values: Array) -> Array:
        """Cut the patches out of an array that is shaped like the plane."""
        return np.array([values[window] for window in self.patches()])

    def tasks(self, windows: list[Window]) -> Iterator[tuple[list[Window], float]]:
        """Group the windows LANES at a time, and list each group with two shifts of the levels.

        The average of the two solutions hides the banding that comes from having only q levels.
        """
        groups = (windows[first : first + LANES] for first in range(0, len(windows), LANES))
        return itertools.product(groups, (-0.25, 0.25))

    def solve(self, windows: list[Window], shift: float, alpha: float) -> Posterior:
        """Run LBP on up to LANES windows of one shape, with the levels moved by `shift`."""
        shape = self.h[windows[0]].shape
        n = math.prod(shape)
        checks.memory(f"denoise with q = {self.q}", 20.0 * LANES * self.q * n)
        levels = np.arange(self.q, dtype=np.float32) + np.float32(shift)
        # The second shift sees the tile upside down, so that neither up nor down is favoured.
        flip = slice(None, None, 1 if shift < 0 else -1)

        def in_lanes(plane: Array) -> Array:
            """(n, LANES). The windows are repeated if there are too few."""
            tiles = itertools.islice(itertools.cycle(windows), LANES)
            return np.stack([plane[window][flip] for window in tiles], -1).reshape(n, LANES)

        # One buffer holds each pixel's exp φ, and the four messages into it.
        memory = self._buffer(5 * n * self.q * LANES)
        rows = memory[: 5 * n * self.q * LANES].reshape(-1, self.q, LANES)
        unary, messages = rows[:n], rows[n:][: len(_lattice(shape).side)]
        messages.fill(1)
        precision = np.full((n, LANES), self.sigma**-2, np.float32)
        if self.missing is not None:
            precision[in_lanes(self.missing)] = (4 / self.q) ** 2
        pixels.likelihoods(in_lanes(self.h), precision, levels, unary)

        costs = np.minimum(-alpha * self.prior(np.abs(levels - levels[:, None])), MAX_COST)
        tables = np.exp(-np.stack([costs, costs]), dtype=np.float32)
        products, pending = aligned(4, self.q, LANES), np.empty(n, np.uint8)
        problem = lanes.Problem(
            _lattice(shape), tables, simd.constant(self.q), messages, products, pending
        )
        stage = lanes.Stage(messages, pending, tol=-1.0)  # so that every update is stored
        report, out = aligned(4, LANES), aligned(3, n, LANES)
        pixels.sweep(problem, stage, unary, levels, report, out, MIN_SWEEPS - 1)
        for _ in range(MIN_SWEEPS, MAX_SWEEPS + 1):
            parallel.checkpoint()
            before = out[0].copy()
            pixels.sweep(problem, stage, unary, levels, report, out, 1)
            if converged := math.sqrt(np.mean((out[0] - before) ** 2)) < TOL * self.sigma:
                break
        self.idle_buffers.append(memory)
        mean, variance, predictive = out.transpose(0, 2, 1).reshape(3, LANES, *shape)[
            :, : len(windows), flip
        ]
        return Posterior(mean, variance, predictive, converged)

    def _buffer(self, size: int) -> Array:
        with suppress(IndexError):
            if len(memory := self.idle_buffers.pop()) >= size:
                return memory
        return aligned(size)


@lru_cache(maxsize=4)
def _lattice(shape: tuple[int, int]) -> CSRGraph:
    lattice = graphs.lattice(*shape)
    return graphs.to_csr(lattice, lattice.edge_array())


def _spans(length: int, side: int, count: int) -> list[slice]:
    """`count` evenly spread slices of this side, from one end of the length to the other."""
    side = min(side, length)
    return [slice(round(a), round(a) + side) for a in np.linspace(0, length - side, count)]


def _covering(length: int) -> list[slice]:
    """The fewest spans of at most SIDE that cover this length and overlap by OVERLAP."""
    count = max(1, math.ceil((length - OVERLAP) / (SIDE - OVERLAP)))
    return _spans(length, math.ceil((length - OVERLAP) / count) + OVERLAP, count)


def _taper(length: int) -> Array:
    """A tile's weight, which falls to almost nothing at its edge, where it lacks neighbours."""
    depth = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(depth / OVERLAP, 1)) ** 2
