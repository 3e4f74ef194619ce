"""From an image file to its values.

They are (H, W) for grey, or (H, W, C) for grey and alpha, RGB, or RGB and alpha.
"""

import math
import os
import re
import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..types import Array, FilePath
from . import tiff
from .metadata import ORIENTATION, Metadata, check_size, exif_bytes, upright

# The format's number, the width, the height and the value of white, with comments between them.
_NETPBM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*)+(\d+)" * 3 + rb"\s")


class Pixels(NamedTuple):
    """A picture's values as they are stored, and the value that is white if its type has one."""

    values: Array
    white: float | None


def read(path: FilePath) -> Pixels:
    """Read the first picture of a file, upright. Pixels that it marks as missing are masked."""
    values, metadata = read_with_metadata(path)
    return Pixels(values, metadata.white)


def read_with_metadata(path: FilePath) -> tuple[Array, Metadata]:
    """Read a picture as `read` does, and also what `write` needs to store it as it came."""
    from PIL import Image

    name = os.fspath(path)
    left_out: list[str] = []
    with open(os.path.expanduser(name), "rb") as file:
        try:
            with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
                result = _decode(file, left_out)
        except Image.UnidentifiedImageError:
            is_array = Path(name).suffix.lower() in (".npy", ".npz")
            advice = "Read it with numpy.load." if is_array else "Save it as PNG or TIFF."
            raise ValueError(f"{name} is not an image in a known format. {advice}") from None
        except Exception as error:  # each decoder has its own exceptions
            raise ValueError(f"{name} cannot be read as an image: {error}") from None
    if left_out:
        checks.warn(
            f"{name} was read without {' and '.join(left_out)}. To use that, read the file with "
            "tifffile or imagecodecs, and pass the array."
        )
    return result


def _decode(file: Any, left_out: list[str]) -> tuple[Array, Metadata]:
    """Choose a decoder that keeps the depth. Pillow would cut deep colour to 8 bits."""
    import imagecodecs
    from PIL import Image

    head = file.read(2**16)
    file.seek(0)
    if header := _NETPBM_HEADER.match(head):
        return _netpbm(header, file.read()[header.end() :])
    if head[:4] in tiff.SIGNATURES and (decoded := tiff.read(file, left_out)):
        return decoded

    picture = Image.open(file)
    check_size(picture.width * picture.height)
    if picture.format == "FITS" and picture.mode != "L":
        raise ValueError("Pillow misreads deep FITS files. Read it with astropy.io.fits.getdata.")
    # A camera's JPEG may hold previews as further frames (MPO), and a TIFF's pages are counted.
    if (frames := getattr(picture, "n_frames", 1)) > 1 and picture.format not in ("MPO", "TIFF"):
        left_out.append(f"all but the first of its {frames} frames")
    if picture.format in ("JPEG2000", "AVIF"):  # any amount of metadata may precede their depth
        file.seek(0)
        head = file.read()
    bits = _bits(picture.format, head)
    decoder = {
        "PNG": imagecodecs.png_decode,
        "JPEG2000": imagecodecs.jpeg2k_decode,
        "AVIF": imagecodecs.avif_decode,
    }.get(str(picture.format))
    if bits > 8 and decoder:
        orientation = picture.getexif().get(ORIENTATION, 1)
        file.seek(0)
        values = decoder(file.read())
        values = values[0] if frames > 1 and picture.format == "AVIF" else values
        white = 2 ** (bits - (values.dtype.kind == "i")) - 1
        return upright(values, orientation), _metadata(picture, white)
    if bits > 8:
        left_out.append("its bits beyond the first 8")
    return from_pillow(picture)


def _bits(format: str | None, head: bytes) -> int:
    """The depth that a file's header states, for the formats that Pillow may cut to 8 bits."""
    if format == "JPEG2000":
        start = 0  # of the code stream, which is the whole file or lies in its box "jp2c"
        while not head.startswith(b"\xff\x4f\xff\x51", start):
            length, kind = struct.unpack_from(">I4s", head, start)
            start += (16 if length == 1 else 8) if kind == b"jp2c" else max(length, 8)
        return head[start + 42] % 128 + 1
    if format == "AVIF":
        return {2: 10, 3: 12}.get(head[head.find(b"av1C") + 6] >> 5 & 3, 8)
    return head[24] if format == "PNG" else 8 * head[3] if format == "SGI" else 8


def _netpbm(header: re.Match[bytes], body: bytes) -> tuple[Array, Metadata]:
    """PGM and PPM, whose values Pillow would rescale."""
    number, width, height, white = map(int, header.groups())
    check_size(width * height)
    shape = (height, width, 3) if number in (3, 6) else (height, width)
    if number < 5:  # the values are text
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[: math.prod(shape)], np.int64)
    else:
        values = np.frombuffer(body, ">u2" if white > 255 else "u1", math.prod(shape))
    return values.reshape(shape).astype(np.uint16 if white > 255 else np.uint8), Metadata(white)


def from_pillow(picture: Any) -> tuple[Array, Metadata]:
    """Take the values of an image that Pillow has opened, turned upright."""
    from PIL import ImageOps

    turned = ImageOps.exif_transpose(picture)
    if picture.mode == "F" or picture.mode.startswith("I"):
        white = {"F": 1, "I": None}.get(picture.mode, 65535)
        return np.asarray(turned), _metadata(picture, white)
    colours = "L" if picture.mode in ("1", "L", "LA") else "RGB"
    values = np.asarray(turned.convert(colours + "A" * picture.has_transparency_data))
    return values, _metadata(picture, 255)


def _metadata(picture: Any, white: float | None) -> Metadata:
    exif = exif_bytes(picture.getexif(), is_tiff=picture.format == "TIFF")
    return Metadata(white, picture.info.get("icc_profile"), exif)
