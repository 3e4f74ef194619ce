"""From an image file to its values.

Pillow reads most files, but cuts deep colour to 8 bits. So tifffile reads TIFF, and imagecodecs
the other deep formats.
"""

import io
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..types import Array, FilePath
from .metadata import ORIENTATION, Metadata, exif_bytes

MAX_PIXELS = 80_000_000
ICC_PROFILE, NO_DATA = 34675, 42113  # tags; in the second, GDAL names the value of a missing pixel
# The format's number, the width, the height and the value of white, with comments between them.
NETPBM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*)+(\d+)" * 3 + rb"\s")


class Picture(NamedTuple):
    """The values are (H, W) for grey, or (H, W, C) for grey and alpha, RGB, or RGB and alpha."""

    values: Array
    metadata: Metadata


def read(path: FilePath) -> Picture:
    """Read a picture whole and upright. Pixels that the file marks as missing are masked."""
    from PIL import Image

    content = Path(path).expanduser().read_bytes()
    try:
        if header := NETPBM_HEADER.match(content):
            return _netpbm(header, content[header.end() :])
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            is_tiff = content.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))
            return _tiff(content) if is_tiff else _other(content)
    except Image.UnidentifiedImageError:
        raise ValueError(
            f"{path} is not an image in a known format. Save it as PNG or TIFF, or pass its values "
            "as an array, such as numpy.load gives."
        ) from None
    except Exception as error:  # each decoder has its own exceptions
        raise ValueError(f"{path} cannot be read as an image: {error}") from None


def _require_one_picture(pixels: int, count: int = 1) -> None:
    if pixels > MAX_PIXELS:
        raise ValueError(f"it has over {MAX_PIXELS:,} pixels; reduce it in an image editor")
    if count > 1:
        raise ValueError(f"it has {count} pages or frames. Save one alone, or pass it as an array")


def _other(content: bytes) -> Picture:
    import imagecodecs
    from PIL import Image

    image = Image.open(io.BytesIO(content))
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # MPO adds previews
    _require_one_picture(image.width * image.height, frames)
    if (image.format == "FITS" and image.mode != "L") or (image.format, content[3]) == ("SGI", 2):
        raise ValueError(f"it is a {image.format} file of over 8 bits. Save it as TIFF")
    if image.format in ("JPEG2000", "AVIF") or (image.format == "PNG" and content[24] == 16):
        values = imagecodecs.imread(content, str(image.format).lower().replace("2000", "2k"))
        if values.itemsize > 1:
            orientation = image.getexif().get(ORIENTATION, 1)
            white = 65535 if image.format == "PNG" else None  # the others may use fewer bits
            return Picture(_upright(values, orientation), _metadata(image, white))
    return from_pillow(image)


def _netpbm(header: re.Match[bytes], body: bytes) -> Picture:
    """PGM and PPM, whose values Pillow would rescale."""
    number, width, height, white = map(int, header.groups())
    _require_one_picture(width * height)
    shape = (height, width, 3) if number in (3, 6) else (height, width)
    if number < 5:  # the values are text
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[: math.prod(shape)], np.int64)
    else:
        values = np.frombuffer(body, ">u2" if white > 255 else "u1", math.prod(shape))
    return Picture(values.reshape(shape).astype("u2" if white > 255 else "u1"), Metadata(white))


def from_pillow(image: Any) -> Picture:
    """Take the values of an image that Pillow has opened, turned upright."""
    from PIL import ImageOps

    turned = ImageOps.exif_transpose(image)
    if image.mode == "F" or image.mode.startswith("I"):
        return Picture(
            np.asarray(turned), _metadata(image, {"F": 1, "I": None}.get(image.mode, 65535))
        )
    colours = "L" if image.mode in ("1", "L", "LA") else "RGB"
    values = np.asarray(turned.convert(colours + "A" * image.has_transparency_data))
    return Picture(values, _metadata(image, 255))


def _metadata(image: Any, white: float | None) -> Metadata:
    # The profile of another colour space no longer fits, once the values are RGB.
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    return Metadata(white, profile, exif_bytes(image.getexif(), image.format == "TIFF"))


