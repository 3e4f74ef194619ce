"""The paper's method in plain NumPy, with one small function for each equation.

Read this file beside the paper, whose letters it uses. There are n vertices with q states each.
``psi[i][j]`` is the table ψ_ij(S_i, S_j), and ``M[i][j]`` or ``mu[i][j]`` is the message from i to
j. So ``for k in M[i]`` runs over ∂i, the neighbours of i.

A node is a value of h at which an integral is sampled, never a vertex. The array phi holds
φ_i(S, h). Its shape is (n, q) for fixed fields, and (n, nodes, q) for random ones.

The tests check the fast solvers of the same names against this file. Only those handle forbidden
states, and fields that are discrete, measured or very wide. This file is slow, cuts the tails off
at eight Gaussian deviations, and always starts from uniform messages.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtr, softmax, xlogy

from . import images
from .meanfield import MeanField, StateFunction, one_vertex_model
from .model import Model, Unary, require_model
from .restoration import Prediction, Prior, posterior
from .solution import ConvergenceWarning
from .support import checks, labels
from .support.types import Array, FrozenDistribution, Values

ByEdge = list[dict[int, Array]]
OnEdge = Callable[[int, int], Array]
# Points z of a standard Gaussian. The nodes are h = F⁻¹(Φ(z)), where F is the field's CDF.
GRID = np.linspace(-8, 8, 801)
WEIGHTS = softmax(-(GRID**2) / 2)  # so ∫ dh p(h) f(h) is WEIGHTS @ f(nodes)


class Result(NamedTuple):
    """What `loopy_bp` and `replica_bp` of this module return.

    Attributes
    ----------
    free_energy : float
        The total F.
    marginals : ndarray, shape (n, q)
        The probability of each state at each vertex.
    pair_marginals : ndarray, shape (edges, q, q)
        The joint probabilities on each edge.
    converged : bool
        Whether the messages stopped changing.
    sweeps : int
        How often every message was updated.
    messages : list of dict
        ``messages[i][j]``, of shape (q,), is the message from i to j.
    """

    free_energy: float
    marginals: Array
    pair_marginals: Array
    converged: bool
    sweeps: int
    messages: ByEdge


def cavity(phi: Array, M: ByEdge, beta: float, i: int, j: int | None) -> Array:
    """The factor exp βφ_i Π_{k ∈ ∂i, k ≠ j} M_ki of Eqs. 5 to 7, normalized."""
    return softmax(beta * phi[i] + sum(np.log(M[k][i]) for k in M[i] if k != j))


def lbp_message(phi: Array, psi: ByEdge, M: ByEdge, beta: float, i: int, j: int) -> Array:
    """Eq. 5: the message M_ij, up to a factor."""
    return cavity(phi, M, beta, i, j) @ np.exp(beta * psi[i][j])


def beliefs(phi: Array, M: ByEdge, beta: float) -> Array:
    """Eq. 6: the belief b_i of every vertex."""
    return np.array([cavity(phi, M, beta, i, None) for i in range(len(M))])


def pair_belief(phi: Array, psi: ByEdge, M: ByEdge, beta: float, i: int, j: int) -> Array:
    """Eq. 7: the belief b_ij."""
    both = np.outer(cavity(phi, M, beta, i, j), cavity(phi, M, beta, j, i))
    return _normalized(both * np.exp(beta * psi[i][j]))


def negentropy(p: Array) -> float:
    """H_1 or H_2 of Eq. 4: Σ p ln p."""
    return xlogy(p, p).sum()


def edge_terms(model: Model, b: Array, b_pair: Array) -> float:
    """The two sums over the edges, which Eqs. 4 and 21 have in common."""
    information = negentropy(b_pair) - negentropy(b[model.edges])
    return -(model.pair * b_pair).sum() + information / model.beta


def bethe_free_energy(model: Model, phi: Array, b: Array, b_pair: Array) -> float:
    """Eq. 4: the Bethe free energy of one realization of the fields."""
    return -(phi * b).sum() + negentropy(b) / model.beta + edge_terms(model, b, b_pair)


def replica_free_energy(model: Model, phi: Array, Lambda: Array, Q: Array, Q_pair: Array) -> float:
    """Eq. 21: the replica-symmetric approximation to the quenched average of Eq. 4."""
    log_z = _integral(logsumexp(model.beta * (phi + Lambda[:, None]), axis=-1))
    return (Lambda * Q).sum() - log_z.sum() / model.beta + edge_terms(model, Q, Q_pair)


def replica_message(Q: Array, psi: ByEdge, mu: ByEdge, beta: float, j: int, i: int) -> Array:
    """Eq. 26: the message μ_ji from j to i, up to a factor. As above, the sender comes first."""
    return (Q[j] / mu[i][j]) @ np.exp(beta * psi[j][i])


def replica_marginals(phi: Array, Lambda: Array, beta: float) -> Array:
    """Eq. 27: the marginal Q_i of every vertex."""
    return WEIGHTS @ softmax(beta * (phi + Lambda[:, None]), axis=-1)


def multipliers(mu: ByEdge, q: int, beta: float) -> Array:
    """Eq. 28: the Lagrange multiplier Λ_i of every vertex."""
    sums = [sum((np.log(mu[k][i]) for k in mu[i]), np.zeros(q)) for i in range(len(mu))]
    return np.array(sums) / beta


def replica_pair_marginal(Q: Array, psi: ByEdge, mu: ByEdge, beta: float, i: int, j: int) -> Array:
    """Eq. 29: the marginal Q_ij."""
    return _normalized(np.outer(Q[i] / mu[j][i], Q[j] / mu[i][j]) * np.exp(beta * psi[i][j]))


def mean_field_free_energy(phi: Array, g: Array, beta: float, m: float) -> float:
    """Eq. 36: f, with m²/2 where the paper misprints βm²/2."""
    return m**2 / 2 - _integral(logsumexp(beta * (phi + m * g), axis=-1))[0] / beta


def saddle_point(phi: Array, g: Array, beta: float, m: float) -> float:
    """Eq. 37: its right side, which equals m at a solution."""
    return WEIGHTS @ softmax(beta * (phi[0] + m * g), axis=-1) @ g


def restoration_errors(original: Array, Lambda: Array, sigma: float) -> Array:
    """Eq. 47: each pixel's integral, which is a sum over s of (I_i - s)² × P(r_i(h) = s).

    r_i(h) is s on one interval of h, which may be empty. It runs from the last h at which
    φ(s, h) + Λ(s) ties with a lower level t, to the first at which it ties with a higher one.
    """
    s, t = np.indices((Lambda.shape[1],) * 2)
    tie = (s + t) / 2 - sigma**2 * (Lambda[:, s] - Lambda[:, t]) / np.where(s == t, 1, s - t)
    cdf = ndtr((tie - original[:, None, None]) / sigma)
    probability = cdf.min(axis=2, where=s < t, initial=1) - cdf.max(axis=2, where=s > t, initial=0)
    return (probability.clip(0) * (original[:, None] - s[:, 0]) ** 2).sum(axis=1)


def estimated_bias(model: Model, fields: FrozenDistribution) -> float:
    """Estimate replica BP's total free energy minus LBP's average. This is not in the paper.

    Let C_i be the covariance, over the field, of the belief inside the integral of Eq. 27. To
    second order in the couplings, Eq. 11 leaves out -(β/2) Σ_edges tr(ψᵀ C_i ψ C_j).

    >>> from rlbp import lattice, reference, spin_model
    >>> from scipy.stats import norm
    >>> round(reference.estimated_bias(spin_model(lattice(8, 8), 2, 0.2), norm()) / 64, 4)
    -0.0054
    """
    psi, phi = _psi(model), _phi(model, _nodes(fields))
    Lambda = multipliers(replica_bp(model, fields).messages, model.q, model.beta)
    b = softmax(model.beta * (phi + Lambda[:, None]), axis=-1)
    C = [np.cov(b_i.T, aweights=WEIGHTS, bias=True) for b_i in b]
    traces = [np.trace(psi[i][j].T @ C[i] @ psi[i][j] @ C[j]) for i, j in model.edges]
    return float(-model.beta / 2 * sum(traces))


def loopy_bp(model: Model, h: Values) -> Result:
    """Solve Eq. 5 for the fields h, a number or (n,). Return Eqs. 4, 6 and 7 as a `Result`.

    >>> from rlbp import lattice, reference, spin_model
    >>> round(reference.loopy_bp(spin_model(lattice(1, 5), coupling=0.7), 0.1).free_energy, 6)
    -4.439729
    """
    psi = _psi(model)
    fields = checks.array("h", labels.by_vertex("h", h, model.labels))
    phi = _phi(model, fields[..., None])[:, 0]
    M, converged, sweeps = _iterate(psi, lambda M: partial(lbp_message, phi, psi, M, model.beta))
    b = beliefs(phi, M, model.beta)
    b_pair = _on_edges(model, partial(pair_belief, phi, psi, M, model.beta))
    return Result(float(bethe_free_energy(model, phi, b, b_pair)), b, b_pair, converged, sweeps, M)


def replica_bp(model: Model, fields: FrozenDistribution) -> Result:
    """Solve Eqs. 26 to 28, and return Eqs. 21, 27 and 29 as a `Result`.

    `fields` is a frozen continuous scipy distribution, whose parameters are numbers or (n,).

    >>> from rlbp import lattice, reference, spin_model
    >>> from scipy.stats import norm
    >>> round(reference.replica_bp(spin_model(lattice(8, 8), 2, 0.2), norm()).free_energy / 64, 6)
    -1.102484
    """
    psi = _psi(model)
    phi = _phi(model, _nodes(fields))

    def update(mu: ByEdge) -> OnEdge:
        Q = replica_marginals(phi, multipliers(mu, model.q, model.beta), model.beta)
        return partial(replica_message, Q, psi, mu, model.beta)

    mu, converged, sweeps = _iterate(psi, update)
    Lambda = multipliers(mu, model.q, model.beta)
    Q = replica_marginals(phi, Lambda, model.beta)
    Q_pair = _on_edges(model, partial(replica_pair_marginal, Q, psi, mu, model.beta))
    F = replica_free_energy(model, phi, Lambda, Q, Q_pair)
    return Result(float(F), Q, Q_pair, converged, sweeps, mu)


def mean_field(
    states: ArrayLike,
    unary: Unary,
    fields: FrozenDistribution,
    g: StateFunction | None = None,
    beta: float = 1.0,
) -> MeanField:
    """Solve Eq. 37, taking the m for which Eq. 36 is lowest, or the largest in a tie.

    The arguments and result are those of `rlbp.mean_field`, with `fields` as in `replica_bp` above.

    >>> from rlbp import reference
    >>> from scipy.stats import norm
    >>> round(reference.mean_field([-1, 1], lambda s, h: s * h, norm(0, 0.5), beta=2).m, 4)
    0.7247
    """
    from scipy.optimize import brentq

    model, g = one_vertex_model(states, unary, g, beta)
    phi = _phi(model, _nodes(fields))

    def excess(m: float) -> float:
        return m - saddle_point(phi, g, beta, m)

    unit = np.abs(g).max() or 1.0
    grid = np.linspace(g.min() - 0.01 * unit, g.max() + 0.01 * unit, 400)
    is_rising = np.array([excess(m) > 0 for m in grid])  # the excess is the slope of f
    rises = np.flatnonzero(~is_rising[:-1] & is_rising[1:])
    roots = [brentq(excess, grid[k], grid[k + 1], xtol=1e-14 * unit) for k in rises]
    m = min(roots, key=lambda m: mean_field_free_energy(phi, g, beta, m) - 1e-10 * unit * m)
    residual = float(abs(excess(m)))
    f = float(mean_field_free_energy(phi, g, beta, m))
    return MeanField(m, f, bool(residual < 1e-8 * unit), residual)


def predict_mse(
    image: ArrayLike, q: int, alpha: float, sigma: float, prior: Prior = "quadratic"
) -> Prediction:
    """Solve replica BP for the posterior of Eq. 42, and evaluate Eq. 47.

    It takes the first five arguments of `rlbp.predict_mse`, and returns the same record.

    >>> from rlbp import reference
    >>> round(reference.predict_mse([[0, 0, 3, 3]], q=4, alpha=0.4, sigma=0.5).mse, 4)
    0.2137
    """
    from scipy.stats import norm

    original = images.as_levels(image, q)
    model = posterior(original.shape, q, alpha, sigma, prior)
    channels = original.reshape(model.n, -1).T
    results = [replica_bp(model, norm(levels, sigma)) for levels in channels]
    errors = [
        restoration_errors(levels, multipliers(result.messages, q, model.beta), sigma)
        for levels, result in zip(channels, results, strict=True)
    ]
    per_pixel = np.transpose(errors).reshape(original.shape)
    converged = all(result.converged for result in results)
    return Prediction(float(per_pixel.mean()), per_pixel, converged, max(r.sweeps for r in results))


def _iterate(psi: ByEdge, update: Callable[[ByEdge], OnEdge]) -> tuple[ByEdge, bool, int]:
    """Make damped parallel updates, in which update(mu)(i, j) is the new message from i to j."""
    directed_edges = [(i, j) for i, row in enumerate(psi) for j in row]
    mu = [{j: np.ones(len(table)) for j, table in row.items()} for row in psi]
    for sweep in range(1, 2001):
        old = [dict(row) for row in mu]
        new = update(old)
        for i, j in directed_edges:
            mu[i][j] = _normalized(np.sqrt(old[i][j] * new(i, j)))  # halfway, in logarithms
        if all(np.allclose(mu[i][j], old[i][j], rtol=1e-11, atol=0) for i, j in directed_edges):
            return mu, True, sweep
    checks.warn("the reference did not converge; try rlbp's fast solver.", ConvergenceWarning)
    return mu, False, sweep


def _psi(model: Model) -> ByEdge:
    require_model(model)
    if model.pair_range > 100:
        raise ValueError("the reference needs β × pair to be finite, and to span at most 100")
    psi: ByEdge = [{} for _ in range(model.n)]
    for (i, j), table in zip(model.edges, cycle(model.pair.reshape(-1, model.q, model.q))):
        psi[i][j], psi[j][i] = table, table.T
    return psi


def _phi(model: Model, h: Array) -> Array:
    """The paper's φ, which a Model holds in two parts: unary(s, h) + bias(s)."""
    if h.shape[:-1] not in ((), (1,), (model.n,)):
        raise ValueError(f"give one field or distribution, or one for each of {model.n} vertices")
    phi = np.moveaxis(model.phi(np.broadcast_to(h, (model.n, h.shape[-1]))), 0, -1)
    return checks.array("φ in the reference", phi + model.log_bias[:, None] / model.beta)


def _nodes(fields: FrozenDistribution) -> Array:
    is_frozen = hasattr(getattr(fields, "dist", None), "pdf")
    if not is_frozen or any(map(labels.is_keyed, [*fields.args, *fields.kwds.values()])):
        raise TypeError("the reference needs fields frozen, continuous and without labels")
    return checks.array("the quantiles of fields", fields.ppf(ndtr(GRID)[:, None]).T)


def _integral(values: Array) -> Array:
    """Average over the field. Refuse if a coarser and shorter quadrature would disagree."""
    coarse = np.average(values[:, 50:-50:2], axis=1, weights=WEIGHTS[50:-50:2])
    if not np.allclose(coarse, values @ WEIGHTS, rtol=1e-12, atol=1e-6):
        raise ValueError("fields is too wide or rough for the reference; try rlbp's fast solver")
    return values @ WEIGHTS


def _on_edges(model: Model, table: OnEdge) -> Array:
    return np.reshape([table(i, j) for i, j in model.edges], (-1, model.q, model.q))


def _normalized(weights: Array) -> Array:
    return weights / weights.sum()
