"""The choice among several fixed points (Eq. 22), and the test of whether one is stable."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..model import Model
from ..solution import Solution
from ..support import checks, parallel
from ..support.types import Array
from .iteration import Options, Start, checked_options
from .message_passing import MessagePassing

PROBE_SWEEPS = 60  # the most for which a perturbation is followed


def solve_from(
    start: Start | None,
    name: str,
    solve: Callable[[Options], MessagePassing],
    model: Model,
    damping: float,
    tol: float,
    max_sweeps: int,
) -> tuple[MessagePassing, Solution]:
    """Solve from the start that the public function of this name was given, and warn for it."""
    options = checked_options(
        model, "uniform" if start is None else start, damping, tol, max_sweeps
    )
    solver, solution = lowest(solve, options)
    solver.warn_if_unconverged(name)
    # Who names a start gets what it leads to. The default, or an earlier solution, may be a trap.
    if not isinstance(start, str) and solver.converged and is_unstable(solver, solution):
        checks.warn(
            f"{name} ended on an unstable fixed point, as symmetric messages do in symmetric "
            'fields at strong coupling. Pass start="lowest" for the solution of lowest free '
            'energy (Eq. 22), or start="uniform" if you want this one.'
        )
    return solver, solution


def lowest(
    solve: Callable[[Options], MessagePassing], options: Options
) -> tuple[MessagePassing, Solution]:
    """Solve from each start that the options ask for, and return the best solve (Eq. 22)."""
    first, *others = options.each_start()
    solver = solve(first)
    solution = solver.solution()
    for other in map(solve, others):
        if _is_lower(candidate := other.solution(), solution, other.model.beta):
            solver, solution = other, candidate
    return solver, solution


def _is_lower(candidate: Solution, best: Solution, beta: float) -> bool:
    """Whether the candidate is better. In a tie, as between M and -M, the earlier start stays."""
    if candidate.converged != best.converged:
        return candidate.converged
    rounding = 1e-12 * abs(best.free_energy) + 1e-9 * len(best.marginals) / beta
    return candidate.free_energy < best.free_energy - rounding


def is_unstable(solver: MessagePassing, solution: Solution) -> bool:
    """Tell whether a small perturbation of the converged messages grows under further sweeps.

    Iteration stays on an unstable point only if a symmetry holds it there. That makes two states
    equally likely at some vertex, so any other solution needs no sweep.

    Nor do weak couplings. Let d be the largest degree, t = tanh(span of βψ / 2), and χ the largest
    susceptibility of a vertex. The fixed point is stable if t (dχ - 1) < 1. For equal couplings
    on a regular graph, that is exactly where the paramagnetic solution turns unstable.

    Otherwise the messages are perturbed, and we follow how far the distributions exp βΛ_i lie from
    where they were. That distance dies away at a stable point. At an unstable one it grows ever
    faster, which tells it from the slow end of a solve with a loose tol.
    """
    model = solver.model
    t, degree = math.tanh(model.pair_range / 2), model.csr.max_degree
    if (
        t * (degree - 1) < 1
        or np.diff(np.sort(solution.marginals)).min() > max(1e-8, 100 * solver.options.tol)
        or t * (degree * solver.susceptibility_bound() - 1) < 1
    ):
        return False

    # The copy has messages of its own, and shares the model and the quadrature.
    shared = [model, solver.pairs, solver.table, getattr(solver, "rule", None)]
    probe = copy.deepcopy(solver, {id(part): part for part in shared})
    probe.options = replace(solver.options, tol=0.0)
    # The ramp leans every message the same way. The noise covers every other kind of order.
    noise = np.random.default_rng(0).uniform(-1, 1, probe.messages.shape)
    probe.messages += 1e-6 * (np.linspace(-1, 1, model.q) + noise)

    origin = _weights(solver)
    run_sweeps, distances = probe.sweeper(), []
    for sweep in range(PROBE_SWEEPS + 1):
        parallel.checkpoint()
        distances.append(np.abs(_weights(probe) - origin).max())
        # After a loose tol, the first sweep moves the messages further than the perturbation did.
        if distances[-1] > min(1000 * max(distances[:2]), 0.1):
            return True
        if distances[-1] <= distances[0] / 30 or run_sweeps(sweep, sweep + 1)[1] < 1e-10:
            return False
    early, middle, late = distances[PROBE_SWEEPS // 3 :: PROBE_SWEEPS // 3]
    return bool(late - middle > middle - early > 0.01 * early)


def _weights(solver: MessagePassing) -> Array:
    """The distributions ∝ exp βΛ_i. They are (q, n), as NumPy is slow along a short last axis."""
    return special.softmax(solver.incoming().T.copy(), axis=0)
