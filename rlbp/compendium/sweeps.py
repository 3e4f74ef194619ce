"""Run a function over a grid, in parallel, and keep each point as soon as it is done."""

import itertools
import pickle
import reprlib
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import lru_cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from ..solution import ConvergenceWarning
from ..support import checks, parallel, pickling, progress
from ..support.labels import as_pandas, has_labels, is_table
from .cache import Cache
from .keys import Keys
from .libraries import NUMERICAL, is_own
from .solver_code import SOLVERS

Point = dict[str, Any]
MAX_NAMED = 5  # points that a warning lists
WHAT_TO_RETURN = (
    "A swept function must return a dict, or return or yield several. Its values may be numbers, "
    'text, arrays, and lists or dicts of those. For a DataFrame, return its .to_dict("records").'
)


def sweep(
    function: Callable[..., Any],
    axes: dict[str, Any],
    cache: Cache,
    executor: Executor | None = None,
    show_progress: bool = True,
) -> tuple[list[Point], float]:
    """Call function(**point) at every combination of the axes; one that is no list is constant.

    The function returns a dict, or returns or yields several. The result is all those rows, each
    joined with its point, and the seconds that they took, unless an earlier sweep has counted them.
    """
    name = getattr(function, "__name__", "sweep")
    lists = [values if isinstance(values, list) else [values] for values in axes.values()]
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*lists)]

    hashes = Keys()
    try:
        parts = [[hashes.of((function, [*axes]))], *([*map(hashes.of, one)] for one in lists)]
        keys = dict(enumerate(map(hashes.of, itertools.product(*parts))))
    except Exception as error:  # any object may fail to pickle in its own way
        if executor:
            raise ValueError(
                f"cannot send {name} to a worker: {error}. Let it read plain data instead, or "
                "leave out the scheduler."
            ) from error
        keys = {}  # so it is computed without the cache
    entries: list[Any] = [cache.load(keys[k]) if keys else None for k in range(len(points))]
    todo = dict.fromkeys(k for k, entry in enumerate(entries) if entry is None)
    for memoized in hashes.memoized if todo else []:  # they may remember the time before an edit
        memoized.cache_clear()

    compute: Callable[[int], bytes] = partial(_compute, function, points)
    if executor and todo:
        own = {name for name, module in [*sys.modules.items()] if is_own(name, module)}
        compute = partial(_on_worker, _versions(), pickling.Parcel(compute, own, hashes.modules))
    results = parallel.run(compute, todo, executor if todo else None, ordered=False)
    delay = 0.5 if show_progress else float("inf")
    bar = progress.bar(
        name, len(points), delay=delay, initial=len(points) - len(todo), unit="point"
    )
    with closing(results), bar:
        for k, text in results:
            if keys:
                cache.store(keys[k], text)
            entries[k] = pickle.loads(text)
            bar.update()

    is_new = [k in todo or not cache.finished[keys[k]] for k in range(len(points))]
    cache.finish([*keys.values()])
    _repeat_warnings(name, points, entries)
    seconds = sum(entry["seconds"] for entry in itertools.compress(entries, is_new))
    return _joined(points, entries), seconds


def _compute(function: Callable[..., Any], points: list[Point], k: int) -> bytes:
    """One point's entry for the cache: its rows, its time, and the warnings that rlbp gave."""
    began = time.perf_counter()
    with checks.recorded_warnings() as recorded:
        result = function(**points[k])
        is_several = isinstance(result, Iterable) and not isinstance(result, dict)
        rows = [*map(_plain, result if is_several else [result])]
    if not all(isinstance(row, dict) for row in rows):
        raise TypeError(f"the function returned a {type(result).__name__}. {WHAT_TO_RETURN}")
    entry = {"rows": rows, "seconds": time.perf_counter() - began, "warnings": recorded}
    return pickle.dumps(entry)


def _plain(value: Any) -> Any:
    """A copy that is made only of numbers, text, lists, tuples and dicts."""
    if is_table(value) and value.ndim == 1 and has_labels(value):
        value = as_pandas(value).to_dict()
    is_time = getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M")
    value = value.tolist() if hasattr(value, "tolist") and not is_time else value
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_plain, value))
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"cannot store the {type(value).__name__} {value}. {WHAT_TO_RETURN}")
    return value


@lru_cache
def _versions() -> dict[str, str]:
    return {"rlbp": SOLVERS} | {name: metadata.version(name) for name in NUMERICAL}


def _on_worker(versions: dict[str, str], parcel: pickling.Parcel, k: int) -> bytes:
    """Compute a point on a worker, which must have the same solvers and numerical libraries."""
    if others := versions.items() - _versions().items():
        raise ValueError(
            f"a worker has another {min(others)[0]} than this program. Install the same version "
            "there, and restart the worker."
        )
    return parcel.open()(k)


def _joined(points: list[Point], entries: list[Any]) -> list[Point]:
    """Each row after its point. An axis that a row's own column would hide gets another name."""
    pairs = [(point, row) for point, e in zip(points, entries, strict=True) for row in e["rows"]]
    renamed = {
        axis: f"{axis} (axis)"
        for point, row in pairs
        for axis in point.keys() & row.keys()
        if not np.array_equal(point[axis], row[axis])
    }
    return [
        point | {column: point[axis] for axis, column in renamed.items()} | row
        for point, row in pairs
    ]


def _repeat_warnings(name: str, points: list[Point], entries: list[Any]) -> None:
    """Give one warning of each kind, so that none stays behind on a worker or in the cache.

    A point that did not converge is left out if its rows count their unconverged solves, since
    the table then says so.
    """
    affected: dict[type[Warning], dict[str, str]] = {}  # the message at each point
    for point, entry in zip(points, entries, strict=True):
        for message, kind in entry["warnings"]:
            if kind is not ConvergenceWarning or not any(
                r.get("unconverged") for r in entry["rows"]
            ):
                where = ", ".join(f"{axis}={reprlib.repr(value)}" for axis, value in point.items())
                affected.setdefault(kind, {})[where] = message
    for kind, messages in affected.items():
        listed = "; ".join([*messages][:MAX_NAMED]) + "; …" * (len(messages) > MAX_NAMED)
        first = next(iter(messages.values()))
        checks.warn(f"{name}, at {len(messages)} of {len(points)} points ({listed}): {first}", kind)
