"""Latin hypercubes are unbiased and need fewer samples, and every error bar is honest."""

import itertools

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, stripes
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import rlbp
from rlbp.compendium import spin_rows

SPINS = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)
DATA = np.random.default_rng(0).gamma(2, size=30)
MIXTURE = stats.Mixture([stats.Normal(mu=-2, sigma=1), stats.Uniform(a=0, b=3)], weights=[0.3, 0.7])


class Tent(stats.rv_continuous):
    def _pdf(self, h):
        return 1 - abs(h)


def kernel_cdf(kde):
    return np.vectorize(lambda h: kde.integrate_box_1d(-np.inf, h))


DISTRIBUTIONS = {
    "normal": (stats.norm(1, 2), None),
    "with quantiles": (stats.gamma(2, 1, 3), None),
    "without quantiles": (stats.vonmises_line(2), None),
    "discrete": (stats.poisson(2, loc=-1), None),
    "listed": (stats.rv_discrete(values=([-1, 1], [0.13, 0.87])), None),
    "histogram": (stats.rv_histogram(np.histogram(DATA), density=False), None),
    "own density": (Tent(a=-1, b=1), stats.triang(0.5, -1, 2).cdf),
    "measured": (stats.ecdf(DATA), stats.ecdf(DATA).cdf.evaluate),
    "smoothed": (stats.gaussian_kde(DATA), kernel_cdf(stats.gaussian_kde(DATA))),
    "new style": (2 * stats.Uniform(a=0, b=1) - 3, None),
    "new discrete": (stats.Binomial(n=5, p=0.3), None),
    "mixture": (MIXTURE, None),
}


@pytest.mark.parametrize("samples", [1, 13, 100])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_every_realization_has_the_right_distribution(name, samples):
    fields, cdf = DISTRIBUTIONS[name]
    model = rlbp.spin_model(rlbp.lattice(1, 5000), coupling=0)
    h = rlbp.draw_fields(model, fields, samples, design="latin")
    points = np.quantile(h, np.linspace(0.05, 0.95, 10), method="lower")
    for realization in (h[0], h[-1]):
        found = (realization[:, None] <= points).mean(axis=0)
        assert np.abs(found - (cdf or fields.cdf)(points)).max() < 2 / np.sqrt(model.n)


