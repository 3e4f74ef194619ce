"""No result depends on the unit of energy."""

import networkx as nx
import numpy as np
import pytest
from helpers import loopy_graph, product, random_model, rebuilt
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rlbp
from rlbp import reference

H = np.linspace(-0.5, 0.4, 5)
SITE = [-1, 1], product
ISING = np.array([[1, -1], [-1, 1]])
# Each takes a model in the unit u, and that unit.
SOLVERS = {
    "exact": lambda model, u: rlbp.exact(model, u * H),
    "loopy_bp": lambda model, u: rlbp.loopy_bp(model, u * H, start="lowest"),
    "replica_bp": lambda model, u: rlbp.replica_bp(model, stats.t(4, u * H, u), start="lowest"),
    "moment_bp": lambda model, u: rlbp.moment_bp(model, stats.norm(u * H, u), start="lowest"),
    "sample_loopy_bp": lambda model, u: rlbp.sample_loopy_bp(
        model, stats.laplace(0, u), 20, start="lowest", design="latin"
    ),
    "population_dynamics": lambda model, u: rlbp.population_dynamics(
        3, *SITE, 0.2 * u * ISING, stats.norm(0.1 * u, u), 1 / u, size=100, sweeps=40
    ),
    "mean_field": lambda model, u: rlbp.mean_field(
        *SITE, stats.norm(0, u / 2), u**0.5 * ISING[1], 2 / u
    ),
    "reference.mean_field": lambda model, u: reference.mean_field(
        *SITE, stats.norm(0, u / 2), u**0.5 * ISING[1], 2 / u
    ),
    "reference.loopy_bp": lambda model, u: reference.loopy_bp(model, u * H),
    "reference.replica_bp": lambda model, u: reference.replica_bp(model, stats.norm(u * H, u)),
}
POWERS = {"free_energy": 1, "estimated_bias": 1, "m": 0.5, "marginals": 0, "magnetization": 0}


@pytest.mark.parametrize("name", SOLVERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 99), exponent=st.floats(-30, 30), J=st.sampled_from([0.2, 1.2]))
@example(seed=0, exponent=-21, J=1.2)
@example(seed=0, exponent=21, J=1.2)
def test_every_solver(name, seed, exponent, J):
    model = random_model(loopy_graph(seed, n=5), 2, seed, strength=0.1)
    pair, bias, u = model.pair + J * ISING, model.bias / 4, 10.0**exponent
    plain = SOLVERS[name](rebuilt(model, pair=pair, bias=bias), 1.0)
    scaled = SOLVERS[name](rebuilt(model, pair=u * pair, bias=u * bias, beta=model.beta / u), u)
    assert scaled.converged == plain.converged
    for quantity, power in POWERS.items():
        if getattr(plain, quantity, None) is not None:
            found = getattr(scaled, quantity) / u**power
            assert_allclose(found, getattr(plain, quantity), atol=1e-6, err_msg=quantity)


@pytest.mark.parametrize("u", [1e-21, 1e-8, 1, 1e21])
def test_the_lowest_solution_in_any_unit(u):
    model = rlbp.spin_model(nx.complete_graph(5), 2, u, 1 / u)
    solution = rlbp.replica_bp(model, stats.norm(0, u), start="lowest")
    assert solution.magnetization == pytest.approx(0.990608, abs=1e-6)
    assert solution.free_energy / 5 / u == pytest.approx(-2.003314, abs=1e-6)
    assert f"per_vertex={-2.003314 * u:.6g}" in repr(solution)
    with pytest.raises(ValueError, match="tails so heavy"):
        rlbp.replica_bp(model, stats.cauchy(0, u))
