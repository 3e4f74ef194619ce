"""`denoise`: read a picture, measure its noise, solve each channel, and put them together."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import images
from ..solution import ConvergenceWarning
from ..support import checks, display, imagefiles, progress
from ..support.types import Array, FilePath
from . import calibration, camera, channels, clipping, impulses, photon, tiles, white
from .channels import Channel, weighted_sum

LEAST_NOISE = 1e-12  # that is assumed, as a share of the range of the values
KINDS = ("auto", "white", "camera", "photon")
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
        The standard deviation of the noise, in that unit. For photons it is that at the mean
        brightness. For a camera it is that of white noise which is as strong at coarse scales.
    alpha : float
        The weight of the prior.
    converged : bool
        Whether LBP converged on every tile of the picture.
    scores : dict
        For each alpha that was tried, the mean log-likelihood of a pixel given all the others.
    dtype : numpy.dtype
        The input's type, which `save` writes.
    noise : {"white", "camera", "photon"}
        The kind of noise that was removed.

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
    noise: str = "white"  # this and _metadata are not in what 1.1.0 pickled
    _metadata: imagefiles.Metadata = imagefiles.NO_METADATA

    def save(self, path: FilePath) -> None:
        """Write `image` to a file, with the input's type, colour profile and EXIF data.

        Parameters
        ----------
        path : str or Path
            The file. Its ending chooses the format: .tif for any type, .png for 8 or 16 bits.
            JPEG, WebP, AVIF and GIF lose detail.
        """
        imagefiles.write(path, self.image, self.dtype, self._metadata)

    def _summary(self) -> dict[str, object]:
        return {
            "image": " × ".join(map(str, self.image.shape)),
            "noise": self.noise,
            "sigma": self.sigma,
            "alpha": self.alpha,
            "mean std": float(self.std.mean()),
            "converged": self.converged,
        }


def denoise(
    noisy: ArrayLike | FilePath,
    sigma: float | None = None,
    alpha: float | None = None,
    prior: Literal["log", "absolute", "quadratic"] = "log",
    q: int | None = None,
    noise: Literal["auto", "white", "photon", "camera"] = "auto",
) -> Denoised:
    """Remove the noise from a picture, choosing every setting from the picture itself.

    Parameters
    ----------
    noisy : str, Path, or array_like of shape (H, W) or (H, W, C)
        An image file, or an array in any unit. It may be grey or RGB, with or without a channel
        of transparency, which is kept. NaN and masked pixels are filled in.
    sigma : float, optional
        The standard deviation of the noise, in the picture's unit. By default it is measured.
        `Denoised` says what it means for each kind of noise.
    alpha : float, optional
        The weight of the prior. By default, the one under which the other pixels best predict
        each pixel, or 1 for a camera's noise.
    prior : {"log", "absolute", "quadratic"}, default "log"
        ξ for neighbours that differ by d: -ln(1 + d/w), where w is 0.6 of a level; or the paper's
        -d/σ and -d²/2σ².
    q : int, optional
        The number of levels to solve on. By default it is 48 to 128, depending on the noise.
    noise : {"auto", "white", "camera", "photon"}, default "auto"
        The kind of noise. White noise is independent from pixel to pixel. A camera's noise has
        been smeared by demosaicing or compression. Photon noise grows with the brightness. "auto"
        finds the kind from the picture, or takes it to be white if `sigma` is given. It also
        fills in salt and pepper, and refuses other impulse noise.

    Returns
    -------
    Denoised
        Each pixel's posterior mean and standard deviation, and the settings that were used.

    Warns
    -----
    UserWarning
        If the noise was hard to measure.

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
    if not isinstance(noise, str) or noise not in KINDS:
        raise ValueError(f"noise must be 'auto', 'white', 'camera' or 'photon', not {noise!r}")
    sigma = None if sigma is None else checks.real("sigma", sigma, strict=True)
    alpha = None if alpha is None else checks.real("alpha", alpha)
    q = None if q is None else checks.integer("q", q, 2, 1024)
    stored, colours, metadata = _read(noisy)
    count = colours.shape[2]
    if all(np.array_equal(colours[..., 0], colours[..., k], equal_nan=True) for k in range(count)):
        colours = colours[..., :1]  # grey, though it may be stored as colour
    is_impulse = impulses.find(colours, sigma is not None) if noise == "auto" else None
    if is_impulse is not None:  # a camera would have smeared them, so any other noise is white
        colours, noise = np.where(is_impulse, np.nan, colours), "white"
    extremes = np.nanmin(colours), np.nanmax(colours)
    clipped_at = clipping.ends(colours)
    kind = noise if noise != "auto" else "white" if sigma else _kind_of_noise(colours)

    # Bring the picture into the form of the paper's model: planes of levels in white noise.
    if kind == "photon":
        counts = photon.measure(colours, sigma)
        sigma = counts.sigma
        colours = counts.stabilize(colours)
        clipped_at = -math.inf, float(counts.stabilize(np.array(clipped_at[1])))
        found = _channels(colours, 1.0, prior, q)
    elif kind == "camera":
        sigma = sigma or camera.measure(colours, np.isin(colours, clipped_at))
        alpha = camera.ALPHA if alpha is None else alpha
        found = _channels(colours, sigma, prior, q or camera.LEVELS, camera.COLOUR_NOISE)
    else:
        found = _channels(colours, sigma, prior, q, may_be_clean=is_impulse is not None)
        sigmas = np.array([channel.sigma for channel in found])
        sigma = math.sqrt(np.mean(sigmas[sigmas > 1e-6 * sigmas.max()] ** 2))  # of the used colours

    planes = [channel.plane for channel in found]
    scores = calibration.search_alpha(planes, ALPHA_STEPS[prior]) if alpha is None else {}
    alpha = max(scores, key=scores.__getitem__) if alpha is None else alpha
    image, variance = np.zeros((2, *np.atleast_3d(stored).shape))
    image[..., count:] = np.atleast_3d(stored)[..., count:]  # the transparency
    converged = _solve(found, colours, alpha, kind, image[..., :count], variance[..., :count])

    # Bring the result back into the picture's own values.
    for k in range(count):
        if kind == "camera":
            variance[..., k] += (camera.LEFT_BEHIND * sigma) ** 2
        else:
            clipping.unclip(
                image[..., k], variance[..., k], 1.0 if kind == "photon" else sigma, clipped_at
            )
        if kind == "photon":
            counts.invert(image[..., k], variance[..., k])
        image[..., k].clip(*extremes, out=image[..., k])
    image, std = image.reshape(stored.shape), np.sqrt(variance, out=variance).reshape(stored.shape)
    return Denoised(image, std, sigma, alpha, converged, scores, stored.dtype, kind, metadata)


