"""What an image file holds besides its values."""

from typing import Any, NamedTuple

import numpy as np

from ..types import Array

MAX_PIXELS = 80_000_000

# Tags, which TIFF and EXIF share.
ORIENTATION = 274
DESCRIPTIVE = (271, 272, 305, 306, 315, 33432)  # make, model, software, date, artist, copyright
DIRECTORIES = (34665, 34853)  # of the exposure and of the position
_POINTER = 40965  # to a further directory, at an offset that holds only in the original file


class Metadata(NamedTuple):
    """What `write` needs, to store a picture as it came."""

    white: float | None = None  # the stored value that is white, if the file's type says so
    icc_profile: bytes | None = None
    exif: bytes | None = None  # without the orientation, since the values are upright


NO_METADATA = Metadata()


def check_size(pixels: int) -> None:
    """Refuse a file before it is decoded, if it is too large."""
    if pixels > MAX_PIXELS:
        raise ValueError(f"it has over {MAX_PIXELS:,} pixels; reduce it in an image editor")


def upright(values: Array, orientation: int) -> Array:
    """Turn and mirror the values as this EXIF orientation, from 1 to 8, says."""
    values = values.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else values
    flips = {2: [1], 3: [0, 1], 4: [0], 6: [1], 7: [0, 1], 8: [0]}
    return np.flip(values, tuple(flips.get(orientation, [])))


class _StoredText(str):
    """A tag's text. Pillow reads its bytes as Latin-1, but would write "?" for all but ASCII."""

    def encode(self, *arguments: Any, **options: Any) -> bytes:
        return super().encode("latin-1", "replace")


def as_stored(value: Any) -> Any:
    """Return a tag's value in a form that is written with the bytes that it had."""
    return _StoredText(value) if isinstance(value, str) else value


def directory(exif: Any, tag: int) -> dict[int, Any]:
    """Return the entries of one of the `DIRECTORIES`, ready to be written elsewhere."""
    return {code: as_stored(value) for code, value in exif.get_ifd(tag).items() if code != _POINTER}


def exif_bytes(exif: Any, is_tiff: bool) -> bytes | None:
    """Serialize Pillow's Exif without the orientation, and without the tags of a TIFF's layout."""
    from PIL import Image

    kept = Image.Exif()
    for tag in exif:
        if tag in DIRECTORIES:
            kept[tag] = directory(exif, tag)
        elif tag != ORIENTATION and (tag in DESCRIPTIVE or not is_tiff):
            kept[tag] = as_stored(exif[tag])
    return kept.tobytes() if len(kept) else None
