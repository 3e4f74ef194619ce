"""The quenched average of Eq. 8 the slow way: draw the fields, run LBP, and average."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .engine import designs
from .engine.batches import Batch
from .engine.designs import Design
from .engine.iteration import MAX_SWEEPS, checked_options
from .engine.observing import Observe, Observer
from .engine.sampler import (
    SAMPLING_TOL,
    Draws,
    Measured,
    Sampler,
    check_sampling,
    count_unconverged,
)
from .engine.starts import Start
from .fields import Fields, given_realizations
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
    # These are not in what 1.2.0 and earlier pickled.
    _observed: dict[str, Array] | None = None
    _blocks: int | None = None  # the number of Latin hypercubes
    _seed: int | None = None  # None if it is not known how the fields were drawn
    _is_series: bool = False  # given rows, which may depend on their neighbours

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
    def free_energy_error(self) -> float:
        """The standard error of `free_energy`."""
        return float(self.standard_error(self.free_energies))

    @property
    def magnetization_error(self) -> float:
        """The standard error of `magnetization`."""
        return float(self.standard_error(self.magnetizations))

    @property
    def observed(self) -> dict[str, Array]:
        """What each function in `observe` returned, with a row for each sample, by its name."""
        return self._observed or {}

    def standard_error(self, values: ArrayLike) -> Array | float:
        """Estimate how far the mean of some values over the samples is from their true average.

        Parameters
        ----------
        values : array_like, shape (samples, ...)
            A row for each sample, in order, such as an entry of `observed`.

        Returns
        -------
        float or ndarray
            The standard error of ``values.mean(axis=0)``, by the formula that is right for the
            design. It is NaN if there is only one sample. If the realizations were given, it
            allows for rows that are correlated with their neighbours.
        """
        rows = checks.array("values", values, infinite=True)
        if rows.shape[:1] != self.sweeps.shape:
            raise ValueError(
                f"values must have a row for each of the {len(self.sweeps):,} samples, not the "
                f"shape {rows.shape}"
            )
        time = designs.autocorrelation_time(rows) if self._is_series else 1
        return designs.standard_error(rows, self._blocks) * time**0.5

    @property
    def converged(self) -> bool:
        """Whether every realization converged."""
        return self.unconverged == 0

    def _summary(self) -> dict[str, object]:
        n = len(self.marginals)
        means = {
            "free energy": self.free_energies,
            "per vertex": self.free_energies / n,
            "magnetization": self.magnetizations,
        }
        means |= {f"mean {name}": rows for name, rows in self.observed.items() if rows.ndim == 1}
        return {
            "vertices": display.listed(self._labels or range(n)),
            "samples": len(self.sweeps),
            **{
                name: display.with_error(rows.mean(), float(self.standard_error(rows)))
                for name, rows in means.items()
            },
            "unconverged samples": self.unconverged,
            "converged": self.converged,
        }


def sample_loopy_bp(
    model: Model,
    fields: FieldsLike,
    samples: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    design: Design = "independent",
    observe: Observe | None = None,
    start: Start = "lowest",
    damping: float | None = None,
    tol: float = SAMPLING_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Samples:
    """Estimate the quenched average of LBP, by running it on many realizations of the fields.

    Parameters
    ----------
    model : Model
        The Markov random field.
    fields : distributions, or array_like of shape (samples, n), or DataFrame
        The distributions of independent fields, as for `replica_bp`. Or the realizations
        themselves, one in each row, in which the fields of different vertices may be correlated.
        A DataFrame's columns are matched to the vertices by label.
    samples : int, optional
        The number of realizations to draw. Leave it out if `fields` holds the realizations.
    seed : int, default 0
        The seed of the draws. It gives the same numbers with any executor.
    executor : concurrent.futures.Executor, optional
        Where to solve the realizations. By default, on one thread for each core.
    design : {"independent", "latin"}, default "independent"
        How to draw. "latin" makes Latin hypercubes: groups of up to 64 realizations, in which each
        vertex's fields cover its distribution evenly. The averages stay unbiased, and usually need
        far fewer samples. If `fields` holds the realizations, say how `draw_fields` drew them.
    observe : dict, optional
        Functions by name, for further statistics. Each takes `Realizations`, a batch of k solved
        realizations, and returns an array with k rows. They may be called from several threads.
    start : {"lowest", "uniform", "ordered"} or Solution, default "lowest"
        Where every realization starts, as for `loopy_bp`. "lowest" chooses for each one anew.
    damping : float, optional
        The weight that the old message keeps in an update. By default the solver chooses it.
    tol : float, default 1e-5
        The relative change of a message at which a realization has converged. A value below 1e-6
        needs float64, which is ten or more times slower.
    max_sweeps : int, default 5000
        The most sweeps to run on one realization.

    Returns
    -------
    Samples
        The free energy, magnetization and observed values of each realization, with their averages
        and standard errors.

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

    Any other statistic is a function of the solved realizations. The overlap is the mean square of
    the spins' expected values:

    >>> def overlap(batch):
    ...     return ((batch.marginals @ model.states) ** 2).mean(axis=1)
    >>> sampled = rlbp.sample_loopy_bp(
    ...     model, scipy.stats.norm(0, 1), 1024, design="latin", observe={"overlap": overlap}
    ... )
    >>> values = sampled.observed["overlap"]
    >>> print(f"{values.mean():.3f} ± {sampled.standard_error(values):.3f}")
    0.405 ± 0.001
    """
    options = checked_options(model, start, damping, tol, max_sweeps)
    given = given_realizations(fields, model.labels, samples)
    samples, seed = check_sampling(samples if given is None else len(given), seed)
    blocks = designs.block_count(design, samples)
    observer = Observer(observe, model, options, samples)
    distributions = _distributions(model, fields) if given is None else None
    draws = Draws(model, distributions, samples, (seed,), blocks)
    sampler = Sampler(draws, options, partial(_measure, model, observer), with_beliefs=True)
    rows, total = sampler.run(executor, given)
    marginals = total / samples
    return Samples(
        free_energies=rows["free energy"],
        magnetizations=rows["magnetization"],
        marginals=marginals / marginals.sum(axis=1, keepdims=True),
        sweeps=rows["sweeps"],
        unconverged=count_unconverged("sample_loopy_bp", rows["converged"]),
        _labels=model.labels,
        _states=model.states,
        _observed={name: rows[label] for name, label in observer.labels.items()},
        _blocks=blocks,
        _seed=seed if given is None else None,
        _is_series=given is not None and blocks is None,
    )


def draw_fields(
    model: Model, fields: FieldsLike, samples: int, seed: int = 0, *, design: Design = "independent"
) -> Array:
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
    design : {"independent", "latin"}, default "independent"
        How to draw, as for `sample_loopy_bp`.

    Returns
    -------
    ndarray, shape (samples, n)
        One realization h in each row, which `loopy_bp` and `exact` accept. `sample_loopy_bp`
        accepts the whole array.

    Examples
    --------
    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2)
    >>> rlbp.draw_fields(model, scipy.stats.norm(0, 1), samples=5).shape
    (5, 9)
    """
    require_model(model)
    samples, seed = check_sampling(samples, seed)
    blocks = designs.block_count(design, samples)
    checks.memory(f"drawing {samples:,} samples", 16.0 * samples * model.n)
    draws = Draws(model, _distributions(model, fields), samples, (seed,), blocks)
    return np.concatenate([draws.draw(bounds) for bounds in draws.chunks()])


def _distributions(model: Model, fields: FieldsLike) -> Fields:
    checked = Fields(fields, model.labels)
    require_finite_average(model, checked)
    return checked


def _measure(model: Model, observer: Observer, h: Array, batch: Batch) -> Measured:
    """Each sample's free energy, magnetization and observed values, and the sum of the beliefs."""
    marginals = batch.marginals.astype(float)
    magnetizations = (np.einsum("kis->ks", marginals) * model.states).sum(axis=1) / model.n
    rows = {"free energy": batch.free_energies, "magnetization": magnetizations}
    rows |= observer.rows(h, marginals, batch.free_energies)
    return Measured(rows, marginals.sum(axis=0))
