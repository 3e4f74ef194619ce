"""The choice among several fixed points: the lowest (Eq. 22) of those that are stable."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .. import graphs
from ..model import Model
from ..solution import Solution
from ..support.types import Array
from .iteration import Options
from .message_passing import MessagePassing
from .starts import is_attractive, ordered_configurations, perturbation

Solve = Callable[[Options], MessagePassing]
SAME = 1e-3  # two solutions are one, if no marginal differs by more
MOST_STARTS = 8  # of those that follow the couplings, so that many states cost no more than a few


class Candidate(NamedTuple):
    """What is kept of a converged solve, to compare it with the others."""

    free_energies: Array  # of each connected component, up to a constant
    messages: Array


def lowest(
    solve: Solve, model: Model, options: Options, candidates: list[Candidate] | None = None
) -> tuple[MessagePassing, Solution]:
    """Solve from each start that the options ask for, and return the best solve.

    If it finds several stable solutions, they are added to `candidates`.
    """
    first, *others = each_start(model, options)
    solver, best = _stable(solve, first)
    stable = [] if candidates is None else candidates
    for start in compress(others, promising(model, others, best.marginals[None])[0]):
        other, found = _stable(solve, start)
        if not start.may_be_unstable and _agree(best, found):
            break
        if best.converged and found.converged and not _agree(best, found):
            stable += map(candidate, [other] if stable else [solver, other])
        if _is_lower(found, best, model.beta):
            solver, best = other, found
    if stable and len(stable[0].free_energies) > 1:
        start = replace(options, start=replace(best, _messages=_spliced(model, stable)))
        other, found = _stable(solve, start)
        if _is_lower(found, best, model.beta):
            return other, found
    return solver, best


def candidate(solver: MessagePassing) -> Candidate:
    """Return what is kept of this solve, once its `solution` has been evaluated."""
    log_z = np.bincount(graphs.components(solver.model.csr), solver.log_z_shares)
    return Candidate(-log_z / solver.model.beta, solver.messages)


def _spliced(model: Model, candidates: list[Candidate]) -> Array:
    """The messages of each connected component, from the candidate that is lowest in it."""
    energies, messages = map(np.array, zip(*candidates, strict=True))
    is_lowest = energies <= energies.min(axis=0) + 1e-9 * model.n / model.beta
    choice = is_lowest.argmax(axis=0)[graphs.components(model.csr)[model.csr.neighbour]]
    return messages[choice, np.arange(len(choice))]


def each_start(model: Model, options: Options) -> list[Options]:
    """List the options of each solve that is needed. In a tie the earlier one wins.

    "lowest" starts from every ordered configuration, and then from uniform messages. In an
    attractive model the first two need no care, and if they agree there is no other fixed point.
    """
    if not isinstance(options.start, str) or options.start != "lowest":
        return [options]
    safe = 2 if is_attractive(model) else 0
    starts: list[Array | str] = [*ordered_configurations(model), "uniform"]
    return [
        replace(options, start=start, depends_on_order=k >= safe, may_be_unstable=k >= safe)
        for k, start in enumerate(starts)
    ]


def promising(model: Model, others: list[Options], marginals: Array) -> Array:
    """Choose which starts to try after the first, as a mask of shape (realizations, starts).

    If there are too many, they are ranked by their couplings and by the fields. The first solve's
    marginals, of shape (realizations, n, q), stand in for the fields.
    """
    is_chosen = np.ones((len(marginals), len(others)), bool)
    if len(others) > MOST_STARTS + 2:
        states = np.array([options.start for options in others[1:-1]])
        tables, ends = model.pairs.logs[::2], states[:, model.edges]
        couplings = tables[np.arange(len(tables)), ends[..., 0], ends[..., 1]].sum(axis=1)
        fields = np.log(marginals[:, np.arange(model.n), states].clip(1e-30)).sum(axis=2)
        is_chosen[:, 1:-1] = (-couplings - fields).argsort(stable=True).argsort() < MOST_STARTS
    return is_chosen


def _stable(solve: Solve, options: Options) -> tuple[MessagePassing, Solution]:
    """Solve from one start. If a perturbation leads away from the result, return where it leads."""
    solver = solve(options)
    solution = solver.solution()
    if not (options.may_be_unstable and solver.converged):
        return solver, solution
    start = replace(solution, _messages=solver.messages + perturbation(solver.model))
    # With a loose tol, a slow departure would pass for convergence.
    other = solve(replace(options, start=start, tol=min(options.tol, 1e-7)))
    found = other.solution()
    has_returned = np.abs(found.marginals - solution.marginals).max() < SAME
    return (solver, solution) if has_returned else (other, found)


def _agree(a: Solution, b: Solution) -> bool:
    """Whether two solves have converged to the same solution."""
    return a.converged and b.converged and bool(np.abs(a.marginals - b.marginals).max() < SAME)


def _is_lower(found: Solution, best: Solution, beta: float) -> bool:
    """Whether it beats the best. In a tie, as between M and -M, the earlier start stays."""
    if found.converged != best.converged:
        return found.converged
    rounding = 1e-12 * abs(best.free_energy) + 1e-9 * len(best.marginals) / beta
    return found.free_energy < best.free_energy - rounding
