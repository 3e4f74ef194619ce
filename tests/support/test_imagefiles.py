"""A file gives what its array gives, saving keeps what came in, and no loss is silent."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps
from pytest import approx

import rlbp
from rlbp.support import imagefiles

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def halves(dtype, channels=1, seed=0, shape=(34, 40)):
    """Two flat halves in noise, at 0.25 and 0.7 of the type's range."""
    dtype = np.dtype(dtype)
    clean = np.where(np.indices(shape)[1] < shape[1] // 2, 0.25, 0.7)[..., None]
    values = np.random.default_rng(seed).normal(clean, 0.04, (*shape, channels)).clip(0, 0.99)
    low, high = (0, 1) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = (low + values * (float(high) - low)).astype(dtype)
    return values[..., 0] if channels == 1 else values


def turned_by_pillow(values, orientation):
    index = Image.fromarray(
        np.arange(values.shape[0] * values.shape[1], dtype="i4").reshape(values.shape[:2])
    )
    index.getexif()[274] = orientation
    return values.reshape(-1, *values.shape[2:])[np.asarray(ImageOps.exif_transpose(index))]


@settings(max_examples=150)
@given(
    dtype=st.sampled_from(TYPES),
    channels=st.integers(1, 4),
    byteorder=st.sampled_from("<>"),
    compression=st.sampled_from([None, "zlib", "lzw", "packbits", "zstd"]),
    predictor=st.booleans(),
    in_planes=st.booleans(),
    tile=st.sampled_from([None, (16, 16)]),
    orientation=st.integers(1, 8),
    bigtiff=st.booleans(),
)
def test_a_tiff_gives_its_array_and_is_saved_as_it_came(
    tmp_path_factory, dtype, channels, predictor, in_planes, orientation, **options
):
    folder, values = tmp_path_factory.getbasetemp(), halves(dtype, channels)
    in_planes &= channels > 1
    tifffile.imwrite(
        folder / "in.tif",
        np.moveaxis(values, 2, 0) if in_planes else values,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="separate" if in_planes else "contig" if channels > 1 else None,
        extrasamples=None if channels % 2 else ["unassalpha"],
        predictor=predictor and options["compression"] == "zlib" and dtype not in ("u8", "i8"),
        extratags=[(274, "H", 1, orientation)],
        **options,
    )
    found, metadata = imagefiles.read(folder / "in.tif")
    assert_array_equal(found, turned_by_pillow(values, orientation), strict=True)
    imagefiles.write(folder / "out.tif", found.astype(float), found.dtype, metadata)
    saved = imagefiles.read(folder / "out.tif").values
    assert saved.dtype == values.dtype
    assert_array_equal(saved.astype(float), found.astype(float))


@pytest.mark.parametrize("dtype", TYPES)
def test_denoising_a_file_is_denoising_its_array(tmp_path, dtype):
    values = halves(dtype)
    tifffile.imwrite(tmp_path / "in.tif", values, byteorder=">", compression="zlib")
    result = rlbp.denoise(tmp_path / "in.tif", alpha=1)
    assert_array_equal(result.image, rlbp.denoise(values, alpha=1).image)
    span = 1 if dtype[0] == "f" else 2.0 ** (8 * int(dtype[1]))
    assert result.sigma / span == approx(0.04, rel=0.15)
    result.save(tmp_path / "out.tif")
    saved = tifffile.imread(tmp_path / "out.tif")
    assert saved.dtype == dtype
    assert_allclose(saved / span, result.image / span, atol=0.003)


def test_white_as_zero_and_premultiplied_alpha(tmp_path):
    grey, colour = halves("u2"), halves("u2", 3)
    tifffile.imwrite(tmp_path / "a.tif", 65535 - grey, photometric="miniswhite", byteorder=">")
    assert_array_equal(imagefiles.read(tmp_path / "a.tif").values, grey)
    stored = np.dstack([np.rint(colour / 3), np.full(grey.shape, 65535 // 3)]).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    assert_allclose(imagefiles.read(tmp_path / "a.tif").values[..., :3], colour, atol=1)


@pytest.mark.parametrize("name", ["a.jp2", "a.png", "text.ppm", "binary.ppm"])
def test_deep_colour_keeps_its_depth(tmp_path, name):
    colour, header = halves("u2", 3), b"\n# a comment\n40 34\n65535\n"
    content = {
        "a.jp2": imagecodecs.jpeg2k_encode(colour),
        "a.png": imagecodecs.png_encode(colour),
        "text.ppm": b"P3" + header + " ".join(map(str, colour.ravel())).encode(),
        "binary.ppm": b"P6" + header + colour.astype(">u2").tobytes(),
    }
    (tmp_path / name).write_bytes(content[name])
    assert_array_equal(imagefiles.read(tmp_path / name).values, colour, strict=True)
    assert_array_equal(rlbp.load_image(tmp_path / name), colour >> 13)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("1", "group4"),
        ("P", "tiff_lzw"),
        ("CMYK", "raw"),
        ("RGB", "jpeg"),
        ("YCbCr", "raw"),
        ("LA", "packbits"),
    ],
)
def test_tiffs_that_pillow_writes(tmp_path, mode, compression):
    picture = Image.radial_gradient("L").convert("RGB").convert(mode)
    picture.save(tmp_path / "a.tif", compression=compression)
    expected = np.asarray(picture.convert("RGB"))[..., 0]
    assert_allclose(
        np.atleast_3d(rlbp.load_image(tmp_path / "a.tif", 256))[..., 0], expected, atol=6
    )


@pytest.mark.parametrize(
    ("dtype", "text"),
    [("f4", "-9999"), ("f4", "-3.4028234663852886e+38"), ("f8", "nan"), ("i2", "-9999")],
)
def test_pixels_with_no_data_are_missing(tmp_path, dtype, text):
    values = (halves("f8") * (1 if dtype[0] == "f" else 32767)).astype(dtype)
    is_missing = np.random.default_rng(1).random(values.shape) < 0.05
    values[is_missing] = float(text)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, text)])
    expected = rlbp.denoise(np.ma.masked_array(values, is_missing), alpha=1)
    assert_array_equal(rlbp.denoise(tmp_path / "a.tif", alpha=1).image, expected.image)
    assert_array_equal(rlbp.load_image(tmp_path / "a.tif").mask, is_missing)
    halved = is_missing.reshape(17, 2, 20, 2).any(axis=(1, 3))
    assert_array_equal(rlbp.load_image(tmp_path / "a.tif", size=(17, 20)).mask, halved)


