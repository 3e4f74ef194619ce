"""Beyond the paper: its restoration model on a real photograph, with nothing to tune.

docs/denoising.md has the method and its limits.
"""

import math
import os
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import calibration, imagefiles, images, noise, tiles
from .kernels.jit import Array
from .solution import ConvergenceWarning
from .support import checks, display, progress

STATES = (48, 64, 96, 128)  # few choices, since the kernel is compiled for each
COARSEST = 0.6  # spacing of the levels, in deviations of the noise
KNEE = 0.6  # w of the log prior, in spacings of the levels
SILENT = 1e-12  # of the range of values: the least noise that is assumed
SEARCHES = {"log": (1.0, 1.2), "absolute": (1.0, 1.5), "quadratic": (1.0, 2.5)}  # start, step
# Luminance and two colour differences. A rotation keeps white noise white.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, eq=False, repr=False)
class Denoised(display.Tabulated):
    """The result of `denoise`."""

    image: Array  #: the posterior mean, in the input's shape and units
    std: Array  #: the posterior deviation, likewise; 0 for alpha
    sigma: float  #: of the noise, in the input's units
    alpha: float
    converged: bool
    scores: dict[float, float]  #: the leave-one-out score of each alpha that was tried
    dtype: np.dtype[Any]  #: the input's

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `image` at the input's bit depth: 16 bits as .png, floats as .tif."""
        imagefiles.write(path, self.image, self.dtype)

    def _summary(self) -> dict[str, Any]:
        return {
            "image": " × ".join(map(str, self.image.shape)),
            "noise σ": self.sigma,
            "prior weight α": self.alpha,
            "mean posterior deviation": float(self.std.mean()),
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Denoised({self.image.shape}, sigma={self.sigma:.4g}, alpha={self.alpha:.3g}, {state})"
        )


class Channel(NamedTuple):
    """One mixture of the colours, and the levels that it is solved on."""

    mixture: Array
    sigma: float
    origin: float
    spacing: float
    plane: tiles.Plane


def _prior(name: str, width: float, distance: Array) -> Array:
    if name == "log":
        return -np.log1p(distance / KNEE)
    return -distance / width if name == "absolute" else -((distance / width) ** 2) / 2


def _read(noisy: Any) -> tuple[Array, Array]:
    """The picture as it was stored, and its colours as (H, W, 1 or 3), with NaN where missing."""
    if isinstance(noisy, str | os.PathLike):
        noisy = imagefiles.read(noisy).values
    if hasattr(noisy, "getbands"):  # from Pillow
        noisy = imagefiles.pixels(noisy, {}).values
    plain = isinstance(noisy, np.ndarray) and noisy.dtype.kind in "iuf"
    stored = np.asarray(noisy) if plain else checks.array("noisy", noisy, infinite=True)
    if stored.ndim < 2 or stored.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or not stored.size:
        raise ValueError(
            f"noisy must have shape (H, W), or (H, W, C) with 1 to 4 channels, not {stored.shape}"
        )
    checks.memory(
        f"denoising {stored.shape}", 22.0 * stored.size + 60.0 * math.prod(stored.shape[:2])
    )
    masked = np.ma.is_masked(noisy)
    colours = np.atleast_3d(
        np.where(np.ma.getmaskarray(noisy), np.nan, stored) if masked else stored
    )
    colours = colours[..., : 3 if colours.shape[2] > 2 else 1]
    images.require_observed(colours)
    return stored, colours


def _mixtures(colours: Array) -> Array:
    """Orthonormal rows, which turn the colours into the planes that are solved."""
    missing = np.isnan(colours)
    unused = any(np.nanmin(one) == np.nanmax(one) for one in np.moveaxis(colours, 2, 0))
    if colours.shape[2] == 1 or unused or (missing.any(axis=2) != missing.all(axis=2)).any():
        return np.eye(colours.shape[2])  # a rotation would spread one colour's fault to the others
    return OPPONENT


