"""Photon noise, whose variance grows in proportion to the brightness.

A stored value is offset + gain × a Poisson count. Any Gaussian noise of the sensor acts like extra
counts, and goes into the offset. The Anscombe transform 2 √(count + 3/8) makes such noise nearly
white with σ = 1, which the paper's model then removes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from . import clipping, spectra

BINS = 8  # of brightness
MIN_BLOCKS = 20  # in each bin
MIN_RATIO = 1.5  # of the variances in the brightest and the darkest bin, to count as photon noise
MIN_SIGNIFICANCE = 5  # standard errors of the slope, since texture can imitate it in a few bins


class Counts(NamedTuple):
    """How values stand for counts. The variance of a value is gain × (value - offset)."""

    gain: float
    offset: float
    sigma: float  # the standard deviation at the mean brightness

    def stabilize(self, colours: Array) -> Array:
        """Apply the Anscombe transform."""
        counts = ((colours - np.float64(self.offset)) / self.gain).astype(np.float32)
        return 2 * np.sqrt(np.maximum(counts + 0.375, 0))

    def invert(self, mean: Array, variance: Array) -> None:
        """Turn a denoised transform and its variance back into values, in place.

        The square of an average root is too small. This is the unbiased inverse of Mäkitalo and
        Foi, IEEE Trans. Image Process. 20, 2697 (2011).
        """
        mean.clip(math.sqrt(1.5), out=mean)  # the transform of a count of zero
        variance *= (self.gain * mean / 2) ** 2
        series = np.polyval([5 / 8 * math.sqrt(1.5), -11 / 8, math.sqrt(1.5) / 4, -1 / 8], 1 / mean)
        mean[:] = self.offset + self.gain * (mean**2 / 4 + series)


def _variances(colours: Array, clipped_at: tuple[float, float]) -> tuple[Array, Array]:
    """The brightness and the noise's variance in each of BINS bins with equally many blocks.

    Both are empty unless the picture is large enough, and every bin has noise.
    """
    parts = [spectra.of(one, np.isin(one, clipped_at)) for one in np.moveaxis(colours, 2, 0)]
    alike = [part for part in parts if part.powers.shape[1:] == parts[0].powers.shape[1:]]
    blocks = parts[0]._replace(
        powers=np.concatenate([part.powers for part in alike]),
        means=np.concatenate([part.means for part in alike]),
    )
    if len(blocks.means) >= BINS * MIN_BLOCKS:
        members = np.array_split(np.argsort(blocks.means), BINS)
        bins = [blocks.take(chosen).smoothest() for chosen in members]
        brightness = np.array([one.means.mean() for one in bins])
        variances = np.array([one.deviations()[1] ** 2 for one in bins])
        if variances.min() > 0 and np.ptp(brightness) > 0:
            return brightness, variances
    return np.empty(0), np.empty(0)


def _fit(brightness: Array, variances: Array) -> tuple[Array, float]:
    """Fit a line with the least relative error. Return its values, and its slope over its error."""
    x = (brightness - brightness.mean()) / np.ptp(brightness)
    line, covariance = np.polyfit(x, variances, 1, w=1 / variances, cov=True)
    return np.polyval(line, x), line[0] / math.sqrt(covariance[0, 0])


def is_present(colours: Array) -> bool:
    """Tell whether the variance clearly grows with the brightness, once clipping is allowed for."""
    brightness, variances = _variances(colours, clipping.ends(colours))
    if not len(variances):
        return False
    fitted, significance = _fit(brightness, variances)
    return bool(fitted[-1] > MIN_RATIO * fitted[0] and significance > MIN_SIGNIFICANCE)


def measure(colours: Array, sigma: float | None) -> Counts:
    """Fit the gain and the offset. If given, sigma is the noise at the mean brightness."""
    # Counts of zero pile up at black, but nothing was clipped there.
    brightness, variances = _variances(colours, (-math.inf, clipping.ends(colours)[1]))
    if not len(variances):
        raise ValueError(
            'noise="photon" needs a larger picture, with noise in it, to measure its gain'
        )
    fitted, _ = _fit(brightness, variances)
    # If the variance does not grow, a very small gain makes this white noise.
    gain = max(fitted[-1] - fitted[0], 0.01 * variances.mean()) / np.ptp(brightness)
    above_offset = fitted.mean() / gain
    sigma = sigma or math.sqrt(fitted.mean())
    return Counts(sigma**2 / above_offset, brightness.mean() - above_offset, sigma)
