"""The solvers' options, the first messages, and the loop that runs sweeps to a fixed point."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model import Model, require_model
from ..solution import ConvergenceWarning, Solution
from ..support import checks, parallel, progress
from ..support.types import Array

Start = Literal["uniform", "ordered", "lowest"] | Solution
Sweeper = Callable[[int, int], tuple[int, float]]  # (done, limit) to (done, residual)
ORDERED_FIRST = "ordered towards the first state"  # a start that only "lowest" uses
TOL = 1e-10
MAX_SWEEPS = 5000
WORK_PER_CALL = 1e7  # multiplications in one call of a kernel: a few milliseconds
BAR_DELAY = 1.0  # seconds before a progress bar is made, since that would slow a short solve


@dataclass(frozen=True)
class Options:
    """The arguments that every message-passing solver takes; `loopy_bp` describes them."""

    start: str | Solution = "uniform"
    damping: float = 0.0
    tol: float = TOL
    max_sweeps: int = MAX_SWEEPS

    def each_start(self) -> list["Options"]:
        """List the options of each solve that is needed: three for "lowest", and otherwise one."""
        starts = ["uniform", "ordered", ORDERED_FIRST] if self.start == "lowest" else [self.start]
        return [replace(self, start=start) for start in starts]


def checked_options(
    model: Model, start: Start, damping: float, tol: float, max_sweeps: int
) -> Options:
    """Check the model and the options, and that they fit each other."""
    require_model(model)
    if isinstance(start, Solution):
        start = _reordered(start, model)
    elif not isinstance(start, str) or start not in ("uniform", "ordered", "lowest"):
        given = repr(start) if isinstance(start, str) else f"a {type(start).__name__}"
        raise ValueError(
            f"start must be 'uniform', 'ordered', 'lowest' or a Solution, not {given}. To go on "
            "from an earlier solve, pass its whole result."
        )
    return Options(
        start,
        checks.real("damping", damping, below=1),
        checks.real("tol", tol),
        checks.integer("max_sweeps", max_sweeps, 1, 2**62),
    )


def _reordered(start: Solution, model: Model) -> Solution:
    """The Solution with its messages in the order of this model's directed edges.

    Vertices are matched by label if both have the same labels, and otherwise by position.
    """
    if start._messages is None:
        raise ValueError("start must come from message passing; `exact` has no messages")
    mismatch = ValueError("start must be a Solution on the same graph, with the same q")
    if start.marginals.shape != (model.n, model.q) or len(start._edges) != len(model.edges):
        raise mismatch
    edges = start._edges
    if start._labels and start._labels != model.labels and {*start._labels} == {*model.labels}:
        position = {label: i for i, label in enumerate(model.labels)}
        edges = np.array([position[label] for label in start._labels])[edges]

    def keys(edges: Array, side: Array) -> Array:
        """The number i n + j for each directed edge between the vertices i and j."""
        return edges.ravel()[side].astype(np.int64) * model.n + edges.ravel()[side ^ 1]

    old, new = keys(edges, np.asarray(start._side)), keys(model.edges, model.csr.side)
    rows = np.argsort(old)[np.argsort(np.argsort(new))]  # the old row of each new key
    if not np.array_equal(old[rows], new):
        raise mismatch
    higher = start._fluctuations and (start._fluctuations[0][rows], start._fluctuations[1][rows])
    return replace(start, _messages=start._messages[rows], _fluctuations=higher)


def first_messages(model: Model, start: str | Solution, least_strength: float = 5.0) -> Array:
    """Return a new array of log-messages, (directed edges, q)."""
    # At least as strong as a message from a neighbour that is pinned to the last state.
    strength = max(model.soft_range, least_strength)
    if isinstance(start, Solution) and start._messages is not None:
        # What the earlier model ruled out may be possible in this one.
        return np.maximum(start._messages, -strength)
    messages = np.zeros((2 * len(model.edges), model.q))
    if start == "ordered":
        messages[:, :-1] = -strength
    elif start == ORDERED_FIRST:
        messages[:, 1:] = -strength
    return messages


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

    def iterate(self, run_sweeps: Sweeper, work: float) -> None:
        """Call the kernel run_sweeps(done, limit) until it converges or the sweeps run out.

        Compiled code cannot hear Ctrl-C, so each call gets only a few milliseconds of sweeps.
        `work` is about the number of multiplications in one sweep.
        """
        self.residual = math.inf
        began = time.monotonic()
        bar = None
        try:
            while self.sweeps < self.options.max_sweeps and not self.converged:
                parallel.checkpoint()
                limit = self.sweeps + max(1, int(WORK_PER_CALL / work))
                self.sweeps, self.residual = run_sweeps(
                    self.sweeps, min(limit, self.options.max_sweeps)
                )
                if self.residual < 0:
                    raise checks.impossible()
                if bar is None and time.monotonic() - began > BAR_DELAY:
                    bar = progress.bar("converging", 1, delay=0, bar_format=progress.FRACTION)
                if bar is not None:
                    bar.update(max(0.0, self._fraction_done() - bar.n))
        finally:
            if bar is not None:
                bar.close()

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
            warn_out_of_sweeps(
                f"{solver} did not converge in {self.sweeps} sweeps (residual {self.residual:.1e}, "
                f"tol {self.options.tol:g}).",
                self.options.damping,
            )


def warn_out_of_sweeps(problem: str, damping: float) -> None:
    """Warn that the sweeps ran out, and say what is left to try."""
    remedy = f", or try damping={0.5 if damping < 0.5 else 0.9}" if damping < 0.9 else ""
    caveat = " A frustrated model may have no stable fixed point." if damping else ""
    checks.warn(f"{problem} Raise max_sweeps{remedy}.{caveat}", ConvergenceWarning)
