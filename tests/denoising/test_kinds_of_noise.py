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
from rlbp.denoising import camera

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
    assert ('noise="white"' in warned) == (kind == "camera")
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


def test_the_advice_for_a_grey_jpeg_helps():
    clean = data.camera()[:128, 200:328]
    noisy = jpeg(clean)
    result, warned = denoise(noisy)
    assert result.noise == "white" and 'noise="camera"' in warned
    assert (
        gain(clean, noisy, denoise(noisy, noise="camera")[0].image)
        > gain(clean, noisy, result.image) + 1
    )


@pytest.mark.parametrize(
    "clean", [CLEAN, data.moon()[:128, :128], data.grass()[:128, :128], data.rocket()[:128, :128]]
)
def test_a_clean_picture_is_nearly_unchanged_or_warns_how_to_keep_it(clean):
    result, warned = denoise(clean)
    if result.noise == "camera":
        assert 'noise="white"' in warned
        result, warned = denoise(clean, noise="white")
    assert np.std(result.image - clean) < 2 or "keep the input" in warned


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


def test_noise_that_is_too_coarse_to_measure_is_named():
    from scipy import ndimage

    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 3)
    halves = np.repeat([20, 230], 80)
    with pytest.warns(UserWarning, match="`std` are far too small"):
        result = rlbp.denoise(halves + 5 * grain / grain.std(), noise="camera")
    assert result.sigma < 2


def test_only_the_real_shots_with_coarse_noise_get_that_warning(external):
    for folder, count in (("coarse-noise", 2), ("camera", 0)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            for path in external.glob(f"{folder}/*_real.*"):
                shot = np.asarray(Image.open(path))
                camera.measure(shot, np.isin(shot, (0, 255)))
        assert len(caught) == count
