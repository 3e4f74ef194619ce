"""TIFF files, which instruments write with any type of number, through tifffile."""

import io
import math
import struct
from contextlib import suppress
from typing import Any

import numpy as np

from ..types import Array
from .metadata import (
    DESCRIPTIVE,
    DIRECTORIES,
    ORIENTATION,
    Metadata,
    as_stored,
    check_size,
    directory,
    exif_bytes,
    upright,
)

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ICC_PROFILE = 34675
NO_DATA = 42113  # the tag in which GDAL names the value of a missing pixel


def read(file: Any, left_out: list[str]) -> tuple[Array, Metadata] | None:
    """Read the first picture, or return None to leave a colour space such as CMYK to Pillow."""
    import tifffile
    from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

    with tifffile.TiffFile(file) as opened:
        # Previews and masks have these bits of the subfile type.
        pages = [page for page in opened.pages if not getattr(page, "subfiletype", 0) & 5]
        page: Any = (pages or opened.pages)[0]
        check_size(page.imagelength * page.imagewidth)
        _refuse_what_would_be_misread(opened, page)
        # ImageJ may store a whole stack behind one page, and a page may have a depth.
        count = max(len(pages), opened.series[0].size // page.size) * page.imagedepth
        if count > 1:
            left_out.append(f"all but the first of its {count} pages")
        is_rgb = page.photometric == PHOTOMETRIC.RGB or (
            page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
        )
        if not is_rgb and page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
            left_out += ["its bits beyond the first 8"] * (page.bitspersample > 8)
            return None
        # The axes are separate planes, depth, rows, columns and interleaved samples.
        values = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1).reshape(
            page.imagelength, page.imagewidth, -1
        )
        tags = {code: page.tags.valueof(code) for code in (NO_DATA, ORIENTATION, ICC_PROFILE)}

    values, white = _scaled(values, page.bitspersample)
    colours = 3 if is_rgb else 1
    # Old writers do not say what a fourth band is. It is then taken for alpha.
    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    bands = min(values.shape[2], colours + (extra != EXTRASAMPLE.UNSPECIFIED))
    if values.shape[2] > bands:
        left_out.append(f"all but the first {bands} of its {values.shape[2]} bands")
    values = values[..., :bands].copy()
    is_missing = _is_missing(values, tags[NO_DATA])

    if page.photometric == PHOTOMETRIC.MINISWHITE:
        values[..., 0] = white - values[..., 0] if white else ~values[..., 0]
    if extra == EXTRASAMPLE.ASSOCALPHA:  # the colours were multiplied by it
        opacity = values[..., -1:] / (white or np.iinfo(values.dtype).max)
        straight = values[..., :-1] / np.where(opacity > 0, opacity, 1)
        values[..., :-1] = (
            straight if values.dtype.kind == "f" else np.rint(straight).clip(0, white or np.inf)
        )
    values = np.ma.masked_array(values, is_missing) if is_missing.any() else values
    values = upright(values[..., 0] if bands == 1 else values, tags[ORIENTATION] or 1)
    return values, Metadata(white, tags[ICC_PROFILE], _exif(file))


def _refuse_what_would_be_misread(opened: Any, page: Any) -> None:
    from tifffile import PHOTOMETRIC, PLANARCONFIG

    opened.filehandle.seek(8)
    is_canon = opened.filehandle.read(3) == b"CR\2"
    is_thumbnail = page.subfiletype & 1 and page.subifds
    if opened.pages.first.is_dng or is_canon or is_thumbnail or page.photometric == PHOTOMETRIC.CFA:
        raise ValueError("it is a camera's raw file. Develop it, and save that as TIFF or PNG")
    if page.photometric == PHOTOMETRIC.YCBCR and page.planarconfig == PLANARCONFIG.SEPARATE:
        raise ValueError("it has YCbCr colours in separate planes. Save it as RGB")


def _is_missing(values: Array, no_data_text: str | None) -> Array:
    """A mask of the values that equal GDAL's "no data" value, if the file names one."""
    if not no_data_text:
        return np.zeros((), bool)
    no_data = float(no_data_text.replace(",", "."))
    if math.isnan(no_data):
        return np.isnan(values)
    if 1e30 < abs(no_data) < math.inf:  # an end of the type's range, often written with six digits
        return np.abs(values / np.float64(no_data) - 1) < 1e-5
    return values == no_data


def _scaled(values: Array, bits: int) -> tuple[Array, int | None]:
    """The values and their white. Fewer than 8 bits are stretched to 8, and 32 have no white."""
    if values.dtype.kind == "f":
        return values, 1
    if bits < 8:
        return (values.astype(np.uint16) * 255 // (2**bits - 1)).astype(np.uint8), 255
    return values, 2 ** (bits - (values.dtype.kind == "i")) - 1 if bits <= 16 else None


def _exif(file: Any) -> bytes | None:
    """The EXIF data of an open TIFF file."""
    from PIL import Image

    file.seek(0)
    signature = file.read(4)
    if signature == b"MM\0+":  # Pillow cannot read the tags of a big-endian BigTIFF
        return None
    exif = Image.Exif()
    exif.bigtiff = b"+" in signature
    file.seek(0)
    with suppress(OSError, SyntaxError, ValueError, struct.error):  # it is damaged
        exif.load_from_fp(file)
        return exif_bytes(exif, is_tiff=True)
    return None


def encode(values: Array, metadata: Metadata) -> bytes:
    """Make a TIFF file of values (H, W, C), with their type."""
    import tifffile
    from PIL import Image, TiffImagePlugin

    exif = Image.Exif()
    exif.load(metadata.exif or b"")
    tags: list[Any] = [
        (tag, "s", 0, as_stored(str(exif[tag])).encode()) for tag in DESCRIPTIVE if tag in exif
    ]
    # tifffile writes no EXIF directories. So it reserves a tag with the next number for each, and
    # we append the directory and point that tag at it.
    directories = [tag for tag in DIRECTORIES if exif.get_ifd(tag)]
    tags += [(tag + 1, "I", 1, 0) for tag in directories]
    channels = values.shape[2]
    tifffile.imwrite(
        file := io.BytesIO(),
        values[..., 0] if channels == 1 else values,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=None if channels % 2 else ["unassalpha"],
        byteorder="<",
        iccprofile=metadata.icc_profile,
        extratags=tags,
        metadata=None,
        software=False,
    )
    content = bytearray(file.getvalue())
    for tag in directories:
        entries = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II", group=tag)
        entries.update(directory(exif, tag))
        content += bytes(len(content) % 2)
        entry = content.index(struct.pack("<HHII", tag + 1, 4, 1, 0))
        struct.pack_into("<HHII", content, entry, tag, 4, 1, len(content))
        content += entries.tobytes(len(content))
    return bytes(content)
