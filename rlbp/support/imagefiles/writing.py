"""From values to an image file, in the format that its name's ending asks for."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from .. import atomic, checks
from ..types import Array, FilePath
from . import tiff
from .metadata import NO_METADATA, Metadata

_HOLD_METADATA = ("TIFF", "PNG", "JPEG", "WEBP", "AVIF")
# Pillow would scale a picture of any other size.
_ICONS = {"ICO": [(k, k) for k in (16, 24, 32, 48, 64, 128, 256)], "ICNS": [(1024, 1024)]}


def write(
    path: FilePath, values: Array, dtype: np.dtype[Any], metadata: Metadata = NO_METADATA
) -> None:
    """Store the values as this type, with the metadata of the file that they came from."""
    from PIL import Image

    path = Path(path).expanduser()
    format = Image.registered_extensions().get(path.suffix.lower())
    values = np.atleast_3d(values)
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        # Only PGM and PPM can state a white of their own. A TIFF keeps the numbers, for measuring.
        stretch = (
            limits.max / metadata.white if metadata.white and format not in ("PPM", "TIFF") else 1
        )
        values = np.rint(values * np.float64(stretch)).clip(limits.min, limits.max)
    values = values.astype(dtype.newbyteorder("="))
    metadata = _storable(metadata, format, path)

    if format == "TIFF":
        content = tiff.encode(values, metadata)
    elif format == "PPM" and dtype.name in ("uint8", "uint16") and values.shape[2] in (1, 3):
        height, width, channels = values.shape
        white = int(metadata.white or np.iinfo(dtype).max)
        header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n"
        content = header.encode() + values.astype(">u2" if white > 255 else "u1").tobytes()
    elif format == "PNG" and dtype.name == "uint16":
        content = _deep_png(values, metadata)
    elif format and dtype.name == "uint8":
        content = _by_pillow(values, format, metadata)
    else:
        raise ValueError(
            f"{path} cannot hold {values.shape[2]} channels of {dtype}. Use .png for 8 or 16 bits, "
            "or .tif for any type."
        )
    atomic.write(path.resolve(), content)


def _storable(metadata: Metadata, format: str | None, path: Path) -> Metadata:
    """The metadata that this file can hold. Warns of the rest."""
    if format not in _HOLD_METADATA and (metadata.icc_profile or metadata.exif):
        checks.warn(f"{path} cannot hold the colour profile or EXIF data. Use .tif or .png.")
    elif metadata.icc_profile and metadata.icc_profile[16:20] in (b"CMYK", b"Lab "):
        checks.warn(f"{path} gets no colour profile, since the picture was converted to RGB.")
        return metadata._replace(icc_profile=None)
    return metadata


def _by_pillow(values: Array, format: str, metadata: Metadata) -> bytes:
    from PIL import Image

    picture = Image.fromarray(values[..., 0] if values.shape[2] == 1 else values)
    if format not in Image.SAVE or format in _ICONS and picture.size not in _ICONS[format]:
        raise ValueError(
            f"a picture of {picture.width} × {picture.height} pixels cannot be written as "
            f"{format}. Use .png or .tif."
        )
    picture.save(
        file := io.BytesIO(), format, icc_profile=metadata.icc_profile, exif=metadata.exif or b""
    )
    return file.getvalue()


def _deep_png(values: Array, metadata: Metadata) -> bytes:
    """A PNG of 16 bits, with the metadata chunks that Pillow writes for a single pixel."""
    import imagecodecs

    deep = bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))
    small = _by_pillow(np.zeros((1, 1, 1), np.uint8), "PNG", metadata)
    header = 33  # bytes of the signature and the first chunk
    return deep[:header] + small[header : small.rindex(b"IDAT") - 4] + deep[header:]
