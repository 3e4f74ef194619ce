"""What a deterministic solver returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels.layout import cosine_basis
from .support import display
from .support.types import Array, DataFrame, Labels


class ConvergenceWarning(RuntimeWarning):
    """A solver ran out of sweeps or of accuracy, so its result need not be a fixed point.

    Examples
    --------
    This turns the warning into an error:

    >>> import warnings, rlbp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rlbp.ConvergenceWarning)
    ...     solution = rlbp.loopy_bp(rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2), h=0.1)
    """


class BiasWarning(UserWarning):
    """Replica BP's prediction may be far from LBP's average, although the solver converged.

    `replica_bp` gives this warning where β × abs(`Solution.estimated_bias`) / n exceeds 0.05.
    `predict_mse` gives it where `Prediction.estimated_bias` exceeds 3% and three standard errors.

    Examples
    --------
    This silences it, where replica BP is taken out of its range on purpose:

    >>> import warnings, rlbp, scipy.stats
    >>> cold = rlbp.spin_model(rlbp.lattice(4, 4, periodic=True), coupling=1, beta=2)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", rlbp.BiasWarning)
    ...     solution = rlbp.replica_bp(cold, scipy.stats.norm(0, 1))
    """


@dataclass(frozen=True, eq=False, repr=False)
class Solution(display.Summarized):
    """The result of `loopy_bp`, `replica_bp`, `moment_bp` or `exact`.

    Attributes
    ----------
    free_energy : float
        The total F, in the unit of the potentials. Divide by n for the paper's f per vertex.
    marginals : ndarray, shape (n, q)
        The probability of each state at each vertex: b_i of Eq. 6, or Q_i of Eq. 27.
    magnetization : float
        The expected S_i, averaged over the vertices.
    converged : bool
        Whether the residual is at most `tol`.
    sweeps : int
        How many sweeps were run. A sweep updates every message once.
    residual : float
        The most that the last sweep changed the logarithm of a message.
    nodes : int
        The most quadrature nodes that one vertex needed. It is 1 for fixed fields.
    estimated_bias : float or None
        From `replica_bp` alone: an estimate of its total free energy minus LBP's average. It tells
        how far to trust the prediction. It is too rough to be subtracted as a correction. With the
        default start, it allows for LBP's choice among several solutions in each realization.

    Examples
    --------
    >>> import rlbp
    >>> solution = rlbp.loopy_bp(rlbp.spin_model(rlbp.lattice(1, 2), coupling=0.5), h=[1, 0])
    >>> solution.marginals.round(2)
    array([[0.12, 0.88],
           [0.32, 0.68]])
    >>> solution.pair_marginals.shape
    (1, 2, 2)
    """

    free_energy: float
    marginals: Array
    magnetization: float
    converged: bool
    sweeps: int
    residual: float
    nodes: int
    _pairs: Callable[[], Array]  # computes the pair marginals
    _edges: Array
    # The next three have a row for each directed edge of the model's CSRGraph.
    _side: Array | None = None
    _messages: Array | None = None
    _fluctuations: tuple[Array, Array] | None = None  # covariances and third moments
    _labels: Labels | None = None  # this and _states are not in what 1.0.0 pickled
    _states: Array | None = None
    estimated_bias: float | None = None  # not in what 1.2.0 and earlier pickled

    def to_frame(self) -> DataFrame:
        """Return the marginals as a DataFrame, with vertices as rows and states as columns."""
        return display.frame(self.marginals, self._labels, self._states)

    @cached_property
    def pair_marginals(self) -> Array:
        """The joint probabilities on each edge (Eq. 7 or 29), of shape (edges, q, q).

        They are indexed like the model's `pair`. The array is large, so it is made on first use.
        """
        return self._pairs()

    @property
    def messages(self) -> Array | None:
        """The log-messages to each edge's first and second vertex, of shape (edges, 2, q).

        Each has the maximum 0. `moment_bp` gives their means, and `exact` gives None.
        """
        return None if self._messages is None else self._by_edge(self._messages)

    @property
    def message_covariances(self) -> Array | None:
        """The covariances of the log-messages over the fields, of shape (edges, 2, q, q).

        Each log-message is taken less its mean over the states. Only `moment_bp` gives these.
        """
        if self._fluctuations is None:
            return None
        lower = self._by_edge(self._fluctuations[0])
        basis = cosine_basis(self.marginals.shape[1])
        return basis @ (lower + np.tril(lower, -1).swapaxes(2, 3)) @ basis.T

    def _by_edge(self, values: Array) -> Array:
        return values[np.argsort(np.asarray(self._side))].reshape(-1, 2, *values.shape[1:])

    def _summary(self) -> dict[str, object]:
        n, q = self.marginals.shape
        bias = self.estimated_bias
        return {
            "vertices": display.listed(self._labels or range(n)),
            "states": q,
            "free energy": self.free_energy,
            "per vertex": self.free_energy / n,
            **({} if bias is None else {"estimated bias per vertex": float(f"{bias / n:.2g}")}),
            "magnetization": round(self.magnetization, 8),  # a symmetric model shows 0
            "sweeps": self.sweeps,
            "converged": self.converged,
        }
