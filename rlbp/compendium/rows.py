"""Solver results as rows of a tidy table, which has one row for each point, method and quantity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..sampling import Samples
from ..solution import Solution

Row = dict[str, Any]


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
        share its graph and couplings, so the standard error then comes from the models' means.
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
    independent = values.mean(axis=1) if values.ndim == 2 and len(values) > 1 else values.ravel()
    is_sampled = values.size > 1
    return {
        "method": method,
        "quantity": quantity,
        "mean": values.mean(),
        "std": values.std(ddof=1) if is_sampled else 0.0,
        "sem": independent.std(ddof=1) / np.sqrt(independent.size) if is_sampled else 0.0,
        "samples": values.size,
        "unconverged": int(unconverged),
    }


def spin_rows(method: str, results: Sequence[Solution] | Sequence[Samples]) -> list[Row]:
    """Summarize the free energy and the magnetization of spin models, as three rows of a table.

    Parameters
    ----------
    method : str
        What computed the results, such as "replica BP".
    results : list of Solution, or list of Samples
        One result for each model. All the models have the same number of vertices.

    Returns
    -------
    list of dict
        A `row` for each of the quantities "f" (the free energy per vertex), "M" (the magnetization)
        and ``"|M|"`` (its absolute value).

    Examples
    --------
    >>> import rlbp
    >>> from rlbp.compendium import spin_rows
    >>> solution = rlbp.loopy_bp(rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2), h=0.1)
    >>> [entry["quantity"] for entry in spin_rows("LBP", [solution])]
    ['f', 'M', '|M|']
    """
    values = [
        (result.free_energy, result.magnetization, not result.converged)
        if isinstance(result, Solution)
        else (result.free_energies, result.magnetizations, result.unconverged)
        for result in results
    ]
    energies, magnetizations, unconverged = map(np.array, zip(*values, strict=True))
    return [
        row(method, "f", energies / len(results[0].marginals), unconverged.sum()),
        row(method, "M", magnetizations, unconverged.sum()),
        row(method, "|M|", np.abs(magnetizations), unconverged.sum()),
    ]
