"""Field distributions: the integrals against adaptive quadrature, and the draws against those."""

from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same, product
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, special, stats

import rlbp


class TwoHumps(stats.rv_continuous):
    def _cdf(self, x):
        return (special.ndtr((x + 3) / 0.4) + special.ndtr((x - 2) / 0.4)) / 2

    def _pdf(self, x):
        return (stats.norm.pdf(x, -3, 0.4) + stats.norm.pdf(x, 2, 0.4)) / 2


class Centred(stats.rv_continuous):
    def __init__(self, centre=0, **options):
        super().__init__(**options)
        self.centre = centre

    def _pdf(self, x):
        return np.exp(-((x - self.centre) ** 2) / 2) / np.sqrt(2 * np.pi)


class Geometric(stats.rv_discrete):
    ratio = 0.5

    def _pmf(self, k):
        return (1 - self.ratio) * self.ratio**k


def density(pdf, **support):
    return type("Own", (stats.rv_continuous,), {"_pdf": lambda self, x: pdf(x)})(**support)


def new_density(formula):
    members = {"__make_distribution_version__": "1.16.0", "parameters": {"a": (0, 2)}}
    members |= {"support": (-1, 1), "pdf": lambda self, x, a: formula(x)}
    return stats.make_distribution(type("Own", (), members)())(a=1)


MEASURED = stats.t(4).rvs(300, random_state=0)
SLOW = Geometric()
SLOW.ratio = 0.8
CONTINUOUS = {
    "state": Centred(centre=3),
    "bare": density(lambda x: 0.75 * (1 - x * x), a=-1, b=1),
    "bare with a jump": density(lambda x: np.where(x < 0.5, 0.2, 0.7), a=-1, b=1.5),
    "bare heavy tail": density(lambda x: 2.5 * x**-3.5, a=1),
    "bare with a pole": density(lambda x: 0.5 / np.sqrt(x), a=0, b=1),
    "interpolated": density(lambda x: np.interp(x, [-1, 0, 1], [0, 1, 0]), a=-1, b=1),
    "without quantiles": stats.norminvgauss(2, 1),
    "new bare": new_density(lambda x: 0.75 * (1 - x * x)),
    "normal": stats.norm(0.3, 5),
    "uniform": stats.uniform(-1, 3),
    "laplace": stats.laplace(0.2, 1.5),
    "student 3": stats.t(3),
    "student 1.5": stats.t(df=1.5, scale=0.5),
    "pareto": stats.pareto(1.5),
    "exponential": stats.expon(scale=2),
    "log-normal": stats.lognorm(1),
    "gamma": stats.gamma(2.5, loc=-2),
    "triangular": stats.triang(0.3, -1, 3),
    "unfrozen": stats.logistic,
    "own class": TwoHumps(),
    "new normal": stats.Normal(mu=0.5, sigma=2),
    "new standard": stats.Normal(),
    "new uniform": stats.Uniform(a=-2, b=1),
    "new laplace": 2 * stats.make_distribution(stats.laplace)() + 0.5,
    "new student": stats.make_distribution(stats.t)(df=3),
    "new log-normal": stats.exp(stats.Normal()),
    "mixture": stats.Mixture(
        [stats.Normal(mu=-3, sigma=0.2), stats.Uniform(a=1, b=2)], weights=[0.3, 0.7]
    ),
}
INTEGERS = np.arange(-5, 200.0)
DISCRETE = {
    "plus or minus h": (stats.rv_discrete(values=([-0.7, 0.7], [0.4, 0.6])), np.array([-0.7, 0.7])),
    "poisson": (stats.poisson(2.5, loc=-2), INTEGERS),
    "bernoulli": (stats.bernoulli(0.2), INTEGERS),
    "binomial": (stats.binom(5, 0.3), INTEGERS),
    "hypergeometric": (stats.hypergeom(20, 7, 12, loc=-4), INTEGERS),
    "geometric": (stats.geom(0.3), INTEGERS),
    "state": (SLOW, INTEGERS),
    "vector parameter": (stats.poisson_binom([0.1, 0.5, 0.7], loc=-1), INTEGERS),
    "new binomial": (stats.Binomial(n=5, p=0.3), INTEGERS),
    "new poisson": (stats.make_distribution(stats.poisson)(mu=3), INTEGERS),
}
STATES, BIAS, BETA = np.array([-1.0, 0, 1]), np.array([0.4, 0.1, -0.3]), 1.7


def lone_vertices(n=1, unary=product):
    return rlbp.Model(nx.empty_graph(n), STATES, unary, np.zeros((3, 3)), BIAS, BETA)


def integrand(h, unary=product):
    """f and the marginals of one vertex."""
    logs = BETA * (unary(STATES, h) + BIAS)
    return np.array([-np.logaddexp.reduce(logs) / BETA, *special.softmax(logs)])


def reference(distribution, unary=product):
    cuts = np.unique(np.clip([-np.inf, -3, -1, 0, 0.5, 1, 2, np.inf], *distribution.support()))
    return sum(
        integrate.quad_vec(
            lambda h: integrand(h, unary) * distribution.pdf(h), a, b, epsabs=1e-8, epsrel=0
        )[0]
        for a, b in pairwise(cuts)
    )


