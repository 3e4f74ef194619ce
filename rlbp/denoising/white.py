"""White noise: Gaussian, independent from pixel to pixel, and of one strength. It is Eq. 41."""

from ..support.types import Array
from . import spectra

MIN_COEFFICIENTS = 50


def measure(plane: Array, is_clipped: Array) -> tuple[float, str]:
    """Return the standard deviation of the noise, and a warning if that may be wrong."""
    smooth = spectra.of(plane, is_clipped).smoothest()
    middle, sigma = smooth.deviations()
    if not len(smooth.powers):  # the plane is flat, as an unused colour is
        return sigma, ""
    check = "Compare the result with the input, or give sigma."
    if smooth.band(0.7, 1).size < MIN_COEFFICIENTS or min(plane.shape) < 8:
        return sigma, f"the picture is too small or thin to show its noise well. {check}"
    if smooth.clipped_share > 0.25:
        return sigma, f"much of the picture is clipped at black or white. {check}"
    if middle > 1.2 * sigma:
        return sigma, (
            "even its smoothest parts do not look like white noise. If it is clean or densely "
            "textured, keep the input or give sigma."
        )
    return sigma, ""
