"""Values keyed by vertex, edge or state, put in the model's own order.

Lists, arrays and tables with the default index 0, 1, 2, … go by position. Anything else goes by
label, and is refused if a label is missing.
"""

import sys
from collections.abc import Collection, Hashable, Mapping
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
    pandas = sys.modules.get("pandas")  # whoever made a table has imported it
    return pandas is not None and isinstance(as_pandas(value), pandas.Series | pandas.DataFrame)


def is_keyed(value: Any) -> bool:
    """Tell whether this has keys, which may be labels."""
    return isinstance(value, Mapping) or is_table(value)


def has_labels(value: Any) -> bool:
    """Tell whether this has keys, and they are not a default index."""
    return is_keyed(value) and not _is_default(_split(value)[0])


def by_vertex(name: str, value: Any, labels: Labels) -> Any:
    """Return the value's entries in the order of `labels`. What has no keys is left as it is."""
    if not is_keyed(value):
        return value
    keys, entries = _split(value)
    rows = _positions(name, keys, labels, "vertex")
    return [entries[row] for row in rows] if isinstance(entries, list) else entries[rows]


def by_column(name: str, value: Any, labels: Labels) -> Any:
    """Return the columns of a DataFrame, or of a list of Series, in the order of `labels`."""
    if isinstance(value, list | tuple):
        return [by_vertex(name, row, labels) for row in value]
    if not is_table(value):
        return value
    table = as_pandas(value)
    return table.to_numpy()[:, _positions(name, table.columns, labels, "vertex")]


def by_edge(name: str, value: Any, labels: Labels, edges: Array, q: int = 1) -> Any:
    """Return the value's numbers, or its (q, q) tables, in the order and direction of `edges`."""
    if not is_keyed(value):
        return value
    keys, entries = _split(value)
    entries = checks.array(name, entries, minus_infinity=True)
    if entries.shape[1:] == (q * q,) or not len(edges):  # a DataFrame holds each table as a row
        entries = entries.reshape(-1, q, q) if q > 1 else entries.ravel()
    if _is_default(keys):
        return entries

    # An edge may be named from either end. If it is named from both, the two must agree.
    ends, given = [(labels[i], labels[j]) for i, j in edges.tolist()], {*keys}
    first = [pair[::-1] if pair[::-1] in given else pair for pair in ends]
    second = [pair if pair in given else other for pair, other in zip(ends, first, strict=True)]
    readings = []
    for names in (first, second):
        rows = _positions(name, keys, names, "edge", also_known=first + second)
        found = zip(entries[rows], names, ends, strict=True)
        readings.append([entry if key == pair else entry.T for entry, key, pair in found])
    for pair, one, other in zip(ends, *readings, strict=True):
        if not np.array_equal(one, other):
            raise ValueError(
                f"{name} gives the edge {pair!r} different values from its two ends. Give it once."
            )
    return np.reshape(readings[0], (len(ends), *entries.shape[1:]))


def by_state(name: str, value: Any, states: Array) -> Any:
    """Put a Series, or a DataFrame's columns, in the order of the states that label them."""
    if not is_table(value) or _is_default((table := as_pandas(value)).axes[-1]):
        return value
    import pandas as pd

    # A file's header is text, and may be rounded. So a label stands for a state that is near it.
    header = table.axes[-1]
    numbers = pd.to_numeric(pd.Series([*header], dtype=object), errors="coerce").to_numpy(float)
    nearest = states[np.abs(numbers - states[:, None]).argmin(axis=0)]
    is_near = np.abs(numbers - nearest) <= 0.005 * np.ptp(states)
    keys = np.where(is_near, nearest.astype(object), header.to_numpy(object))
    rows = _positions(name, keys, states.tolist(), "state", allows_more=False)
    return table.take(rows, axis=table.ndim - 1)