def assert_matches(fields, expected, unary=product):
    model = lone_vertices(unary=unary)
    solution = rlbp.replica_bp(model, fields)
    assert_allclose([solution.free_energy, *solution.marginals[0]], expected, rtol=0, atol=1e-6)
    sampled = rlbp.sample_loopy_bp(model, fields, 2000)
    assert_allclose(sampled.marginals[0], expected[1:], atol=4 * 0.5 / np.sqrt(2000))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous(name):
    assert_matches(CONTINUOUS[name], reference(CONTINUOUS[name]))


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete(name):
    distribution, values = DISCRETE[name]
    assert_matches(distribution, distribution.pmf(values) @ [integrand(h) for h in values])


def test_a_subclass_keeps_its_state_unless_it_was_frozen():
    spin = rlbp.spin_model(nx.empty_graph(1))
    assert rlbp.replica_bp(spin, Centred(centre=3)).free_energy == approx(-3.016, abs=1e-3)
    with pytest.raises(ValueError, match="Centred from its defaults"):
        rlbp.replica_bp(spin, Centred(centre=3)())


def test_a_vector_parameter_is_not_one_value_per_vertex():
    fields = stats.poisson_binom([0.1, 0.5, 0.7])
    expected = fields.pmf(INTEGERS) @ [integrand(h) for h in INTEGERS]
    assert_allclose(rlbp.replica_bp(lone_vertices(3), fields).marginals, [expected[1:]] * 3)
    assert rlbp.draw_fields(lone_vertices(3), fields, 2000).mean(axis=0) == approx(1.3, abs=0.1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (density(lambda x: 1 - x * x, a=-1, b=1), "mass of 1.333"),
        (density(lambda x: np.exp(-x * x)), "mass of 1.772"),
        (new_density(lambda x: 1 - x * x), "mass of 1.333"),
        (density(lambda x: 1 - x * x), "negative"),
        (density(lambda x: 1 + x if x < 0 else 1 - x, a=-1, b=1), "must work on NumPy arrays"),
        (density(lambda x: 1 / (np.pi * (1 + x * x))), "diverges"),
        (type("Own", (stats.rv_discrete,), {"_pmf": lambda self, k: 0.5**k})(), "mass of 2"),
        (stats.ecdf(stats.CensoredData([1, 2], right=[3, 4])), "mass of 0.5"),
        (MEASURED, "scipy.stats.ecdf"),
    ],
)
@pytest.mark.parametrize("solve", [rlbp.replica_bp, lambda m, f: rlbp.sample_loopy_bp(m, f, 10)])
def test_what_is_no_distribution_is_refused(fields, message, solve):
    with pytest.raises(ValueError, match=message):
        solve(lone_vertices(), fields)


def test_a_transformed_distribution_reaches_a_worker_unchanged():
    model, fields = lone_vertices(), stats.exp(stats.Normal(mu=0.5, sigma=0.2)) * 2
    with ProcessPoolExecutor(1) as pool:
        here, there = (rlbp.sample_loopy_bp(model, fields, 20, 0, e) for e in (None, pool))
    assert here.free_energy == there.free_energy


def test_measured_fields():
    counts, edges = np.histogram(MEASURED, 40)
    assert not counts.all()
    bins = [integrate.quad_vec(integrand, a, b)[0] / (b - a) for a, b in pairwise(edges)]
    assert_matches(stats.rv_histogram((counts, edges)), counts @ bins / 300)
    steps = stats.ecdf(MEASURED)
    for fields in (steps, steps.cdf, steps.sf):
        assert_matches(fields, np.mean([integrand(h) for h in MEASURED], axis=0))
    kde = stats.gaussian_kde(MEASURED, weights=np.arange(300))
    h = np.linspace(-15, 15, 1501)
    assert_matches(kde, 0.02 * kde(h) @ [integrand(value) for value in h])


def test_draws_from_a_bare_density_find_both_humps():
    humps = density(lambda x: 0.3 * stats.norm.pdf(x, -20, 0.4) + 0.7 * stats.norm.pdf(x, 9, 0.1))
    draws = rlbp.draw_fields(lone_vertices(), humps, 20_000)[:, 0]
    parts = [stats.Normal(mu=-20, sigma=0.4), stats.Normal(mu=9, sigma=0.1)]
    assert stats.kstest(draws, stats.Mixture(parts, weights=[0.3, 0.7]).cdf).pvalue > 0.001


@given(st.floats(-3, 3), st.floats(0.1, 3), st.floats(0, 1))
def test_one_distribution_given_in_many_ways_has_one_answer(mean, width, coupling):
    model = rlbp.spin_model(nx.cycle_graph(3), 3, coupling)
    normal = [
        stats.norm(mean, width),
        width * stats.Normal() + mean,
        density(stats.norm(mean, width).pdf),
        stats.Mixture([stats.Normal(mu=mean, sigma=width)] * 2),
    ]
    flat = [
        stats.uniform(mean, width),
        stats.Uniform(a=mean, b=mean + width),
        stats.rv_histogram(([1, 1], mean + np.linspace(0, width, 3))),
        density(lambda x: np.full_like(x, 1 / width), a=mean, b=mean + width),
    ]
    two = [stats.bernoulli(0.25), stats.ecdf([0, 0, 1, 0]), stats.Binomial(n=1, p=0.25)]
    for first, *others in (normal, flat, two):
        for other in others:
            assert_same(rlbp.replica_bp(model, other), rlbp.replica_bp(model, first), 1e-6)