def _upright(values: Array, orientation: int) -> Array:
    """Turn and mirror the values as this EXIF orientation, from 1 to 8, says."""
    flips = {2: [1], 3: [0, 1], 4: [0], 6: [1], 7: [0, 1], 8: [0]}.get(orientation, [])
    return np.flip(values.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else values, tuple(flips))


def _tiff(content: bytes) -> Picture:
    import tifffile
    from PIL import Image
    from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

    file = tifffile.TiffFile(io.BytesIO(content))
    page = _main_page(file, is_canon=content[8:11] == b"CR\2")
    is_jpeg = (page.photometric, page.compression) == (PHOTOMETRIC.YCBCR, COMPRESSION.JPEG)
    colours = 3 if page.photometric == PHOTOMETRIC.RGB or is_jpeg else 1
    if colours == 1 and page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
        if page.bitspersample > 8:
            raise ValueError("it has over 8 bits, and is neither grey nor RGB. Save it as RGB")
        (image := Image.open(io.BytesIO(content))).seek(page.index)
        return from_pillow(image)
    if page.samplesperpixel > colours + 1 or EXTRASAMPLE.UNSPECIFIED in page.extrasamples:
        raise ValueError("it has bands that are neither colour nor alpha. Pass them as an array")

    # The axes are separate planes, depth, rows, columns and interleaved samples.
    values = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
    values = values.reshape(page.imagelength, page.imagewidth, -1)
    is_missing = _is_missing(values, page.tags.valueof(NO_DATA))
    bits = page.bitspersample - (values.dtype.kind == "i")
    white = 1 if values.dtype.kind == "f" else 2**bits - 1 if bits <= 16 else None
    if page.bitspersample < 8:
        values, white = (values * np.uint16(255) // (2**bits - 1)).astype(np.uint8), 255
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        values[..., 0] = white - values[..., 0] if white else ~values[..., 0]
    if EXTRASAMPLE.ASSOCALPHA in page.extrasamples:  # the colours were multiplied by it
        opacity = values[..., -1:] / (white or np.iinfo(values.dtype).max)
        straight = values[..., :-1] / np.where(opacity > 0, opacity, 1)
        values[..., :-1] = straight if white == 1 else np.rint(straight).clip(0, white or np.inf)
    values = np.ma.masked_array(values, is_missing) if is_missing.any() else values
    values = values[..., 0] if page.samplesperpixel == 1 else values

    exif = None
    with suppress(Exception):  # Pillow fails in many ways on damaged tags, and on some BigTIFFs
        (tags := Image.Exif()).bigtiff = file.is_bigtiff
        tags.load_from_fp(io.BytesIO(content))
        exif = exif_bytes(tags, is_tiff=True)
    metadata = Metadata(white, page.tags.valueof(ICC_PROFILE), exif)
    return Picture(_upright(values, page.tags.valueof(ORIENTATION, 1)), metadata)


def _main_page(file: Any, is_canon: bool) -> Any:
    """The one page of a TIFF that is no preview and no mask, unless it would be misread."""
    from tifffile import PHOTOMETRIC, PLANARCONFIG

    pages = [page for page in file.pages if not getattr(page, "subfiletype", 0) & 5] or file.pages
    page = pages[0]
    is_thumbnail = page.subfiletype & 1 and page.subifds
    if file.pages.first.is_dng or is_canon or is_thumbnail or page.photometric == PHOTOMETRIC.CFA:
        raise ValueError("it is a camera's raw file. Develop it, and save that as TIFF or PNG")
    if page.photometric == PHOTOMETRIC.YCBCR and page.planarconfig == PLANARCONFIG.SEPARATE:
        raise ValueError("it has YCbCr colours in separate planes. Save it as RGB")
    # ImageJ may store a whole stack behind one page, and a page may have a depth.
    count = max(len(pages), file.series[0].size // page.size) * page.imagedepth
    _require_one_picture(page.imagelength * page.imagewidth, count)
    return page


def _is_missing(values: Array, no_data_text: str | None) -> Array:
    """A mask of the values that equal GDAL's "no data" value, if the file names one."""
    if not no_data_text:
        return np.zeros((), bool)
    no_data = float(no_data_text.replace(",", "."))
    # An end of the type's range is often written with only six digits.
    return np.isclose(values, no_data, rtol=1e-5 * (abs(no_data) > 1e30), atol=0, equal_nan=True)
