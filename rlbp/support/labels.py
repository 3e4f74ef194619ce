"""Values keyed by vertex, edge or state, put in the model's own order.

A mapping always goes by label. So does a Series, DataFrame or DataArray whose index holds the
labels, unless that is the default index 0, 1, 2, …. All else goes by position.
"""

import sys
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from . import checks
from .types import Array, Labels


def as_pandas(value: Any) -> Any:
    """Turn an xarray DataArray of one or two dimensions into a Series or DataFrame."""
    if not hasattr(value, "coords") or getattr(value, "ndim", 0) not in (1, 2):
        return value
    names = (dim if dim in value.coords else None for dim in value.dims)  # no name, no labels
    return value.to_pandas().rename_axis(**dict(zip(("index", "columns"), names, strict=False)))


def is_table(value: Any) -> bool:
    """Tell whether this is a Series, a DataFrame, or a DataArray that can become one."""
    value = as_pandas(value)
    pandas = sys.modules.get("pandas")  # whoever made a table has imported it
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def is_keyed(value: Any) -> bool:
    """Tell whether this has keys, which may be labels."""
    return isinstance(value, Mapping) or is_table(value)


def names_edges(value: Any) -> bool:
    """Tell whether this is a mapping, or a table whose index holds pairs of vertices."""
    if is_table(value):
        return any(isinstance(key, tuple) for key in as_pandas(value).index[:1])
    return isinstance(value, Mapping)


def by_vertex(name: str, value: Any, labels: Labels) -> Any:
    """Return the value's entries in the order of `labels`. What has no keys is left as it is."""
    if not is_keyed(value):
        return value
    value = as_pandas(value)
    rows = _rows(name, value, "vertex", [(label,) for label in labels])
    return _entries(value, None if rows is None else [found[0][0] for found in rows])


def by_column(name: str, value: Any, labels: Labels) -> Any:
    """Return a DataFrame's columns in the order of `labels`. Anything else is left as it is."""
    if not is_table(value):
        return value
    table = as_pandas(value)
    columns = table.dtypes  # a Series whose index is the columns
    rows = _rows(name, columns, "vertex", [(label,) for label in labels], part="column")
    return (table if rows is None else table.iloc[:, [found[0][0] for found in rows]]).to_numpy()


def by_edge(name: str, value: Any, labels: Labels, edges: Array, q: int = 1) -> Any:
    """Return the value's numbers, or its (q, q) tables, in the order and direction of `edges`."""
    if not is_keyed(value):
        return value
    value = as_pandas(value)
    ends = [(labels[i], labels[j]) for i, j in edges.tolist()]
    rows = _rows(name, value, "edge", [(pair, pair[::-1]) for pair in ends])
    entries = checks.array(name, _entries(value, None), minus_infinity=True)
    if entries.shape[1:] == (q * q,) or not ends:  # a DataFrame holds each table as a row
        entries = entries.reshape(-1, q, q) if q > 1 else entries.ravel()
    if rows is None:
        return entries
    ordered = np.empty((len(ends), *entries.shape[1:]))
    for edge, found in enumerate(rows):
        tables = [entries[row].T if is_reversed else entries[row] for row, is_reversed in found]
        if not np.array_equal(tables[0], tables[-1]):
            raise ValueError(
                f"{name} gives the edge {ends[edge]!r} different values from its two ends. "
                "Give it once."
            )
        ordered[edge] = tables[0]
    return ordered


def by_state(name: str, value: Any, states: Array) -> Any:
    """Put a Series, or a DataFrame's columns, in the order of the states that label them."""
    if not is_table(value) or is_default((table := as_pandas(value)).axes[-1]):
        return value
    import pandas as pd

    # A file's header is text, and may be rounded.
    numbers = pd.to_numeric(pd.Series([*table.axes[-1]], dtype=object), errors="coerce")
    distances = np.abs(numbers.to_numpy(float) - states[:, None])
    nearest = np.nan_to_num(distances, nan=np.inf).argmin(axis=1)
    is_one_to_one = sorted(nearest) == [*range(len(numbers))]
    if is_one_to_one and distances.min(axis=1).max() <= 0.005 * np.ptp(states):
        return table.take(nearest, axis=table.ndim - 1)
    _warn_by_position(
        name, f"is labelled {[*table.axes[-1][:4]]} and not by the states {states[:4].tolist()}"
    )
    return table


def by_vertex_and_state(name: str, value: Any, labels: Labels, states: Array) -> Any:
    """Put the rows in the vertices' order, and the columns in the states'."""
    if is_table(value) and value.ndim == 2:
        return by_vertex(name, by_state(name, value, states), labels)
    if is_table(value) and as_pandas(value).infer_objects().dtype != object:  # one row for all
        return by_state(name, value, states).to_numpy()
    rows = by_vertex(name, value, labels)
    if isinstance(rows, list | tuple):
        return [by_state(name, row, states) for row in rows]
    return rows


