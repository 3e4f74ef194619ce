"""From a picture's colours to planes of q levels, which LBP can solve, and back."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array
from . import calibration, tiles

LEVEL_COUNTS = (48, 64, 96, 128)  # few choices of q, since the kernel is compiled for each
MAX_SPACING = 0.6  # of the levels, in standard deviations of the noise
LOG_PRIOR_WIDTH = 0.6  # w in -ln(1 + d/w), in spacings of the levels
# Luminance and two colour differences. Being a rotation, this keeps white noise white.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class Channel(NamedTuple):
    """One weighted sum of the colours. Level s of its plane stands for origin + s × spacing."""

    weights: Array
    sigma: float
    origin: float
    spacing: float
    plane: tiles.Plane


def colour_rotation(colours: Array) -> Array:
    """Return orthonormal rows of weights, one for each channel that is to be solved."""
    missing = np.isnan(colours)
    has_constant = any(np.nanmin(one) == np.nanmax(one) for one in np.moveaxis(colours, 2, 0))
    if colours.shape[2] == 1 or has_constant or (missing.any(axis=2) != missing.all(axis=2)).any():
        return np.eye(colours.shape[2])  # a rotation would spread one colour's fault to the others
    return OPPONENT


def weighted_sum(colours: Array, weights: Array) -> Array:
    """Return colours @ weights, in which a colour of weight zero may be NaN."""
    total = np.zeros(colours.shape[:2])
    for k in np.flatnonzero(weights):
        total += weights[k] * colours[..., k]
    return total


def robust_range(values: Array) -> Array:
    """Return the least and the greatest value, leaving out the outermost thousandths."""
    skip = min(1 + values.size // 1000, (values.size - 1) // 2)
    return np.partition(values, [skip, -1 - skip])[[skip, -1 - skip]].astype(float)


def discretize(h: Array, weights: Array, sigma: float, prior: str, q: int | None) -> Channel:
    """Choose levels that cover the values h, except for outliers, and express h in them."""
    missing = np.isnan(h)
    observed = h[~missing]
    low, high = robust_range(observed)
    margin = (high - low) / 4 + 4 * sigma
    low, high = max(observed.min(), low - margin), min(observed.max(), high + margin)
    span = max(high - low, 4 * sigma)
    fine_enough = (count for count in LEVEL_COUNTS if span / (count - 1) <= MAX_SPACING * sigma)
    q = q or next(fine_enough, LEVEL_COUNTS[-1])
    origin, spacing = (low + high - span) / 2, span / (q - 1)
    if missing.any():  # as a first guess, copy the nearest observed pixel
        from scipy.ndimage import distance_transform_edt

        h = h[tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))]
    # Noise that is finer than the levels counts as one level wide; `posterior` corrects for that.
    noise_in_levels = max(sigma / spacing, 1.0)
    plane = tiles.Plane(
        h=((h - origin) / spacing).clip(0, q - 1).astype(np.float32),
        missing=missing if missing.any() else None,
        q=q,
        sigma=noise_in_levels,
        prior=partial(_xi, prior, noise_in_levels),
    )
    return Channel(weights, sigma, origin, spacing, plane)


def _xi(prior: str, sigma: float, distance: Array) -> Array:
    """ξ of Eq. 40, for neighbours that are this many levels apart."""
    if prior == "log":
        return -np.log1p(distance / LOG_PRIOR_WIDTH)
    return -distance / sigma if prior == "absolute" else -((distance / sigma) ** 2) / 2


def posterior(
    channel: Channel, colours: Array, alpha: float, bar: Any
) -> tuple[Array, Array, bool]:
    """Return a channel's posterior mean and variance in the colours' unit, and if LBP converged."""
    weights, sigma, origin, spacing, plane = channel
    level_mean, level_variance, converged = plane.mean_and_variance(alpha, bar)
    calibration.reduce_staircasing(plane, level_mean, level_variance, alpha)
    plane.idle_buffers.clear()

    # Where the noise is finer than the levels, a level stands for a range of values, and only
    # this share of a pixel's distance from it is noise.
    share = (sigma / (plane.sigma * spacing)) ** 2
    h = weighted_sum(colours, weights)
    mean = h + share * spacing * (level_mean - plane.h).astype(float)
    variance = (share * spacing) ** 2 * level_variance.astype(float) + max(0, 1 - share) * sigma**2
    variance[(h < origin - sigma) | (h > origin + spacing * plane.q)] = sigma**2  # of outliers
    if plane.missing is not None:
        mean[plane.missing] = origin + spacing * level_mean[plane.missing].astype(float)
        variance[plane.missing] = spacing**2 * level_variance[plane.missing].astype(float)
    return mean, variance, converged
