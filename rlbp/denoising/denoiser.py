"""`denoise`: read a picture, measure its noise, solve each channel, and put them together."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import images
from ..solution import ConvergenceWarning
from ..support import checks, display, imagefiles, progress
from ..support.types import Array, FilePath
from . import calibration, channels, noise, tiles
from .channels import Channel, weighted_sum

LEAST_NOISE = 1e-12  # that is assumed, as a share of the range of the values
ALPHA_STEPS = {"log": 1.2, "absolute": 1.5, "quadratic": 2.5}  # factors in the search for alpha


@dataclass(frozen=True, eq=False, repr=False)
class Denoised(display.Summarized):
    """The result of `denoise`.

    Attributes
    ----------
    image : ndarray of float, shaped like the input
        The posterior mean of each pixel, in the input's unit.
    std : ndarray of float, shaped like the input
        The posterior standard deviation of each pixel, in that unit. It is 0 for transparency.
    sigma : float
        The standard deviation of the noise, in that unit.
    alpha : float
        The weight of the prior.
    converged : bool
        Whether LBP converged on every tile of the picture.
    scores : dict
        For each alpha that was tried, the mean log-likelihood of a pixel given all the others.
    dtype : numpy.dtype
        The input's type, which `save` writes.

    Examples
    --------
    >>> import numpy as np, rlbp
    >>> result = rlbp.denoise(np.random.default_rng(0).normal(100, 10, (32, 32)), sigma=10)
    >>> result.image.shape, result.sigma
    ((32, 32), 10.0)
    """

    image: Array
    std: Array
    sigma: float
    alpha: float
    converged: bool
    scores: dict[float, float]
    dtype: np.dtype[Any]

    def save(self, path: FilePath) -> None:
        """Write `image` to a file, at the input's bit depth.

        Parameters
        ----------
        path : str or Path
            The file, whose ending chooses the format. Use .png for 16 bits, and .tif for floats.
        """
        imagefiles.write(path, self.image, self.dtype)

    def _summary(self) -> dict[str, object]:
        return {
            "image": " × ".join(map(str, self.image.shape)),
            "sigma": self.sigma,
            "alpha": self.alpha,
            "mean std": float(self.std.mean()),
            "converged": self.converged,
        }


def denoise(
    noisy: ArrayLike | FilePath,
    sigma: float | None = None,
    alpha: float | None = None,
    prior: str = "log",
    q: int | None = None,
) -> Denoised:
    """Remove white Gaussian noise from a picture, choosing every setting from the picture itself.

    Parameters
    ----------
    noisy : str, Path, or array_like of shape (H, W) or (H, W, C)
        An image file, or an array in any unit. It may be grey or RGB, with or without a channel
        of transparency, which is kept. NaN and masked pixels are filled in.
    sigma : float, optional
        The standard deviation of the noise, in the picture's unit. By default it is measured.
    alpha : float, optional
        The weight of the prior. By default, the one under which the other pixels best predict
        each pixel.
    prior : {"log", "absolute", "quadratic"}, default "log"
        ξ for neighbours that differ by d: -ln(1 + d/w), where w is 0.6 of a level; or the paper's
        -d/σ and -d²/2σ².
    q : int, optional
        The number of levels to solve on. By default it is 48 to 128, depending on the noise.

    Returns
    -------
    Denoised
        Each pixel's posterior mean and standard deviation, and the settings that were used.

    Notes
    -----
    The model is the posterior of Eq. 42, which is solved by LBP::

        P(S | h) ∝ exp(-Σ_i (S_i - h_i)² / 2σ² + α Σ_ij ξ(S_i, S_j))

    Unlike `restore`, this takes the mean of each belief instead of its likeliest level.

    Examples
    --------
    >>> import numpy as np, rlbp
    >>> clean = np.tile(np.repeat([60.0, 180.0], 32), (64, 1))
    >>> result = rlbp.denoise(np.random.default_rng(0).normal(clean, 10))
    >>> round(result.sigma), bool(np.std(result.image - clean) < 2)
    (10, True)
    """
    if not isinstance(prior, str) or prior not in ALPHA_STEPS:
        raise ValueError(f"prior must be 'log', 'absolute' or 'quadratic', not {prior!r}")
    sigma = None if sigma is None else checks.real("sigma", sigma, strict=True)
    alpha = None if alpha is None else checks.real("alpha", alpha)
    q = None if q is None else checks.integer("q", q, 2, 1024)
    stored, colours = _read(noisy)
    count = colours.shape[2]
    if all(np.array_equal(colours[..., 0], colours[..., k], equal_nan=True) for k in range(count)):
        colours = colours[..., :1]  # grey, though it may be stored as colour

    # Choose the settings.
    found = _measure_channels(colours, sigma, prior, q)
    planes = [channel.plane for channel in found]
    scores = calibration.search_alpha(planes, ALPHA_STEPS[prior]) if alpha is None else {}
    alpha = max(scores, key=scores.__getitem__) if alpha is None else alpha

    # Solve each channel, and rotate it back into the colours.
    image, variance = np.zeros((2, *np.atleast_3d(stored).shape))
    image[..., count:] = np.atleast_3d(stored)[..., count:]  # the transparency
    converged = True
    total = 2 * len(planes) * len(planes[0].tiles())
    with progress.bar("denoising", total, bar_format=progress.FRACTION) as bar:
        for channel in found:
            own_mean, own_variance, own_converged = channels.posterior(channel, colours, alpha, bar)
            for k, weight in enumerate(np.resize(channel.weights, count)):
                image[..., k] += weight * own_mean
                variance[..., k] += weight**2 * own_variance
            converged &= own_converged
            del own_mean, own_variance  # the next channel needs their memory
    if not converged:
        problem = (
            f"denoise did not converge in {tiles.MAX_SWEEPS} sweeps. Lower alpha, or try 'log'."
        )
        checks.warn(problem, ConvergenceWarning)

    sigmas = np.array([channel.sigma for channel in found])
    sigma = math.sqrt(np.mean(sigmas[sigmas > 1e-6 * sigmas.max()] ** 2))  # but for unused colours
    clipped_at, extremes = noise.clipping(colours), (np.nanmin(colours), np.nanmax(colours))
    for k in range(count):
        noise.unclip(image[..., k], variance[..., k], sigma, clipped_at)
        image[..., k].clip(*extremes, out=image[..., k])
    std = np.sqrt(variance, out=variance).reshape(stored.shape)
    return Denoised(image.reshape(stored.shape), std, sigma, alpha, converged, scores, stored.dtype)


def _read(noisy: Any) -> tuple[Array, Array]:
    """The picture as it was stored, and its colours as (H, W, 1 or 3), with NaN where missing."""
    if isinstance(noisy, str | os.PathLike):
        noisy = imagefiles.read(noisy).values
    if hasattr(noisy, "getbands"):  # an image from Pillow
        noisy = imagefiles.pixels(noisy, {}).values
    is_numeric = isinstance(noisy, np.ndarray) and noisy.dtype.kind in "iuf"
    stored = np.asarray(noisy) if is_numeric else checks.array("noisy", noisy, infinite=True)
    if stored.ndim < 2 or stored.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or not stored.size:
        raise ValueError(
            f"noisy must have shape (H, W), or (H, W, C) with 1 to 4 channels, not {stored.shape}"
        )
    checks.memory(
        f"denoising {stored.shape}", 22.0 * stored.size + 60.0 * math.prod(stored.shape[:2])
    )
    colours = np.atleast_3d(
        np.where(noisy.mask, np.nan, stored) if np.ma.is_masked(noisy) else stored
    )
    colours = colours[..., : 3 if colours.shape[2] > 2 else 1]
    images.require_observed(colours)
    return stored, colours


def _measure_channels(
    colours: Array, sigma: float | None, prior: str, q: int | None
) -> list[Channel]:
    """Each channel with its noise, as given or measured. Warns of what may spoil the result."""
    is_clipped = np.isin(colours, noise.clipping(colours))
    least = LEAST_NOISE * (np.ptp(channels.robust_range(colours[~np.isnan(colours)])) or 1.0)
    found, caveats = [], []
    for weights in channels.colour_rotation(colours):
        h = weighted_sum(colours, weights)
        own_sigma, caveat = (
            (sigma, "") if sigma else noise.estimate(h, weighted_sum(is_clipped, weights**2))
        )
        # Without noise, the levels serve only to fill in the missing pixels.
        found.append(channels.discretize(h, weights, max(own_sigma, least), prior, q))
        caveats.append(caveat)

    strongest = max(channel.sigma for channel in found)
    if sigma is None and strongest <= least:
        checks.warn(
            "denoise found no noise that it can measure, so it changes nothing. Give sigma."
        )
    elif any(channel.spacing > channel.sigma > least for channel in found):
        checks.warn(
            f"the noise (σ = {strongest:.3g}) is finer than the levels that denoise solves on, "
            "so it removes little of it. The picture may be clean. If not, raise q, or denoise "
            "parts with a smaller range of values."
        )
    elif caveat := next(filter(None, caveats), ""):
        checks.warn(
            f"denoise may take detail for noise, or miss noise, since {caveat}. Compare the "
            "result with the input, or give sigma."
        )
    return found
