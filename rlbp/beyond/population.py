"""Population dynamics: the true quenched average of LBP on an infinite regular graph.

It is plain NumPy, and shares no kernel with the solvers that it is used to judge.
"""

from __future__ import annotations

import itertools
import reprlib
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..engine.designs import standard_error
from ..engine.starts import NOISE, first_messages
from ..fields import Fields
from ..fields.groups import require_finite_average
from ..graphs import lattice
from ..model import MAX_LINEAR_RANGE, Model, Unary
from ..solution import ConvergenceWarning
from ..support import checks, display, parallel, progress
from ..support.types import Array, FieldsLike

POPULATIONS = 8  # independent ones, whose scatter gives the error bars
MOST_PARTS = 8  # into which a sweep cuts a population


@dataclass(frozen=True, eq=False, repr=False)
class Population(display.Summarized):
    """The result of `population_dynamics`.

    Attributes
    ----------
    free_energy : float
        The average Bethe free energy. Unlike that of a `Solution`, it is per vertex.
    free_energy_error : float
        Its standard error, from the scatter of the eight populations.
    magnetization : float
        The average of S.
    magnetization_error : float
        Its standard error.
    messages : ndarray, shape (8 × size, q)
        The last log-messages of all the populations, each with the maximum 0.
    converged : bool
        Whether the populations agree, and stayed the same in the second half of the sweeps.

    Examples
    --------
    >>> import rlbp
    >>> pair = [[0.2, -0.2], [-0.2, 0.2]]
    >>> rlbp.population_dynamics(3, [-1, 1], lambda s, h: s * h, pair, 0.5, size=10).messages.shape
    (80, 2)
    """

    free_energy: float
    free_energy_error: float
    magnetization: float
    magnetization_error: float
    messages: Array
    converged: bool

    def _summary(self) -> dict[str, object]:
        return {
            "messages": len(self.messages),
            "free energy per vertex": f"{self.free_energy:.6g} ± {self.free_energy_error:.1g}",
            "magnetization": f"{self.magnetization:.4g} ± {self.magnetization_error:.1g}",
            "converged": self.converged,
        }


def population_dynamics(
    degree: int,
    states: ArrayLike,
    unary: Unary,
    pair: ArrayLike,
    fields: FieldsLike,
    beta: float = 1.0,
    *,
    start: Literal["lowest", "uniform", "ordered"] = "lowest",
    size: int = 10_000,
    sweeps: int = 400,
    seed: int = 0,
) -> Population:
    """Find the quenched average of LBP on an infinite random regular graph, by Monte Carlo.

    Parameters
    ----------
    degree : int
        The number of neighbours of every vertex.
    states : array_like, shape (q,)
        The values that S can take.
    unary : callable
        φ as a function ``unary(s, h)``. It must broadcast over NumPy arrays.
    pair : array_like, shape (q, q)
        ψ, which must be finite and symmetric.
    fields : scipy.stats distribution or float
        The distribution of the field, which is the same at every vertex.
    beta : float, default 1
        The inverse temperature β.
    start : {"lowest", "uniform", "ordered"}, default "lowest"
        Where to start, as for `loopy_bp`. All eight populations follow the phase that it leads to.
    size : int, default 10000
        The number of messages in each of eight independent populations.
    sweeps : int, default 400
        How often every message is replaced. The second half of the sweeps is measured.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Population
        The free energy per vertex and the magnetization, with their standard errors.

    Warns
    -----
    ConvergenceWarning
        If the populations still drift, oscillate, or disagree.

    Notes
    -----
    A population is a sample from the distribution of LBP's messages. A sweep replaces each member
    by Eq. 5, applied to a fresh field and to degree - 1 members that are drawn at random.

    Examples
    --------
    >>> import rlbp, scipy.stats
    >>> pair, fields = [[0.2, -0.2], [-0.2, 0.2]], scipy.stats.norm(0, 1)
    >>> result = rlbp.population_dynamics(4, [-1, 1], lambda s, h: s * h, pair, fields, size=500)
    >>> round(result.free_energy, 2)
    -1.1
    """
    degree = checks.integer("degree", degree, 1)
    size = checks.integer("size", size, 2)
    sweeps = checks.integer("sweeps", sweeps, 4)
    seed = checks.integer("seed", seed, 0)
    model = Model(lattice(1, 2), states, unary, pair, beta=beta)  # one edge stands for all
    factors = model.pairs.factors[0]
    if (
        len(model.functions) > 1
        or model.pair_range > MAX_LINEAR_RANGE
        or not np.allclose(factors, factors.T)
    ):
        raise ValueError(
            "population_dynamics needs one unary function and a symmetric pair, with β × pair "
            f"finite and spanning at most {MAX_LINEAR_RANGE:g}"
        )
    if not isinstance(start, str) or start not in ("lowest", "uniform", "ordered"):
        raise ValueError(
            f"start must be 'lowest', 'uniform' or 'ordered', not {reprlib.repr(start)}"
        )
    checks.memory(f"a population of size {size:,}", 8.0 * size * model.q * (8 + 2 * POPULATIONS))
    field = Fields(fields, range(1))
    require_finite_average(model, field)

    evolve = partial(_evolve, model, field, degree, sweeps)
    chosen = np.tile(first_messages(model, start.replace("lowest", "uniform"))[:1].T, size)
    if start != "ordered" and _may_order(model, degree):
        # Trial populations choose the phase, and all eight go on from the best one's messages.
        firsts = _every_start(model, size) if start == "lowest" else [chosen]
        trials = [([seed, k, 1], first) for k, first in enumerate(firsts)]
        chosen = _lowest([run for _, run in parallel.run(evolve, trials, None)]).messages
    evolved = parallel.run(evolve, [([seed, k], chosen) for k in range(POPULATIONS)], None)
    runs = [run for _, run in progress.bar("populations", POPULATIONS, iterable=evolved)]

    histories = np.array([run.history for run in runs])
    if not (converged := _is_steady(histories) and not any(run.oscillates for run in runs)):
        checks.warn(
            f"population_dynamics still drifts or oscillates after {sweeps} sweeps. Raise sweeps "
            "or size. A frustrated model may have no steady population.",
            ConvergenceWarning,
        )
    energies, magnetizations = (histories.mean(axis=1) / [model.beta, 1]).T
    return Population(
        free_energy=float(energies.mean()),
        free_energy_error=float(standard_error(energies)),
        magnetization=float(magnetizations.mean()),
        magnetization_error=float(standard_error(magnetizations)),
        messages=np.concatenate([(run.messages - run.messages.max(axis=0)).T for run in runs]),
        converged=converged,
    )


