"""What a deterministic solver returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .kernels.jit import Array


class ConvergenceWarning(RuntimeWarning):
    """A solver ran out of sweeps, so its result is not a fixed point."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `loopy_bp`, `replica_bp`, `moment_bp` or `exact`."""

    free_energy: float  # the total F, not per vertex
    marginals: Array  # (n, q)
    magnetization: float  # the mean of S over the vertices
    converged: bool
    sweeps: int
    residual: float
    nodes: int  # the most quadrature nodes at one vertex; 1 for fixed fields
    _pairs: Callable[[], Array]
    _edges: Array
    _messages: Array | None = None
    _covariances: Array | None = None

    @cached_property
    def pair_marginals(self) -> Array:
        """(edges, q, q), rows for the edge's first vertex. Large, so computed on first use."""
        return self._pairs()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Solution(free_energy={self.free_energy:.8g} "
            f"({self.free_energy / len(self.marginals):.8g} per vertex), "
            f"magnetization={round(self.magnetization, 8) + 0.0:.6g}, "
            f"{state} after {self.sweeps} sweeps, residual {self.residual:.1e})"
        )