@given(samples=st.integers(1, 1500), seed=st.integers(0, 99))
def test_each_vertex_meets_every_slice_of_a_block(samples, seed):
    model = rlbp.spin_model(rlbp.lattice(1, 3), coupling=0)
    fields = [stats.uniform(), stats.Uniform(a=0, b=1), stats.beta(1, 1)]
    h = rlbp.draw_fields(model, fields, samples, seed, design="latin")
    count = min(samples, max(8, -(-samples // 64)))
    for block in np.split(h, np.arange(1, count) * samples // count):
        middles = np.arange(len(block)) + 0.5
        assert np.abs(np.sort(block.T) * len(block) - middles).max() <= 1


def test_the_mean_is_that_of_the_exact_integral():
    uncoupled, fields = rlbp.spin_model(rlbp.lattice(4, 4), 3, 0), stats.laplace(0.3)
    sampled = rlbp.sample_loopy_bp(uncoupled, fields, 5000, design="latin")
    exact = rlbp.replica_bp(uncoupled, fields)
    assert abs(sampled.free_energy - exact.free_energy) < 3 * sampled.free_energy_error < 0.05
    assert abs(sampled.magnetization - exact.magnetization) < 3 * sampled.magnetization_error


@pytest.mark.parametrize("samples", [11, 100, 1030])
@pytest.mark.parametrize("design", ["independent", "latin"])
def test_the_stated_variance_is_the_true_one(design, samples):
    """Over 400 seeds the true variance is known to 7%, so we allow three times that."""
    model = rlbp.spin_model(rlbp.lattice(3, 3), 2, 0.3)
    means, errors = [], []
    for seed in range(400):
        spins = rlbp.sample_loopy_bp(model, stats.norm(), samples, seed, design=design)
        image = rlbp.simulate_mse(
            stripes(4), 8, 0.4, 0.5, samples=samples, seed=seed, design=design
        )
        absolute = spin_rows("LBP", [spins])[2]
        means.append([spins.free_energy, spins.magnetization, image.mse, absolute["mean"]])
        errors.append(
            [spins.free_energy_error, spins.magnetization_error, image.mse_error, absolute["sem"]]
        )
    stated = np.square(errors).mean(axis=0)
    np.testing.assert_allclose(stated / np.var(means, axis=0, ddof=1), 1, atol=0.21)


@pytest.mark.parametrize(("p", "samples"), [(0.33, 96), (0.249, 64), (0.5, 96)])
def test_error_bars_cover_the_truth_in_discrete_fields(p, samples):
    """With eight blocks, a 95% interval is 2.4 standard errors wide on each side."""
    model = rlbp.spin_model(rlbp.lattice(1, 5), 2, 0.1)
    every_h = np.array([*itertools.product([-1, 1], repeat=5)])
    weights = np.where(every_h < 0, p, 1 - p).prod(axis=1)
    truth = weights @ [rlbp.exact(model, h).magnetization for h in every_h]
    fields = stats.rv_discrete(values=([-1, 1], [p, 1 - p]))
    runs = [rlbp.sample_loopy_bp(model, fields, samples, k, design="latin") for k in range(300)]
    covered = [abs(run.magnetization - truth) < 2.4 * run.magnetization_error for run in runs]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_error_bars_cover_the_truth_in_rows_of_a_chain(correlation):
    model, covered = rlbp.spin_model(rlbp.lattice(1, 3), 2, 0.2), []
    for seed in range(300):
        steps = np.random.default_rng(seed).normal(0, (1 - correlation**2) ** 0.5, (1200, 3))
        run = rlbp.sample_loopy_bp(model, signal.lfilter([1], [1, -correlation], steps, 0)[200:])
        covered.append(abs(run.magnetization) < 2 * run.magnetization_error)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


def gain(sampled, values):
    """The variance of the mean with independent draws, over that in this design."""
    return (values.var(axis=0) / len(values)).sum() / np.sum(sampled.standard_error(values) ** 2)


def test_the_variance_falls():
    """From 1,024 samples on, the blocks have 64 each. So a longer run measures the same gain."""
    observe = {"beliefs": lambda batch: batch.marginals[..., 0]}
    weak = rlbp.sample_loopy_bp(SPINS, stats.norm(), 2**15, design="latin", observe=observe)
    assert gain(weak, weak.free_energies) > 8
    assert gain(weak, weak.magnetizations) > 40 and gain(weak, weak.observed["beliefs"]) > 40
    torus = rlbp.spin_model(rlbp.lattice(14, 14, periodic=True), 2, 0.4)
    strong = rlbp.sample_loopy_bp(torus, stats.norm(), 2**15, design="latin")
    assert gain(strong, strong.free_energies) > 2.3
    image = rlbp.load_image(ROOT / "data/images/astronaut.png")[:16, :16, 0]
    simulated = rlbp.simulate_mse(image, 8, 0.4, 0.5, samples=2**15, design="latin")
    assert simulated.errors.var() / 2**15 > 4 * simulated.mse_error**2


def test_summaries_show_the_error_of_the_design():
    sampled = rlbp.sample_loopy_bp(SPINS, stats.norm(), 1024, design="latin")
    assert f"± {sampled.magnetization_error:.2g}" in repr(sampled)
    assert spin_rows("LBP", [sampled])[0]["sem"] == pytest.approx(sampled.free_energy_error / 64)
    simulated = rlbp.simulate_mse(stripes(), 8, 0.4, 0.5, samples=128, design="latin")
    assert f"± {simulated.mse_error:.2g}" in repr(simulated)


def test_bad_arguments_are_named():
    model = rlbp.spin_model(nx.path_graph(2))
    with pytest.raises(ValueError, match="design must be"):
        rlbp.draw_fields(model, stats.norm(), 9, design="sobol")
    with pytest.raises(ValueError, match="a row for each of the 9 samples"):
        rlbp.sample_loopy_bp(model, stats.norm(), 9).standard_error(np.zeros(8))