@pytest.mark.parametrize(
    ("unary", "fields"),
    [(lambda s, h: -abs(s - h), stats.norm(0.1, 1)), (lambda s, h: s * np.tanh(h), stats.cauchy())],
    ids=["kinks", "bounded under Cauchy"],
)
def test_other_unaries(unary, fields):
    assert_matches(fields, reference(fields, unary), unary)


@pytest.mark.parametrize(
    ("together", "apart"),
    [
        ([stats.t(3), 0.4, stats.poisson(1)], None),
        (stats.norm([0, 1, 0], [1, 0, 2]), [stats.norm(), 1, stats.norm(0, 2)]),
        (
            stats.Normal(mu=[0, 1, 0], sigma=[1, 1, 2]),
            [stats.norm(), stats.norm(1), stats.norm(0, 2)],
        ),
        (stats.Uniform(a=[0, -1, 0], b=2), [stats.uniform(a, 2 - a) for a in (0, -1, 0)]),
        (stats.poisson([1, 40, 1]), [stats.poisson(mu) for mu in (1, 40, 1)]),
        (stats.gamma([1, 3, 2], -1), [stats.gamma(a, -1) for a in (1, 3, 2)]),
    ],
)
def test_a_different_distribution_at_each_vertex(together, apart):
    singles = [rlbp.replica_bp(lone_vertices(), fields) for fields in apart or together]
    marginals = [single.marginals[0] for single in singles]
    for predict in (rlbp.replica_bp, rlbp.moment_bp):
        solution = predict(lone_vertices(3), together)
        assert_allclose(solution.free_energy, sum(s.free_energy for s in singles), atol=1e-6)
        assert_allclose(solution.marginals, marginals, atol=1e-6)
    sampled = rlbp.sample_loopy_bp(lone_vertices(3), together, 4000)
    assert_allclose(sampled.marginals, marginals, atol=4 * 0.5 / np.sqrt(4000))


@pytest.mark.parametrize(
    "unary",
    [lambda s, h: s * np.cos(2 * np.pi * h), lambda s, h: np.exp(-((h - s - 0.4) ** 2) / 0.005)],
    ids=["periodic", "narrow"],
)
def test_features_between_the_coarse_nodes(unary):
    z = np.linspace(-7, 7, 10_001)
    expected = special.softmax(-z * z / 2) @ [integrand(4 * value, unary) for value in z]
    assert_matches(stats.norm(0, 4), expected, unary)


@pytest.mark.parametrize("vertex", [0, 1, 17, 39])
def test_a_narrow_feature_that_only_one_vertex_meets(vertex):
    def unary(s, h):
        return 10 * s * np.exp(-(((h - 0.37) / 0.02) ** 2))

    many = rlbp.replica_bp(lone_vertices(40, unary), stats.norm(20.0 * (np.arange(40) - vertex)))
    z = np.linspace(-7, 7, 14_001)
    expected = special.softmax(-z * z / 2) @ [integrand(value, unary) for value in z]
    assert_allclose(many.marginals[vertex], expected[1:], atol=1e-6)


def test_the_rule_follows_the_messages_into_the_tail():
    # Only a strong message moves the vertex to h > 3, where this unary is steep.
    def unary(s, h):
        return s * (h + 20 * np.logaddexp(0, 3 * (h - 3)))

    model = rlbp.Model(
        nx.path_graph(2), [-1, 1], unary, [[20, -20], [-20, 20]], [[0, -np.inf], [0, 0]]
    )
    z = np.linspace(-8, 8, 200_001)
    expected = special.softmax(-z * z / 2) @ special.expit(2 * (unary(1, z) - 20))
    assert_allclose(rlbp.replica_bp(model, [0, stats.norm()]).marginals[1, 1], expected, atol=1e-7)


@pytest.mark.parametrize(
    "fields", [stats.cauchy(), stats.t(0.9), stats.levy(), stats.zipf(1.5), stats.skewcauchy(0.5)]
)
@pytest.mark.parametrize(
    "solve", [rlbp.replica_bp, rlbp.moment_bp, lambda m, f: rlbp.sample_loopy_bp(m, f, 10)]
)
def test_fields_with_no_mean_are_refused(fields, solve):
    with pytest.raises(ValueError, match="fields.*diverges"):
        solve(lone_vertices(), fields)


def test_an_integral_that_will_not_converge_is_refused():
    with pytest.raises(ValueError, match="cannot be computed to 1e-6"):
        rlbp.replica_bp(lone_vertices(unary=lambda s, h: 9.0 * s * (h > 0.3)), stats.norm())
