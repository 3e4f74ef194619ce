"""Population dynamics: the true quenched average of LBP on an infinite regular graph.

It is plain NumPy, and shares no kernel with the solvers that it is used to judge.
"""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..engine.designs import standard_error
from ..engine.iteration import first_messages
from ..fields import Fields
from ..fields.groups import require_finite_average
from ..graphs import lattice
from ..model import MAX_LINEAR_RANGE, Model, Unary
from ..solution import ConvergenceWarning
from ..support import checks, display, parallel, progress
from ..support.types import Array, FieldsLike

POPULATIONS = 8  # independent ones, whose scatter gives the error bars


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
        Whether the results stayed the same from the third quarter of the sweeps to the last.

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
    start: Literal["uniform", "ordered"] = "uniform",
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
    start : {"uniform", "ordered"}, default "uniform"
        The first messages, as for `loopy_bp`.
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
        If the results still drift.
    UserWarning
        If the populations order in different directions, as they may from the uniform start.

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
    if not isinstance(start, str) or start not in ("uniform", "ordered"):
        raise ValueError(f"start must be 'uniform' or 'ordered', not {reprlib.repr(start)}")
    checks.memory(f"a population of size {size:,}", 8.0 * size * model.q * (8 + 2 * POPULATIONS))
    field = Fields(fields, range(1))
    require_finite_average(model, field)

    def evolve(index: int) -> tuple[Array, Array]:
        """Run one population. Return (βf, M) of each measured sweep, and the last messages."""
        rng = np.random.default_rng([seed, index])
        messages = np.tile(first_messages(model, start)[:1].T, size)  # logarithms, (q, size)
        history = []
        for sweep in range(sweeps):
            parallel.checkpoint()
            cavity = model.beta * model.evaluate(0, field.draw(rng, size)[:, 0])
            for _ in range(degree - 1):
                cavity += messages.take(rng.integers(size, size=size), axis=1)
            log_z_cavity, cavity_beliefs = _normalize(cavity)
            if sweep >= sweeps // 2:
                # Messages come from normalized cavities, so Z_ij is a vertex's Z over its Z
                # without one edge. And -βf = E ln Z_i - (degree / 2) E ln Z_ij.
                last = messages.take(rng.integers(size, size=size), axis=1)
                log_z, beliefs = _normalize(cavity + last)
                edge_term = (log_z - log_z_cavity).mean() - model.pair_offset
                beta_f = -(log_z.mean() - degree / 2 * edge_term)
                history.append((beta_f, beliefs.mean(axis=1) @ model.states))
            messages = np.log(np.einsum("st,sk->tk", factors, cavity_beliefs))
        return np.array(history), (messages - messages.max(axis=0)).T

    evolved = parallel.run(evolve, range(POPULATIONS), None)
    runs = [run for _, run in progress.bar("populations", POPULATIONS, iterable=evolved)]
    histories = np.array([history for history, _ in runs])
    if not (is_steady := _is_steady(histories)):
        problem = f"population_dynamics still drifts after {sweeps} sweeps. Raise sweeps."
        checks.warn(problem, ConvergenceWarning)
    energies, magnetizations = (histories.mean(axis=1) / [model.beta, 1]).T
    # Populations in one phase differ by less than each one wanders.
    wandering = histories[..., 1].std(axis=1).mean()
    if magnetizations.std() > 5 * wandering + 1e-6 * np.ptp(model.states):
        checks.warn(
            f"population_dynamics: the populations ordered in opposite directions, with "
            f"magnetizations from {magnetizations.min():.3g} to {magnetizations.max():.3g}, so "
            'their average describes none of them. Pass start="ordered" to follow one phase.'
        )
    return Population(
        free_energy=float(energies.mean()),
        free_energy_error=float(standard_error(energies)),
        magnetization=float(magnetizations.mean()),
        magnetization_error=float(standard_error(magnetizations)),
        messages=np.concatenate([messages for _, messages in runs]),
        converged=is_steady,
    )


def _is_steady(histories: Array) -> bool:
    """Whether both halves of the (populations, sweeps, 2) measurements agree within five errors."""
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
