"""What a noisy picture says about its own noise: how strong it is, and where it was clipped."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..support.types import Array

MAX_BLOCKS = 20_000
SMOOTH_SHARE = 0.1  # the share of the blocks that is measured
ENOUGH_COEFFICIENTS = 2000  # for an estimate within a few percent
MIN_COEFFICIENTS = 50


def clipping(values: Array) -> tuple[float, float]:
    """Return the lowest and highest value if pixels pile up there, and an infinity if not."""
    ends = float(np.nanmin(values)), float(np.nanmax(values))
    low, high = (np.count_nonzero(values == end) >= 3 + values.size / 1e4 for end in ends)
    return ends[0] if low else -math.inf, ends[1] if high else math.inf


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _kept_variance(share: Array) -> Array:
    """The variance of a standard Gaussian that has this share of its mass clipped at one end."""
    z = special.ndtri(share.clip(1e-9))
    mean = share * z + _density(z)
    return share * z * z + 1 - share + z * _density(z) - mean * mean


def unclip(means: Array, variances: Array, sigma: float, ends: tuple[float, float]) -> None:
    """Undo, in place, the pull away from the ends that clipped noise has on an average."""
    z = np.linspace(0, 5, 101)  # the true distance from an end, in units of sigma
    seen = z * special.ndtr(z) + _density(z)  # its average after clipping, E max(z + noise, 0)
    for end, sign in zip(ends, (1, -1), strict=True):
        near = np.abs(means - end) < 5 * sigma
        true = np.interp(sign * (means[near] - end) / sigma, seen, z)
        means[near] = end + sign * sigma * true
        variances[near] /= special.ndtr(true) ** 2


def _blocks(plane: Array, area: int) -> Array:
    """Evenly spread blocks of about this many pixels, as square as the plane allows."""
    short = min(*plane.shape, math.isqrt(area))
    shape = [min(length, area // short) for length in plane.shape]
    stride = max(math.isqrt(area) // 2, math.ceil(math.sqrt(plane.size / MAX_BLOCKS)))
    return sliding_window_view(plane, shape)[::stride, ::stride].reshape(-1, *shape)


def estimate(plane: Array, clipped: Array) -> tuple[float, str]:
    """Measure white noise. Return its standard deviation, and any reason why that may be wrong.

    `clipped` holds the share of each pixel that is clipped at black or white.

    White noise gives every coefficient of a block's cosine transform the same variance,
    independently. A picture has most of its power at low frequencies. So we choose the blocks with
    the least power there, and measure the noise at their high frequencies. That choice does not
    bias the measurement.
    """
    from scipy import fft

    for area in (64, 16, 4):  # missing pixels may leave only small blocks whole
        blocks, shares = _blocks(plane, area), _blocks(clipped, area).mean(axis=(1, 2))
        whole = ~np.isnan(blocks).any(axis=(1, 2))
        if whole.mean() > 0.1:
            break
    if not whole.any():
        raise ValueError("noisy has too many missing pixels to show its noise; give sigma")
    usable = whole & (shares < 0.6)
    varying = usable & (np.ptp(blocks, axis=(1, 2)) > 0)
    if 2 * varying.sum() <= usable.sum():  # a few flat blocks are a border, but most are no noise
        return 0.0, ""

    powers = fft.dctn(blocks[varying], axes=(1, 2), norm="ortho") ** 2
    powers /= _kept_variance(shares[varying])[:, None, None]
    frequency = np.add.outer(*(np.arange(length) for length in blocks.shape[1:]))
    frequency = frequency / frequency.max()
    low_band, high_band = (frequency > 0) & (frequency < 0.3), frequency > 0.7
    mid_band = (frequency >= 0.3) & (frequency <= 0.6)
    count = max(
        int(SMOOTH_SHARE * len(powers)),
        min(ENOUGH_COEFFICIENTS // high_band.sum(), len(powers) // 2),
        1,
    )
    smooth = powers[np.argsort(powers[:, low_band].sum(axis=1), kind="stable")[:count]]
    if not low_band.any():  # the blocks are too small to choose among
        smooth = powers

    def deviation(band: Array) -> float:
        """From the median power, which a few blocks with detail cannot move."""
        return math.sqrt(np.median(smooth[:, band])) / special.ndtri(0.75)

    sigma = deviation(high_band)
    if smooth[:, high_band].size < MIN_COEFFICIENTS or min(plane.shape) < 8:
        return (sigma, "the picture is too small or thin to show its noise well")
    if usable.sum() < 0.75 * whole.sum():
        return (sigma, "much of the picture is clipped at black or white")
    if mid_band.any() and deviation(mid_band) > 1.3 * sigma:
        return (
            sigma,
            "even its smoothest parts do not look like white noise. It may be clean, compressed, "
            "or densely textured",
        )
    return sigma, ""
