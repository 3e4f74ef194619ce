"""Argument checks and size limits, shared by every solver."""

import inspect
import itertools
import math
import numbers
import os
import reprlib
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from .types import Array

MAX_STATES = 4096
MAX_GIGABYTES = 8.0
_recorded: ContextVar[list[tuple[str, type[Warning]]]] = ContextVar("recorded")


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return the argument of this name, if it is an integer from `low` to `high`."""
    accepted = f"an integer from {low:,} " + ("up" if high == math.inf else f"to {high:,}")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be {accepted}, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be {accepted}, not {value}")
    return int(value)


def real(
    name: str, value: Any, low: float = 0.0, below: float = math.inf, *, strict: bool = False
) -> float:
    """Return the argument, if it is a number from `low` (excluded if `strict`) to below `below`."""
    accepted = f"a finite number {'above' if strict else 'of at least'} {low:g}"
    accepted += f" and below {below:g}" if below < math.inf else ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {accepted}, not {value!r}")
    if not low <= float(value) < below or (strict and value == low):
        raise ValueError(f"{name} must be {accepted}, not {value}")
    return float(value)


def array(name: str, value: Any, *, minus_infinity: bool = False, infinite: bool = False) -> Array:
    """Return the argument as a float64 array, without a copy if it is one.

    Its entries must be finite. `minus_infinity` also allows -inf, and `infinite` any float.
    """
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries; give them values with its .filled()")
    if raw.dtype.kind not in "biuf":
        entries = np.asarray(value, object).ravel()
        if faults := [entry for entry in entries if not isinstance(entry, numbers.Real)]:
            raise TypeError(f"{name} must hold real numbers only, but holds {_worst(faults)}")
    result = raw.astype(float, copy=False)
    if infinite or not result.size:
        return result
    if not (result.max() < np.inf and (minus_infinity or result.min() > -np.inf)):
        allowed = "finite numbers" + (", or -inf for what is impossible" if minus_infinity else "")
        raise ValueError(f"{name} holds NaN or infinity; it must hold {allowed}")
    return result


def _worst(faults: list[Any]) -> str:
    """Name the entry to mend. One bad cell makes pandas read its whole column as text."""
    for entry in faults:
        if not isinstance(entry, str):
            kind = type(entry).__name__
            return f"{reprlib.repr(entry)}, which is a {kind}. Put a number in its place."
        try:
            float(entry)
        except ValueError:
            mend = "Write - for its Unicode minus" if "−" in entry else "Put a number in its place"
            return f"{reprlib.repr(entry)}, which is a string. {mend}."
    return f"{reprlib.repr(faults[0])}, which is a string. Convert the text with .astype(float)."


def broadcast(values: Any, shape: tuple[int, ...]) -> Array:
    """Do what np.broadcast_to does, but ten times sooner if at most a leading 1 is missing."""
    values = np.asarray(values)
    fits = shape in (values.shape, (1, *values.shape))
    return values.reshape(shape) if fits else np.broadcast_to(values, shape)


def read_only(values: Array) -> Array:
    """Return a contiguous view that cannot be written to.

    That protects an array from a user's function. It also gives a kernel one kind of array, where
    numba would compile again for each.
    """
    view = np.asarray(values, order="C").view()
    view.flags.writeable = False
    return view


def memory_limit() -> float:
    """Return the bytes that one solve may use."""
    setting = os.environ.get("RLBP_MAX_GB", MAX_GIGABYTES)
    try:
        return 1e9 * real("RLBP_MAX_GB", float(setting), strict=True)
    except ValueError:
        raise ValueError(f"RLBP_MAX_GB must be a positive number, not {setting!r}") from None


def memory(what: str, size: float, limit: float | None = None) -> None:
    """Refuse work that needs `size` bytes, if that is over the limit, by default this process's."""
    limit = limit or memory_limit()
    if size > limit:
        raise ValueError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, over the limit of "
            f"{limit / 1e9:g} GB. Make it smaller, or set the environment variable "
            "RLBP_MAX_GB to what you can spare."
        )


def solve_bytes(n: int, edges: int, q: int, tables: int = 1) -> float:
    """Estimate a solve's memory: messages, cavities, six (n, q) arrays and five of pair tables."""
    return 8.0 * q * (4 * edges + 6 * n + 5 * tables * q)


def solve_size(what: str, n: int, edges: int, q: int, tables: int = 1) -> None:
    """Refuse a model whose solve would not fit in memory."""
    memory(f"{what} with q = {q}", solve_bytes(n, edges, q, tables))


@contextmanager
def recorded_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Yield a list that gets every warning of `warn` in this thread, in place of the reader.

    `warnings.catch_warnings` cannot do this, because it mixes up the warnings of all threads.
    """
    token = _recorded.set([])
    try:
        yield _recorded.get()
    finally:
        _recorded.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first line outside this package, which is the caller's."""
    if (recorded := _recorded.get(None)) is not None:
        return recorded.append((message, category))
    package = Path(__file__).parent.parent
    files = (
        Path(frame.f_code.co_filename) for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = list(itertools.takewhile(lambda file: file.is_relative_to(package), files))
    warnings.warn(message, category, stacklevel=len(ours) + 1)


def finite_max(logs: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the maxima of log-weights along an axis, along which some weight must be positive."""
    maxima = logs.max(axis=axis)
    if maxima.min() == -np.inf:
        raise impossible()
    return maxima


def impossible() -> ValueError:
    """Make the error for a model in which every configuration has probability zero."""
    return ValueError(
        "no configuration is possible: the -inf entries of unary, bias and pair contradict "
        "each other"
    )