def _read(noisy: Any) -> tuple[Array, Array, imagefiles.Metadata]:
    """The stored picture, its colours as (H, W, 1 or 3) with NaN where missing, and metadata."""
    metadata = imagefiles.NO_METADATA
    if isinstance(noisy, str | os.PathLike):
        noisy, metadata = imagefiles.read(noisy)
    elif hasattr(noisy, "getbands"):  # an image from Pillow
        noisy, metadata = imagefiles.from_pillow(noisy)
    is_numeric = isinstance(noisy, np.ndarray) and noisy.dtype.kind in "iuf"
    stored = np.asarray(noisy) if is_numeric else checks.array("noisy", noisy, infinite=True)
    if stored.ndim < 2 or stored.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or not stored.size:
        raise ValueError(
            f"noisy must have shape (H, W), or (H, W, C) with 1 to 4 channels, not {stored.shape}"
        )
    checks.memory(
        f"denoising {stored.shape}", 26.0 * stored.size + 60.0 * math.prod(stored.shape[:2])
    )
    colours = np.atleast_3d(
        np.where(noisy.mask, np.nan, stored) if np.ma.is_masked(noisy) else stored
    )
    colours = colours[..., : 3 if colours.shape[2] > 2 else 1]
    images.require_observed(colours)
    return stored, colours.astype(np.float32) if colours.dtype == np.float16 else colours, metadata


def _kind_of_noise(colours: Array) -> str:
    if camera.is_present(colours, np.isin(colours, clipping.ends(colours))):
        return "camera"
    return "photon" if photon.is_present(colours) else "white"


def _channels(
    colours: Array,
    sigma: float | None,
    prior: str,
    q: int | None,
    colour_share: float | None = None,
    may_be_clean: bool = False,
) -> list[Channel]:
    """Each channel with its noise, as given or measured. Warns of what may spoil the result.

    For a camera, `colour_share` is the part of sigma that the colour differences have.
    """
    is_clipped = np.isin(colours, clipping.ends(colours))
    least = LEAST_NOISE * (np.ptp(channels.robust_range(colours[~np.isnan(colours)])) or 1.0)
    found, caveats = [], []
    for weights in channels.colour_rotation(colours):
        h = weighted_sum(colours, weights)
        own_sigma, caveat = (
            white.measure(h, weighted_sum(is_clipped, weights**2)) if sigma is None else (sigma, "")
        )
        own_sigma *= colour_share if colour_share and weights.min() < 0 else 1
        # Without noise, the levels serve only to fill in the missing pixels.
        found.append(channels.discretize(h, weights, max(own_sigma, least), prior, q))
        caveats.append(caveat)

    if may_be_clean:  # apart from its missing pixels
        return found
    strongest = max(channel.sigma for channel in found)
    if not sigma and strongest <= least:
        checks.warn(
            "denoise found no noise that it can measure, so it changes nothing. Give sigma."
        )
    elif not colour_share and any(channel.spacing > channel.sigma > least for channel in found):
        checks.warn(
            "the noise is finer than the levels that denoise solves on, so it removes little of "
            "it. The picture may be clean. If not, denoise parts with a smaller range of values."
        )
    elif caveat := next(filter(None, caveats), ""):
        checks.warn(f"denoise may take detail for noise, or miss noise, since {caveat}")
    return found


def _solve(
    found: list[Channel], colours: Array, alpha: float, kind: str, image: Array, variance: Array
) -> bool:
    """Add each channel's posterior to `image` and `variance`. Return whether LBP converged."""
    converged = True
    total = 2 * len(found) * len(found[0].plane.tiles())
    with progress.bar("denoising", total, bar_format=progress.FRACTION) as bar:
        for channel in found:
            own_mean, own_variance, own_converged = channels.posterior(channel, colours, alpha, bar)
            if kind == "camera":
                camera.restore_coarse_detail(own_mean, colours, channel.weights)
            for k, weight in enumerate(np.resize(channel.weights, image.shape[2])):
                image[..., k] += weight * own_mean
                variance[..., k] += weight**2 * own_variance
            converged &= own_converged
            del own_mean, own_variance  # the next channel needs their memory
    if not converged:
        checks.warn(
            f"denoise did not converge in {tiles.MAX_SWEEPS} sweeps. Lower alpha, or try 'log'.",
            ConvergenceWarning,
        )
    return converged
