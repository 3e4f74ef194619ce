"""By default LBP converges, and the order of its updates does not choose the answer."""

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import special, stats

import rlbp
from rlbp import reference, restoration

RNG, FIELDS = np.random.default_rng(0), stats.norm(0, 0.5)
TORUS, CUBIC = rlbp.lattice(12, 12, periodic=True), nx.random_regular_graph(3, 200, seed=0)
FRUSTRATED = {
    "K20": rlbp.spin_model(nx.complete_graph(20), 2, -0.3),
    "±0.8": rlbp.spin_model(TORUS, 2, RNG.choice([-0.8, 0.8], 288)),
    "±1.2": rlbp.spin_model(TORUS, 2, RNG.choice([-1.2, 1.2], 288)),
    "cubic": rlbp.spin_model(CUBIC, 2, RNG.choice([-2, 2], 300)),
    "SK": rlbp.spin_model(nx.complete_graph(50), 2, RNG.normal(0, 50**-0.5, 1225), beta=1.5),
    "triangles": rlbp.spin_model(nx.triangular_lattice_graph(8, 16), 2, -0.6),
    "grid": rlbp.spin_model(rlbp.lattice(8, 8), 2, RNG.uniform(-1.5, 1.5, 112)),
}
ASTRONAUT = rlbp.load_image(ROOT / "data/images/astronaut.png")[..., 0]


def assert_solves_eq_5(model, h, solution):
    psi, M = ([{} for _ in range(model.n)] for _ in range(2))
    tables = np.broadcast_to(model.pair, (len(model.edges), 2, 2))
    messages = special.softmax(solution.messages, axis=2)
    for (i, j), table, (to_i, to_j) in zip(model.edges, tables, messages, strict=True):
        psi[i][j], psi[j][i], M[j][i], M[i][j] = table, table.T, to_i, to_j
    phi = np.outer(h, model.states)
    for i, j in [*model.edges, *model.edges[:, ::-1]]:
        new = reference.lbp_message(phi, psi, M, model.beta, i, j)
        assert_allclose(new / new.sum(), M[i][j], rtol=1e-8)
    b = reference.beliefs(phi, M, model.beta)
    F = reference.bethe_free_energy(model, phi, b, solution.pair_marginals)
    assert solution.free_energy == approx(F, abs=1e-6)


@pytest.mark.parametrize("name", FRUSTRATED)
def test_frustrated_models_reach_fixed_points_of_eq_5(name):
    model = FRUSTRATED[name]
    assert rlbp.sample_loopy_bp(model, FIELDS, 16, start="uniform").converged
    h = rlbp.draw_fields(model, FIELDS, 1)[0]
    assert_solves_eq_5(model, h, rlbp.loopy_bp(model, h))


def test_a_damping_that_is_given_is_all_that_is_tried():
    with pytest.warns(rlbp.ConvergenceWarning, match="16 of 16"):
        rlbp.sample_loopy_bp(FRUSTRATED["K20"], FIELDS, 16, damping=0, max_sweeps=500)
    damped = rlbp.sample_loopy_bp(FRUSTRATED["K20"], FIELDS, 16, damping=0.5)
    found = rlbp.sample_loopy_bp(FRUSTRATED["K20"], FIELDS, 16)
    assert_allclose(found.free_energies, damped.free_energies, atol=1e-3)


def test_the_rescued_samples_do_not_depend_on_the_threads(monkeypatch):
    def run(threads):
        monkeypatch.setenv("RLBP_THREADS", threads)
        return rlbp.sample_loopy_bp(FRUSTRATED["±0.8"], FIELDS, 350, start="uniform", tol=1e-2)

    assert_array_equal(run("1").free_energies, run("3").free_energies)


@pytest.mark.parametrize("start", ["lowest", "uniform"])
def test_a_letter_is_restored_alike_in_any_order(start):
    letter = np.full((48, 48), -1)
    letter[8:40, 10:20] = letter[30:40, 10:38] = 1
    h = letter * np.random.default_rng(0).choice([-1, 1], letter.shape, p=[0.2, 0.8])

    def beliefs(graph, turn=np.asarray):
        found = rlbp.loopy_bp(rlbp.spin_model(graph, 2, 2), turn(h).ravel(), start=start)
        return turn(found.marginals[:, 1].reshape(48, 48))

    found = beliefs(rlbp.lattice(48, 48))
    assert_allclose(beliefs(nx.grid_2d_graph(48, 48)), found, atol=1e-7)
    for turn in (np.flipud, np.transpose):
        assert_allclose(beliefs(rlbp.lattice(48, 48), turn), found, atol=1e-7)
    assert start == "lowest" or np.mean((found > 0.5) == (letter > 0)) > 0.97


@pytest.mark.parametrize(("alpha", "prior"), [(2, "absolute"), (2, "quadratic"), (0.4, "absolute")])
def test_a_picture_that_is_turned_over_gives_the_same(alpha, prior):
    noisy, settings = np.random.default_rng(0).normal(ASTRONAUT, 1.5), (8, alpha, 1.5, prior)
    turned = np.flip(rlbp.restore(np.flip(noisy), *settings))
    assert_array_equal(turned, rlbp.restore(noisy, *settings))
    small = ASTRONAUT[::3, ::3]
    turned = np.flip(rlbp.predict_mse(np.flip(small), *settings).per_pixel)
    assert_allclose(turned, rlbp.predict_mse(small, *settings).per_pixel, atol=1e-4)


def test_a_strong_prior_does_not_flood_the_samples():
    found = rlbp.simulate_mse(ASTRONAUT, 8, 2, 1.5, "absolute", samples=32)
    assert found.mse == approx(1.49, abs=3 * found.mse_error)


@pytest.mark.parametrize(("alpha", "prior"), [(0.89, "quadratic"), (0.44, "absolute")])
@pytest.mark.parametrize("sigma", [0.5, 2, 8])
def test_the_stiffest_soft_prior_has_one_fixed_point(alpha, prior, sigma):
    """The solutions from the highest and from the lowest level enclose all the others."""
    model = restoration.posterior((32, 32), 8, alpha, sigma, prior)
    h = np.random.default_rng(0).normal(ASTRONAUT[::2, ::2], sigma).ravel()
    above, below = (rlbp.loopy_bp(model, x, start="ordered").marginals for x in (h, 7 - h))
    assert_allclose(above, below[:, ::-1], atol=1e-6)
