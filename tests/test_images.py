"""Reading picture files as levels."""

import struct

import numpy as np
import png
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import rlbp
from rlbp.support import imagefiles

RGB = np.random.default_rng(0).integers(256, size=(12, 20, 3), dtype=np.uint8)
GREY = RGB[..., 0]


@pytest.fixture
def through(tmp_path):
    def save_and_load(picture, name="a.png", size=None, **options):
        picture.save(tmp_path / name, **options)
        return rlbp.load_image(tmp_path / name, size=size)

    return save_and_load


@pytest.mark.parametrize("name", ["été à Nice.PNG", "a.tiff", "a.bmp", "a.webp"])
def test_formats(through, name):
    assert_array_equal(through(Image.fromarray(RGB), name, lossless=True), RGB >> 5)


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_palettes(through, bits):
    palette = Image.fromarray(RGB).quantize(2**bits)
    assert_array_equal(through(palette, bits=bits), np.asarray(palette.convert("RGB")) >> 5)


@pytest.mark.parametrize(
    ("array", "name"),
    [
        (GREY, "a.png"),
        (GREY.astype(np.uint16) * 257, "a.png"),
        ((GREY.astype(np.uint16) * 257).astype(">u2"), "a.tif"),
        (GREY.astype(np.uint16) * 257, "a.pgm"),
        (GREY.astype(np.float32) / 255, "a.tif"),
        (np.stack([GREY, RGB[..., 1]], axis=-1), "alpha.png"),
    ],
)
def test_grey_at_any_depth(through, array, name):
    assert_array_equal(through(Image.fromarray(array), name), GREY >> 5)


@pytest.mark.parametrize(
    ("bits", "signed", "inverted"), [(12, 0, 0), (16, 1, 0), (16, 0, 1), (8, 0, 1)]
)
def test_tiffs_say_which_value_is_white(tmp_path, bits, signed, inverted):
    ramp = np.arange(8) * (2 ** (bits - signed) - 1) // 7
    packed = int("".join(f"{value:0{bits}b}" for value in ramp), 2).to_bytes(bits, "big")
    tags = {256: 8, 257: 1, 258: bits, 262: 1 - inverted, 273: 98, 279: bits, 339: 1 + signed}
    header = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    data = ramp.astype("<u2").tobytes() if bits == 16 else packed
    (tmp_path / "a.tif").write_bytes(b"II*\0\x08\0\0\0\x07\0" + header + bytes(4) + data)
    assert_array_equal(rlbp.load_image(tmp_path / "a.tif")[0], np.arange(8)[:: 1 - 2 * inverted])


def test_a_deep_file_that_uses_little_of_its_range(tmp_path):
    twelve_bits = RGB.astype(np.uint16) * 16
    Image.fromarray(twelve_bits[..., 0]).save(tmp_path / "grey.tif")
    png.from_array(twelve_bits.reshape(12, -1), "RGB;16").save(tmp_path / "colour.png")
    tifffile.imwrite(tmp_path / "colour.tif", twelve_bits, compression="zlib")
    (tmp_path / "colour.ppm").write_bytes(b"P6 20 12 65535\n" + twelve_bits.astype(">u2").tobytes())
    for name in ("grey.tif", "colour.png", "colour.tif", "colour.ppm"):
        expected = GREY if "grey" in name else RGB
        with pytest.raises(ValueError, match=f"{name}.*white=4095"):
            rlbp.load_image(tmp_path / name)
        assert_array_equal(rlbp.load_image(tmp_path / name, 256, white=4095), expected)


def test_floats_on_another_scale_need_white(tmp_path):
    Image.fromarray(GREY.astype(np.float32)).save(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="a.tif.*`white`"):
        rlbp.load_image(tmp_path / "a.tif")
    assert_array_equal(rlbp.load_image(tmp_path / "a.tif", white=255), GREY >> 5)


def test_files_that_pillow_would_misread_are_named(tmp_path):
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 8, "NAXIS2": 1, "BZERO": 32768}
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    ramp = (np.arange(8) * 9362 - 32768).astype(">i2").tobytes()
    (tmp_path / "a.fits").write_bytes(header.ljust(2880).encode() + ramp.ljust(2880, b"\0"))
    np.save(tmp_path / "a.npy", GREY)
    for name, message in (("a.fits", "FITS"), ("a.npy", "numpy.load")):
        with pytest.raises(ValueError, match=message):
            rlbp.load_image(tmp_path / name)


def test_one_bit_and_alpha(through):
    assert_array_equal(through(Image.fromarray(GREY > 99)), 7 * (GREY > 99))
    assert_array_equal(through(Image.fromarray(np.dstack([RGB, GREY]))), RGB >> 5)


def test_exif_orientation(through):
    exif, stored = Image.Exif(), np.zeros((16, 32), np.uint8)
    exif[0x0112], stored[:, :16] = 6, 255
    assert_array_equal(
        through(Image.fromarray(stored), "a.jpg", exif=exif), np.rot90(stored, -1) >> 5
    )


def test_cmyk(through):
    assert (through(Image.new("CMYK", (8, 8), (0, 255, 255, 0)), "a.jpg") == [7, 0, 0]).all()


def test_size_crops_rather_than_stretches(through):
    assert_array_equal(through(Image.fromarray(RGB), size=12), RGB[:, 4:16] >> 5)
    assert through(Image.fromarray(RGB), size=(3, 5)).shape == (3, 5, 3)


@pytest.mark.parametrize("name", ["cut.png", "cut.jpg", "cut.tif"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.8])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files_are_named(tmp_path, name, kept):
    path = tmp_path / name
    Image.fromarray(RGB).save(path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=name):
        rlbp.load_image(path)


def test_pngsuite_against_an_independent_decoder(external):
    paths = sorted((external / "pngsuite").glob("*.png"))
    assert len(paths) == 15
    for path in paths:
        width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
        values = stored = np.array(list(rows), int).reshape(height, width, -1)
        if "palette" in info and values.shape[2] == 1:
            expected = np.array(info["palette"])[values[..., 0], :3]
        else:
            values = values[..., 0] if info["greyscale"] else values[..., :3]
            depth = info["bitdepth"]
            expected = values >> 8 if depth == 16 else values * 255 // (2**depth - 1)
            if depth == 16:
                assert_array_equal(imagefiles.read(path).values.reshape(stored.shape), stored)
        assert_array_equal(rlbp.load_image(path), expected >> 5, err_msg=path.name)
