"""Picture files that are easy to misread or miswrite: each is right, or refused."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from rlbp.support import imagefiles

DEEP = np.random.default_rng(0).integers(0, 2**16, (20, 30, 3)).astype(np.uint16)
EIGHT_BITS = (DEEP >> 8).astype(np.uint8)


@pytest.mark.parametrize("tags", [[(50706, "B", 4, (1, 4, 0, 0))], []], ids=["DNG", "NEF"])
def test_a_raw_file_does_not_give_its_thumbnail(tmp_path, tags):
    with tifffile.TiffWriter(tmp_path / "shot.dng") as file:
        file.write(EIGHT_BITS[:4, :6], subfiletype=1, subifds=1, extratags=tags)
        file.write(DEEP[..., 0], photometric="cfa")
    with pytest.raises(ValueError, match="shot.dng.*raw file"):
        imagefiles.read(tmp_path / "shot.dng")


@pytest.mark.parametrize("ending", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_exif_text_keeps_its_bytes(tmp_path, ending, encoding):
    exif, texts = Image.Exif(), ["© Zoé".encode(encoding), "Télé".encode(encoding)]
    artist, lens = "a" * len(texts[0]), "l" * len(texts[1])
    exif[33432], exif[34665] = artist, {42036: lens}
    stored = exif.tobytes().replace(artist.encode(), texts[0]).replace(lens.encode(), texts[1])
    Image.fromarray(EIGHT_BITS).save(tmp_path / "shot.jpg", exif=stored)
    source = tmp_path / "shot.jpg"
    for target in (tmp_path / f"once.{ending}", tmp_path / f"twice.{ending}"):
        values, metadata = imagefiles.read(source)
        imagefiles.write(target, values, values.dtype, metadata)
        assert all(text + b"\0" in target.read_bytes() for text in texts)
        source = target


def test_deep_jpeg_2000_behind_much_metadata(tmp_path):
    content = bytes(imagecodecs.jpeg2k_encode(DEEP, codecformat="jp2", reversible=True))
    start = content.index(b"jp2c") - 4
    filler = bytes(70_000) + b"\xff\x4f\xff\x51" + bytes(99)  # which looks like a code stream
    box = struct.pack(">I4s", 8 + len(filler), b"uuid") + filler
    (tmp_path / "a.jp2").write_bytes(content[:start] + box + content[start:])
    assert_array_equal(imagefiles.read(tmp_path / "a.jp2").values, DEEP)


def test_separate_planes_of_ycbcr_are_refused(tmp_path):
    options = {"photometric": "ycbcr", "planarconfig": "separate", "subsampling": (1, 1)}
    tifffile.imwrite(
        tmp_path / "a.tif", np.moveaxis(EIGHT_BITS, 2, 0), compression="jpeg", **options
    )
    with pytest.raises(ValueError, match="YCbCr"):
        imagefiles.read(tmp_path / "a.tif")


def test_a_deep_avif_is_read_whole_and_an_animation_is_refused(tmp_path):
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(DEEP >> 6, 100, bitspersample=10))
    assert_allclose(imagefiles.read(tmp_path / "a.avif").values, DEEP >> 6, atol=2)
    frames = np.stack([DEEP >> 6, DEEP >> 7])
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(frames, 100, bitspersample=10))
    with pytest.raises(ValueError, match="2 pages or frames"):
        imagefiles.read(tmp_path / "a.avif")


@pytest.mark.parametrize(
    ("value", "text"),
    [(np.finfo("f4").min, "-3.40282e+38"), (np.finfo("f4").min, "-3,40282e+38"), (-0.5, "-0,5")],
)
def test_no_data_that_is_rounded_or_has_a_comma(tmp_path, value, text):
    values = np.array([[1, value], [2, 3]], np.float32)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, text)])
    assert imagefiles.read(tmp_path / "a.tif").values.tolist() == [[1, None], [2, 3]]


@pytest.mark.parametrize("ending", ["ico", "icns", "psd"])
def test_a_format_that_would_resize_or_cannot_be_written_is_refused(tmp_path, ending):
    with pytest.raises(ValueError, match="cannot hold the picture"):
        imagefiles.write(tmp_path / f"a.{ending}", EIGHT_BITS, EIGHT_BITS.dtype)
    assert not any(tmp_path.iterdir())
