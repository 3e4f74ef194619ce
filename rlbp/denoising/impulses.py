"""Impulse noise, which replaces some pixels and leaves the others alone.

A replaced pixel says nothing of the picture, so it is treated as missing. That needs the pixels
to be known, as they are in salt and pepper, where each becomes black or white.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.types import Array

LEAST_SHARE = 0.003  # of spikes among the pixels. Gaussian noise makes a tenth of this at most
LEAST_COUNT = 10  # of spikes. Three suffice if they are black and white, as chance ones seldom are
MAX_WINDOWS = 300_000


def _spikes(colours: Array, low: float, high: float) -> tuple[Array, Array, int]:
    """Find pixels that lie far outside the range of all eight neighbours, and are no line or edge.

    Return their values, whether each is too bright, and how many pixels could be judged.
    """
    stride = math.ceil(math.sqrt(colours.size / MAX_WINDOWS))
    windows = sliding_window_view(colours, (3, 3), (0, 1))[::stride, ::stride].reshape(-1, 9)
    centre, around = windows[:, 4].astype(float), np.delete(windows, 4, axis=1).astype(float)
    least, most = around.min(axis=1), around.max(axis=1)
    # Clipped neighbours hide their spread, so beside them only the other end counts.
    is_free = (least > low) & (most < high)
    is_judged = is_free | (least == most)
    gap = np.maximum(centre - most, least - centre)
    step = np.nanmin(np.diff(np.unique(centre)), initial=high - low)  # few counts are often equal
    limit = np.where(is_free, 2 * np.maximum(most - least, step) + (high - low) / 10, high - low)
    is_spike = is_judged & (gap >= limit) & (gap > 0)
    return centre[is_spike], (centre > most)[is_spike], int(is_judged.sum())


def find(colours: Array, has_sigma: bool) -> Array | None:
    """Return a mask of the salt and pepper, if any. Refuse impulses that cannot be located."""
    from scipy import ndimage

    if min(colours.shape[:2]) < 3:
        return None
    low, high = float(np.nanmin(colours)), float(np.nanmax(colours))
    values, is_bright, judged = _spikes(colours, low, high)
    at_ends = np.isin(values, (low, high)).sum() >= 0.8 * len(values)
    is_salt_and_pepper = at_ends and 0.02 * len(values) < is_bright.sum() < 0.98 * len(values)
    if len(values) < max(3 if is_salt_and_pepper else LEAST_COUNT, LEAST_SHARE * judged):
        return None
    is_extreme = (colours == low) | (colours == high)
    if (is_extreme | np.isnan(colours)).all():
        if has_sigma:
            return None
        raise ValueError(
            "noisy is black and white, with flipped pixels or with dithering. If they are noise, "
            f"give sigma, such as {(high - low) / 2:g}, or use rlbp.restore with q=2."
        )
    if not is_salt_and_pepper:
        raise ValueError(
            "noisy has many single pixels that stand out. If they are impulse noise, set them to "
            'NaN. If they belong to the picture, as stars do, name its noise, as in noise="white".'
        )
    # Where the neighbours are nearly black or white themselves, such a pixel is no impulse.
    filled = np.nan_to_num(colours.astype(np.float32), nan=(low + high) / 2)
    distance = np.abs(filled - ndimage.median_filter(filled, (5, 5, 1)))
    return is_extreme & (distance > 4 * np.median(distance[~is_extreme]))
