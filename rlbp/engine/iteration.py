"""The solvers' options, and the loop that runs sweeps to a fixed point."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..model import Model, require_model
from ..solution import ConvergenceWarning, Solution
from ..support import checks, parallel, progress
from ..support.types import Array
from .starts import Start, checked_start, has_one_fixed_point, is_attractive

Sweeper = Callable[[int, int], tuple[int, float]]  # (done, limit) to (done, residual)
TOL = 1e-10
MAX_SWEEPS = 5000
PARALLEL_TOL = 0.01  # parallel updates have settled which fixed point it is to be
BAR_DELAY = 1.0  # seconds before a progress bar is made, since that would slow a short solve


@dataclass(frozen=True)
class Options:
    """The arguments that every message-passing solver takes; `loopy_bp` describes them.

    The last two say what the start needs, if the model may have several fixed points.
    """

    start: str | Solution | Array = "uniform"
    damping: float | None = None
    tol: float = TOL
    max_sweeps: int = MAX_SWEEPS
    depends_on_order: bool = False  # the order of the updates could choose the fixed point
    may_be_unstable: bool = False  # so the fixed point is perturbed, to see if the solve returns


def checked_options(
    model: Model,
    start: Start | None,
    damping: float | None,
    tol: float,
    max_sweeps: int,
    is_unique: Callable[[Model], bool] = has_one_fixed_point,
) -> Options:
    """Check the model and the options, and that they fit each other."""
    require_model(model)
    first, has_several = checked_start(start, model), not is_unique(model)
    return Options(
        "uniform" if first == "lowest" and not has_several else first,
        None if damping is None else checks.real("damping", damping, below=1),
        checks.real("tol", tol),
        checks.integer("max_sweeps", max_sweeps, 1, 2**62),
        depends_on_order=has_several and not (first == "ordered" and is_attractive(model)),
        may_be_unstable=has_several and isinstance(first, Solution),
    )


@dataclass
class Iteration:
    """The progress of one solve, which may be resumed with a finer quadrature."""

    options: Options
    sweeps: int = 0
    residual: float = math.inf
    error_bound: float = 0.0  # of a log-message, if the quadrature could not make it negligible

    @property
    def converged(self) -> bool:
        """Whether the last sweep changed no log-message by more than tol."""
        return self.residual <= self.options.tol

    def iterate(self, steps: Iterator[tuple[int, float]]) -> None:
        """Take every step. Each runs a few sweeps, and gives their count so far and the residual.

        Compiled code cannot hear Ctrl-C, so a step should take only a few milliseconds.
        """
        self.residual, began, bar = math.inf, time.monotonic(), None
        with ExitStack() as stack:
            for self.sweeps, self.residual in steps:
                parallel.checkpoint()
                if self.residual < 0:
                    raise checks.impossible()
                if bar is None and time.monotonic() - began > BAR_DELAY:
                    bar = progress.bar("converging", 1, delay=0, bar_format=progress.FRACTION)
                    stack.enter_context(bar)
                if bar is not None:
                    bar.update(max(0.0, self._fraction_done() - bar.n))

    def _fraction_done(self) -> float:
        """The share of the residual's digits that are gained, or of the sweeps that are used."""
        gained, wanted = np.log(np.clip([self.residual, self.options.tol], 1e-16, [1, 0.5]))
        return min(1.0, max(gained / wanted, self.sweeps / self.options.max_sweeps))

    def outcome(self) -> "Iteration":
        """Return the counts alone, so that the arrays of a subclass can be freed."""
        return Iteration(self.options, self.sweeps, self.residual, self.error_bound)

    def warn_if_unconverged(self, solver: str) -> None:
        """Warn, in the name of this public function, unless a fixed point was reached."""
        if self.error_bound:
            checks.warn(
                f"{solver}: the messages depend on fields too rare to integrate, and may be off by "
                f"{self.error_bound:.1g} in their logarithms, so this need not be a fixed point. "
                "Lower beta or the couplings, or use moment_bp or sample_loopy_bp.",
                ConvergenceWarning,
            )
        elif not self.converged:
            checks.warn(
                f"{solver} did not converge in {self.sweeps} sweeps (residual {self.residual:.1e}, "
                f"tol {self.options.tol:g}). Raise max_sweeps. A frustrated model may have no "
                "stable fixed point.",
                ConvergenceWarning,
            )
