"""How every kernel is compiled: for one thread, without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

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
    # A failure to save, as on a full disk, should only cost a compilation.
    save = compiled._cache.save_overload

    def save_if_possible(*args: Any) -> None:
        with suppress(OSError):
            save(*args)

    compiled._cache.save_overload = save_if_possible
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that is inlined into them.

    It may not allocate arrays. In return numba counts no references in it, which would cost more
    than the arithmetic.
    """
    return numba.njit(  # type: ignore[call-overload]
        function, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True
    )
