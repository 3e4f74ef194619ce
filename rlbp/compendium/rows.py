"""Solver results as rows of a tidy table, which has one row for each point, method and quantity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..beyond.population import Population
from ..sampling import Samples
from ..solution import Solution
from ..support.types import Array

Row = dict[str, Any]
Result = Solution | Samples | Population


def row(method: str, quantity: str, values: ArrayLike, unconverged: int = 0) -> Row:
    """Summarize a number, or samples of it, as one row of a table.

    Parameters
    ----------
    method : str
        What computed the values, such as "replica BP".
    quantity : str
        What they are, such as "f".
    values : float, or array_like of shape (samples,) or (models, samples)
        One number, independent samples, or samples on each of several models. Samples on one model
        share its graph and couplings, so the standard error then comes from the models' means. If
        the models' samples rise and fall together, as with one seed, their common noise is added.
    unconverged : int, default 0
        How many of the solves ran out of sweeps.

    Returns
    -------
    dict
        The columns method, quantity, mean, std, sem (the standard error), samples and unconverged.

    Examples
    --------
    >>> from rlbp.compendium import row
    >>> float(row("LBP", "f", [1.0, 2.0, 3.0])["std"])
    1.0
    """
    values = np.atleast_1d(values)
    if not values.size:
        raise ValueError(f"the row for {quantity!r} by {method!r} has no values")
    std = sem = 0.0
    if values.ndim == 2 and len(values) > 1:
        std = values.std(ddof=1)
        sem = math.sqrt(_variance_of_mean(values.mean(axis=1)) + _common_variance(values))
    elif values.size > 1:
        std = values.std(ddof=1)
        sem = std / math.sqrt(values.size)
    return {
        "method": method,
        "quantity": quantity,
        "mean": values.mean(),
        "std": std,
        "sem": sem,
        "samples": values.size,
        "unconverged": int(unconverged),
    }


def _variance_of_mean(values: Array) -> float:
    return values.var(ddof=1) / len(values)


def _common_variance(values: Array) -> float:
    """What noise that all the models share adds to the variance of the mean of (models, samples).

    This is a two-way analysis of variance. The noise counts if an F test finds it at the level of
    one in a thousand, so that models with seeds of their own keep the usual standard error.
    """
    models, samples = values.shape
    if samples == 1:
        return 0.0
    by_sample = values.mean(axis=0)
    residuals = values - by_sample
    residuals = residuals - residuals.mean(axis=1, keepdims=True)
    freedom = (models - 1) * (samples - 1)
    by_chance = (residuals**2).sum() / freedom / values.size
    found = _variance_of_mean(by_sample)
    is_real = found > special.fdtri(samples - 1, freedom, 0.999) * by_chance
    return found - by_chance if is_real else 0.0


def spin_rows(method: str, results: Sequence[Result]) -> list[Row]:
    """Summarize the free energy and the magnetization of spin models, as three rows of a table.

    Parameters
    ----------
    method : str
        What computed the results, such as "replica BP".
    results : list of Solution, of Samples, or of Population
        One result for each model. All have the same number of samples. Give each model a seed of
        its own: those that share one share their noise, which then does not average out.

    Returns
    -------
    list of dict
        A `row` for each of the quantities "f" (the free energy per vertex), "M" (the magnetization)
        and ``"|M|"`` (its absolute value). The standard errors are right for the design.

    Examples
    --------
    >>> import rlbp
    >>> from rlbp.compendium import spin_rows
    >>> solution = rlbp.loopy_bp(rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2), h=0.1)
    >>> [entry["quantity"] for entry in spin_rows("LBP", [solution])]
    ['f', 'M', '|M|']
    """
    if isinstance(results, Result) or not len(results := list(results)):
        raise TypeError("results must be a list with a result for each model, such as [solution]")
    estimates = [_estimates(result) for result in results]
    counts = {len(each["f"][0]) for each in estimates}
    if len(counts) > 1:
        raise ValueError(f"results must all have the same number of samples, not {sorted(counts)}")
    unconverged = sum(getattr(result, "unconverged", not result.converged) for result in results)
    seeds = [getattr(result, "_seed", None) for result in results]

    rows = []
    for quantity in ("f", "M", "|M|"):
        values, errors = map(np.array, zip(*(each[quantity] for each in estimates), strict=True))
        summary = row(method, quantity, values, unconverged)
        summary["sem"] = _standard_error(values.mean(axis=1), errors, seeds)
        if values.size == 1 and np.isnan(errors[0]):  # one sample tells nothing of the scatter
            summary["std"] = math.nan
        rows.append(summary)
    return rows


def _estimates(result: Result) -> dict[str, tuple[Array, float]]:
    """One result's values of f, M and |M|, each with the standard error of their mean."""
    if isinstance(result, Samples):
        f, M = result.free_energies / len(result.marginals), result.magnetizations
        samples = {"f": f, "M": M, "|M|": np.abs(M)}
        return {name: (v, float(result.standard_error(v))) for name, v in samples.items()}
    if isinstance(result, Population):  # its free energy is per vertex already
        f_value, f_error = result.free_energy, result.free_energy_error
        M_error = result.magnetization_error
    elif isinstance(result, Solution):
        f_value, f_error, M_error = result.free_energy / len(result.marginals), 0.0, 0.0
    else:
        raise TypeError(f"results must hold what the solvers return, not {type(result).__name__}")
    M = np.array([result.magnetization])
    return {
        "f": (np.array([f_value]), f_error),
        "M": (M, M_error),
        "|M|": (np.abs(M), M_error),
    }


def _standard_error(means: Array, errors: Array, seeds: list[int | None]) -> float:
    """The standard error of the average of the models' means, each of which has its own error.

    The scatter of the means misses noise that they share. So the errors of models that have the
    same seed, or an unknown one, are added as if they were fully correlated.
    """
    if len(means) == 1:
        return float(errors[0])
    variance = _variance_of_mean(means)
    for seed in dict.fromkeys(seeds):
        shared = errors[[other == seed for other in seeds]]
        if len(shared) > 1:
            variance += (shared.sum() / len(means)) ** 2
    return math.sqrt(variance)
