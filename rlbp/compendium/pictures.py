"""The `images` parameter: shipped pictures by name, or a reader's files."""

from __future__ import annotations

from pathlib import Path

from ..images import load_image
from ..support import imagefiles
from ..support.types import Array
from . import files


def shipped() -> list[str]:
    """List the names of the pictures that come with the package."""
    return sorted(path.stem for path in files.IMAGES.glob("*.png"))


def image_path(name: str) -> Path:
    """Find a shipped picture by its name, or else a reader's file."""
    return files.IMAGES / f"{name}.png" if name in shipped() else Path(name).expanduser()


def load_pictures(
    names: list[str], q: int, size: int | None, white: float | None = None
) -> dict[str, Array]:
    """Read the pictures that an `images` parameter names.

    Parameters
    ----------
    names : list of str
        Image files, or the names of shipped pictures such as "coffee".
    q : int
        The number of levels.
    size : int or None
        The side of the square that each is cut and scaled to, in pixels. None keeps its size.
    white : float, optional
        The stored value that is white, as for `rlbp.load_image`.

    Returns
    -------
    dict
        Each picture's levels, of shape (H, W) or (H, W, 3). The key is the file's name without
        folder and ending, unless two pictures share that.

    Examples
    --------
    >>> from rlbp.compendium import load_pictures
    >>> load_pictures(["coffee"], q=8, size=16)["coffee"].shape
    (16, 16, 3)
    """
    stems = [Path(name).stem for name in names]
    return {
        stem if stems.count(stem) == 1 else name: load_image(image_path(name), q, size, white)
        for name, stem in zip(names, stems, strict=True)
    }


def read_picture(name: str) -> Array:
    """Read a picture's values as they are stored, which is what `rlbp.denoise` works on.

    Parameters
    ----------
    name : str
        An image file, or the name of a shipped picture.

    Returns
    -------
    ndarray, shape (H, W) or (H, W, C)
        The values, upright and of the file's own type.

    Examples
    --------
    >>> from rlbp.compendium import read_picture
    >>> read_picture("coffee").dtype
    dtype('uint8')
    """
    return imagefiles.read(image_path(name)).values
