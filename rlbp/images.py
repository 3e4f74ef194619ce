"""Pictures as arrays of levels 0 to q - 1: making them from files, and checking them."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .support import checks, imagefiles
from .support.types import Array, FilePath

MAX_LEVELS = 256
_RESCALE = "Rescale it, or give it to rlbp.denoise, which takes any units."


def load_image(
    path: FilePath,
    q: int = 8,
    size: int | tuple[int, int] | None = None,
    white: float | None = None,
) -> Array:
    """Read a picture as an image of q levels, for the restoration of Section IV.

    Parameters
    ----------
    path : str or Path
        The image file.
    q : int, default 8
        The number of levels, up to 256. The intensities fall into q equal bins.
    size : int or (int, int), optional
        A side, or the height and width, in pixels. The largest centred part of that shape is
        scaled to it. By default the picture keeps its size.
    white : float, optional
        The stored value that is white, such as 4095 for 12 bits in a 16-bit file. By default it is
        the largest that the file can hold, or 1 for floats. Values beyond it count as white.

    Returns
    -------
    ndarray of int, shape (H, W) for a grey picture or (H, W, 3) for colour
        The levels, from 0 to q - 1. They are masked where a TIFF marks its pixels as missing.

    Notes
    -----
    The picture is turned upright by its EXIF tag. Transparency and colour profiles are ignored.

    Examples
    --------
    >>> import rlbp
    >>> from rlbp.compendium.pictures import image_path
    >>> rlbp.load_image(image_path("coffee"), q=8, size=16).shape
    (16, 16, 3)
    """
    q = checks.integer("q", q, 2, MAX_LEVELS)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of an image file, not {type(path).__name__}")
    shape = None if size is None else _shape(size)
    white = None if white is None else checks.real("white", white, strict=True)
    stored, (usual, *_) = imagefiles.read(path)
    if stored.ndim == 3:
        stored = stored[..., 0] if stored.shape[2] == 2 else stored[..., :3]
    values, is_missing = np.ma.filled(stored, 0), np.ma.getmaskarray(stored)
    if white is not None or usual != 255:
        values = checks.array(os.fspath(path), values)
        white = white or _usual_white(os.fspath(path), values, usual)
        values = np.clip(values / white * 256, 0, 255).astype(np.uint8)
    if shape:
        values = _fitted(values, shape)
        # A pixel of the result is missing if any part of it is.
        shares = [
            _fitted(one.astype(np.float32), shape)
            for one in np.moveaxis(np.atleast_3d(is_missing), 2, 0)
            if is_missing.any()
        ]
        is_missing = np.dstack(shares).reshape(values.shape) > 0 if shares else np.zeros((), bool)
    levels = values.astype(np.int64) * q // 256
    return np.ma.masked_array(levels, is_missing) if is_missing.any() else levels


def _fitted(values: Array, shape: tuple[int, int]) -> Array:
    """The largest centred part of this shape, scaled to it."""
    from PIL import Image, ImageOps

    return np.asarray(ImageOps.fit(Image.fromarray(values), shape[::-1], Image.Resampling.BOX))


def _usual_white(name: str, values: Array, white: float | None) -> float:
    """The white that a deep file's type implies, provided that its values agree with that."""
    low, high = values.min(), values.max()
    is_ambiguous = white is None and 0 < high <= 255
    white = white or 65535
    if is_ambiguous or low < 0 or high > white or 0 < high < white / 4:
        guess = f"{high:g}" if white == 1 else 2 ** int(high).bit_length() - 1
        raise ValueError(
            f"{name} holds values from {low:g} to {high:g}. Its type suggests that {white} is "
            f"white, and its values suggest white={guess}. Pass the right one as `white`."
        )
    return white


def _shape(size: Any) -> tuple[int, int]:
    sides = list(size) if isinstance(size, tuple | list) else [size, size]
    if len(sides) != 2:
        raise ValueError(f"size must be a side or (height, width), not {size!r}")
    height, width = (checks.integer("size", side, 1) for side in sides)
    if height * width > imagefiles.MAX_PIXELS:
        raise ValueError(f"size must make at most {imagefiles.MAX_PIXELS:,} pixels, not {size!r}")
    return height, width


