"""`denoise` on pictures whose clean original is known."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pytest import approx
from skimage import data, restoration

import rlbp
from rlbp.denoising import tiles
from rlbp.support import imagefiles

pytestmark = pytest.mark.filterwarnings("error")
GREY, COLOUR = data.coins()[20:150, 10:160], data.chelsea()[80:180, 130:250]


def noisy(clean, sigma=20):
    return np.random.default_rng(0).normal(clean, sigma).round().clip(0, 255).astype(np.uint8)


def rms(a, b):
    return np.sqrt(np.mean((a.astype(float) - b) ** 2))


@pytest.mark.parametrize("shape", [(1, 9), (5, 6)])
def test_a_tile_is_the_float64_solvers_posterior(shape, monkeypatch):
    monkeypatch.setattr(tiles, "TOL", 1e-6)
    h = np.random.default_rng(0).normal(20, 4, shape).astype(np.float32)
    plane = tiles.Plane(h, None, 48, 3.0, lambda d: -np.log1p(d))
    found = plane.solve([np.s_[:, :]], alpha=0.8, shift=0.25)
    levels = np.arange(48) + 0.25
    pair = -0.8 * np.log1p(abs(levels - levels[:, None]))
    model = rlbp.Model(rlbp.lattice(*shape), levels, lambda s, h: -((s - h) ** 2) / 18, pair)
    beliefs = rlbp.loopy_bp(model, h.ravel()).marginals
    assert_allclose(found.mean.ravel(), beliefs @ levels, atol=1e-3)
    assert_allclose(
        found.variance.ravel(), beliefs @ levels**2 - (beliefs @ levels) ** 2, atol=1e-3
    )
    if shape[0] == 1:  # on a tree, the messages are exactly what the other pixels predict
        others = [model.unary] * 4 + [lambda s, h: 0 * s * h] + [model.unary] * 4
        blind = rlbp.loopy_bp(rlbp.Model(model.graph, levels, others, pair), h[0]).marginals[4]
        assert found.predictive[0, 0, 4] == approx(
            blind @ np.exp(model.unary(levels, h[0, 4])), 1e-4
        )


@pytest.mark.parametrize("sigma", [10, 35])
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_against_total_variation_at_its_best_weight(clean, sigma):
    picture, axis = noisy(clean, sigma), -1 if clean.ndim == 3 else None
    ours = rlbp.denoise(picture)
    peer = min(
        rms(clean, 255 * restoration.denoise_tv_chambolle(picture, weight, channel_axis=axis))
        for weight in np.geomspace(0.02, 0.3, 10)
    )
    assert 20 * np.log10(peer / rms(clean, ours.image)) > -0.5
    assert ours.converged and ours.sigma == approx(sigma, rel=0.2)
    assert 0.85 < np.mean(abs(ours.image - clean) < 2 * ours.std) < 0.995
    assert ours.scores[ours.alpha] == max(ours.scores.values())


@pytest.mark.parametrize("prior", ["absolute", "quadratic"])
def test_the_papers_priors(prior):
    assert rms(GREY, rlbp.denoise(noisy(GREY), prior=prior).image) < 14


@settings(max_examples=5)
@given(st.floats(-8, 8), st.floats(-1e4, 1e4))
def test_units_do_not_matter(exponent, offset):
    picture, scale = noisy(GREY[:40, :50]), 10**exponent
    plain, scaled = rlbp.denoise(picture), rlbp.denoise(scale * (picture + offset))
    assert_allclose(scaled.image / scale - offset, plain.image, atol=0.05)
    assert_allclose(scaled.std / scale, plain.std, atol=0.05)
    assert scaled.sigma / scale == approx(plain.sigma)


def test_tiles_leave_no_seams(monkeypatch):
    picture = noisy(data.moon()[:100, :100])
    tiled = rlbp.denoise(picture, alpha=1)
    monkeypatch.setattr(tiles, "SIDE", 100)
    difference = tiled.image - rlbp.denoise(picture, alpha=1).image
    assert np.sqrt((difference**2).mean(axis=0)).max() < 0.02 * 20


def test_any_number_of_threads_gives_the_same_picture(monkeypatch):
    picture = noisy(COLOUR[:70, :70])
    expected = rlbp.denoise(picture).image
    monkeypatch.setenv("RLBP_THREADS", "1")
    assert_array_equal(rlbp.denoise(picture).image, expected)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_files_keep_their_depth_and_alpha(tmp_path, channels, depth):
    colours = noisy(COLOUR[:40, :40, : 3 if channels > 2 else 1])
    stored = np.dstack([colours, GREY[:40, :40]])[..., :channels].astype(depth)
    stored *= 251 if depth == np.uint16 else 1
    imagefiles.write(tmp_path / "in.png", stored, stored.dtype)
    result = rlbp.denoise(tmp_path / "in.png", alpha=1)
    assert_array_equal(np.atleast_3d(result.image), rlbp.denoise(stored, alpha=1).image)
    result.save(tmp_path / "out.png")
    saved = imagefiles.read(tmp_path / "out.png").values
    assert saved.dtype == depth and abs(saved - result.image).max() <= 0.5
    if channels % 2 == 0:
        assert_array_equal(saved[..., -1], stored[..., -1])
        assert not result.std[..., -1].any()


def test_floats_are_saved_as_tiff(tmp_path):
    result = rlbp.denoise(noisy(GREY[:40, :40]) / np.float32(255), alpha=1)
    result.save(tmp_path / "out.tif")
    assert_allclose(np.asarray(Image.open(tmp_path / "out.tif")), result.image, atol=1e-7)
    with pytest.raises(ValueError, match="Use .png for 8 or 16 bits"):
        result.save(tmp_path / "out.png")


def test_what_is_saved_is_what_was_found(tmp_path):
    picture = noisy(GREY[:40, :40])
    kinds = Image.fromarray(picture).convert("P"), np.ma.masked_equal(picture, 100)
    for stored, name in [
        *((one, "a.png") for one in kinds),
        ((picture - 128.0).astype("i1"), "a.tif"),
    ]:
        result = rlbp.denoise(stored, 20, 1)
        result.save(tmp_path / name)
        assert_allclose(imagefiles.read(tmp_path / name).values, result.image, atol=0.5)


def test_an_overexposed_picture_warns():
    with pytest.warns(UserWarning, match="clipped"):
        rlbp.denoise(noisy(3.0 * GREY, 10), alpha=1)


def test_unused_colours_and_a_fill_value_do_not_hide_the_noise():
    picture = np.dstack([noisy(GREY), 0.0 * GREY, 0.0 * GREY])
    picture[3, 3, 0] = -3.4e38
    result = rlbp.denoise(picture, alpha=1)
    assert result.sigma == approx(20, rel=0.2) and abs(result.image[..., 1:]).max() < 1e-6
    assert rms(GREY[5:], result.image[5:, :, 0]) < 12


def test_a_gentle_slope_shows_no_terraces():
    slope = np.tile(np.linspace(40, 210, 150), (100, 1))
    assert rms(slope, rlbp.denoise(noisy(slope, 10)).image) < 1.2


def test_grey_stored_as_colour_is_grey():
    picture = noisy(GREY[:40, :40])
    grey, colour = (rlbp.denoise(one, 20) for one in (picture, np.dstack([picture] * 3)))
    assert_allclose(colour.image[..., 2], grey.image)


@pytest.mark.parametrize("where", [np.s_[40:44, 50:54], np.s_[::2, ::3], np.s_[40:44, 50:54, 1]])
def test_missing_pixels_are_filled_in(where):
    picture = np.ma.masked_array(noisy(COLOUR))
    picture[where] = np.ma.masked
    result = rlbp.denoise(picture)
    assert rms(COLOUR[where], result.image[where]) < 15 and result.sigma == approx(20, rel=0.2)
    assert result.std[where].mean() > result.std.mean()


def test_a_hot_pixel_spoils_nothing():
    picture = noisy(GREY).astype(np.uint16)
    plain = rlbp.denoise(picture).image
    picture[50, 50] = 65535
    hot = rlbp.denoise(picture).image
    assert hot[50, 50] == approx(65535, abs=40)
    hot[50, 50] = plain[50, 50]
    assert rms(GREY, hot) < 1.03 * rms(GREY, plain)


HARD = {
    "constant": (np.full((30, 30), 7.0), 0),
    "clean": (GREY, 0),
    "clean texture": (data.grass()[:128, :128], 0),
    "clean drawing": (data.checkerboard(), 0),
    "one pixel": (GREY[:1, :1], 10),
    "tiny": (GREY[:3, :3], 10),
    "one row": (np.repeat(GREY[60:61], 4, axis=1), 10),
    "one column": (np.repeat(GREY[:, 40:41], 4, axis=0), 10),
    "clean row": (data.camera()[156:157, 150:350:2], 0),
    "fine noise": (np.tile(np.linspace(0, 60_000, 100), (100, 1)), 5),
}


@pytest.mark.parametrize("name", HARD)
def test_nothing_comes_back_worse_in_silence(name):
    """Except for clean texture that passes for a camera's noise, which the result then names."""
    clean, sigma = HARD[name]
    picture = np.random.default_rng(0).normal(clean, sigma)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = rlbp.denoise(picture)
    assert all(warning.category is UserWarning for warning in caught)
    assert np.isfinite([result.image, result.std]).all()
    assert rms(clean, result.image) < rms(clean, picture) or caught or result.noise == "camera"
    if name in ("constant", "fine noise"):
        assert rms(clean, result.image) <= 1.001 * rms(clean, picture) + 1e-9


@pytest.mark.parametrize(
    ("cause", "picture", "options"),
    [
        ("shape", np.zeros((4, 4, 5)), {}),
        ("every pixel is missing", np.full((4, 4), np.nan), {}),
        ("infinity", [[np.inf, 1]], {}),
        ("sigma", GREY, {"sigma": 0}),
        ("prior", GREY, {"prior": "cubic"}),
        ("RLBP_MAX_GB", np.broadcast_to(0.0, (30_000, 30_000)), {}),
    ],
)
def test_refusals(cause, picture, options):
    with pytest.raises(ValueError, match=cause):
        rlbp.denoise(picture, **options)
