"""Each kind of noise is recognized, removed, and given an honest deviation."""

import io
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pytest import approx
from scipy import ndimage
from skimage import data, restoration

import rlbp
from rlbp.denoising import camera, impulses

CLEAN = data.astronaut()[40:168, 150:278]


def eight_bits(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def white(clean, sigma=20):
    return eight_bits(np.random.default_rng(0).normal(clean, sigma))


def photons(clean, at_white=60):
    return eight_bits(np.random.default_rng(0).poisson(clean * (at_white / 255)) * 255 / at_white)


def smeared(clean):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(0, 20, clean.shape), 0.9, axes=(0, 1)
    )
    return eight_bits(ndimage.gaussian_filter(clean.astype(float), 0.7, axes=(0, 1)) + noise)


def jpeg(clean):
    Image.fromarray(white(clean)).save(file := io.BytesIO(), "JPEG", quality=75)
    return np.asarray(Image.open(file))


def gain(clean, noisy, found):
    return 10 * np.log10(
        np.mean((noisy - clean.astype(float)) ** 2) / np.mean((found - clean) ** 2)
    )


def total_variation(noisy):
    grid = {"weight": np.geomspace(0.01, 0.5, 10), "channel_axis": [-1]}
    function = restoration.denoise_tv_chambolle
    tried, losses = restoration.calibrate_denoiser(noisy / 255, function, grid, extra_output=True)[
        1
    ]
    return 255 * function(noisy / 255, **tried[np.argmin(losses)])


def denoise(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return rlbp.denoise(*arguments, **options), " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("make", "kind"), [(white, "white"), (photons, "photon"), (jpeg, "camera"), (smeared, "camera")]
)
def test_each_kind_against_calibrated_total_variation(make, kind):
    noisy = make(CLEAN)
    clean = (
        ndimage.gaussian_filter(CLEAN.astype(float), 0.7, axes=(0, 1)) if make is smeared else CLEAN
    )
    result, warned = denoise(noisy)
    assert result.noise == kind and f"noise={kind}" in repr(result)
    assert not warned
    assert gain(clean, noisy, result.image) > gain(clean, noisy, total_variation(noisy)) > 0
    assert 0.85 < np.mean(np.abs(result.image - clean) <= 2 * result.std) < 0.99
    named, warned = denoise(noisy, noise=kind)
    assert_array_equal(named.image, result.image)
    assert not warned


@pytest.mark.parametrize("make", [photons, jpeg])
def test_the_unit_does_not_matter_and_sigma_can_be_given_back(make):
    noisy = make(CLEAN[:64, :64])
    plain, scaled = denoise(noisy)[0], denoise(1e-3 * noisy + 5)[0]
    assert scaled.noise == plain.noise != "white" and scaled.sigma == approx(1e-3 * plain.sigma)
    assert_allclose((scaled.image - 5) * 1e3, plain.image, atol=0.1)
    assert_allclose(denoise(noisy, plain.sigma, noise=plain.noise)[0].image, plain.image, atol=0.1)
    assert denoise(noisy, plain.sigma)[0].noise == "white"


def test_few_photons_keep_their_mean():
    counts = np.repeat([1.0, 4, 16], 40) * np.ones((120, 1))
    result = rlbp.denoise(np.random.default_rng(0).poisson(counts))
    assert result.noise == "photon" and result.sigma == approx(7**0.5, rel=0.1)
    assert [result.image[:, k : k + 30].mean() for k in (5, 45, 85)] == approx([1, 4, 16], rel=0.05)


@pytest.mark.parametrize("kind", ["camera", "photon"])
def test_missing_pixels_in_any_kind(kind):
    noisy = (jpeg if kind == "camera" else photons)(CLEAN).astype(float)
    noisy[np.random.default_rng(1).random(noisy.shape[:2]) < 0.05] = np.nan
    result, is_missing = denoise(noisy)[0], np.isnan(noisy)
    assert result.noise == kind and np.std((result.image - CLEAN)[is_missing]) < 20


def test_a_grey_jpeg_is_taken_for_a_cameras_noise():
    clean = data.camera()[:128, 200:328]
    noisy = jpeg(clean)
    (result, warned), as_white = denoise(noisy), denoise(noisy, noise="white")[0]
    assert result.noise == "camera" and not warned
    assert gain(clean, noisy, result.image) > gain(clean, noisy, as_white.image) + 1


