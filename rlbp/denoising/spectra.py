"""The cosine transforms of a picture's small blocks, from which every kind of noise is measured.

White noise gives every coefficient of a block the same variance, independently. A picture has most
of its power at low frequencies. So we choose the blocks with the least power there, and measure the
noise at their higher frequencies. That choice does not bias the measurement.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..support.types import Array
from .clipping import kept_variance

MAX_BLOCKS = 20_000
SMOOTH_SHARE = 0.1  # of the blocks, which are measured


class Spectra(NamedTuple):
    """The blocks of a plane that show its noise: those that are whole, vary and are not clipped."""

    powers: Array  # (blocks, H, W): the squared coefficients, corrected for clipping
    means: Array  # (blocks,)
    clipped_share: float  # of the whole blocks, which were left out for being mostly clipped

    def band(self, low: float, high: float) -> Array:
        """Return the powers (blocks, coefficients) at frequencies in this range, from 0 to 1."""
        frequency = np.indices(self.powers.shape[1:]).sum(axis=0)
        frequency = frequency / max(1, frequency.max())
        return self.powers[:, (frequency > low) & (frequency <= high)]

    def smoothest(self, enough: int = 2000) -> "Spectra":
        """Keep the blocks with the least power at low frequencies.

        They hold `enough` coefficients at high frequencies, if half of all the blocks do. The
        default gives σ within a few percent.
        """
        low = self.band(0, 0.299)
        if not low.size:  # the blocks are too small to choose among
            return self
        fewest = min(enough // self.band(0.7, 1).shape[1], len(low) // 2)
        return self.take(
            np.argsort(low.sum(axis=1), kind="stable")[
                : max(int(SMOOTH_SHARE * len(low)), fewest, 1)
            ]
        )

    def take(self, blocks: Array) -> "Spectra":
        """Keep these blocks."""
        return self._replace(powers=self.powers[blocks], means=self.means[blocks])

    def deviations(self) -> tuple[float, float]:
        """Return the σ of white noise with this median power, at middle and high frequencies."""
        middle, high = (
            math.sqrt(np.median(band)) / special.ndtri(0.75) if band.size else 0.0
            for band in (self.band(0.299, 0.6), self.band(0.7, 1))
        )
        return middle, high


def of(plane: Array, is_clipped: Array) -> Spectra:
    """Transform evenly spread blocks of 8 × 8 pixels. NaN marks a missing pixel."""
    from scipy import fft

    for area in (64, 16, 4):  # missing pixels may leave only small blocks whole
        blocks = _blocks(plane, area).astype(float)
        is_whole = ~np.isnan(blocks).any(axis=(1, 2))
        if is_whole.mean() > 0.1:
            break
    if not is_whole.any():
        raise ValueError("noisy has too many missing pixels to show its noise; give sigma")
    shares = _blocks(is_clipped, area).mean(axis=(1, 2))
    is_usable = is_whole & (shares < 0.6)
    chosen = is_usable & (np.ptp(blocks, axis=(1, 2)) > 0)
    # A few flat blocks are a border. If most are flat, there is no noise.
    chosen &= 2 * chosen.sum() > is_usable.sum()
    powers = fft.dctn(blocks[chosen], axes=(1, 2), norm="ortho") ** 2
    powers /= kept_variance(shares[chosen])[:, None, None]
    return Spectra(powers, blocks[chosen].mean(axis=(1, 2)), 1 - is_usable.sum() / is_whole.sum())


def _blocks(plane: Array, area: int) -> Array:
    """Evenly spread blocks of about this many pixels, as square as the plane allows."""
    short = min(*plane.shape, math.isqrt(area))
    shape = [min(length, area // short) for length in plane.shape]
    stride = max(math.isqrt(area) // 2, math.ceil(math.sqrt(plane.size / MAX_BLOCKS)))
    return sliding_window_view(plane, shape)[::stride, ::stride].reshape(-1, *shape)
