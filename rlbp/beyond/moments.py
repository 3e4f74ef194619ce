"""Moment BP: where replica BP gives each message one value, this gives it a few moments.

docs/moment-bp.md has the derivation, and kernels/moments.py the update.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..engine.fixed_points import lowest
from ..engine.iteration import MAX_SWEEPS, TOL, Options, checked_options
from ..engine.message_passing import MessagePassing
from ..engine.starts import Start
from ..fields import Fields
from ..fields.quadrature import ACCEPTABLE, LocalFields
from ..kernels import moments as kernels
from ..kernels.layout import CSRGraph, QuadratureTable
from ..kernels.moments import CubatureRule, Moments
from ..kernels.schedule import BOTH_PASSES
from ..model import MAX_LINEAR_RANGE, Model
from ..solution import Solution
from ..support import checks
from ..support.types import Array, FieldsLike
from .cubature import cubature_rule, joint_rule

MAX_MOMENT_STATES = 32  # a message costs about q³ operations


def moment_bp(
    model: Model,
    fields: FieldsLike,
    *,
    start: Start = "lowest",
    damping: float | None = None,
    tol: float = TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Solution:
    """Predict the quenched average of LBP, following how its messages vary with the fields.

    This is not the paper's method. It is a cheaper form of its authors' method of 2010, which
    solves for the whole distributions of the messages. It removes most of replica BP's bias on
    large sparse random graphs. On a lattice it can be worse.

    Parameters
    ----------
    model : Model
        The Markov random field. It may have up to 32 states, and no hard constraints.
    fields : scipy.stats distribution, or one for each vertex
        The distributions of the independent fields, as for `replica_bp`.
    start : {"lowest", "uniform", "ordered"} or Solution, default "lowest"
        The first messages, as for `loopy_bp`.
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-10
        The solver stops when no update changes a moment of a log-message by more than this.
    max_sweeps : int, default 5000
        The most sweeps to run. Running out of them warns with `ConvergenceWarning`.

    Returns
    -------
    Solution
        The averages of the total free energy and of the marginals. Its `messages` and
        `message_covariances` are the mean and the covariance of each log-message.

    Notes
    -----
    For one realization, the logarithm of Eq. 5 is::

        ln M_ij(t) = ln Σ_s exp(βφ_i(s, h_i) + x(s) + βψ_ij(s, t)) + constant

    Here x is the sum of the other log-messages into i. It is taken to be Gaussian, with the sum of
    their means and covariances, and for q = 2 it is skewed by their third moments. The moments of
    the right side over x and h_i are then those of the new message.

    Examples
    --------
    On a graph of degree 4, LBP is ordered at J = 0.7, where replica BP still gives zero:

    >>> import networkx as nx, rlbp, scipy.stats
    >>> model, fields = rlbp.spin_model(nx.complete_graph(5), coupling=0.7), scipy.stats.norm(0, 1)
    >>> round(rlbp.moment_bp(model, fields).magnetization, 1)
    0.7
    """
    options = checked_options(model, start, damping, tol, max_sweeps)
    solve = partial(MomentPassing.averaged, model, Fields(fields, model.labels))
    solver, solution = lowest(solve, model, options)
    solver.warn_if_unconverged("moment_bp")
    return solution


class MomentPassing(MessagePassing):
    """One solve of moment BP. The inherited `messages` are the means in `state`."""

    # A finer quadrature moves the Gaussian points too, which would make a curve rough.
    quadrature_tol = ACCEPTABLE

    def __init__(self, model: Model, options: Options) -> None:
        if model.q > MAX_MOMENT_STATES:
            raise ValueError(
                f"moment_bp serves q up to {MAX_MOMENT_STATES}, and model has q = {model.q}. "
                "Use replica_bp or sample_loopy_bp."
            )
        if model.pair_range > MAX_LINEAR_RANGE:
            raise ValueError(
                "moment_bp cannot serve hard constraints: log-messages would not be near Gaussian. "
                f"β × pair must be finite and span at most {MAX_LINEAR_RANGE:g}. "
                "Use replica_bp or sample_loopy_bp."
            )
        count = 2 * len(model.edges)
        checks.memory("moment_bp on this model", 8.0 * (count + model.n) * model.q * (model.q + 2))
        super().__init__(model, options)
        covariances, thirds = getattr(options.start, "_fluctuations", None) or (
            np.zeros((count, model.q - 1, model.q - 1)),
            np.zeros(count),
        )
        self.higher_moments = covariances.copy(), thirds.copy()
        self.log_norms = np.zeros(count)

    @property
    def state(self) -> Moments:
        """All the moments of the messages."""
        return Moments(self.messages, *self.higher_moments)

    def solve(self, table: QuadratureTable) -> None:
        """Iterate the moments to a fixed point."""
        self.rule = cubature_rule(table, self.model.q)
        super().solve(self.rule.table)
        # For q = 2 that left out the normalizers. Get them with a tol that changes no message.
        due = np.full(self.model.n, BOTH_PASSES, np.uint8)
        measure = partial(self._sweep, self.log_norms, self.state, self.state, due, due)
        if self.model.q == 2 and measure(0.0, 1e300, 0, 1)[1] < 0:
            raise checks.impossible()

    def kernel(self, old_beliefs: Array | None = None) -> Callable[..., tuple[int, float]]:
        """Return `kernels.sweep`, with the arguments up to `updated` filled in."""
        log_norms = np.empty(0) if self.model.q == 2 else self.log_norms
        return partial(self._sweep, log_norms, self.state)

    def _sweep(self, *arguments: Any) -> tuple[int, float]:
        model = self.model
        return kernels.sweep(model.csr, model.pairs, self.rule, model.log_bias, *arguments)

    def local_fields(self) -> LocalFields:
        """Leave the messages out. As averages of bounded logarithms, no rare field decides them."""
        return super().local_fields()._replace(messages=None)

    def _incoming_gaussian(self) -> tuple[Array, Array]:
        """Each vertex's fluctuating β(bias + Λ_i), written as mean + loading @ z."""
        sums = _incoming_sums(self.model.csr, self.model.log_bias, self.state)
        return sums.means, kernels.loadings(sums.covariances, sums.thirds, self.rule.basis)

    def expect(self, function: Callable[[Array], Array]) -> Array:
        """Average function(incoming) over the fluctuation of the messages."""
        means, loading = self._incoming_gaussian()
        _, weights, points = joint_rule(np.ones(1), self.model.q)
        values = (function(means + np.einsum("isa,a", loading, z)) for z in points.T)
        return sum(map(np.multiply, weights, values), np.zeros(self.model.n))

    def solution(self) -> Solution:
        """Average the Bethe free energy, in the form that docs/moment-bp.md derives."""
        model = self.model
        log_z, marginals = kernels.vertex_averages(self.rule, *self._incoming_gaussian())
        vertex_terms = (1 - np.diff(model.csr.indptr) / 2) * log_z
        arrays = model.csr, model.pairs.factors[::2], self.rule, model.log_bias, self.state
        return self._record(
            log_z_shares=vertex_terms
            + np.bincount(model.csr.neighbour, self.log_norms, model.n) / 2,
            marginals=marginals,
            pairs=partial(_pair_marginals, *arrays, marginals),
            fluctuations=self.higher_moments,
        )


