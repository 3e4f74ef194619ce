"""How every kernel is compiled: for one thread, without the GIL, and cached on disk."""

import gc
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ..support import progress

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SOURCES_HASH = hashlib.sha256(_SOURCES).hexdigest()[:8]
NOTICE = "rlbp is compiling. That happens once for each solver, and takes up to about 10 seconds."
# The private options of numba only save time: nothing calls our functions from C.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and that allocates no array.

    numba then counts no references in it. Those would cost more than some of the arithmetic, and
    would take a long time to compile.
    """
    return _cached(function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and that makes arrays of its own."""
    return _cached(function)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    # numba names its cache files after the function and overlooks edits to helpers in
    # other files, so the name carries a hash of all of them.
    function.__qualname__ += f"_{_SOURCES_HASH}"
    try:
        return numba.njit(function, nogil=True, cache=True, **OPTIONS, **options)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function, nogil=True, **OPTIONS, **options)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that is inlined into them.

    It may not allocate arrays. A helper is compiled anew for each combination of argument types,
    and a constant such as True or 0 counts as a type of its own. So its callers keep to one.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False, **OPTIONS}
    return numba.njit(function, forceinline=True, **options)


class _WhileCompiling(event.Listener):
    """Tell the reader why the first call is slow, and pause the garbage collector meanwhile.

    The compiler makes millions of objects, and searching them for garbage would add a fifth to the
    wait. numba compiles on one thread at a time, and reports nothing that it loads from its cache.
    """

    def __init__(self) -> None:
        self.has_told = False
        self.was_collecting: list[bool] = []  # a stack, since one kernel may call another

    def on_start(self, compilation: Any) -> None:
        if _is_kernel(compilation):
            if not self.has_told:
                self.has_told = True
                progress.notice(NOTICE)
            self.was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if _is_kernel(compilation) and self.was_collecting.pop():
            gc.enable()


def _is_kernel(compilation: Any) -> bool:
    return bool(compilation.data["dispatcher"].py_func.__qualname__.endswith(_SOURCES_HASH))


event.register("numba:compile", _WhileCompiling())
