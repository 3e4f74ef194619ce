"""The ferromagnetic mean-field model in random fields (Section III E)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .fields import Fields
from .fields.quadrature import LocalFields, Quadrature, averages
from .graphs import lattice
from .model import Model, Unary
from .support import checks, display, labels
from .support.types import Array, FieldsLike

StateFunction = Callable[[Array], ArrayLike] | ArrayLike


@dataclass(frozen=True)
class MeanField(display.Summarized):
    """The result of `mean_field`.

    Attributes
    ----------
    m : float
        The order parameter of Eq. 37: the average of g(S).
    free_energy : float
        The f of Eq. 36. Unlike that of a `Solution`, it is per vertex.
    converged : bool
        Whether m solves Eq. 37.
    residual : float
        The difference between the two sides of Eq. 37.

    Examples
    --------
    At high temperature the spins are free, so m = 0 and f = -ln 2 / β:

    >>> import rlbp
    >>> result = rlbp.mean_field([-1, 1], lambda s, h: s * h, fields=0.0, beta=0.5)
    >>> abs(result.m) < 1e-9, round(result.free_energy, 4)
    (True, -1.3863)
    """

    m: float
    free_energy: float
    converged: bool
    residual: float

    def _summary(self) -> dict[str, object]:
        is_rounding = self.m**2 < 1e-20 * abs(self.free_energy)  # m² is an energy too
        return {
            "m": 0.0 if is_rounding else self.m,
            "free energy per vertex": self.free_energy,
            "converged": self.converged,
        }


def mean_field(
    states: ArrayLike,
    unary: Unary,
    fields: FieldsLike,
    g: StateFunction | None = None,
    beta: float = 1.0,
) -> MeanField:
    """Solve the mean-field model of Eq. 35, in the limit of infinitely many vertices.

    In that model every pair of the n vertices is coupled by ψ = g(S) g(S') / n.

    Parameters
    ----------
    states : array_like, shape (q,)
        The values that S can take.
    unary : callable
        φ as a function ``unary(s, h)``. It must broadcast over NumPy arrays.
    fields : scipy.stats distribution or float
        The distribution of the field, which is the same at every vertex.
    g : callable or array_like of shape (q,), optional
        A function of the states, or its q values. By default g(S) = S.
    beta : float, default 1
        The inverse temperature β.

    Returns
    -------
    MeanField
        The m of lowest free energy, and that free energy per vertex. If several m tie, as m and
        -m do in a symmetric model, it is the largest.

    Notes
    -----
    This minimizes Eq. 36, whose stationary points are the solutions of Eq. 37::

        f(m) = m²/2 - (1/β) ∫ dh p(h) ln Σ_s exp β(φ(s, h) + m g(s))

    The paper prints βm²/2 for the first term, which contradicts its Eq. 37 unless β = 1.

    Examples
    --------
    >>> import rlbp, scipy.stats
    >>> result = rlbp.mean_field([-1, 1], lambda s, h: s * h, scipy.stats.norm(0, 0.5), beta=2)
    >>> round(result.m, 4), round(result.free_energy, 4)
    (0.7247, -0.5599)
    """
    model, g_values = one_vertex_model(states, unary, g, beta)
    quadrature = Quadrature(model, Fields(fields, model.labels))

    def local_fields(m: Array) -> LocalFields:
        """βΛ(s) = βm g(s), with a row for each m."""
        return LocalFields(model.beta * np.outer(m, g_values), np.zeros(len(m), np.int64))

    def f_and_slope(m: Array) -> tuple[Array, Array]:
        """Eq. 36, and its derivative, which Eq. 37 sets to zero."""
        local = local_fields(m)
        log_z, effective = averages(quadrature.table, local)
        return m * m / 2 - log_z / model.beta, m - np.exp(effective + local.incoming) @ g_values

    scale = np.abs(g_values).max() or 1.0
    rounding = 1e-13 * scale  # a slope this small counts as zero, as at a symmetric m = 0
    grid = np.linspace(g_values.min() - 0.01 * scale, g_values.max() + 0.01 * scale, 513)
    while True:
        # A minimum lies wherever f begins to rise. Bisect all those intervals at once.
        is_rising = f_and_slope(grid)[1] > rounding
        intervals = np.flatnonzero(~is_rising[:-1] & is_rising[1:])
        low, high = grid[intervals], grid[intervals + 1]
        for _ in range(50):
            m = (low + high) / 2
            f, slope = f_and_slope(m)
            low, high = np.where(slope > rounding, low, m), np.where(slope > rounding, m, high)
        if not quadrature.refine(local_fields(m)):
            break
    best = np.flatnonzero(f <= f.min() + 1e-11 * max(scale**2, abs(f.min())))[-1]
    residual = float(abs(slope[best]))
    return MeanField(float(m[best]), float(f[best]), bool(residual < 1e-8 * scale), residual)


def one_vertex_model(
    states: ArrayLike, unary: Unary, g: StateFunction | None, beta: float
) -> tuple[Model, Array]:
    """Check the arguments of `mean_field`. Return them as a model of one vertex, and g's values."""
    q = checks.integer(
        "the number of states", checks.array("states", states).size, 2, checks.MAX_STATES
    )
    model = Model(lattice(1, 1), states, unary, np.zeros((q, q)), beta=beta)
    given = g(model.states) if callable(g) else labels.by_state("g", g, model.states)
    g_values = checks.array("g", states if g is None else given)
    if g_values.shape != (q,):
        raise ValueError(f"g must give one value per state ({q}), not shape {g_values.shape}")
    return model, g_values
