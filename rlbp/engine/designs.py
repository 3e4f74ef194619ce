"""The ways to get many realizations, and the standard error that is right for each.

The independent design draws every realization by itself. The Latin design cuts the samples into
blocks, and makes each block a Latin hypercube. In a block of m realizations, each vertex then takes
one field from about each of m equally likely slices of its distribution, in an order of its own.

Any one realization still has the right distribution, so every mean is unbiased. The realizations of
a block depend on each other, but the blocks do not. So their scatter gives the standard error.
"""

import math
from typing import Any, Literal

import numpy as np

from ..support.types import Array

Design = Literal["independent", "latin"]
LARGEST_BLOCK = 64
FEWEST_BLOCKS = 8  # fewer would give too rough a standard error


def block_count(design: Design, samples: int) -> int | None:
    """Return the number of Latin hypercubes, or None for the independent design."""
    if not isinstance(design, str) or design not in ("independent", "latin"):
        raise ValueError(f"design must be 'independent' or 'latin', not {design!r}")
    if design == "independent":
        return None
    return min(samples, max(FEWEST_BLOCKS, math.ceil(samples / LARGEST_BLOCK)))


def block_bounds(samples: int, blocks: int) -> Array:
    """Return the first sample of each block, followed by `samples`.

    The sizes differ by at most one. A short last block would gain little from its few slices, and
    could then have more variance than all the others together.
    """
    return np.arange(blocks + 1) * samples // blocks


def latin_hypercubes(rng: np.random.Generator, sizes: list[int], n: int) -> Array:
    """Draw one hypercube of each size, as probabilities of shape (sum of the sizes, n).

    Each draw may stray half a slice beyond its own, and is reflected at 0 and 1. Otherwise a
    discrete field could come out the same in all the blocks, and their scatter would show no error.
    """
    p = rng.uniform(-0.5, 1.5, (sum(sizes), n))
    for block in np.split(p, np.cumsum(sizes)[:-1]):
        slices = np.tile(np.arange(len(block)), (n, 1))
        block += rng.permuted(slices, axis=1, out=slices).T
        block /= len(block)
    np.minimum(np.abs(p, out=p), 2 - p, out=p)
    return p.clip(2**-53, 1 - 2**-53, out=p)  # the quantiles at 0 and 1 may be infinite


def standard_error(values: Array, blocks: int | None = None) -> Any:
    """Return the standard error of the mean over the first axis. For one sample it is NaN."""
    samples = len(values)
    if samples == 1:
        return np.full(values.shape[1:], np.nan)[()]
    if blocks is None:
        return values.std(axis=0, ddof=1) / math.sqrt(samples)
    deviations = values - values.mean(axis=0)
    block_sums = np.add.reduceat(deviations, block_bounds(samples, blocks)[:-1])
    return block_sums.std(axis=0, ddof=1) * math.sqrt(blocks) / samples


def autocorrelation_time(values: Array) -> Any:
    """Estimate how many consecutive rows are worth one independent row. It is at least 1.

    That is the sum of the autocorrelations over all lags. Far lags are only noise, so they are
    summed in pairs until a pair is negative (Geyer's initial positive sequence).
    """
    samples = len(values)
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), 2 * samples, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: samples - samples % 2]
    pairs = covariances[::2] + covariances[1::2]
    is_used = np.logical_and.accumulate(pairs > 0)
    time = 2 * pairs.sum(axis=0, where=is_used) / covariances[:1].sum(axis=0).clip(1e-300) - 1
    # Subtracting the sample's own mean has lowered the covariance at each of the lags in the sum.
    return (time * (1 + (4 * is_used.sum(axis=0) - 1) / samples)).clip(1)
