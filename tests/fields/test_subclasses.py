"""Distributions whose inherited formulas are wrong or inaccurate."""

import numpy as np
import pytest
from helpers import assert_same
from pytest import approx
from scipy import integrate, stats

import rlbp

ALONE = rlbp.spin_model(rlbp.lattice(1, 1))
DATA = np.random.default_rng(0).exponential(0.5, 40)


def reflected(self, h):
    plain = stats.gaussian_kde.evaluate
    return np.where(h >= 0, plain(self, h) + plain(self, -h), 0)


def assert_both_follow(fields, pdf, low, high):
    expected = integrate.quad(
        lambda h: np.tanh(h) * np.sum(pdf(np.array([h]))), low, high, limit=200
    )[0]
    assert rlbp.replica_bp(ALONE, fields).magnetization == approx(expected, abs=1e-6)
    sampled = np.tanh(rlbp.draw_fields(ALONE, fields, 20_000))
    assert sampled.mean() == approx(expected, abs=4 * sampled.std() / 20_000**0.5)


@pytest.mark.parametrize("method", ["evaluate", "pdf", "__call__", "resample"])
def test_a_kde_that_is_no_sum_of_gaussians_is_refused(method):
    kde = type("Reflected", (stats.gaussian_kde,), {method: reflected})(DATA)
    with pytest.raises(TypeError, match="Reflected.*rv_continuous"):
        rlbp.replica_bp(ALONE, kde)


def test_von_mises_on_the_line_is_not_wrapped():
    fields = stats.vonmises_line(4, loc=5)
    assert_both_follow(fields, fields.pdf, *fields.support())
    assert rlbp.draw_fields(ALONE, fields, 1000).mean() == approx(5, abs=0.1)


def test_a_subclass_of_a_family_with_a_density_of_its_own():
    class Shifted(type(stats.norm)):
        def _pdf(self, h):
            return stats.norm.pdf(h - 1)

    class Public(type(stats.norm)):
        def pdf(self, h):
            return stats.norm.pdf(h - 1)

    class NewStyle(stats.Normal):
        def _pdf_formula(self, h, **parameters):
            return stats.norm.pdf(h - 1)

    for fields in (Shifted(), Public(), NewStyle(mu=0.0)):
        assert_both_follow(fields, stats.norm(1).pdf, -9, 11)


@pytest.mark.parametrize("mu", [-17, -13, -9])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_truncation_that_keeps_only_a_far_tail(mu, sign):
    ends = sorted([-0.4 * sign, np.inf * sign])
    fields = stats.truncate(stats.Normal(mu=mu * sign, sigma=2), *ends)
    classic = stats.truncnorm(*((end - mu * sign) / 2 for end in ends), mu * sign, 2)
    assert_same(rlbp.replica_bp(ALONE, fields), rlbp.replica_bp(ALONE, classic), 1e-6)
    assert_both_follow(fields, classic.pdf, *np.clip(ends, -12, 12))


def test_such_truncations_with_a_parameter_for_each_vertex_are_named():
    fields = stats.truncate(stats.Normal(mu=[-17, 0], sigma=2), lb=-0.4)
    with pytest.raises(ValueError, match="truncate.*truncnorm"):
        rlbp.replica_bp(rlbp.spin_model(rlbp.lattice(1, 2)), fields)
