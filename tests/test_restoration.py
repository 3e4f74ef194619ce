"""Image restoration, and its sampled and predicted errors."""

import warnings

import numpy as np
import pytest
from helpers import stripes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import stats

import rlbp
from rlbp import restoration
from rlbp.engine import batches, iteration


@pytest.mark.parametrize(
    ("prior", "alpha", "sigma", "expected"),
    [
        ("quadratic", 0.4, 0.5, 0.27936693),
        ("absolute", 0.4, 0.5, 0.18498845),
        ("absolute", 1, 1, 0.53594424),
        (lambda s, t: -abs(s - t), 1, 1, 0.53594424),
    ],
)
def test_reference_predictions(prior, alpha, sigma, expected):
    prediction = rlbp.predict_mse(stripes(), 8, alpha, sigma, prior)
    assert prediction.converged and prediction.mse == approx(expected, abs=1e-7)


def test_restore_is_the_exact_marginal_maximum_on_a_row():
    noisy = np.random.default_rng(0).normal([0, 0, 3, 3, 1, 2, 2, 0], 0.9)
    states = np.arange(4)
    pair = -0.8 * abs(states[:, None] - states)
    model = rlbp.Model(rlbp.lattice(1, 8), states, lambda s, h: -((s - h) ** 2) / 1.62, pair)
    expected = rlbp.exact(model, noisy).marginals.argmax(axis=1)
    assert_array_equal(rlbp.restore([noisy], 4, 0.8, 0.9, "absolute"), [expected])


@pytest.mark.parametrize(("alpha", "sigma"), [(0.4, 0.5), (1, 1.5), (0.4, 0.01), (30, 0.5)])
def test_the_fast_path_restores_each_sample_as_restore_does(alpha, sigma):
    noisy = stats.norm(stripes(), sigma).rvs((20, 16, 16), random_state=0)
    model = restoration.posterior((16, 16), 8, alpha, sigma, "absolute")
    solver = batches.BatchSolver(model, iteration.Options(tol=1e-5, depends_on_order=True), False)
    for h in noisy:
        assert_array_equal(
            solver.solve(h.reshape(1, -1)).best[0],
            rlbp.restore(h, 8, alpha, sigma, "absolute").flat,
        )


@pytest.mark.parametrize("method", ["replica", "moment"])
def test_without_a_prior_prediction_and_simulation_are_rounding(method):
    image = stripes()[:8, :12]
    upper = np.append(np.arange(7) + 0.5, np.inf)
    chance = np.diff(stats.norm.cdf(upper, image[..., None], 0.7), prepend=0)
    expected = (chance * (np.arange(8) - image[..., None]) ** 2).sum(axis=-1)
    assert_allclose(rlbp.predict_mse(image, 8, 0, 0.7, method=method).per_pixel, expected)
    simulation = rlbp.simulate_mse(image, 8, 0, 0.7, samples=4000)
    assert simulation.mse == approx(expected.mean(), abs=4 * simulation.errors.std() / 4000**0.5)
    assert_allclose(simulation.per_pixel, expected, atol=0.07)


def test_colour_is_three_grey_channels_with_independent_noise():
    grey = stripes()[:6, :9]
    image = np.stack([grey, grey, grey[::-1]], axis=-1)
    prediction = rlbp.predict_mse(image, 8, 0.4, 0.5)
    assert_allclose(
        prediction.per_pixel[..., 2], rlbp.predict_mse(grey[::-1], 8, 0.4, 0.5).per_pixel
    )
    noisy = stats.norm(image, 0.5).rvs(random_state=0)
    assert_array_equal(
        rlbp.restore(noisy, 8, 0.4, 0.5)[..., 1], rlbp.restore(noisy[..., 1], 8, 0.4, 0.5)
    )
    simulation = rlbp.simulate_mse(image, 8, 0.4, 0.5, samples=50)
    assert simulation.per_pixel.mean() == approx(simulation.mse)
    assert not np.array_equal(simulation.per_pixel[..., 0], simulation.per_pixel[..., 1])


def test_one_pixel_and_tiny_noise():
    assert rlbp.restore([[2.6]], np.uint8(8), 0.4, 0.5) == [[3]]
    assert rlbp.predict_mse([[0]], 2, 0.4, 0.5).mse == approx(stats.norm.sf(1))
    for sigma in (0.01, 1e-9):
        assert rlbp.predict_mse(stripes(), 8, 0.4, sigma).mse == approx(0, abs=1e-12)
        assert rlbp.simulate_mse(stripes(), 8, 0.4, sigma, samples=5).mse == 0


@pytest.mark.parametrize("function", [rlbp.restore, rlbp.predict_mse, rlbp.simulate_mse])
@pytest.mark.parametrize("scale", [1 / 7, 255 / 7])
def test_other_ranges_are_refused(function, scale):
    with pytest.raises(ValueError, match="from 0 to 7"):
        function(stripes() * scale, 8, 0.4, 0.5)


@pytest.mark.parametrize(
    ("clean", "q", "sigma"),
    [(stripes() * 255 / 7, 8, 25), (stripes() / 7, 8, 0.1), (stripes() % 2 * 2 - 1, 2, 0.5)],
    ids=["0 to 255", "0 to 1", "plus or minus 1"],
)
def test_noisy_data_on_another_scale_is_noticed(clean, q, sigma):
    noisy = np.random.default_rng(0).normal(clean, sigma).clip(max=255)
    with pytest.warns(UserWarning, match="another scale.*denoise"):
        rlbp.restore(noisy, q, 0.4, sigma)


@given(st.integers(2, 8), st.floats(0.05, 5), st.integers(1, 16), st.integers(0, 10**6))
def test_data_on_the_right_scale_is_not(q, sigma, side, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="error"):
        rlbp.restore(rng.normal((q - 1) * rng.integers(2, size=(side, side)), sigma), q, 0.1, sigma)


def test_missing_pixels_are_filled_from_their_neighbours():
    hole = np.eye(5, dtype=bool)
    for noisy in (np.where(hole, np.nan, 3.1), np.ma.masked_array(np.where(hole, 999, 3.1), hole)):
        assert (rlbp.restore(noisy, 8, 0.4, 0.5) == 3).all()
    with pytest.raises(ValueError, match="every pixel is missing"):
        rlbp.restore(np.full((2, 2), np.nan), 8, 0.4, 0.5)


def test_one_channel_keeps_its_shape():
    image = stripes(8)[..., None]
    assert_array_equal(rlbp.restore(image, 8, 0.4, 0.1), image)
    for function in (rlbp.predict_mse, rlbp.simulate_mse):
        grey = function(image[..., 0], 8, 0.4, 0.5).per_pixel
        assert_array_equal(function(image, 8, 0.4, 0.5).per_pixel, grey[..., None])


@pytest.mark.filterwarnings("error")
def test_two_levels_in_wide_noise_are_on_the_right_scale():
    disc = np.hypot(*(np.indices((128, 128)) - 64)) < 40
    restored = rlbp.restore(np.random.default_rng(0).normal(disc, 1), 2, 1, 1)
    assert np.mean(restored == disc) > 0.75
