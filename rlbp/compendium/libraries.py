"""What a result was computed with: the libraries, told from the reader's own code."""

import hashlib
import re
import sys
from functools import cache
from importlib import metadata

NUMERICAL = ("numpy", "scipy", "numba", "networkx", "pandas")


@cache
def installed() -> str:
    """Hash the versions of Python and of every installed library, with their files' checksums."""
    records = (f"{d.version} {d.read_text('RECORD')}" for d in metadata.distributions())
    return hashlib.sha256(repr((sys.version, sorted({*records}))).encode()).hexdigest()


def is_own(name: str, module: object) -> bool:
    """Tell whether a loaded module is the reader's own, and no part of Python or of a library."""
    attributes = getattr(module, "__dict__", {})
    top, file = name.partition(".")[0], attributes.get("__file__")
    if top in ("rlbp", "__main__") or attributes.get("__name__") != name:
        return False
    # A module without a file of its own is judged by its package, or by the folder that it is.
    places = str([file, getattr(sys.modules.get(top), "__path__", None)])
    is_python = top in sys.stdlib_module_names and (not file or file.startswith(sys.base_prefix))
    return not (is_python or re.search("(site|dist)-packages", places))
