"""The quenched average of Eq. 8 the slow way: draw the fields, run LBP, and average."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .engine.batches import Batch
from .engine.iteration import MAX_SWEEPS, Options, Start, checked_options
from .engine.sampler import SAMPLING_TOL, Sampler, check_sampling, count_unconverged
from .fields import Fields
from .fields.groups import require_finite_average
from .model import Model, require_model
from .support import checks, display
from .support.types import Array, DataFrame, FieldsLike, Labels


@dataclass(frozen=True, eq=False, repr=False)
class Samples(display.Summarized):
    """The result of `sample_loopy_bp`.

    Attributes
    ----------
    free_energies : ndarray, shape (samples,)
        The Bethe free energy of each realization, as a total over the vertices.
    magnetizations : ndarray, shape (samples,)
        The magnetization of each realization: the expected S_i, averaged over the vertices.
    marginals : ndarray, shape (n, q)
        The beliefs, averaged over the realizations.
    sweeps : ndarray, shape (samples,)
        How many sweeps each realization took.
    unconverged : int
        How many realizations ran out of sweeps. They are included in the averages.

    Examples
    --------
    The paper's error bars are standard deviations of the free energy per vertex:

    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(8, 8), coupling=0.2)
    >>> sampled = rlbp.sample_loopy_bp(model, scipy.stats.norm(0, 1), samples=10_000)
    >>> print(f"{sampled.free_energies.std() / model.n:.3f}")
    0.055
    """

    free_energies: Array
    magnetizations: Array
    marginals: Array
    sweeps: Array
    unconverged: int
    _labels: Labels | None = None  # this and _states are not in what 1.0.0 pickled
    _states: Array | None = None

    def to_frame(self) -> DataFrame:
        """Return the marginals as a DataFrame, with vertices as rows and states as columns."""
        return display.frame(self.marginals, self._labels, self._states)

    @property
    def free_energy(self) -> float:
        """The mean of `free_energies`, which estimates Eq. 8. It is a total, not per vertex."""
        return float(self.free_energies.mean())

    @property
    def magnetization(self) -> float:
        """The mean of `magnetizations`."""
        return float(self.magnetizations.mean())

    @property
    def converged(self) -> bool:
        """Whether every realization converged."""
        return self.unconverged == 0

    def _summary(self) -> dict[str, object]:
        n = len(self.marginals)
        return {
            "vertices": display.listed(self._labels or range(n)),
            "samples": len(self.sweeps),
            "free energy": display.mean_and_error(self.free_energies),
            "per vertex": display.mean_and_error(self.free_energies / n),
            "magnetization": display.mean_and_error(self.magnetizations),
            "unconverged samples": self.unconverged,
            "converged": self.converged,
        }


def sample_loopy_bp(
    model: Model,
    fields: FieldsLike,
    samples: int,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    start: Start = "uniform",
    damping: float = 0.0,
    tol: float = SAMPLING_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Samples:
    """Estimate the quenched average of LBP, by running it on many realizations of the fields.

    Parameters
    ----------
    model : Model
        The Markov random field.
    fields : scipy.stats distribution, or one for each vertex
        The distributions of the independent fields, as for `replica_bp`.
    samples : int
        The number of realizations to draw.
    seed : int, default 0
        The seed of the draws. It gives the same numbers with any executor.
    executor : concurrent.futures.Executor, optional
        Where to solve the realizations. By default, on one thread for each core.
    start : {"uniform", "ordered"} or Solution, default "uniform"
        The first messages of every realization, as for `loopy_bp`.
    damping : float, default 0
        The weight that the old message keeps in an update, from 0 to below 1.
    tol : float, default 1e-5
        The relative change of a message at which a realization has converged. A value below 1e-6
        needs float64, which is ten or more times slower.
    max_sweeps : int, default 5000
        The most sweeps to run on one realization.

    Returns
    -------
    Samples
        The free energy and magnetization of each realization, and their averages.

    Warns
    -----
    ConvergenceWarning
        If some realizations run out of sweeps. They stay in the averages, and are counted.

    Notes
    -----
    This is a Monte Carlo estimate of Eq. 8, which `replica_bp` predicts::

        [F_bethe]_h = ∫ dh Π_i p_i(h_i) F_bethe(h)

    Examples
    --------
    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(8, 8), coupling=0.2)
    >>> sampled = rlbp.sample_loopy_bp(model, scipy.stats.norm(0, 1), samples=10_000)
    >>> round(sampled.free_energy / model.n, 2)
    -1.1
    """
    options = checked_options(model, start, damping, tol, max_sweeps)
    sampler = _sampler(model, fields, samples, seed, options)
    converged, sweeps, (energies, magnetizations), marginals = sampler.run(executor)
    return Samples(
        free_energies=energies,
        magnetizations=magnetizations,
        marginals=marginals / marginals.sum(axis=1, keepdims=True),
        sweeps=sweeps,
        unconverged=count_unconverged("sample_loopy_bp", converged, damping),
        _labels=model.labels,
        _states=model.states,
    )


def draw_fields(model: Model, fields: FieldsLike, samples: int, seed: int = 0) -> Array:
    """Draw the realizations that `sample_loopy_bp` solves when it is given the same arguments.

    Parameters
    ----------
    model : Model
        The Markov random field.
    fields : scipy.stats distribution, or one for each vertex
        The distributions of the independent fields, as for `replica_bp`.
    samples : int
        The number of realizations to draw.
    seed : int, default 0
        The seed of the draws.

    Returns
    -------
    ndarray, shape (samples, n)
        One realization h in each row, which `loopy_bp` and `exact` accept.

    Examples
    --------
    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2)
    >>> rlbp.draw_fields(model, scipy.stats.norm(0, 1), samples=5).shape
    (5, 9)
    """
    require_model(model)
    sampler = _sampler(model, fields, samples, seed, Options())
    checks.memory(f"drawing {samples:,} samples", 16.0 * samples * model.n)
    return np.concatenate([sampler.draw(first) for first in range(0, samples, sampler.chunk)])


def _sampler(
    model: Model, fields: FieldsLike, samples: int, seed: int, options: Options
) -> Sampler:
    samples, seed = check_sampling(samples, seed)
    checked = Fields(fields, model.labels)
    require_finite_average(model, checked)
    return Sampler(model, checked, options, samples, (seed,), _measure, with_beliefs=True)


def _measure(model: Model, batch: Batch) -> tuple[Array, Array]:
    """Each sample's free energy and magnetization, and the sum of the samples' beliefs."""
    marginals = batch.marginals.astype(float)
    magnetizations = (np.einsum("kis->ks", marginals) * model.states).sum(axis=1) / model.n
    return np.column_stack([batch.free_energies, magnetizations]), marginals.sum(axis=0)
