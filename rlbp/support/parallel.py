"""Spread tasks over threads or any executor, and stop them promptly when interrupted."""

import itertools
import os
import pickle
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent import futures
from typing import Any

import numpy as np

from . import checks, pickling
from .types import Array

_local = threading.local()


def thread_count() -> int:
    """Return RLBP_THREADS, or else the number of cores that this process may use."""
    setting = os.environ.get("RLBP_THREADS")
    if setting:
        return checks.integer("RLBP_THREADS", int(setting) if setting.isdigit() else setting, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def inside_task() -> bool:
    """Tell whether this thread is working for `run`, so that it should start no threads itself."""
    return getattr(_local, "stop", None) is not None


def stop_flag() -> Array:
    """Return one boolean that turns true when this task is abandoned. Kernels can read it."""
    return _local.stop if inside_task() else np.zeros(1, bool)


def checkpoint() -> None:
    """End this task here, if it has been abandoned."""
    if stop_flag()[0]:
        raise futures.CancelledError


def _task(function: Callable[[Any], Any], stop: Array, item: Any) -> Any:
    outer = getattr(_local, "stop", None)
    _local.stop = stop
    try:
        return function(item)
    finally:
        _local.stop = outer


def require_same_python(ours: Sequence[Any], workers: Sequence[Any]) -> None:
    """Refuse workers with another version of Python, which our pickled functions would crash."""
    here, there = (f"{version[0]}.{version[1]}" for version in (ours, workers))
    if here != there:
        raise ValueError(
            f"a worker runs Python {there}, and this program Python {here}. Start the workers "
            f"with Python {here}."
        )


def _remote_task(python: tuple[Any, ...], function: bytes, item: Any) -> Any:
    require_same_python(python, sys.version_info)
    return _task(pickle.loads(function), np.zeros(1, bool), item)


def _result(future: futures.Future[Any]) -> Any:
    if future.cancelled():
        raise ConnectionError(
            "the executor dropped the work, as Dask does when its scheduler dies. "
            "Start it again and rerun; a sweep keeps the points that it had finished."
        )
    return future.result()


def run(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    executor: futures.Executor | None,
    *,
    ordered: bool = True,
    threads: int | None = None,
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (item, function(item)), in the items' order or else as they finish.

    With no executor this starts `threads` threads, by default one for each core. Inside another
    task it uses only the current thread. Close the generator to abandon the rest.

    A notebook's cluster has two more methods. `share` sends the function once, and not with every
    item. `require_workers` raises if none is left.
    """
    if executor is not None and not isinstance(executor, futures.Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
            f"not {type(executor).__name__}"
        )
    if executor is None and inside_task():
        yield from ((item, function(item)) for item in items)
        return
    pool = executor or futures.ThreadPoolExecutor(threads or thread_count())
    stop = np.zeros(1, bool)
    if isinstance(pool, futures.ThreadPoolExecutor):
        call: tuple[Any, ...] = _task, function, stop
    else:
        share = getattr(pool, "share", bytes)
        call = _remote_task, sys.version_info[:2], share(pickling.dumps(function))
    max_pending = 256 if executor else 4 * thread_count()  # bounds the results held in memory
    pending: dict[futures.Future[Any], Any] = {}
    items = iter(items)
    try:
        while True:
            for item in itertools.islice(items, max_pending - len(pending)):
                pending[pool.submit(*call, item)] = item
            if not pending:
                return
            watched = [next(iter(pending))] if ordered else list(pending)
            # The timeout lets Windows deliver Ctrl-C.
            done = futures.wait(watched, 0.5, futures.FIRST_COMPLETED).done
            if not done and hasattr(pool, "require_workers"):
                pool.require_workers()
            for future in done:
                yield pending.pop(future), _result(future)
    finally:
        stop[0] = True
        for future in pending:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