@pytest.mark.parametrize("texture", [data.grass(), data.text(), data.brick(), data.coffee()])
def test_clean_texture_is_not_taken_for_a_cameras_noise(texture):
    assert denoise(texture[:160, :160], alpha=1, q=16)[0].noise == "white"


def with_impulses(picture, values, share=0.05):
    rng = np.random.default_rng(1)
    is_hit = rng.random(picture.shape) < share
    return np.where(is_hit, rng.choice(values, picture.shape), picture).astype(np.uint8)


@pytest.mark.parametrize(("sigma", "share"), [(0, 0.05), (0, 0.3), (15, 0.05)])
def test_salt_and_pepper_are_filled_in(sigma, share):
    clean = CLEAN[..., 1]
    noisy = with_impulses(white(clean, sigma), [0, 255], share)
    result, warned = denoise(noisy)
    median = ndimage.median_filter(noisy, 3).astype(float)
    assert gain(clean, noisy, result.image) > gain(clean, noisy, median) + 1 and not warned


def test_white_noise_in_a_small_picture_is_not_taken_for_a_cameras():
    for noisy in np.random.default_rng(0).normal(size=(100, 40, 40, 1)):
        assert not camera.is_present(noisy, np.zeros(noisy.shape, bool))


def test_a_few_grains_of_salt_and_pepper_suffice_in_a_small_picture():
    noisy = np.array(CLEAN[:32, :32, 1:2]).clip(20, 230)
    noisy[[3, 9, 20, 27], [5, 28, 11, 22], 0] = 0, 255, 0, 255
    assert impulses.find(noisy, has_sigma=False).sum() == 4


@pytest.mark.parametrize("values", [range(256), [255]], ids=["of any value", "like stars"])
def test_impulses_that_cannot_be_located_are_refused(values):
    noisy = with_impulses(CLEAN[..., 1], values)
    with pytest.raises(ValueError, match='impulse noise.*noise="white"'):
        rlbp.denoise(noisy)
    assert denoise(noisy, alpha=1, noise="white")[0].noise == "white"


def test_flipped_pixels_need_a_sigma():
    clean = np.pad(np.full((32, 20), 255), 16)
    noisy = np.where(np.random.default_rng(0).random(clean.shape) < 0.2, 255 - clean, clean)
    with pytest.raises(ValueError, match="black and white.*give sigma, such as 127.5"):
        rlbp.denoise(noisy)
    assert np.mean((denoise(noisy, 127.5)[0].image > 127) != (clean > 0)) < 0.02


def test_a_few_photons_are_no_impulses():
    counts = np.random.default_rng(0).poisson(data.moon()[:256, :256] / 128)
    assert impulses.find(counts[..., None], has_sigma=False) is None


@pytest.mark.parametrize("kind", ["camera", "photon", "pink"])
def test_refusals(kind):
    with pytest.raises(ValueError, match=kind):
        rlbp.denoise(white(CLEAN[:9, :9]), noise=kind)


def test_real_shots(external):
    paths, gains, peers = sorted(external.glob("camera/*_real.*"))[1::2], [], []
    for path in paths:
        noisy, clean = (
            np.asarray(Image.open(str(path).replace("_real", end))) for end in ("_real", "_mean")
        )
        result = denoise(path)[0]
        assert result.noise == "camera"
        gains.append(gain(clean, noisy, result.image))
        peers.append(gain(clean, noisy, total_variation(noisy)))
    assert len(gains) == 7 and min(gains) > 0 and np.mean(gains) > np.mean(peers)


@pytest.mark.parametrize(("radius", "levels_off"), [(2, True), (3, False)])
def test_coarse_grain_is_noise_if_it_levels_off_and_else_is_named(radius, levels_off):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), radius)
    clean = np.tile(np.repeat([20, 230], 128), (256, 1))
    result, warned = denoise(clean + 3 * grain / grain.std())
    assert (np.mean(np.abs(result.image - clean) <= 2 * result.std) > 0.8) == levels_off
    assert ("`std` is too small" in warned) != levels_off


def test_the_deviations_hold_for_real_shots_with_coarse_noise(external):
    paths = sorted(external.glob("coarse-noise/*_real.*"))
    assert len(paths) == 2
    for path in paths:
        result, warned = denoise(path)
        clean = np.asarray(Image.open(str(path).replace("_real", "_mean")))
        assert np.mean(np.abs(result.image - clean) <= 2 * result.std) > 0.8 and not warned
