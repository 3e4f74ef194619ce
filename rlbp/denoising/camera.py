"""A camera's noise, which demosaicing and compression have smeared over neighbouring pixels.

Such noise has almost no power at the highest frequencies, where white noise is measured. But it
looks white again once the picture is reduced. So we measure it there, and let the paper's model
remove white noise of that strength.
"""

import numpy as np

from ..support import checks
from ..support.types import Array
from . import spectra
from .channels import colour_rotation, robust_range, weighted_sum

LEVELS, ALPHA = 48, 1.0  # the search for alpha assumes independent noise, so it does not apply
COLOUR_NOISE = 0.7  # σ of the colour differences, over that of the luminance
LUMINANCE_RADIUS, COLOUR_RADIUS = 2, 10  # in pixels, for `restore_coarse_detail`
LEFT_BEHIND = 0.15  # the noise too coarse to remove, as a share of σ; it is added to `std`
COARSE = 3  # grain that grows by more than this from half to quarter size needs a closer look
SMEARED = 5  # grain that grows by more than this from full to half size has been filtered
MIN_SIDE = 32  # pixels, so that a quarter of it holds a block


def _deviations(colours: Array, is_clipped: Array, weights: Array, factor: int) -> Array:
    """`Spectra.deviations` of a channel reduced by this factor, scaled back to the full size."""

    def reduced(plane: Array) -> Array:
        rows, columns = (length // factor for length in plane.shape)
        squares = plane[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
        with np.errstate(invalid="ignore"):  # a square of missing pixels stays missing
            return np.nansum(squares, axis=(1, 3)) / (~np.isnan(squares)).sum(axis=(1, 3))

    plane = reduced(weighted_sum(colours, weights))
    blocks = spectra.of(plane, reduced(weighted_sum(is_clipped, weights**2)))
    return factor * np.array(blocks.smoothest(enough=120).deviations())


def measure(colours: Array, is_clipped: Array) -> float:
    """Return the σ of white noise that is as strong as the luminance's noise at coarse scales.

    The noise is measured at full, half and quarter size. Its rise from the first to the second is
    continued for one more step. Noise levels off, while texture goes on rising. So the third is
    believed only if the ratio of one size to the next has fallen to its square root. If it has
    not, and is over 2, even the smoothest blocks hold texture, and σ is lowered in proportion.
    """
    if min(colours.shape[:2]) < MIN_SIDE:
        raise ValueError(f'noise="camera" needs {MIN_SIDE} pixels a side to measure; give sigma')
    luminance = colour_rotation(colours)[0]
    full, half, quarter = (_deviations(colours, is_clipped, luminance, k)[0] for k in (1, 2, 4))
    # Grain of over a tenth of the picture's range can only be texture.
    if COARSE * half < quarter < np.ptp(robust_range(colours[~np.isnan(colours)])) / 10:
        if _is_coarse_noise(colours, is_clipped, half > SMEARED * full, quarter):
            return float(quarter)
        checks.warn(
            "denoise cannot tell this picture's coarse grain from texture, and keeps it. If it is "
            "noise, `std` is too small."
        )
    sigma = half + max(half - full, 0)
    if quarter**2 * full < half**3:  # quarter / half < √(half / full)
        return float(max(sigma, quarter))
    return float(sigma * 2 * half / quarter if quarter > 2 * half else sigma)


def _is_coarse_noise(colours: Array, is_clipped: Array, is_smeared: bool, quarter: float) -> bool:
    """Whether grain that is still rising steeply at quarter size is noise.

    The grain of a scene at least doubles with each halving, so grain that rises less is noise. A
    scene's texture also lies mostly in the luminance, while each colour has noise of its own. So
    smeared grain is noise too, if the colour differences have as much of it.
    """
    if min(colours.shape[:2]) < 2 * MIN_SIDE:
        return False
    eighth, *others = (_deviations(colours, is_clipped, w, 8)[0] for w in colour_rotation(colours))
    return bool(eighth < 2 * quarter or (is_smeared and min(others, default=0) > quarter))


def is_present(colours: Array, is_clipped: Array) -> bool:
    """Tell whether even the smoothest blocks are far rougher at coarse scales than at fine."""
    if min(colours.shape[:2]) < MIN_SIDE:
        return False
    luminance, *others = colour_rotation(colours)
    middle, fine = _deviations(colours, is_clipped, luminance, 1)
    coarse = _deviations(colours, is_clipped, luminance, 2)[0]
    # A dense texture is rough at coarse scales too, but it keeps some power at the finest.
    if coarse > SMEARED * fine and fine < 0.015 * np.ptp(robust_range(colours[~np.isnan(colours)])):
        return True
    # Compression weakens strong noise only at the finest scale. Unlike texture, it then levels off.
    # In white noise, ln(middle / fine) scatters by about 5.5 / √pixels. We allow five times that.
    by_chance = np.exp(28 / np.sqrt(colours[..., 0].size))
    if middle > max(1.2, by_chance) * fine and coarse**2 * fine < middle**3:
        return True
    # Strong noise survives compression in the luminance, but not in the colour differences.
    if others and luminance.all():
        colour_fine = _deviations(colours, is_clipped, others[0], 1)[1]
        return bool(
            fine > 4 * colour_fine
            and _deviations(colours, is_clipped, others[0], 4)[0] > 4 * colour_fine
        )
    return False


def restore_coarse_detail(mean: Array, colours: Array, weights: Array) -> None:
    """Add half of the coarse part of what was removed back to a channel's mean, in place.

    The solver takes σ to hold at every scale, and so it also flattens faint, broad features.
    """
    from scipy import ndimage

    removed = np.nan_to_num((weighted_sum(colours, weights) - mean).astype(np.float32), copy=False)
    mean += (
        ndimage.gaussian_filter(removed, COLOUR_RADIUS if weights.min() < 0 else LUMINANCE_RADIUS)
        / 2
    )
