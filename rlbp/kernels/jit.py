"""How every kernel is compiled: for one thread, without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.cpu import CPUTargetOptions

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SOURCES_HASH = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    # numba names its cache files after the function and overlooks edits to helpers in
    # other files, so the name carries a hash of all of them.
    function.__qualname__ += f"_{_SOURCES_HASH}"
    try:
        compiled: Any = numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function, nogil=True, error_model="numpy")
    # numba has no public way to forgive a failure of its cache. If these private names go, such
    # a failure is an error again, and nothing else changes.
    cache = getattr(compiled, "_cache", None)
    for name in ("load_overload", "save_overload"):
        if hasattr(cache, name):
            setattr(cache, name, partial(_forgiving, cache, getattr(cache, name)))
    return compiled


def _forgiving(cache: Any, method: Callable[..., Any], *args: Any) -> Any:
    """Let a full disk or a damaged file in the cache cost only a compilation."""
    try:
        return method(*args)
    except Exception:  # unpickling a damaged file can raise anything
        with suppress(OSError):
            cache.flush()
        return None


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that is inlined into them.

    It may not allocate arrays. In return numba counts no references in it, which would cost more
    than the arithmetic. That option is private, so it is used only if numba still has it.
    """
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    options |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
    return numba.njit(function, error_model="numpy", **options)
