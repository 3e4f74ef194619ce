"""Solver results as rows of a tidy table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..solution import Solution

Row = dict[str, Any]


def row(method: str, quantity: str, values: Any, unconverged: int = 0) -> Row:
    """Summarise one number, independent samples, or (models, samples of each).

    Samples on one model share its graph and couplings, so their standard error comes from the
    scatter between models.
    """
    values = np.atleast_1d(values)
    independent = values.mean(axis=1) if values.ndim == 2 and len(values) > 1 else values.ravel()
    several = values.size > 1
    return {
        "method": method,
        "quantity": quantity,
        "mean": values.mean(),
        "std": values.std(ddof=1) if several else 0.0,
        "sem": independent.std(ddof=1) / np.sqrt(independent.size) if several else 0.0,
        "samples": values.size,
        "unconverged": int(unconverged),
    }


def spin_rows(method: str, results: Sequence[Any]) -> list[Row]:
    """f per vertex, M and |M|, from Solutions or Samples of models of one size."""
    if isinstance(results[0], Solution):
        energies = np.array([result.free_energy for result in results])
        magnetizations = np.array([result.magnetization for result in results])
        unconverged = sum(not result.converged for result in results)
    else:
        energies = np.array([result.free_energies for result in results])
        magnetizations = np.array([result.magnetizations for result in results])
        unconverged = sum(result.unconverged for result in results)
    return [
        row(method, "f", energies / len(results[0].marginals), unconverged),
        row(method, "M", magnetizations, unconverged),
        row(method, "|M|", np.abs(magnetizations), unconverged),
    ]
