"""Noise that was clipped at black or white: where that happened, and what it does to averages."""

import math

import numpy as np
from scipy import special

from ..support.types import Array


def ends(values: Array) -> tuple[float, float]:
    """Return the lowest and highest value if pixels pile up there, and an infinity if not."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    is_piled = [np.count_nonzero(values == end) >= 3 + values.size / 1e4 for end in (low, high)]
    return low if is_piled[0] else -math.inf, high if is_piled[1] else math.inf


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def kept_variance(share: Array) -> Array:
    """The variance of a standard Gaussian that has this share of its mass clipped at one end."""
    z = special.ndtri(share.clip(1e-9))
    mean = share * z + _density(z)
    return share * z * z + 1 - share + z * _density(z) - mean * mean


def unclip(means: Array, variances: Array, sigma: float, clipped_at: tuple[float, float]) -> None:
    """Undo, in place, the pull away from the ends that clipped noise has on an average."""
    z = np.linspace(0, 5, 101)  # the true distance from an end, in units of sigma
    seen = z * special.ndtr(z) + _density(z)  # its average after clipping, E max(z + noise, 0)
    for end, sign in zip(clipped_at, (1, -1), strict=True):
        near = np.abs(means - end) < 5 * sigma
        true = np.interp(sign * (means[near] - end) / sigma, seen, z)
        means[near] = end + sign * sigma * true
        variances[near] /= special.ndtr(true) ** 2