def pair_by_state(pair: Any, states: Array) -> Any:
    """A (q, q) DataFrame is one table, so its labels can only be states. Sort it by them."""
    if isinstance(pair, Mapping):
        return {edge: pair_by_state(table, states) for edge, table in pair.items()}
    if isinstance(pair, list | tuple):
        return [pair_by_state(table, states) if is_table(table) else table for table in pair]
    if is_table(pair) and pair.ndim == 1:  # a table for each edge, or one table that was stacked
        series = as_pandas(pair)
        if series.dtype == object:
            return series.map(lambda table: pair_by_state(table, states))
        return pair_by_state(series.unstack(), states) if series.index.nlevels == 2 else pair
    if hasattr(pair, "coords") and pair.ndim == 3:  # a DataArray with a table for each edge
        tables = [pair_by_state(table, states) for table in pair]
        return as_pandas(pair[:, 0, 0]).to_frame().assign(table=tables)["table"]
    if not is_table(pair) or pair.shape != (len(states),) * 2:
        return pair
    given = as_pandas(pair)
    by_columns = by_state("pair", given, states)
    table = by_state("pair", by_columns.T, states).T
    is_unmoved = table.index.equals(given.index) and table.columns.equals(given.columns)
    if not is_unmoved and any(map(is_default, table.axes)):
        checks.warn(
            "pair is labelled by the states along one axis only, so the other is read by position. "
            "Label both its rows and its columns."
        )
    return table.to_numpy()


def is_default(index: Any) -> bool:
    """Tell whether a pandas index is the default 0, 1, 2, …, which labels nothing."""
    return _is_row_count(index) and (index.start, index.step) == (0, 1)


def _is_row_count(index: Any) -> bool:
    """Pandas also makes a RangeIndex of evenly spaced labels in a file, but that has a name."""
    return type(index).__name__ == "RangeIndex" and index.name is None


def _entries(value: Any, rows: list[int] | None) -> Any:
    """The entries in these rows of a mapping or a table, or all of them."""
    if isinstance(value, Mapping):
        entries = [*value.values()]
    else:
        entries = value.to_numpy()
        if entries.shape[1:] == (1,):
            entries = entries[:, 0]
        if entries.dtype != object:
            return entries if rows is None else entries[rows]
        entries = entries.tolist()
    return entries if rows is None else [entries[row] for row in rows]


def _rows(
    name: str, value: Any, noun: str, wanted: list[tuple[Hashable, ...]], part: str = "row"
) -> list[list[tuple[int, int]]] | None:
    """Find each vertex or edge among the value's keys. Return None if the value goes by position.

    `wanted` lists the names of each: (label,) for a vertex, and ((u, v), (v, u)) for an edge. For
    each, the result lists the pairs (row of the value, which of those names that row has).
    `part` is what the user calls a row of this value.
    """
    is_mapping = isinstance(value, Mapping)
    keys = [*(value if is_mapping else value.index)]
    row_of = {key: row for row, key in enumerate(keys)}
    rows = []
    for names in wanted:
        rows.append([(row_of[key], k) for k, key in enumerate(names) if key in row_of])
    missing = [names[0] for names, found in zip(wanted, rows, strict=True) if not found]
    if is_mapping:
        known = {key for names in wanted for key in names}
        unknown = [key for key in keys if key not in known]
        faults = [f"has the key {key!r}, which is no {noun} of the graph" for key in unknown[:1]]
        faults += [f"has no value for the {noun} {key!r}" for key in missing[:1]]
        if faults:
            raise ValueError(f"{name} {', and '.join(faults)}. Give one value for each {noun}.")
        return rows
    axis = "index" if part == "row" else "header"
    if is_default(value.index):
        if not missing and any(found[0][0] != row for row, found in enumerate(rows)):
            reason = f"has a default {axis}, but the graph lists those numbers otherwise"
            _warn_by_position(name, reason)
        return None
    if not missing and len(row_of) < len(keys):
        twice = value.index[value.index.duplicated()][0]
        raise ValueError(f"{name} has {twice!r} more than once in its {axis}. Give it once.")
    if not missing:
        return rows
    problem = f"has no {part} for the {noun} {missing[0]!r}"
    if len(keys) != len(wanted):
        raise ValueError(f"{name} {problem}. Give one value for each {noun}.")
    if not _is_row_count(value.index):
        _warn_by_position(name, problem)
    return None


def _warn_by_position(name: str, reason: str) -> None:
    checks.warn(
        f"{name} {reason}, so it is read by position. To match by label, give it the model's "
        "own labels. If position is what you mean, pass .to_numpy()."
    )