class _Run(NamedTuple):
    history: Array  # βf and M in each measured sweep
    messages: Array  # the last log-messages, (q, size)
    oscillates: bool


def _may_order(model: Model, degree: int) -> bool:
    """Whether the coupling is strong enough for the messages to remember how they started."""
    return np.tanh(model.pair_range / 2) * (degree - 1) >= 1


def _every_start(model: Model, size: int) -> list[Array]:
    """The first log-messages, (q, size), ordered towards each state and then nearly uniform."""
    ordered = [first_messages(model, np.full(2, s))[:1].T for s in reversed(range(model.q))]
    # Noise keeps the uniform population from resting on an unstable point.
    nearly_uniform = np.random.default_rng(0).normal(0, NOISE, (model.q, size))
    return [*(np.broadcast_to(first, nearly_uniform.shape) for first in ordered), nearly_uniform]


def _lowest(runs: list[_Run]) -> _Run:
    """The first run whose free energy is the lowest, within three standard errors."""
    energies = np.array([run.history[:, 0] for run in runs]).T
    excess = energies - energies[:, [energies.mean(axis=0).argmin()]]
    return runs[np.argmax(excess.mean(axis=0) <= 3 * standard_error(excess) + 1e-12)]


def _evolve(
    model: Model, field: Fields, degree: int, sweeps: int, task: tuple[list[int], Array]
) -> _Run:
    """Run one population, from the seed and the first messages in `task`."""
    rng, messages = np.random.default_rng(task[0]), task[1].copy()
    size = messages.shape[1]
    # If all the members were replaced at once, those of an antiferromagnet would swap sides in
    # every sweep, as on a graph with two sublattices. So it has one part replaced at a time.
    repels = _may_order(model, degree) and np.linalg.eigvalsh(model.pairs.factors[0])[0] < -1e-9
    parts = np.array_split(np.arange(size), min(degree, MOST_PARTS, size) if repels else 1)
    history, shifts = np.zeros((sweeps, 2)), np.zeros(sweeps)
    for sweep, part in itertools.product(range(sweeps), parts):
        parallel.checkpoint()
        count = len(part)
        cavity = model.beta * model.evaluate(0, field.draw(rng, count)[:, 0])
        for _ in range(degree - 1):
            cavity += messages.take(rng.integers(size, size=count), axis=1)
        log_z_cavity, cavity_beliefs = _normalize(cavity)
        new = np.log(np.einsum("st,sk->tk", model.pairs.factors[0], cavity_beliefs))
        if sweep >= sweeps // 2:
            # Messages come from normalized cavities, so Z_ij is a vertex's Z over its Z without
            # one edge. And -βf = E ln Z_i - (degree / 2) E ln Z_ij.
            last = messages.take(rng.integers(size, size=count), axis=1)
            log_z, beliefs = _normalize(cavity + last)
            edge_term = (log_z - log_z_cavity).mean() - model.pair_offset
            beta_f = -(log_z.mean() - degree / 2 * edge_term)
            history[sweep] += np.array([beta_f, beliefs.mean(axis=1) @ model.states]) * count / size
            # In a steady population, the new members are like the old ones.
            shift = (new - last).mean(axis=1) ** 2 * count / (last.var(axis=1) + 1e-12)
            shifts[sweep] += shift.max() / len(parts)
        messages[:, part[0] : part[-1] + 1] = new
    oscillates = bool(np.median(shifts[sweeps // 2 :]) > 5**2)  # by five standard errors
    return _Run(history[sweeps // 2 :], messages, oscillates)


def _is_steady(histories: Array) -> bool:
    """Whether the (populations, sweeps, 2) measurements are of one phase, and do not drift."""
    # Populations in one phase differ by less than each one wanders.
    if (histories.mean(axis=1).std(axis=0) > 5 * histories.std(axis=1).mean(axis=0) + 1e-6).any():
        return False
    early, late = (half.mean(axis=1) for half in np.array_split(histories, 2, axis=1))
    # Eight values estimate their scatter poorly, so sweep-to-sweep noise sets a floor under it.
    floor = 2 * histories.std(axis=(0, 1)) / np.sqrt(histories[..., 0].size) + 1e-7
    errors = np.maximum(standard_error(late - early), floor)
    return bool((np.abs((late - early).mean(axis=0)) <= 5 * errors).all())


def _normalize(logs: Array) -> tuple[Array, Array]:
    """The logsumexp and the softmax of each column, from one pass of exponentials."""
    top = checks.finite_max(logs, axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total