def _mix(colours: Array, mixture: Array) -> Array:
    plane = np.zeros(colours.shape[:2])
    for k in np.flatnonzero(mixture):
        plane += mixture[k] * colours[..., k]
    return plane


def _bulk(values: Array) -> Array:
    """Their range, without the outermost thousandths."""
    skip = min(1 + values.size // 1000, (values.size - 1) // 2)
    return np.partition(values, [skip, -1 - skip])[[skip, -1 - skip]].astype(float)


def _channel(h: Array, mixture: Array, sigma: float, prior: str, q: int | None) -> Channel:
    """Choose levels that cover the plane h, but for its outliers."""
    missing = np.isnan(h)
    seen = h[~missing]
    bulk = _bulk(seen)
    margin = (bulk[1] - bulk[0]) / 4 + 4 * sigma
    low, high = max(seen.min(), bulk[0] - margin), min(seen.max(), bulk[1] + margin)
    span = max(high - low, 4 * sigma)
    q = q or next((count for count in STATES if span / (count - 1) <= COARSEST * sigma), STATES[-1])
    origin, spacing = (low + high - span) / 2, span / (q - 1)
    if missing.any():
        from scipy import ndimage

        nearest = ndimage.distance_transform_edt(
            missing, return_distances=False, return_indices=True
        )
        h = h[tuple(nearest)]
    levels = ((h - origin) / spacing).clip(0, q - 1).astype(np.float32)
    width = max(sigma / spacing, 1.0)
    xi = partial(_prior, prior, width)
    plane = tiles.Plane(levels, missing if missing.any() else None, q, width, xi)
    return Channel(mixture, sigma, origin, spacing, plane)


def _solve(channel: Channel, colours: Array, alpha: float, bar: Any) -> tuple[Array, Array, bool]:
    """The posterior mean and variance of one mixture of the colours, in their units."""
    plane, spacing, sigma = channel.plane, channel.spacing, channel.sigma
    level, spread, converged = plane.posterior(alpha, bar)
    calibration.smooth_terraces(plane, level, spread, alpha)
    plane.idle.clear()
    h = _mix(colours, channel.mixture)
    # Where the noise is finer than the levels, a level stands for a range of values, and only
    # this share of a pixel's distance from it is noise.
    share = (sigma / (plane.width * spacing)) ** 2
    mean = h + share * spacing * (level - plane.h).astype(float)
    variance = (share * spacing) ** 2 * spread.astype(float) + max(0, 1 - share) * sigma**2
    variance[(h < channel.origin - sigma) | (h > channel.origin + spacing * plane.q)] = sigma**2
    if plane.missing is not None:
        mean[plane.missing] = channel.origin + spacing * level[plane.missing].astype(float)
        variance[plane.missing] = spacing**2 * spread[plane.missing].astype(float)
    return mean, variance, converged


def _channels(colours: Array, sigma: float | None, prior: str, q: int | None) -> list[Channel]:
    """Each with its noise, as given or as found. Warns of what may make the result worse."""
    clipped = np.isin(colours, noise.clipping(colours))
    channels, doubts = [], []
    scale = np.ptp(_bulk(colours[~np.isnan(colours)])) or 1.0
    for mixture in _mixtures(colours):
        h = _mix(colours, mixture)
        found = noise.Noise(sigma) if sigma else noise.estimate(h, _mix(clipped, mixture**2))
        # Without noise, the levels serve only to fill in the missing pixels.
        channels.append(_channel(h, mixture, max(found.sigma, SILENT * scale), prior, q))
        if found.doubt:
            doubts.append(found.doubt)
    worst = max(channels, key=lambda channel: channel.sigma)
    if sigma is None and worst.sigma <= SILENT * scale:
        checks.warn(
            "denoise found no noise that it can measure, so it changes nothing. Give sigma."
        )
    elif any(channel.spacing > channel.sigma > SILENT * scale for channel in channels):
        checks.warn(
            f"the noise (σ = {worst.sigma:.3g}) is finer than the levels that denoise solves on, "
            "so it removes little of it. The picture may be clean. If not, raise q, or denoise "
            "parts with a smaller range of values."
        )
    elif doubts:
        checks.warn(
            f"denoise may take detail for noise, or miss noise, since {doubts[0]}. Compare the "
            "result with the input, or give sigma."
        )
    return channels


def denoise(
    noisy: Any,
    sigma: float | None = None,
    alpha: float | None = None,
    prior: str = "log",
    q: int | None = None,
) -> Denoised:
    """Remove white Gaussian noise: the mean and deviation of Eq. 42's posterior, by LBP.

    noisy: an image file, or an array in any units: grey or RGB, with or without alpha, which is
        kept. NaN and masked pixels are filled in.
    sigma: the noise's deviation, in those units.
    alpha: the weight of the prior.
    prior: ξ for neighbours that differ by d: "log" for -ln(1 + d/w), where w is 0.6 of a level;
        or the paper's "absolute", -d/σ, and "quadratic", -d²/2σ².
    q: the number of levels.

    What is None is chosen from the noisy picture alone.

    >>> clean = np.tile(np.repeat([60.0, 180.0], 32), (64, 1))
    >>> result = denoise(np.random.default_rng(0).normal(clean, 10))
    >>> round(result.sigma), bool(np.std(result.image - clean) < 2)
    (10, True)
    """
    if not isinstance(prior, str) or prior not in SEARCHES:
        raise ValueError(f"prior must be 'log', 'absolute' or 'quadratic', not {prior!r}")
    sigma = None if sigma is None else checks.real("sigma", sigma, strict=True)
    alpha = None if alpha is None else checks.real("alpha", alpha)
    q = None if q is None else checks.integer("q", q, 2, 1024)
    stored, colours = _read(noisy)
    count = colours.shape[2]
    if all(np.array_equal(colours[..., 0], colours[..., k], equal_nan=True) for k in range(count)):
        colours = colours[..., :1]  # grey, though it may be stored as colour

    channels = _channels(colours, sigma, prior, q)
    planes = [channel.plane for channel in channels]
    scores = calibration.search(planes, *SEARCHES[prior]) if alpha is None else {}
    alpha = max(scores, key=scores.__getitem__) if alpha is None else alpha
    image, std = np.zeros((2, *np.atleast_3d(stored).shape))
    image[..., count:], converged = np.atleast_3d(stored)[..., count:], True
    total = 2 * len(planes) * len(planes[0].tiles())
    with progress.bar("denoising", total, bar_format=progress.FRACTION) as bar:
        for channel in channels:
            mean, variance, settled = _solve(channel, colours, alpha, bar)
            for k, weight in enumerate(np.resize(channel.mixture, count)):
                image[..., k] += weight * mean
                std[..., k] += weight**2 * variance
            converged &= settled
            del mean, variance  # the next plane needs their memory
    sigmas = np.array([channel.sigma for channel in channels])
    sigma = math.sqrt(np.mean(sigmas[sigmas > 1e-6 * sigmas.max()] ** 2))  # but for unused colours
    ends, span = noise.clipping(colours), (np.nanmin(colours), np.nanmax(colours))
    for k in range(count):
        noise.unclip(image[..., k], std[..., k], sigma, ends)
        image[..., k].clip(*span, out=image[..., k])
    if not converged:
        problem = f"denoise did not settle in {tiles.MAX_SWEEPS} sweeps. Lower alpha, or try 'log'."
        checks.warn(problem, ConvergenceWarning)
    image, std = image.reshape(stored.shape), np.sqrt(std, out=std).reshape(stored.shape)
    return Denoised(image, std, sigma, alpha, converged, scores, stored.dtype)