def _as_picture(name: str, image: Any, q: int) -> Array:
    """A float array shaped like a picture that is small enough to solve. NaN is missing."""
    q = checks.integer("q", q, 2, checks.MAX_STATES)
    if isinstance(image, str | os.PathLike):
        raise TypeError(f"{name} must be an array; read the file with rlbp.load_image")
    if isinstance(image, np.ndarray) and image.ndim >= 2:  # before any copy is made
        pixels = image.shape[0] * image.shape[1]
        checks.solve_size(f"{name} of {pixels:,} pixels", pixels, 2 * pixels, q)
    if np.ma.isMaskedArray(image):
        image = np.ma.filled(image.astype(float), np.nan)
    values = checks.array(name, image, infinite=True)
    if values.ndim < 2 or values.shape[2:] not in ((), (1,), (3,)) or not values.size:
        raise ValueError(
            f"{name} must have shape (H, W), (H, W, 1) or (H, W, 3), not {values.shape}"
        )
    return values


def as_noisy(noisy: ArrayLike, q: int) -> Array:
    """Check the argument `noisy`, and return it as floats with NaN for missing pixels."""
    values = _as_picture("noisy", noisy, q)
    require_observed(values)
    return values


def require_observed(values: Array) -> None:
    """Refuse infinite pixels, and a colour channel in which every pixel is missing."""
    if np.isinf(values).any():
        raise ValueError("noisy holds infinity; mark a missing pixel with NaN")
    if np.isnan(values).all(axis=(0, 1)).any():
        raise ValueError("noisy has a channel in which every pixel is missing (NaN or masked)")


def _wrong_scale(name: str, values: Array, expected: str) -> str:
    return (
        f"{name} should hold {expected}, but its values run from {values.min():.4g} to "
        f"{values.max():.4g}, as if on another scale, such as 0…1, 0…255 or ±1."
    )


def as_levels(image: ArrayLike, q: int) -> Array:
    """Check the argument `image`, and return its levels as floats."""
    values = _as_picture("image", image, q)
    if np.isnan(values).any():
        raise ValueError("image is the clean original, so no pixel may be NaN or masked")
    if values.min() < 0 or values.max() > q - 1 or (values != np.round(values)).any():
        problem = _wrong_scale("image", values, f"whole numbers from 0 to {q - 1} (q - 1)")
        raise ValueError(f"{problem} Rescale and round it, or read it with rlbp.load_image.")
    return values


def check_scale(noisy: Array, q: int, sigma: float, alpha: float) -> None:
    """Refuse data that levels plus noise cannot have made, and warn of what they hardly could."""
    missing = np.isnan(noisy)
    if alpha == 0 and missing.any():
        raise ValueError("with alpha = 0 no neighbour can fill in the missing pixels of noisy")
    values = noisy[~missing]
    low, high = values.min(), values.max()
    n = values.size
    expected = f"levels from 0 to {q - 1} (q - 1) plus noise of deviation {sigma:g}"
    problem = f"{_wrong_scale('noisy', values, expected)} {_RESCALE}"
    dark = q > 2 and n >= 16 and high <= 1 + 6 * sigma
    # Noise would push half of a dark picture's values outside 0…1.
    is_unit_scale = dark and low >= 0 and high <= 1 and (values % 1 > 0).any()
    if is_unit_scale or low < -1 - 10 * sigma or high > q + 10 * sigma:
        raise ValueError(problem)
    # Half of the noise's power may fall beyond the nearer end of the levels, and a little beyond
    # the other. The terms in n allow for chance.
    share = (1 + np.exp(-(((q - 1) / sigma) ** 2) / 2)) / 2 + 5 / n**0.5 + 25 / n
    outside = np.mean((values - values.clip(0, q - 1)) ** 2)
    too_wide = outside > max(0.01, sigma**2 * share)
    too_dark = dark and np.mean(values**2) < 1 + sigma**2 * (1 - 4 / n**0.5)
    if too_wide or too_dark:
        checks.warn(problem)