def by_vertex_and_state(name: str, value: Any, labels: Labels, states: Array) -> Any:
    """Put the rows in the vertices' order, and the columns in the states'."""
    if is_table(value) and value.ndim == 2:
        return by_vertex(name, by_state(name, value, states), labels)
    if is_table(value) and as_pandas(value).infer_objects().dtype != object:  # one row for all
        return by_state(name, value, states).to_numpy()
    rows = by_vertex(name, value, labels)
    return [by_state(name, row, states) for row in rows] if isinstance(rows, list | tuple) else rows


def pair_by_state(pair: Any, states: Array) -> Any:
    """Sort each (q, q) DataFrame by the states that label it, in whatever holds those tables."""
    if isinstance(pair, Mapping):
        return {edge: pair_by_state(table, states) for edge, table in pair.items()}
    if isinstance(pair, list | tuple):
        return [pair_by_state(table, states) if is_table(table) else table for table in pair]
    if hasattr(pair, "coords") and pair.ndim == 3:  # a DataArray with a table for each edge
        tables = [pair_by_state(table, states) for table in pair]
        return as_pandas(pair[:, 0, 0]).to_frame().assign(table=tables)["table"]
    given = as_pandas(pair)
    if is_table(given) and given.ndim == 1:  # a table for each edge, or one that was stacked
        if given.dtype == object:
            return given.map(lambda table: pair_by_state(table, states))
        given = given.unstack() if given.index.nlevels == 2 else given
    if not is_table(given) or given.shape != (len(states),) * 2:
        return pair
    table = by_state("pair", by_state("pair", given, states).T, states).T
    is_moved = not (table.index.equals(given.index) and table.columns.equals(given.columns))
    if is_moved and any(map(_is_default, given.axes)):
        raise ValueError(
            "pair is labelled by the states along one axis only. The other could be in the same "
            "order, or in that of `states`. Label both its rows and its columns."
        )
    return table.to_numpy()


def _is_default(keys: Any) -> bool:
    """Whether this is pandas' default index. Such numbers that came from a file have a name."""
    is_range = type(keys).__name__ == "RangeIndex"
    return is_range and (keys.start, keys.step, keys.name) == (0, 1, None)


def _split(value: Any) -> tuple[Any, Any]:
    """The keys of a mapping or a table, and its entries as a list or as an array of numbers."""
    if isinstance(value, Mapping):
        return value, [*value.values()]
    table = as_pandas(value)
    entries = table.to_numpy()[:, 0] if table.shape[1:] == (1,) else table.to_numpy()
    return table.index, entries.tolist() if entries.dtype == object else entries


def _positions(
    name: str,
    keys: Any,
    wanted: Labels,
    noun: str,
    also_known: Collection[Hashable] = (),
    allows_more: bool = True,
) -> list[int]:
    """Find each wanted label among the keys. A table may have more rows, and a dict may not."""
    position = {key: row for row, key in enumerate(keys)}
    if _is_default(keys):
        if position.keys() == {*wanted} and [*position] != [*wanted]:
            raise ValueError(
                f"{name} is numbered 0, 1, 2, …, and the graph has those vertices in another "
                "order. To go by position, pass .to_numpy(). To go by label, pass a dict, or name "
                "the numbers with .rename_axis."
            )
        return [*position]
    if len(position) < len(keys):
        twice = next(key for row, key in enumerate(keys) if position[key] != row)
        raise ValueError(f"{name} has the label {twice!r} more than once. Give it once.")
    known = {*wanted, *also_known}
    missing = [f"has no value for the {noun} {key!r}" for key in wanted if key not in position]
    unknown = [f"has the key {key!r}, which is no {noun}" for key in position if key not in known]
    if missing or (unknown and (isinstance(keys, Mapping) or not allows_more)):
        raise ValueError(
            f"{name} {', and '.join(missing[:1] + unknown[:1])}. Give one value for each {noun}, "
            "or pass an array to go by position."
        )
    return [position[key] for key in wanted]