def _incoming_sums(graph: CSRGraph, beta_bias: Array, moments: Moments) -> Moments:
    """The moments of β(bias + Λ_i), a row for each vertex. Those of independent terms add up."""
    sums = Moments(*(np.zeros((len(graph.order), *terms.shape[1:])) for terms in moments))
    has_edges = np.diff(graph.indptr) > 0
    for total, terms in zip(sums, moments, strict=True):
        total[has_edges] = np.add.reduceat(terms, graph.indptr[:-1][has_edges])
    return sums._replace(means=sums.means + beta_bias)


def _pair_marginals(
    graph: CSRGraph,
    factors: Array,
    rule: CubatureRule,
    beta_bias: Array,
    moments: Moments,
    marginals: Array,
) -> Array:
    """Eq. 7 averaged over its two independent cavities, and scaled to fit the vertex marginals."""
    owner = graph.neighbour[graph.reverse]
    sums = _incoming_sums(graph, beta_bias, moments)
    cavities = Moments(*(total[owner] - own for total, own in zip(sums, moments, strict=True)))
    loading = kernels.loadings(cavities.covariances, cavities.thirds, rule.basis)

    def cavity_beliefs(edge: int) -> tuple[Array, Array]:
        """Those of a directed edge at each point, (q, points), and the points' weights."""
        d = rule.table.distribution_index[owner[edge]]
        points = slice(rule.table.indptr[d], rule.table.indptr[d + 1])
        logs = (
            rule.table.logs[:, points]
            + cavities.means[edge, :, None]
            + loading[edge] @ rule.z[:, points]
        )
        return special.softmax(logs, axis=0), rule.table.weights[points]

    sides = np.argsort(graph.side).reshape(-1, 2)
    result = np.broadcast_to(factors, (len(sides), *factors.shape[1:])).copy()
    for table, directed_edges in zip(result, sides, strict=True):
        (b_i, w_i), (b_j, w_j) = map(cavity_beliefs, directed_edges)
        table *= (b_i * w_i) @ (1 / (b_i.T @ table @ b_j)) @ (b_j * w_j).T

    # Iterative proportional fitting: scale the rows and the columns in turn.
    first, second = np.moveaxis(marginals[owner[sides]], 1, 0)
    for _ in range(1000):
        before = result.copy()
        result *= (first / result.sum(axis=2).clip(1e-300))[:, :, None]
        result *= (second / result.sum(axis=1).clip(1e-300))[:, None, :]
        if np.abs(result - before).max(initial=0) < 1e-13:
            break
    return result
