"""Image files, read and written at their full depth."""

import io
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import atomic
from .types import Array, FilePath

MAX_PIXELS = 80_000_000
_BITS, _ZERO_IS, _PLANAR, _FORMAT = 258, 262, 284, 339  # TIFF tags


class Pixels(NamedTuple):
    """A picture as it is stored."""

    values: Array  # (H, W), or (H, W, channels) for grey and alpha, RGB, or RGB and alpha
    white: float | None  # by the file's type; None for 32-bit integers, which have no convention


def read(path: FilePath) -> Pixels:
    """Read the first frame of a file, turned upright by its EXIF tag."""
    from PIL import Image

    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our limit is lower
        try:
            return _decode(file)
        except Image.DecompressionBombError:
            problem = f"has over {MAX_PIXELS:,} pixels; reduce it in an image editor"
        except Image.UnidentifiedImageError:
            problem = "is not an image in a format that Pillow knows. Save it as PNG or TIFF."
            if Path(name).suffix.lower() in (".npy", ".npz"):
                problem = "is not an image but a NumPy array. Read it with numpy.load."
        except Exception as error:  # each of Pillow's decoders has its own exceptions
            problem = f"cannot be read as an image: {error}"
    raise ValueError(f"{name} {problem}")


def _decode(file: Any) -> Pixels:
    """Decode with Pillow, and work around the files that it would cut to 8 bits or misread."""
    from PIL import Image, ImageOps

    opened = Image.open(file)
    if opened.width * opened.height > MAX_PIXELS:
        raise Image.DecompressionBombError
    if opened.format == "FITS" and opened.mode != "L":
        raise ValueError("Pillow misreads deep FITS files. Read it with astropy.io.fits.getdata.")
    tags, layout = dict(getattr(opened, "tag_v2", {})), _layout(opened)
    if opened.tile and opened.tile[0].codec_name == "ppm":  # Pillow would rescale these
        return _netpbm(opened, file)
    if tags.get(_PLANAR) == 2 and len(tags[_BITS]) > 1 and tags[_BITS][0] > 8:
        if opened.info.get("compression") == "raw":
            raise ValueError(
                "Pillow misreads 16-bit colour in separate planes. Use tifffile.imread."
            )
        return Pixels(np.asarray(ImageOps.exif_transpose(opened)) * np.uint16(257), 65535)
    if layout == "LA;16B":  # these four bytes a pixel are read as they stand
        return Pixels(_as_laid_out(file, "RGBA").view(">u2").astype(np.uint16), 65535)
    if layout[:-1] in ("RGB;16", "RGBA;16", "RGBX;16"):
        # Pillow keeps only the high bytes; told the other byte order, it gives the low ones.
        swapped = layout[:-1] + ("L" if layout.endswith("B") else "B")
        high, low = (_as_laid_out(file, order).astype(np.uint16) for order in (layout, swapped))
        return Pixels(high << 8 | low, 65535)
    return pixels(ImageOps.exif_transpose(opened), tags)


def pixels(picture: Any, tags: dict[int, Any]) -> Pixels:
    """Convert an image that Pillow has decoded, given the TIFF tags that it had."""
    if picture.mode == "F" or picture.mode.startswith("I"):
        return _deep_grey(np.asarray(picture), picture.mode, tags)
    colours = "L" if picture.mode in ("1", "L", "LA") else "RGB"
    return Pixels(np.asarray(picture.convert(colours + "A" * picture.has_transparency_data)), 255)


def _layout(opened: Any) -> str:
    """Pillow's name for how the file stores a pixel."""
    args = opened.tile[0].args if opened.tile else None
    return str(args[0] if isinstance(args, tuple) and args else args)


def _netpbm(opened: Any, file: Any) -> Pixels:
    white = opened.tile[0].args[-1]
    shape = (opened.height, opened.width, *[3] * (opened.mode == "RGB"))
    file.seek(opened.tile[0].offset)
    values = np.frombuffer(file.read(), ">u2" if white > 255 else "u1", np.prod(shape))
    return Pixels(values.reshape(shape).astype(np.uint16 if white > 255 else np.uint8), white)


def _as_laid_out(file: Any, layout: str) -> Array:
    from PIL import Image, ImageOps

    opened: Any = Image.open(file)
    opened.tile = [
        tile._replace(args=layout if isinstance(tile.args, str) else (layout, *tile.args[1:]))
        for tile in opened.tile
    ]
    return np.asarray(ImageOps.exif_transpose(opened))


def _deep_grey(values: Array, mode: str, tags: dict[int, Any]) -> Pixels:
    """Pillow leaves a deep TIFF's tags for us to apply."""
    bits, signed = tags.get(_BITS, [16])[0], tags.get(_FORMAT, [1])[0] == 2
    if mode == "F":
        white = 1
    elif bits > 16:
        return Pixels(values, None)
    else:
        white = 2 ** (bits - signed) - 1
        values = values.astype(np.int16 if signed else np.uint16)
    return Pixels(white - values if tags.get(_ZERO_IS) == 0 else values, white)


def write(path: FilePath, values: Array, dtype: np.dtype[Any]) -> None:
    """Store the values as this type, in the format that the name's ending asks for."""
    import png
    from PIL import Image

    path, content = Path(path).expanduser(), io.BytesIO()
    kind = Image.registered_extensions().get(path.suffix.lower())
    values = np.atleast_3d(values if dtype.kind == "f" else np.rint(values).astype(dtype))
    height, width, channels = values.shape
    if dtype.name == "uint16" and kind == "PNG":
        mode = ("L", "LA", "RGB", "RGBA")[channels - 1]
        rows = values.reshape(height, -1).astype(np.uint16)
        png.from_array(rows, f"{mode};16", {"width": width}).write(content)
    elif kind and (dtype.name == "uint8" or (kind == "TIFF" and channels == 1)):
        if dtype.name in ("int8", "uint32", "int64", "uint64"):  # Pillow would wrap these round
            if not np.array_equal(values, values.astype(np.int32)):
                raise ValueError(f"{path} cannot hold integers beyond 32 bits. Use numpy.save.")
            values = values.astype(np.int32)
        Image.fromarray(values[..., 0] if channels == 1 else values).save(content, kind)
    else:
        raise ValueError(
            f"{path} cannot hold {channels} channels of {dtype}. Use .png for 8 or 16 bits, .tif "
            "for any grey picture, or numpy.save."
        )
    atomic.write(path.resolve(), content.getvalue())
