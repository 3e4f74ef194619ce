"""Messages that hang on very rare fields, against integrals done in logarithms."""

import networkx as nx
import numpy as np
import pytest
from helpers import product
from pytest import approx
from scipy import special, stats

import rlbp

LAWS = {
    "normal": lambda sigma: stats.norm(0, sigma),
    "laplace": lambda sigma: stats.laplace(0, sigma / 4),
    "logistic": lambda sigma: stats.logistic(0, sigma / 4),
    "student": lambda sigma: stats.t(30, 0, sigma / 2),
}


def log_marginals(law, shift, beta=1.0):
    """ln Q(+1) and ln Q(-1) of a spin with incoming field `shift`."""
    if hasattr(law, "logpmf"):
        h = np.arange(-300.0, 300)
        weights = law.logpmf(h)
    else:
        h = np.linspace(-200, 200, 16_001) / beta
        simpson = np.log(1 + np.arange(len(h)) % 2)  # Laplace's kink falls between two panels
        weights = special.log_softmax(law.logpdf(h) + simpson)
    x = 2 * (beta * h + shift)
    return [special.logsumexp(weights + special.log_expit(sign * x)) for sign in (1, -1)]


def update(u, law, degree, coupling, beta=1.0):
    """Eq. 26 for the message exp(uS) on a regular graph."""
    up, down = log_marginals(law, degree * u, beta)
    cavity, strength = (up - down) / 2 - u, beta * coupling
    along, against = cavity + strength, cavity - strength
    return (np.logaddexp(along, -along) - np.logaddexp(against, -against)) / 2


def assert_reaches_the_true_fixed_point(law, degree, coupling, beta=1.0):
    model = rlbp.spin_model(nx.complete_graph(degree + 1), 2, coupling, beta)
    solution = rlbp.replica_bp(model, law, start="ordered")
    u, moved = beta * coupling, np.inf
    while moved > 1e-9:
        before, u = u, update(u, law, degree, coupling, beta)
        moved = abs(before - u)
    assert solution.converged
    # At strong coupling only the mean of an edge's two messages is determined to within tol.
    assert solution.messages.mean(axis=(0, 1)) @ [-0.5, 0.5] == approx(u, abs=3e-6)
    return solution


@pytest.mark.parametrize(("coupling", "magnetization", "u"), [(12, 0, 0), (13.5, 1, 13.4926)])
def test_wide_fields_at_strong_coupling(coupling, magnetization, u):
    solution = assert_reaches_the_true_fixed_point(stats.norm(0, 5), 4, coupling)
    assert solution.magnetization == approx(magnetization, abs=1e-8)
    # At strong coupling only the mean of an edge's two messages is determined to within tol.
    assert solution.messages.mean(axis=(0, 1)) @ [-0.5, 0.5] == approx(u, abs=1e-4)


@pytest.mark.parametrize("degree", [3, 4, 7])
@pytest.mark.parametrize(("sigma", "coupling"), [(3, 6), (5, 7), (5, 20), (7, 15)])
@pytest.mark.parametrize("name", LAWS)
def test_a_grid_of_degrees_widths_and_couplings(name, degree, sigma, coupling):
    assert_reaches_the_true_fixed_point(LAWS[name](sigma), degree, coupling)


@pytest.mark.parametrize("law", [stats.skellam(6, 6), stats.dlaplace(0.9)], ids=["skellam", "two"])
def test_discrete_fields(law):
    assert_reaches_the_true_fixed_point(law, 4, 9)


def test_low_temperature():
    assert_reaches_the_true_fixed_point(stats.norm(0, 0.05), 4, 0.12, beta=100)


@pytest.mark.parametrize(("coupling", "ordered"), [(190, 0), (215, 1)])
def test_tails_whose_probability_underflows(coupling, ordered):
    """Order needs Q(-1), about exp(2σ² - 8J), to lie below exp(-4J): J > 200 at σ = 20."""
    model = rlbp.spin_model(nx.complete_graph(5), 2, coupling)
    solution = rlbp.replica_bp(model, stats.norm(0, 20), start="ordered")
    assert solution.converged and solution.magnetization == approx(ordered, abs=1e-8)


def test_a_tail_beyond_scipys_quantiles_is_admitted():
    model = rlbp.spin_model(nx.complete_graph(5), 2, 400)
    with pytest.warns(rlbp.ConvergenceWarning, match="too rare"):
        solution = rlbp.replica_bp(model, stats.laplace(0, 1), start="ordered")
    assert not solution.converged


def test_moment_bp_and_mean_field_hang_on_no_rare_field():
    """Their messages are averages, so they agree with fields cut off at six deviations."""
    model = rlbp.spin_model(nx.complete_graph(5), 2, 12)
    laws = stats.norm(0, 5), stats.truncnorm(-6, 6, 0, 5)
    full, cut = (rlbp.moment_bp(model, law, start="ordered").messages for law in laws)
    assert full == approx(cut, abs=1e-6)
    found = rlbp.mean_field([-1, 1], product, stats.norm(0, 0.4), beta=12.5)
    up, down = np.exp(log_marginals(stats.norm(0, 0.4), 12.5 * found.m, 12.5))
    assert found.m > 0.9 and found.m == approx(up - down, abs=1e-7)


@pytest.mark.parametrize(("alpha", "sigma"), [(3, 0.3), (10, 0.5), (1, 0.5)])
def test_predict_mse_across_a_sharp_edge(alpha, sigma):
    levels, s, z = np.array([0, 0, 7, 7]), np.arange(8), np.linspace(-40, 40, 16_001)
    phi = -((s - levels[:, None, None] - sigma * z[:, None]) ** 2) / (2 * sigma**2)
    weights, psi = special.log_softmax(-z * z / 2)[:, None], -alpha * (s - s[:, None]) ** 2 / 2
    left, right = np.zeros((2, 4, 8))  # the log-messages from either side
    for i in [0, 1, 2, 3, 2, 1] * 25:
        beliefs = special.log_softmax(phi[i] + left[i] + right[i], axis=1)
        marginal = special.logsumexp(weights + beliefs, axis=0)
        if i < 3:
            left[i + 1] = special.log_softmax(special.logsumexp(marginal - right[i] + psi, axis=1))
        if i > 0:
            right[i - 1] = special.log_softmax(special.logsumexp(marginal - left[i] + psi, axis=1))
    expected = rlbp.reference.restoration_errors(levels * 1.0, left + right, float(sigma))
    assert rlbp.predict_mse([levels], 8, alpha, sigma).per_pixel[0] == approx(expected, abs=1e-5)
