"""The solver options, and the loop that drives any kernel's sweeps to a fixed point."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .kernels.jit import Array
from .model import Model, require_model
from .solution import ConvergenceWarning, Solution
from .support import checks, parallel, progress

Start = str | Solution
TOL = 1e-10
MAX_SWEEPS = 5000
BURST = 1e7  # multiplications between checkpoints: a few milliseconds
PATIENCE = 1.0  # seconds without a progress bar, which would slow a short solve


@dataclass(frozen=True)
class Options:
    start: Start
    damping: float
    tol: float
    max_sweeps: int


def options(model: Model, start: Start, damping: float, tol: float, max_sweeps: int) -> Options:
    """The options, checked against the model."""
    require_model(model)
    if isinstance(start, Solution):
        start = _carried_over(start, model)
    elif not isinstance(start, str) or start not in ("uniform", "ordered"):
        raise ValueError(f"start must be 'uniform', 'ordered' or a Solution, not {start!r}")
    return Options(
        start,
        checks.real("damping", damping, below=1),
        checks.real("tol", tol),
        checks.integer("max_sweeps", max_sweeps, 1, 2**62),
    )


def _carried_over(start: Solution, model: Model) -> Solution:
    """The Solution with its messages in this model's slots: by label, or else by position."""
    if start._messages is None:
        raise ValueError("start must come from message passing; `exact` has no messages")
    refusal = ValueError("start must be a Solution on the same graph, with the same q")
    if start.marginals.shape != (model.n, model.q) or len(start._edges) != len(model.edges):
        raise refusal
    edges, labels = start._edges, start._labels
    if labels is not None and labels != model.labels and {*labels} == {*model.labels}:
        number = {label: i for i, label in enumerate(model.labels)}
        edges = np.array([number[label] for label in labels])[edges]

    def arcs(edges: Array, side: Array) -> Array:
        """For each slot, one number for its vertex and the one at its other end."""
        return edges.ravel()[side].astype(np.int64) * model.n + edges.ravel()[side ^ 1]

    old, new = arcs(edges, np.asarray(start._side)), arcs(model.edges, model.wiring.side)
    slots = np.argsort(old)[np.argsort(np.argsort(new))]
    if not np.array_equal(old[slots], new):
        raise refusal
    higher = start._fluctuations and (start._fluctuations[0][slots], start._fluctuations[1][slots])
    return replace(start, _messages=start._messages[slots], _fluctuations=higher)


def first_messages(model: Model, start: Start) -> Array:
    """A new (slots, q) array of log-messages."""
    # At least as strong as a message from a neighbour pinned to the last state.
    strength = max(model.soft_range, 5.0)
    if isinstance(start, Solution) and start._messages is not None:
        # What the earlier model ruled out may be possible in this one.
        return np.maximum(start._messages, -strength)
    messages = np.zeros((2 * len(model.edges), model.q))
    if start == "ordered":
        messages[:, :-1] = -strength
    return messages


@dataclass
class Iteration:
    """Counts the sweeps of one solve, which may be resumed with a finer quadrature."""

    options: Options
    sweeps: int = 0
    residual: float = math.inf
    doubt: float = 0.0  # an error of the messages that the quadrature could not rule out

    @property
    def converged(self) -> bool:
        return self.residual <= self.options.tol

    def run(self, sweep: Callable[[int, int], tuple[int, float]], work: float) -> None:
        """Call sweep(done, limit) in short bursts, so that Ctrl-C is heard and cores are shared.

        `work` is about the number of multiplications in a sweep.
        """
        burst, limit, bar = max(1, int(BURST / work)), self.options.max_sweeps, None
        self.residual, began = math.inf, time.monotonic()
        try:
            while self.sweeps < limit and not self.converged:
                parallel.checkpoint()
                self.sweeps, self.residual = sweep(self.sweeps, min(self.sweeps + burst, limit))
                if self.residual < 0:
                    raise checks.impossible()
                if bar is None and time.monotonic() - began > PATIENCE:
                    bar = progress.bar("converging", 1, delay=0, bar_format=progress.FRACTION)
                if bar is not None:
                    bar.update(max(0.0, self._fraction() - bar.n))
        finally:
            if bar is not None:
                bar.close()

    def _fraction(self) -> float:
        """How far along we are: in digits of the residual, or in sweeps allowed."""
        if self.converged:
            return 1.0
        digits = math.log(min(self.residual, 1.0)) / math.log(
            min(max(self.options.tol, 1e-16), 0.5)
        )
        return min(1.0, max(digits, self.sweeps / self.options.max_sweeps))

    def outcome(self) -> "Iteration":
        """The counts alone, without a subclass's arrays."""
        return Iteration(self.options, self.sweeps, self.residual, self.doubt)

    def report(self, solver: str) -> None:
        if self.doubt:
            checks.warn(
                f"{solver}: the messages depend on fields too rare to integrate, and may be off by "
                f"{self.doubt:.1g} in their logarithms, so this need not be a fixed point. Lower "
                "beta or the couplings, or use moment_bp or sample_loopy_bp.",
                ConvergenceWarning,
            )
        elif not self.converged:
            warn(
                f"{solver} did not converge in {self.sweeps} sweeps (residual {self.residual:.1e}, "
                f"tol {self.options.tol:g}).",
                self.options.damping,
            )


def warn(problem: str, damping: float) -> None:
    """Say that sweeps ran out, and what is left to try."""
    more = "damping=0.5" if damping < 0.5 else "damping=0.9" if damping < 0.9 else ""
    remedy = f"Raise max_sweeps, or try {more}." if more else "Raise max_sweeps."
    hopeless = " A frustrated model may have no stable fixed point." if damping else ""
    checks.warn(f"{problem} {remedy}{hopeless}", ConvergenceWarning)
