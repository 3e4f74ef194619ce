"""Exact answers for small models, by summing over every configuration."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .fields import realization
from .fields.quadrature import fixed_table
from .model import Model, require_model
from .solution import Solution
from .support import checks
from .support.types import Array, Values

MAX_CONFIGURATIONS = 2**26


def exact(model: Model, h: Values) -> Solution:
    """Find the true free energy and marginals of a small model, for one realization of the fields.

    Parameters
    ----------
    model : Model
        The Markov random field. It may have at most 2²⁶ configurations.
    h : float, array_like of shape (n,), dict or Series
        One field for all vertices, or one for each, in order or keyed by label.

    Returns
    -------
    Solution
        The total free energy, and the marginals of the vertices and edges. It has no messages.

    Notes
    -----
    The free energy of Eq. 2 is F = -ln Z / β, where Z is the sum that normalizes Eq. 1.

    Examples
    --------
    Two uncoupled spins without fields have four equally likely configurations, so F = -ln 4:

    >>> import rlbp
    >>> round(rlbp.exact(rlbp.spin_model(rlbp.lattice(1, 2), coupling=0), h=0).free_energy, 4)
    -1.3863
    """
    require_model(model)
    n, q = model.n, model.q
    if n * math.log2(q) > math.log2(MAX_CONFIGURATIONS):
        raise ValueError(
            f"model has {q}^{n} configurations, and exact sums at most {MAX_CONFIGURATIONS:,}. "
            "Use a smaller model, or loopy_bp, which is exact on trees of any size."
        )

    # `weights` is an array with one axis for each vertex, flattened. It begins as logarithms.
    table = fixed_table(model, model.phi(realization(h, model.labels)))
    beta_phi = table.fixed_logs + model.log_bias
    maxima = checks.finite_max(beta_phi, axis=1)  # taken out, or a huge one would swamp the others
    weights = np.zeros(1)
    for row in beta_phi - maxima[:, None]:
        weights = np.add.outer(weights, row).ravel()

    def by_pair(i: int, j: int) -> Array:
        """A view of the weights whose last two axes are the states of the vertices i and j."""
        view = weights.reshape(q ** min(i, j), q, q ** (abs(i - j) - 1), q, -1)
        return np.moveaxis(view, (1, 3) if i < j else (3, 1), (3, 4))

    beta_psi = np.broadcast_to(model.pairs.logs[::2], (len(model.edges), q, q))
    for (i, j), logs in zip(model.edges.tolist(), beta_psi, strict=True):
        by_pair(i, j)[...] += logs
    top = checks.finite_max(weights, axis=0)
    weights -= top
    total = np.exp(weights, out=weights).sum()
    weights /= total

    marginals = np.array([np.einsum("asb->s", weights.reshape(q**i, q, -1)) for i in range(n)])
    pairs = [np.einsum("abcst->st", by_pair(i, j)) for i, j in model.edges.tolist()]
    log_z = top + math.log(total) + maxima.sum() + table.offset.sum() + model.pair_offset
    return Solution(
        free_energy=float(-log_z / model.beta),
        marginals=marginals,
        magnetization=float(marginals.mean(axis=0) @ model.states),
        converged=True,
        sweeps=0,
        residual=0.0,
        nodes=1,
        _pairs=partial(np.reshape, pairs, (-1, q, q)),
        _edges=model.edges,
        _labels=model.labels,
        _states=model.states,
    )
