"""Inputs whose answer could mislead: each gets the right one, or a helpful error."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rlbp

K5 = nx.complete_graph(5)
UNCOUPLED = rlbp.spin_model(rlbp.lattice(1, 2), coupling=0)


def test_limits_hold_as_the_manual_states_them(monkeypatch):
    with pytest.raises(ValueError, match="coupling: their product exceeds 1e90"):
        rlbp.spin_model(K5, coupling=1e91)
    with pytest.raises(ValueError, match="spreads over more than 2,097,152 values"):
        rlbp.replica_bp(UNCOUPLED, stats.randint(0, 4_000_000))
    monkeypatch.setenv("RLBP_MAX_GB", "0.05")
    with pytest.raises(ValueError, match="sampling a model of 99,856 vertices.*RLBP_MAX_GB"):
        rlbp.sample_loopy_bp(rlbp.spin_model(rlbp.lattice(316, 316), 2, 0.2), stats.norm(), 2)


@pytest.mark.parametrize("beta", [1e9, 1e17, 1e30, 1e80])
@pytest.mark.parametrize(("J", "start"), [(0.2, "uniform"), (0.7, "uniform"), (0.7, "ordered")])
def test_an_absurd_beta_gives_the_beliefs_of_zero_temperature(beta, J, start):
    def run(beta):
        model = rlbp.spin_model(rlbp.lattice(4, 4), 2, J, beta)
        return rlbp.sample_loopy_bp(model, stats.norm(), 100, start=start)

    cold, colder = run(1e6), run(beta)
    assert colder.converged
    assert_allclose(colder.marginals, cold.marginals, atol=1e-6)
    assert_allclose(colder.free_energies, cold.free_energies, atol=1e-5)
    with pytest.raises(ValueError, match="beta = 1e.200 is too large"):
        run(1e200)


def test_a_stable_law_is_sampled_without_its_slow_density(monkeypatch):
    monkeypatch.setattr(type(stats.levy_stable), "pdf", None)
    h = rlbp.draw_fields(UNCOUPLED, stats.levy_stable(1.8, 0.9), 2000)
    own = stats.levy_stable(1.8, 0.9).rvs(4000, random_state=1)
    assert stats.ks_2samp(h.ravel(), own).pvalue > 0.01
    for alpha in (0.7, 1):
        with pytest.raises(ValueError, match="tails so heavy"):
            rlbp.sample_loopy_bp(UNCOUPLED, stats.levy_stable(alpha, 0), 10)


@pytest.mark.parametrize(
    "fields",
    [
        stats.vonmises(2),
        stats.vonmises(2, loc=3),
        stats.vonmises(2, loc=-20, scale=2.5),
        stats.vonmises(1e8, loc=1),
        stats.vonmises([2, 1]),
        stats.wrapcauchy(0.4, loc=2),
        stats.wrapcauchy(0.4, scale=1.5),
    ],
)
def test_a_distribution_of_angles_wraps_as_its_own_draws_do(fields):
    own = fields.rvs((100_000, 2), random_state=0)
    energies = -np.logaddexp(own, -own).sum(axis=1)
    expected = pytest.approx(energies.mean(), abs=4 * stats.sem(energies))
    assert rlbp.replica_bp(UNCOUPLED, fields).free_energy == expected
    assert rlbp.sample_loopy_bp(UNCOUPLED, fields, 10**5, design="latin").free_energy == expected


@pytest.mark.parametrize(
    "joint",
    [
        stats.multivariate_normal([0, 0]),
        stats.multivariate_t([0, 0]),
        stats.dirichlet([1, 2]),
        stats.multinomial(3, [0.5, 0.5]),
        stats.gaussian_kde(np.random.default_rng(0).normal(size=(2, 9))),
    ],
)
def test_a_joint_distribution_is_refused_with_what_to_do(joint):
    for solve in (rlbp.replica_bp, lambda *arguments: rlbp.sample_loopy_bp(*arguments, 10)):
        with pytest.raises((TypeError, ValueError), match="independent.*give sample_loopy_bp"):
            solve(UNCOUPLED, joint)


def test_other_errors_name_their_cause():
    with pytest.raises(ValueError, match="^start .* not a ndarray.*whole result.$"):
        rlbp.loopy_bp(UNCOUPLED, 0, start=np.zeros((112, 2, 2)))
    with pytest.raises(TypeError, match="two dimensions.*grid_graph"):
        rlbp.lattice(8, 8, 8)
    with pytest.raises(TypeError, match="'−0.5'.*Unicode minus"):
        rlbp.loopy_bp(UNCOUPLED, pd.Series(["0.3", "−0.5"]))
    with pytest.raises(TypeError, match="astype"):
        rlbp.loopy_bp(UNCOUPLED, pd.Series(["0.3", "-0.5"]))
