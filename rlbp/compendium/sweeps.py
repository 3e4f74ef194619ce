"""Run a function over a grid, in parallel, and keep each point as soon as it is done."""

import importlib
import itertools
import json
import pickle
import reprlib
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from ..solution import ConvergenceWarning
from ..support import checks, parallel, pickling, progress
from . import cache
from .fingerprint import Fingerprint
from .libraries import version_of
from .solver_code import SOLVERS

Point = dict[str, Any]
MAX_NAMED = 5  # points that a warning lists


def sweep(
    function: Callable[..., Any],
    axes: dict[str, Any],
    folder: Path,
    executor: Executor | None = None,
    show_progress: bool = True,
) -> tuple[list[Point], float]:
    """Call function(**point) at every combination of the axes; one that is no list is constant.

    The function returns a dict, or returns or yields several. The result is all those rows,
    each joined with its point, and the seconds that they took to compute, now or earlier.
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

    if executor is None or not todo:
        results = parallel.run(
            lambda k: (k, _compute(function, points[k])), todo, None, ordered=False
        )
    else:
        call, tasks = _for_workers(function, {k: points[k] for k in todo}, fingerprint)
        results = parallel.run(call, tasks, executor, ordered=False)
    delay = 0.5 if show_progress else float("inf")
    bar = progress.bar(
        name, len(points), delay=delay, initial=len(points) - len(todo), unit="point"
    )
    with closing(results), bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # these are gathered into one below
        for _, (k, text) in results:
            if not unknown:
                cache.store(folder, keys[k], text)
            entries[k] = cache.decode(text)
            bar.update()

    _repeat_warnings(name, points, entries, already_shown=set() if executor else set(todo))
    rows = [
        point | row for point, entry in zip(points, entries, strict=True) for row in entry["rows"]
    ]
    return rows, sum(entry["seconds"] for entry in entries)


def _compute(function: Callable[..., Any], point: Point) -> bytes:
    """One point's entry for the cache: its rows, its time, and the warnings that rlbp gave."""
    began = time.perf_counter()
    with checks.recorded_warnings() as recorded:
        result = function(**point)
        rows = (
            list(result)
            if isinstance(result, Iterable) and not isinstance(result, dict)
            else [result]
        )
    if not all(isinstance(row, dict) for row in rows):
        raise TypeError(f"the function returned a {type(result).__name__}. {cache.WHAT_TO_RETURN}")
    entry = {
        "rows": rows,
        "seconds": time.perf_counter() - began,
        "warnings": [
            (message, category is ConvergenceWarning)
            for message, category in dict.fromkeys(recorded)
        ],
    }
    return json.dumps(cache.encode(entry)).encode()


def _for_workers(
    function: Callable[..., Any], points: dict[int, Point], fingerprint: Fingerprint
) -> tuple[Callable[[Any], Any], list[tuple[int, bytes]]]:
    """The call and the tasks to send. They carry the reader's modules as the key describes them."""
    own = fingerprint.modules | fingerprint.whole_modules
    try:
        parcel = pickling.Parcel(function, own, fingerprint.whole_modules)
        tasks = [(k, pickling.dumps(point, own)) for k, point in points.items()]
        return partial(_compute_on_worker, SOLVERS, fingerprint.versions, parcel), tasks
    except Exception as error:  # any object may fail in its own way
        raise ValueError(
            f"cannot send {next(iter(fingerprint.unknown), 'the function')} to a worker: {error}. "
            "Let the function read plain data instead, or leave out the scheduler."
        ) from error


def _compute_on_worker(
    solvers: str, versions: dict[str, str | None], parcel: pickling.Parcel, task: tuple[int, bytes]
) -> tuple[int, bytes]:
    """Compute a point on a worker, which must have the libraries that the key describes."""
    for library, version in versions.items():
        importlib.import_module(library)
        if version_of(library) != version or solvers != SOLVERS:
            raise ValueError(
                f"a worker has another {library if solvers == SOLVERS else 'rlbp'} than this "
                "program. Install the same version there, and restart the worker."
            )
    return task[0], _compute(parcel.open(), pickle.loads(task[1]))


def _repeat_warnings(
    name: str, points: list[Point], entries: list[Any], already_shown: set[int]
) -> None:
    """Give the points' warnings again, so that none stays behind on a worker or in the cache.

    All the points that did not converge make one warning. A point is left out of it if its rows
    count their unconverged solves, since the table then says so.
    """
    affected: dict[str | None, dict[int, str]] = {}  # None stands for any failure to converge
    for k, entry in enumerate(entries):
        is_counted = any(row.get("unconverged") for row in entry["rows"])
        for message, is_convergence in entry["warnings"]:
            if not (is_counted if is_convergence else k in already_shown):
                affected.setdefault(None if is_convergence else message, {})[k] = message
    for kind, messages in affected.items():
        names = [
            ", ".join(f"{axis}={reprlib.repr(value)}" for axis, value in points[k].items())
            for k in messages
        ]
        listed = "; ".join(names[:MAX_NAMED]) + ("; …" if len(names) > MAX_NAMED else "")
        checks.warn(
            f"{name}, at {len(names)} of {len(points)} points ({listed}): "
            f"{next(iter(messages.values()))}",
            UserWarning if kind else ConvergenceWarning,
        )
