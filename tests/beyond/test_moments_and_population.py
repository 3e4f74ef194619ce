"""Population dynamics against sampled LBP, and moment_bp against population dynamics."""

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, product
from pytest import approx
from scipy import special, stats

import rlbp


def regular(degree, coupling, q=2):
    """Predictions are the same on every regular graph of one degree, so take the smallest."""
    return rlbp.spin_model(nx.complete_graph(degree + 1), q, coupling)


def population(model, fields):
    return rlbp.population_dynamics(
        model.n - 1,
        model.states,
        product,
        model.pair,
        fields,
        start="ordered",
        size=4000,
        sweeps=160,
    )


@pytest.mark.parametrize(("degree", "q", "coupling"), [(4, 2, 0.4), (4, 2, 0.8), (3, 3, 0.9)])
def test_population_dynamics_is_lbp_on_a_large_random_graph(degree, q, coupling):
    fields, n = stats.norm(0, 1), 4000
    truth = population(regular(degree, coupling, q), fields)
    model = rlbp.spin_model(nx.random_regular_graph(degree, n, seed=0), q, coupling)
    sampled = rlbp.sample_loopy_bp(model, fields, 256, start="ordered")
    for ours, error, values in [
        (truth.free_energy, truth.free_energy_error, sampled.free_energies / n),
        (truth.magnetization, truth.magnetization_error, sampled.magnetizations),
    ]:
        assert ours == approx(values.mean(), abs=4 * np.hypot(error, stats.sem(values)))


@pytest.mark.parametrize(
    ("degree", "q", "sigma", "coupling"),
    [(4, 2, 1, j) for j in (0.2, 0.55, 0.7, 0.8, 1.2)]
    + [(3, 2, 0.5, 0.5), (3, 2, 0.5, 0.9), (6, 2, 1.5, 0.3), (6, 2, 1.5, 0.7), (4, 3, 1, 1.0)],
)
def test_moment_bp_meets_its_targets(degree, q, sigma, coupling):
    model, fields = regular(degree, coupling, q), stats.norm(0, sigma)
    truth, ours = population(model, fields), rlbp.moment_bp(model, fields, start="ordered")
    assert ours.free_energy / model.n == approx(truth.free_energy, abs=0.01)
    assert ours.magnetization == approx(truth.magnetization, abs=0.03)


def magnetization_by_density_evolution(degree, sigma, coupling):
    """The whole distribution of an Ising message, on a grid: the truth without sampling noise."""
    x = 0.01 * np.fft.fftfreq(4096, 1 / 4096)
    field = np.fft.rfft(special.softmax(-((x / sigma) ** 2) / 2))
    cell, part = np.divmod(100 * np.arctanh(np.tanh(coupling) * np.tanh(x)), 1)
    cell, density = cell.astype(int), np.eye(1, 4096, int(100 * coupling))[0]
    for _ in range(500):
        cavity = np.fft.irfft(field * np.fft.rfft(density) ** (degree - 1))
        density = np.bincount(cell % 4096, cavity * (1 - part), 4096)
        density += np.bincount((cell + 1) % 4096, cavity * part, 4096)
        density /= density.sum()
    return np.fft.irfft(field * np.fft.rfft(density) ** degree) @ np.tanh(x)


@pytest.mark.parametrize(
    ("degree", "sigma", "onset"),
    [(3, 0.5, 0.735), (4, 0.5, 0.444), (4, 1, 0.644), (4, 1.5, 0.878), (6, 1.5, 0.482)],
)
def test_moment_bp_follows_the_transition(degree, sigma, onset):
    for shift in (-0.02, 0.02, 0.05):
        truth = magnetization_by_density_evolution(degree, sigma, onset + shift)
        ours = rlbp.moment_bp(regular(degree, onset + shift), stats.norm(0, sigma), start="ordered")
        assert (ours.magnetization > 0.01) == (truth > 0.01) == (shift > 0)
    assert ours.magnetization == approx(truth, abs=0.03)


def test_moment_bp_resumes_from_its_own_solution():
    model, fields = regular(4, 0.7), stats.norm()
    first = rlbp.moment_bp(model, fields, start="ordered")
    again = rlbp.moment_bp(model, fields, start=first, tol=1e-9)
    assert again.sweeps == 1 and again.free_energy == approx(first.free_energy, abs=1e-8)