def test_what_would_be_cut_is_refused(tmp_path):
    stack = np.stack([halves("u1", seed=seed) for seed in range(5)])
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    tifffile.imwrite(tmp_path / "imagej.tif", stack, imagej=True, truncate=True)
    tifffile.imwrite(
        tmp_path / "bands.tif", halves("u1", 4), photometric="rgb", extrasamples=["unspecified"]
    )
    tifffile.imwrite(tmp_path / "inks.tif", halves("u2", 4), photometric="separated")
    first, *others = map(Image.fromarray, stack)
    first.save(tmp_path / "film.png", save_all=True, append_images=others)
    for name, part in {
        "stack.tif": "5 pages",
        "imagej.tif": "5 pages",
        "film.png": "5 pages or frames",
        "bands.tif": "neither colour nor alpha",
        "inks.tif": "over 8 bits",
    }.items():
        with pytest.raises(ValueError, match=f"{name} cannot be read.*{part}"):
            rlbp.load_image(tmp_path / name, 256)


def test_a_preview_before_the_picture_is_passed_over(tmp_path):
    inks = halves("u1", 4)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(inks[:4, :4, :3], subfiletype=1)
        file.write(inks, photometric="separated")
    expected = Image.frombytes("CMYK", (40, 34), inks.tobytes()).convert("RGB")
    assert_array_equal(imagefiles.read(tmp_path / "a.tif").values, expected)


@pytest.mark.parametrize("ending", ["ppm", "jpg", "bmp"])
def test_transparency_is_not_dropped_on_saving(tmp_path, ending):
    with pytest.raises(ValueError, match="cannot hold the transparency"):
        imagefiles.write(tmp_path / f"a.{ending}", halves("u1", 4), np.dtype("u1"))


@pytest.mark.parametrize("white", [100, 1023])
def test_a_pgm_keeps_its_scale(tmp_path, white):
    values = np.rint(halves("f8") * white).astype(">u2" if white > 255 else "u1")
    (tmp_path / "in.pgm").write_bytes(f"P5 40 34 {white}\n".encode() + values.tobytes())
    result = rlbp.denoise(tmp_path / "in.pgm", alpha=1)
    for name in ("out.pgm", "out.png"):
        result.save(tmp_path / name)
        assert_allclose(
            rlbp.load_image(tmp_path / name, 256) / 256, result.image / white, atol=0.01
        )
    assert imagefiles.read(tmp_path / "out.pgm").metadata.white == white


@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.tif"])
@pytest.mark.parametrize(
    ("target", "dtype"),
    [("out.jpg", "u1"), ("out.png", "u1"), ("out.png", "u2"), ("out.tif", "u2")],
)
def test_the_profile_and_exif_are_kept_and_the_orientation_is_reset(
    tmp_path, source, target, dtype
):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6, 34665: {34855: 6400}, 34853: {1: "N"}})
    Image.fromarray(halves("u1", 3)).save(
        tmp_path / source, exif=exif.tobytes(), icc_profile=PROFILE
    )
    values, metadata = imagefiles.read(tmp_path / source)
    imagefiles.write(tmp_path / target, values, np.dtype(dtype), metadata)
    with Image.open(tmp_path / target) as saved:
        kept = saved.getexif()
        assert saved.size == (34, 40) and saved.info["icc_profile"] == PROFILE
        assert kept[271] == "Maker" and kept.get(274, 1) == 1
        assert kept.get_ifd(34665)[34855] == 6400 and kept.get_ifd(34853)[1] == "N"


def test_denoise_hands_the_profile_on_or_refuses(tmp_path):
    Image.fromarray(halves("u1", 3)).save(tmp_path / "in.png", icc_profile=PROFILE)
    result = rlbp.denoise(tmp_path / "in.png", alpha=1)
    result.save(tmp_path / "out.png")
    assert imagefiles.read(tmp_path / "out.png")[1].icc_profile == PROFILE
    with pytest.raises(ValueError, match="out.bmp cannot hold the colour profile"):
        result.save(tmp_path / "out.bmp")
