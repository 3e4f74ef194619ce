"""How every kernel is compiled: serial, without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_STAMP = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    # numba names its cache files after the function and overlooks edits to helpers in
    # other files, so the name carries a hash of all of them.
    function.__qualname__ += f"_{_STAMP}"
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It may not allocate, so counts no references."""
    return numba.njit(  # type: ignore[call-overload]
        function, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True
    )
