"""From values to an image file, in the format that its name's ending asks for."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .. import atomic
from ..types import Array, FilePath
from .metadata import DESCRIPTIVE, DIRECTORIES, NO_METADATA, Metadata, as_stored

WITH_ALPHA = ("TIFF", "PNG", "WEBP", "AVIF")
WITH_METADATA = (*WITH_ALPHA, "JPEG")
FORMATS = (*WITH_METADATA, "PPM", "BMP", "GIF", "TGA", "JPEG2000")


def write(
    path: FilePath, values: Array, dtype: np.dtype[Any], metadata: Metadata = NO_METADATA
) -> None:
    """Store the values as this type, with the metadata of the file that they came from."""
    import imagecodecs
    from PIL import Image

    path, values = Path(path).expanduser(), np.atleast_3d(values)
    format = Image.registered_extensions().get(path.suffix.lower(), "")
    height, width, channels = values.shape
    is_deep = dtype.name == "uint16"
    losses = {
        "picture": format not in FORMATS,
        f"type {dtype}": format != "TIFF"
        and not (dtype.name == "uint8" or (is_deep and format in ("PNG", "PPM"))),
        "transparency": channels % 2 == 0 and format not in WITH_ALPHA,
        "colour profile or EXIF data": any(metadata[1:]) and format not in WITH_METADATA,
    }
    if lost := [what for what, is_lost in losses.items() if is_lost]:
        raise ValueError(
            f"{path} cannot hold the {lost[0]}. Use .png for 8 or 16 bits, or .tif for any type."
        )
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        # Only PGM and PPM can state a white of their own. A TIFF keeps the numbers, for measuring.
        white = metadata.white or limits.max
        stretch = 1 if format in ("PPM", "TIFF") else limits.max / white
        values = np.rint(values * np.float64(stretch)).clip(limits.min, limits.max)
    values = values.astype(dtype.newbyteorder("="), order="C")

    if format == "TIFF":
        content = _tiff(values, metadata)
    elif format == "PPM":
        header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{int(white)}\n"
        content = header.encode() + values.astype(">u2" if white > 255 else "u1").tobytes()
    elif is_deep:  # a PNG, which gets the metadata chunks that Pillow writes for a single pixel
        deep = bytes(imagecodecs.png_encode(values))
        small = _by_pillow(np.zeros((1, 1, 1), np.uint8), format, metadata)
        content = deep[:33] + small[33 : small.rindex(b"IDAT") - 4] + deep[33:]  # after the header
    else:
        content = _by_pillow(values, format, metadata)
    atomic.write(path.resolve(), content)


def _by_pillow(values: Array, format: str, metadata: Metadata) -> bytes:
    from PIL import Image

    image, file = Image.fromarray(values[..., 0] if values.shape[2] == 1 else values), io.BytesIO()
    image.save(file, format, icc_profile=metadata.icc_profile, exif=metadata.exif or b"")
    return file.getvalue()


def _tiff(values: Array, metadata: Metadata) -> bytes:
    import tifffile
    from PIL import Image, TiffImagePlugin

    (exif := Image.Exif()).load(metadata.exif or b"")
    texts = as_stored({tag: str(exif[tag]) for tag in DESCRIPTIVE if tag in exif})
    # tifffile writes no EXIF directories. So it reserves a tag with the next number for each, and
    # we append the directory and point that tag at it.
    directories = [tag for tag in DIRECTORIES if exif.get_ifd(tag)]
    reserved: list[Any] = [(tag + 1, "I", 1, 0) for tag in directories]
    channels = values.shape[2]
    tifffile.imwrite(
        file := io.BytesIO(),
        values[..., 0] if channels == 1 else values,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=None if channels % 2 else ["unassalpha"],
        byteorder="<",
        iccprofile=metadata.icc_profile,
        extratags=[(tag, "s", 0, text.encode()) for tag, text in texts.items()] + reserved,
        metadata=None,
        software=False,
    )
    content = bytearray(file.getvalue())
    for tag in directories:
        entries = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II", group=tag)
        entries.update(as_stored(exif.get_ifd(tag)))
        content += bytes(len(content) % 2)
        entry = content.index(struct.pack("<HHII", tag + 1, 4, 1, 0))
        struct.pack_into("<HHII", content, entry, tag, 4, 1, len(content))
        content += entries.tobytes(len(content))
    return bytes(content)
