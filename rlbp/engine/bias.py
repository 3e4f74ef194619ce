"""An estimate of replica BP's bias, from the two things that Eq. 11 leaves out.

docs/numerics.md derives both terms, and `reference.estimated_bias` has the first in plain form.
"""

import numpy as np
from scipy import special

from .. import graphs
from ..kernels.bias import covariances
from ..model import Model
from ..solution import BiasWarning, Solution
from ..support import checks, parallel
from ..support.types import Array
from .fixed_points import Candidate, candidate
from .message_passing import MessagePassing
from .starts import interactions

THRESHOLD = 0.05  # of β × |bias| per vertex, above which replica BP warns
ENTRIES = 2**21  # of the q × q matrices that are held at once


def edge_term(solver: MessagePassing, solution: Solution) -> float:
    """Return -(β/2) Σ_edges tr(ψᵀ C_i ψ C_j), where C_i is the covariance of i's belief."""
    model, table = solver.model, solver.table
    incoming, Q = solver.incoming(), solution.marginals
    messages = solution.messages if model.pairs.hard.any() else None
    scratch = np.empty((2, model.q, table.max_nodes))
    count = max(1, ENTRIES // model.q**2)
    total = 0.0
    for first in range(0, len(model.edges), count):
        parallel.checkpoint()
        part = slice(first, first + count)
        vertices, ends = np.unique(model.edges[part], return_inverse=True)
        beta_psi = interactions(_couplings(model, part, Q, messages))
        # Only directions that the tables act on matter. In the spin model there is just one.
        sides = np.concatenate([beta_psi, beta_psi.swapaxes(1, 2)]).reshape(-1, model.q)
        sizes, directions = np.linalg.eigh(sides.T @ sides)
        basis = directions[:, sizes > 1e-14 * sizes[-1]].copy()
        beta_psi = basis.T @ beta_psi @ basis
        C = np.empty((len(vertices), *beta_psi.shape[1:]))
        covariances(table, vertices, incoming, Q, basis, scratch, C)
        total += np.vdot(C[ends[:, 0]] @ beta_psi, beta_psi @ C[ends[:, 1]])
    return -float(total) / (2 * model.beta)


def _couplings(model: Model, edges: slice, Q: Array, messages: Array | None) -> Array:
    """The tables of βψ on these edges, or the one that all edges share.

    A table that forbids some pair is replaced by Q_ij / Q_i Q_j of Eq. 29. That is finite, and to
    first order it differs from βψ only by terms in one state alone, which the trace ignores.
    """
    tables = edges if len(model.pairs.logs) > 2 else slice(None)
    logs, factors, is_hard = (sides[::2][tables] for sides in model.pairs)
    if messages is None:
        return logs
    mu = np.exp(messages[edges]).clip(1e-30)
    ratios = factors / (mu[:, 0, :, None] * mu[:, 1, None, :])
    first, second = Q[model.edges[edges].T]
    ratios /= np.einsum("es,est,et->e", first, ratios, second)[:, None, None]
    return np.where(is_hard[:, None, None], ratios, logs)


def choice_term(solver: MessagePassing, candidates: list[Candidate]) -> float:
    """Return what LBP gains by taking the lowest solution in each realization anew.

    The gap from our solution to another is a sum of independent terms, ln Z_i(h) of the one less
    that of the other. So the gaps are nearly Gaussian, and the gain is their mean minimum. Each
    connected component chooses for itself.
    """
    if not candidates:
        return 0.0
    from scipy.stats import qmc

    ours = candidate(solver).free_energies
    means = np.transpose([free_energies - ours for free_energies, _ in candidates])
    variances, axes = np.linalg.eigh(_gap_covariances(solver, candidates))
    loadings = axes * np.sqrt(variances.clip(0))[:, None]
    points = special.ndtri(qmc.Sobol(len(candidates), rng=0).random_base2(13).clip(1e-9))
    return -sum(
        float((means[c] + points @ loadings[c].T).min(axis=1, initial=0).mean())
        for c in np.flatnonzero(variances[:, -1] > 1e-12)
    )


def _gap_covariances(solver: MessagePassing, candidates: list[Candidate]) -> Array:
    """The covariances of the gaps to the candidates, with a matrix for each component."""
    model, table, component = solver.model, solver.table, graphs.components(solver.model.csr)
    incoming = np.array([solver.incoming(), *(solver.incoming(c.messages) for c in candidates)])
    covariance = np.zeros((component.max() + 1, len(candidates), len(candidates)))
    count = max(1, ENTRIES // (len(incoming) * model.q * table.max_nodes))
    for first in range(0, model.n, count):
        parallel.checkpoint()
        part = slice(first, first + count)
        d = table.distribution_index[part, None]
        nodes = table.indptr[d] + np.arange(table.max_nodes)  # (vertices, nodes), and some too many
        weights = table.weights.take(nodes, mode="clip") * (nodes < table.indptr[d + 1])
        phi = table.logs.take(np.minimum(nodes, table.indptr[d + 1] - 1), axis=1)
        own = incoming[:, part].swapaxes(1, 2)[..., None]
        log_z = np.logaddexp.reduce(phi + own, axis=1)  # (solutions, vertices, nodes)
        terms = (log_z[1:] - log_z[0]) / model.beta
        terms -= (terms * weights).sum(axis=2, keepdims=True)
        np.add.at(covariance, component[part], np.einsum("aik,bik,ik->iab", terms, terms, weights))
    return covariance


def warn_if_biased(model: Model, bias: float) -> None:
    """Warn if the estimate is so large that the prediction should not be trusted."""
    if model.beta * abs(bias) / model.n > THRESHOLD:
        checks.warn(
            f"replica_bp may be far from LBP's average here: its free energy has an estimated "
            f"bias of {bias / model.n:.2g} per vertex, so check it, and the marginals too, with "
            "moment_bp or sample_loopy_bp.",
            BiasWarning,
        )
