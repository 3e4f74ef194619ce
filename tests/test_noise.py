"""The predicted error of a restoration: its estimated bias, and noise of any kind."""

import numpy as np
import pytest
from helpers import ROOT, stripes
from pytest import approx
from scipy import stats

import rlbp

CHELSEA = rlbp.load_image(ROOT / "data/images/chelsea.png")
CROP = CHELSEA[16:48, 16:48, 0]


@pytest.mark.parametrize(
    ("alpha", "sigma", "prior", "warns"),
    [
        (0.4, 0.5, "quadratic", False),
        (0.4, 0.5, "absolute", False),
        (0.4, 0.2, "absolute", False),
        (0.4, 1.5, "quadratic", True),
    ],
)
def test_the_estimated_bias_corrects_the_prediction(alpha, sigma, prior, warns, recwarn):
    predicted = rlbp.predict_mse(CHELSEA, 8, alpha, sigma, prior)
    assert [warning.category for warning in recwarn] == [rlbp.BiasWarning] * warns
    sampled = rlbp.simulate_mse(CHELSEA, 8, alpha, sigma, prior, 256, design="latin")
    assert predicted.mse - predicted.estimated_bias == approx(sampled.mse, rel=0.03)
    assert "estimated_bias" in repr(predicted)


@pytest.mark.parametrize("method", ["replica", "moment"])
def test_without_a_prior_there_is_no_bias(method):
    assert rlbp.predict_mse(stripes(8), 8, 0, 1, method=method).estimated_bias == approx(0)


def test_one_restoration_is_enough_for_a_large_image():
    image = np.tile(CHELSEA[..., 0], (3, 3))
    with pytest.warns(rlbp.BiasWarning):
        predicted = rlbp.predict_mse(image, 8, 0.4, 1.5)
    sampled = rlbp.simulate_mse(image, 8, 0.4, 1.5, samples=16)
    assert predicted.mse - predicted.estimated_bias == approx(sampled.mse, rel=0.03)


def test_gaussian_noise_is_the_default():
    default = rlbp.predict_mse(CROP, 8, 0.4, 0.5).per_pixel
    for noise in (lambda level: stats.norm(level, 0.5), lambda level: stats.Normal() / 2 + level):
        assert rlbp.predict_mse(CROP, 8, 0.4, 0.5, noise=noise).per_pixel == approx(
            default, abs=1e-5
        )
    stated = rlbp.simulate_mse(CROP, 8, 0.4, 0.5, samples=8, noise=lambda s: stats.norm(s, 0.5))
    assert stated.mse == rlbp.simulate_mse(CROP, 8, 0.4, 0.5, samples=8).mse


NOISES = {
    "wider": lambda level: stats.norm(level, 1),
    "Laplace": lambda level: stats.laplace(level, 0.4),
    "bounded": lambda level: stats.Uniform(a=level - 0.9, b=level + 0.9),
    "skewed": lambda level: stats.expon(level - 0.5, 0.5),
    "counted": lambda level: stats.poisson(level + 0.1),
    "measured": lambda level: stats.ecdf(level + np.linspace(-1, 1, 40) ** 3),
}


@pytest.mark.parametrize("name", NOISES)
def test_without_a_prior_any_noise_is_only_rounded(name):
    law = NOISES[name](3)
    cdf = getattr(law.cdf, "evaluate", law.cdf)
    expected = np.diff(cdf(np.arange(7) + 0.5), prepend=0, append=1) @ (np.arange(8) - 3) ** 2
    assert rlbp.predict_mse([[3, 3]], 8, 0, 0.5, noise=NOISES[name]).mse == approx(expected)


@pytest.mark.parametrize(
    "noise",
    [
        lambda level: stats.Binomial(n=3, p=(level + 0.5) / 4),  # whose ccdf interpolates
        lambda level: stats.hypergeom(10, level + 2, 5),  # whose sf is NaN between integers
        lambda level: stats.laplace(level, 0.2 * level),  # of no width at level 0
        lambda level: stats.norm(level, 0.3 * level**0.5),
    ],
)
def test_noise_with_atoms_is_summed(noise):
    image = np.tile(np.arange(4), (4, 1))
    sampled = rlbp.simulate_mse(image, 4, 0, 0.5, samples=4096, noise=noise)
    predicted = rlbp.predict_mse(image, 4, 0, 0.5, noise=noise)
    assert predicted.mse == approx(sampled.mse, abs=4 * stats.sem(sampled.errors))


@pytest.mark.parametrize("name", NOISES)
def test_the_corrected_prediction_follows_the_samples_in_any_noise(name, recwarn):
    predicted = rlbp.predict_mse(CROP, 8, 0.4, 0.5, noise=NOISES[name])
    sampled = rlbp.simulate_mse(CROP, 8, 0.4, 0.5, samples=256, noise=NOISES[name])
    assert predicted.mse - predicted.estimated_bias == approx(sampled.mse, rel=0.03)
    assert predicted.mse == approx(sampled.mse, rel=0.05) or recwarn.pop(rlbp.BiasWarning)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (stats.cauchy, "function from a level"),
        (stats.laplace(0, 1), "function from a level"),
        (lambda level: level + 0.1, "must return a scipy distribution"),
        (lambda level: stats.cauchy(level), "noise cannot be integrated.*tails"),
        (lambda level: stats.vonmises(4, loc=level), "noise cannot be integrated.*cdf"),
        (lambda level: stats.norm(level, np.arange(1, 17)), "one distribution for a level"),
    ],
)
def test_what_is_no_noise_or_cannot_be_integrated_is_refused(noise, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rlbp.predict_mse(stripes(4), 8, 0.4, 0.5, noise=noise)
