"""Population dynamics: LBP's true average on an infinite regular graph.

It is plain NumPy and shares no kernel with the solvers that it is used to judge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .fields import Fields
from .fields.blocks import require_average
from .graphs import lattice
from .kernels.jit import Array
from .model import MAX_LINEAR_RANGE, Model, Unary
from .sampling import standard_error
from .solution import ConvergenceWarning
from .support import checks, display, parallel, progress

POPULATIONS = 8  # independent ones, whose scatter gives the error bars


@dataclass(frozen=True, eq=False, repr=False)
class Population(display.Tabulated):
    """The result of `population_dynamics`. Errors are standard errors."""

    free_energy: float  #: per vertex
    free_energy_error: float
    magnetization: float
    magnetization_error: float
    messages: Array  #: (members, q): the last log-messages of all populations, with maximum 0
    converged: bool  #: no drift between the two halves of the measurement

    def _summary(self) -> dict[str, Any]:
        return {
            "messages": len(self.messages),
            "free energy per vertex": f"{self.free_energy:.6g} ± {self.free_energy_error:.1g}",
            "magnetization": f"{self.magnetization:.4g} ± {self.magnetization_error:.1g}",
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        return (
            f"Population(free_energy={self.free_energy:.6g} ± {self.free_energy_error:.1g} per "
            f"vertex, magnetization={self.magnetization:.4g} ± {self.magnetization_error:.1g}, "
            f"{'converged' if self.converged else 'NOT converged'})"
        )


def population_dynamics(
    degree: int,
    states: ArrayLike,
    unary: Unary,
    pair: ArrayLike,
    fields: Any,
    beta: float = 1.0,
    *,
    start: str = "uniform",
    size: int = 10_000,
    sweeps: int = 400,
    seed: int = 0,
) -> Population:
    """Follow the distribution of LBP's messages with 8 populations of `size` messages.

    A sweep replaces each by Eq. 5 applied to a fresh field and degree - 1 members drawn at
    random. The second half of the sweeps is measured. `pair` is one finite, symmetric (q, q)
    table, and `fields` one distribution. `start` is "uniform" or "ordered".
    """
    degree, size = checks.integer("degree", degree, 1), checks.integer("size", size, 2)
    sweeps, seed = checks.integer("sweeps", sweeps, 4), checks.integer("seed", seed, 0)
    edge = Model(lattice(1, 2), states, unary, pair, beta=beta)
    table = edge.pairs.linear[0]
    symmetric = np.allclose(table, table.T)
    if len(edge.functions) > 1 or edge.pair_range > MAX_LINEAR_RANGE or not symmetric:
        raise ValueError(
            "population_dynamics needs one unary function and a symmetric pair, with β × pair "
            f"finite and spanning at most {MAX_LINEAR_RANGE:g}"
        )
    if not isinstance(start, str) or start not in ("uniform", "ordered"):
        raise ValueError(f"start must be 'uniform' or 'ordered', not {start!r}")
    checks.memory(f"a population of size {size:,}", 8.0 * size * edge.q * (8 + 2 * POPULATIONS))
    law = Fields(fields, range(1))
    require_average(edge, law)

    def evolve(index: int) -> tuple[Array, Array]:
        rng = np.random.default_rng([seed, index])
        logs, history = np.zeros((edge.q, size)), []
        logs[:-1] = -max(edge.soft_range, 5.0) if start == "ordered" else 0.0
        for sweep in range(sweeps):
            parallel.checkpoint()
            cavity = edge.beta * edge.evaluate(0, law.draw(rng, size)[:, 0])
            for _ in range(degree - 1):
                cavity += logs.take(rng.integers(size, size=size), axis=1)
            log_cavity, weights = _normalise(cavity)
            if sweep >= sweeps // 2:
                # Messages come from normalised cavities, so Z_ij is this vertex's Z over its Z
                # without one edge, and -βf = E ln Z_i - (degree / 2) E ln Z_ij.
                log_z, beliefs = _normalise(cavity + logs.take(rng.integers(size, size=size), 1))
                per_vertex = log_z.mean() - degree / 2 * (log_z - log_cavity).mean()
                energy = -(per_vertex + degree / 2 * edge.pair_offset) / edge.beta
                history.append((energy, beliefs.mean(axis=1) @ edge.states))
            logs = np.log(np.einsum("st,sk->tk", table, weights))
        return np.array(history), (logs - logs.max(axis=0)).T

    with progress.bar("populations", POPULATIONS) as bar:
        runs = []
        for _, result in parallel.run(evolve, range(POPULATIONS), None):
            runs.append(result)
            bar.update()
    histories = np.array([history for history, _ in runs])
    early, late = (half.mean(axis=1) for half in np.array_split(histories, 2, axis=1))
    # Eight values estimate their scatter poorly, so sweep-to-sweep noise sets a floor under it.
    floor = 2 * histories.std(axis=(0, 1)) / np.sqrt(histories[..., 0].size) + 1e-7
    noise = np.maximum([standard_error(drift) for drift in (late - early).T], floor)
    steady = bool((np.abs((late - early).mean(axis=0)) <= 5 * noise).all())
    if not steady:
        problem = f"population_dynamics still drifts after {sweeps} sweeps. Raise sweeps."
        checks.warn(problem, ConvergenceWarning)
    energies, magnetizations = histories.mean(axis=1).T
    return Population(
        free_energy=float(energies.mean()),
        free_energy_error=standard_error(energies),
        magnetization=float(magnetizations.mean()),
        magnetization_error=standard_error(magnetizations),
        messages=np.concatenate([messages for _, messages in runs]),
        converged=steady,
    )


def _normalise(logs: Array) -> tuple[Array, Array]:
    """ln of each column's sum of exponentials, and the columns as probabilities."""
    top = checks.peaks(logs, axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total
