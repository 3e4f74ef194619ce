"""Run a function over a grid, in parallel, and keep each point as soon as it is done."""

import importlib
import itertools
import reprlib
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..solution import BiasWarning, ConvergenceWarning
from ..support import checks, parallel, pickling, progress
from . import cache
from .fingerprint import Fingerprint
from .libraries import version_of
from .solver_code import SOLVERS

Point = dict[str, Any]
MAX_NAMED = 5  # points that a warning lists
# A sweep gives each of these once, however their texts differ from point to point.
GATHERED = {category.__name__: category for category in (ConvergenceWarning, BiasWarning)}


def sweep(
    function: Callable[..., Any],
    axes: dict[str, Any],
    folder: Path,
    executor: Executor | None = None,
    show_progress: bool = True,
    share: parallel.Share | None = None,
    counted: set[str] | None = None,
) -> tuple[list[Point], float]:
    """Call function(**point) at every combination of the axes; one that is no list is constant.

    The function returns a dict, or returns or yields several. The result is all those rows,
    each joined with its point, and the seconds that they took to compute, now or earlier. Those
    leave out the points whose keys are in `counted`, to which the others are then added.
    """
    name = getattr(function, "__name__", "sweep")
    lists = [values if isinstance(values, list) else [values] for values in axes.values()]
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*lists)]

    fingerprint = Fingerprint()
    code = fingerprint.key(function)
    keys = [fingerprint.key((code, point)) for point in points]
    if unknown := "".join(fingerprint.unknown[:1]):
        checks.warn(
            f"the sweep of {name} is not cached, because the cache cannot tell whether this has "
            f"changed: {unknown}. To use the cache, let the function read plain data instead."
        )
    entries: list[Any] = [None if unknown else cache.load(folder, key) for key in keys]
    todo = [k for k, entry in enumerate(entries) if entry is None]
    # What these remember may come from before an edit, and the key describes the present.
    for memoized in fingerprint.memoized if todo else []:
        memoized.cache_clear()

    compute: Callable[[int], bytes] = partial(_compute, function, points)
    if executor and todo:
        compute = _for_workers(compute, fingerprint)
    results = parallel.run(compute, todo, executor if todo else None, ordered=False, share=share)
    delay = 0.5 if show_progress else float("inf")
    bar = progress.bar(
        name, len(points), delay=delay, initial=len(points) - len(todo), unit="point"
    )
    with closing(results), bar, warnings.catch_warnings():
        for category in GATHERED.values():
            warnings.simplefilter("ignore", category)
        for k, text in results:
            if not unknown:
                cache.store(folder, keys[k], text)
            entries[k] = cache.decode(text)
            bar.update()

    _repeat_warnings(name, points, entries, already_shown=set() if executor else set(todo))
    counted = set() if counted is None else counted
    seconds = sum(e["seconds"] for key, e in zip(keys, entries, strict=True) if key not in counted)
    counted.update(keys)
    return _joined(name, points, entries), seconds


def _compute(function: Callable[..., Any], points: list[Point], k: int) -> bytes:
    """One point's entry for the cache: its rows, its time, and the warnings that rlbp gave."""
    began = time.perf_counter()
    with checks.recorded_warnings() as recorded:
        result = function(**points[k])
        is_several = isinstance(result, Iterable) and not isinstance(result, dict)
        rows = []
        for row in result if is_several else [result]:
            if not isinstance(row, dict):
                kind = type(result).__name__
                raise TypeError(f"the function returned a {kind}. {cache.WHAT_TO_RETURN}")
            rows.append(cache.decode(cache.dumps(row)))  # a copy, as the function may change it
    entry = {
        "rows": rows,
        "seconds": time.perf_counter() - began,
        "warnings": [(text, category.__name__) for text, category in dict.fromkeys(recorded)],
    }
    return cache.dumps(entry)


def _for_workers(compute: Callable[[int], bytes], fingerprint: Fingerprint) -> Callable[..., bytes]:
    """The call to send. It carries the reader's modules as the key describes them."""
    own = fingerprint.modules | fingerprint.whole_modules
    try:
        parcel = pickling.Parcel(compute, own, fingerprint.whole_modules)
    except Exception as error:  # any object may fail in its own way
        raise ValueError(
            f"cannot send {next(iter(fingerprint.unknown), 'the function')} to a worker: {error}. "
            "Let the function read plain data instead, or leave out the scheduler."
        ) from error
    return partial(_compute_on_worker, SOLVERS, fingerprint.versions, parcel)


def _compute_on_worker(
    solvers: str, versions: dict[str, str | None], parcel: pickling.Parcel, k: int
) -> bytes:
    """Compute a point on a worker, which must have the libraries that the key describes."""
    for library, version in versions.items():
        importlib.import_module(library)
        if version_of(library) != version or solvers != SOLVERS:
            raise ValueError(
                f"a worker has another {library if solvers == SOLVERS else 'rlbp'} than this "
                "program. Install the same version there, and restart the worker."
            )
    return parcel.open()(k)


def _joined(name: str, points: list[Point], entries: list[Any]) -> list[Point]:
    """Each row after its point. An axis that a row's own column would hide gets another name."""
    pairs = [(point, row) for point, e in zip(points, entries, strict=True) for row in e["rows"]]
    renamed = {
        axis: f"{axis} (axis)"
        for point, row in pairs
        for axis in point.keys() & row.keys()
        if not np.array_equal(point[axis], row[axis])
    }
    for axis, column in renamed.items():
        checks.warn(
            f"{name} returns a column {axis!r}, which is also an axis of the sweep. The table has "
            f"the axis as {column!r}. To avoid that, rename the function's argument."
        )
    return [
        point | {column: point[axis] for axis, column in renamed.items()} | row
        for point, row in pairs
    ]


def _repeat_warnings(
    name: str, points: list[Point], entries: list[Any], already_shown: set[int]
) -> None:
    """Give the points' warnings again, so that none stays behind on a worker or in the cache.

    A point that did not converge is left out if its rows count their unconverged solves, since
    the table then says so.
    """
    affected: dict[str, dict[int, str]] = {}  # by the name of a gathered category, or by the text
    for k, entry in enumerate(entries):
        is_counted = any(row.get("unconverged") for row in entry["rows"])
        for message, category in entry["warnings"]:
            if category == "ConvergenceWarning" and is_counted:
                continue
            if category in GATHERED or k not in already_shown:
                affected.setdefault(category if category in GATHERED else message, {})[k] = message
    for kind, messages in affected.items():
        names = [
            ", ".join(f"{axis}={reprlib.repr(value)}" for axis, value in points[k].items())
            for k in messages
        ]
        listed = "; ".join(names[:MAX_NAMED]) + ("; …" if len(names) > MAX_NAMED else "")
        checks.warn(
            f"{name}, at {len(names)} of {len(points)} points ({listed}): "
            f"{next(iter(messages.values()))}",
            GATHERED.get(kind, UserWarning),
        )