def test_moment_bp_orders_continuously_near_0_64():
    couplings = np.linspace(0.62, 0.7, 33)
    m = [
        rlbp.moment_bp(regular(4, j), stats.norm(), start="ordered", max_sweeps=10**6).magnetization
        for j in couplings
    ]
    onset = np.argmax(np.array(m) > 1e-3)
    assert couplings[onset] == approx(0.64, abs=0.02)
    # M rises as a square root, so M² has no jump.
    steps = np.diff(np.square(m))
    assert steps.min() > -1e-9 and steps.max() < 0.07


@pytest.mark.parametrize("q", [2, 3, 4, 8])
def test_moment_bp_keeps_a_symmetric_model_symmetric(q):
    solution = rlbp.moment_bp(regular(4, 0.5, q), stats.norm(), start="uniform")
    assert solution.magnetization == approx(0, abs=1e-10)


def test_moment_bp_beats_replica_bp_on_one_edge():
    model, fields = rlbp.spin_model(nx.path_graph(2), 3, 1.0), stats.norm(0.3, 1)
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    solutions = [rlbp.exact(model, [0.3 + a, 0.3 + b]) for a in z for b in z]
    for name in ("free_energy", "marginals", "pair_marginals"):
        values = [getattr(solution, name) for solution in solutions]
        truth = np.average(values, axis=0, weights=np.outer(weights, weights).ravel())
        moment, replica = (
            np.abs(getattr(predict(model, fields), name) - truth).max()
            for predict in (rlbp.moment_bp, rlbp.replica_bp)
        )
        assert moment < replica / 2, name


def test_message_moments_from_a_leaf():
    model = rlbp.Model(
        nx.path_graph(2), [-1, 0, 1], product, [[1, 0, 0], [0, 0.5, -1], [0.3, 0, 2]]
    )
    solution = rlbp.moment_bp(model, [stats.norm(), 0.4])
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = np.array([rlbp.loopy_bp(model, [h, 0.4]).messages[0, 1] for h in z])
    logs -= logs.mean(axis=1, keepdims=True)
    mean = np.average(logs, axis=0, weights=weights)
    assert solution.messages[0, 1] == approx(mean - mean.max(), abs=1e-6)
    covariance = np.cov(logs.T, aweights=weights, ddof=0)
    assert solution.message_covariances[0] == approx(
        np.array([0 * covariance, covariance]), abs=1e-6
    )


def test_predict_mse_by_moments_is_nearer_at_the_papers_setting():
    image = rlbp.load_image(ROOT / "data/images/astronaut.png")[16:48, 16:48, 0]
    truth = rlbp.simulate_mse(image, 8, 0.4, 0.5, samples=8000).mse
    default, moment = (
        abs(rlbp.predict_mse(image, 8, 0.4, 0.5, **option).mse - truth)
        for option in ({}, {"method": "moment"})
    )
    assert moment < default < 0.02 * truth


def spins(degree, J, fields, **options):
    pair = J * np.array([[1, -1], [-1, 1]])
    options = {"size": 2000, "sweeps": 100} | options
    return rlbp.population_dynamics(degree, [-1, 1], np.multiply, pair, fields, **options)


def test_an_antiferromagnetic_population_is_that_of_a_large_graph():
    fields, graph = stats.norm(0.5, 0.5), nx.random_regular_graph(3, 5000, seed=0)
    sampled = rlbp.sample_loopy_bp(rlbp.spin_model(graph, 2, -0.8), fields, 16, start="uniform")
    found = spins(3, -0.8, fields)
    assert found.magnetization == pytest.approx(sampled.magnetization, abs=0.002)
    assert found.free_energy == pytest.approx(sampled.free_energy / 5000, abs=0.004)
    assert spins(3, -1.5, stats.norm(0, 0.5)).free_energy == pytest.approx(-1.99, abs=0.01)


def test_a_population_that_oscillates_is_not_converged(monkeypatch):
    monkeypatch.setattr(rlbp.beyond.population, "MOST_PARTS", 1)
    with pytest.warns(rlbp.ConvergenceWarning, match="oscillates"):
        assert not spins(3, -1.5, stats.norm(0, 0.5)).converged


def test_all_the_populations_follow_one_phase():
    assert spins(4, 1, stats.norm()).magnetization > 0.98
    assert spins(4, 1, stats.norm(-0.05)).magnetization < -0.98
    assert abs(spins(4, 1, stats.norm(), start="uniform").magnetization) > 0.98
