"""Tidy tables: one row per point, method and quantity."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .rows import row

_MEASURED = {*row("", "", 0)} - {"quantity"}  # the columns that do not say which point a row is
_UNITS = ["gap", "in %", "in standard deviations", "in standard errors"]


def all_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Find how far replica BP lies from sampled LBP, at each point that has both.

    Parameters
    ----------
    table : DataFrame
        A tidy table, as `Run.sweep` makes from `row`. Points with sigma = 0 are left out.

    Returns
    -------
    DataFrame
        LBP's rows, with replica BP's mean less LBP's as the column "gap". The columns "in %",
        "in standard deviations" and "in standard errors" give its size.

    Examples
    --------
    >>> import pandas as pd
    >>> from rlbp.compendium import all_gaps, row
    >>> table = pd.DataFrame([row("replica BP", "f", 1.5), row("LBP", "f", [1.0, 2.0, 3.0])])
    >>> all_gaps(table)["gap"].tolist()
    [-0.5]
    """
    point = [column for column in table if column not in _MEASURED]
    theory = table.loc[table.method == "replica BP", [*point, "mean"]]
    pairs = table[table.method == "LBP"].merge(theory, on=point, suffixes=("", " predicted"))
    if "sigma" in pairs:
        pairs = pairs[pairs.sigma > 0]  # fixed fields have no scatter to measure in
    gap = pairs["mean predicted"] - pairs["mean"]
    sizes = ((gap / unit).abs() for unit in (pairs["mean"] / 100, pairs["std"], pairs["sem"]))
    return pairs.assign(**dict(zip(_UNITS, [gap, *sizes], strict=True)))


def largest_gaps(table: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """Find how far replica BP lies from sampled LBP, at worst, in each group of points.

    Parameters
    ----------
    table : DataFrame
        A tidy table, as `Run.sweep` makes from `row`, with the methods "replica BP" and "LBP".
    by : str or list of str
        The columns whose values define the groups.

    Returns
    -------
    DataFrame
        For each group, the largest absolute difference of the means. It is given as it is ("gap"),
        and relative to LBP's mean, standard deviation and standard error.

    Examples
    --------
    >>> import pandas as pd
    >>> from rlbp.compendium import largest_gaps, row
    >>> table = pd.DataFrame([row("replica BP", "f", 2.5), row("LBP", "f", [1.0, 2.0, 3.0])])
    >>> largest_gaps(table, by="quantity")["in standard deviations"].tolist()
    [0.5]
    """
    if (pairs := all_gaps(table)).empty:
        raise ValueError(
            'largest_gaps found no point with both a "replica BP" and an "LBP" row. The two must '
            f"agree in the columns {[name for name in table if name not in _MEASURED]}, and sigma "
            "must not be 0."
        )
    return pairs.assign(gap=pairs.gap.abs()).groupby(by, sort=False)[_UNITS].max().reset_index()


def from_rows(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Make a table. Where pandas would round long integers beside a gap, they stay as they are."""
    long = {key for r in rows for key, cell in r.items() if type(cell) is int and abs(cell) > 2**53}
    table = pd.DataFrame(rows)
    return table.assign(**{k: pd.Series([r.get(k) for r in rows], dtype=object) for k in long})


def as_csv(table: pd.DataFrame) -> bytes:
    """Write a table as it is stored in data/results."""
    table = pd.DataFrame(table)
    # Unnamed integers are only the rows' numbers, which filtering or sorting has left behind.
    if any(table.index.names) or (len(table) and table.index.inferred_type != "integer"):
        table = table.reset_index(allow_duplicates=True)
    cells = [[*map(_as_stored, cells)] for cells in table.to_numpy(object)]
    text = pd.DataFrame(cells, columns=table.rename(columns=_as_stored).columns, dtype=object)
    return text.to_csv(index=False, lineterminator="\n").encode()


def _as_stored(value: Any) -> Any:
    """A cell with ten digits, or all those of a whole number, and never a spreadsheet's formula."""
    if isinstance(value, np.ndarray):  # which would be printed rounded, or with "..." inside
        return value.tolist()
    if isinstance(value, float) and not np.isnan(value):
        return f"{value:.16g}" if value.is_integer() and abs(value) <= 2**53 else f"{value:.10g}"
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
