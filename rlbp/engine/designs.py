"""The two ways to draw many realizations, and the standard error that is right for each.

The independent design draws every realization by itself. The Latin design cuts the samples into
blocks, and makes each block a Latin hypercube. In a block of m realizations, each vertex then takes
one field from each of m equally likely slices of its distribution, in a random order of its own.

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
    """Draw one hypercube of each size, as probabilities of shape (sum of the sizes, n)."""
    p = rng.random((sum(sizes), n))
    for block in np.split(p, np.cumsum(sizes)[:-1]):
        slices = np.tile(np.arange(len(block)), (n, 1))
        block += rng.permuted(slices, axis=1, out=slices).T
        block /= len(block)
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
