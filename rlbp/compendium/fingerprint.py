"""Hashes that change whenever a computed number could."""

import ast
import dis
import hashlib
import io
import sys
import types
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_LIBRARIES = ("rlbp", "numpy", "scipy", "numba", "networkx", "pandas", "matplotlib", "papermill")
VERSIONS = {"python": sys.version.split()[0]} | {
    name: metadata.version(name) for name in _LIBRARIES
}


def _outline(node: Any) -> Any:
    """A syntax tree without its docstrings, its version string, and what varies with Python."""
    if isinstance(node, list):
        return [part for part in map(_outline, node) if part]
    if not isinstance(node, ast.AST):
        return None if node is None else ascii(node)
    match node:
        case ast.Expr(ast.Constant()) | ast.Assign([ast.Name("__version__")]):
            return None
        case ast.JoinedStr():  # some releases put empty strings between the parts
            return _outline([part for part in node.values if getattr(part, "value", 0) != ""])
    fields = ((name, _outline(value)) for name, value in ast.iter_fields(node))
    return type(node).__name__, sorted((name, value) for name, value in fields if value)


@cache
def _outline_of(source: bytes) -> str:
    return repr(_outline(ast.parse(source)))


def solver_hash(package: Path) -> str:
    """Hash all the code that can move a number, whatever its comments and layout."""
    around = (package / "compendium", package / "publishing")
    paths = [path for path in package.rglob("*.py") if path.parent not in around]
    paths = [path for path in paths if ".ipynb_checkpoints" not in path.parts]
    paths.append(package / "compendium/rows.py")
    outlines = sorted(_outline_of(path.read_bytes()) for path in paths)
    return hashlib.sha256(repr(outlines).encode()).hexdigest()[:16]


SOLVERS = solver_hash(Path(__file__).parent.parent)


def installation() -> str:
    """Hash what a worker must share with the notebook, in order to compute its points."""
    return key(None)


def key(value: Any) -> str:
    """A hash of the value, the solvers and the numerical libraries.

    A function counts with its code and everything that it refers to, so editing a cell or a
    variable that it reads changes the key, and editing anything else does not.
    """
    versions = [VERSIONS[name] for name in ("numpy", "scipy", "numba", "networkx")]
    return hashlib.sha256(repr((SOLVERS, versions, _describe(value, ()))).encode()).hexdigest()


def _is_versioned(module: str) -> bool:
    """Whether the key already covers this module's code."""
    top = module.partition(".")[0]
    known = top in _LIBRARIES or top in sys.stdlib_module_names
    return known and not module.startswith(("rlbp.compendium", "__main__"))


def _installed_version(module: str) -> str | None:
    """The version of the third-party package that this module is part of."""
    top = sys.modules.get(module.partition(".")[0])
    installed = "-packages" in (getattr(top, "__file__", None) or "")
    return (
        str(getattr(top, "__version__", "?"))
        if installed and not module.startswith("rlbp")
        else None
    )


def _names(code: types.CodeType) -> set[str]:
    """The global names that this code reads."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    loads = (step for step in dis.get_instructions(code) if step.opname in _LOADS)
    return {step.argval for step in loads}.union(*map(_names, inner))


def _describe(value: Any, callers: tuple[Any, ...]) -> Any:
    """A form of the value whose repr is the same in every process. `callers` stops recursion."""
    describe = partial(_describe, callers=callers)
    if value is None or isinstance(value, str | bytes | int | float | complex):
        return value
    if isinstance(value, list | tuple):
        return type(value).__name__, [*map(describe, value)]
    if isinstance(value, set | frozenset):
        return "set", sorted(repr(describe(item)) for item in value)
    if type(value) is dict:
        return "dict", describe([*value.items()])
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, partial):
        return "partial", describe((value.func, value.args, value.keywords))
    if isinstance(value, types.CodeType):
        return describe((value.co_code, value.co_consts, value.co_names, value.co_varnames))
    is_module = isinstance(value, types.ModuleType)
    home = value.__name__ if is_module else getattr(value, "__module__", None) or "builtins"
    if _is_versioned(home):
        return home if is_module else _pickled(value, callers)
    if version := _installed_version(home):
        return version, home if is_module else _pickled(value, callers)
    # What is left is the reader's own code. It counts as loaded, not as it now is on disk.
    for depth, caller in enumerate(callers):
        if caller is value:
            return "recursion", depth
    return _describe(_parts(value, (*callers, value)), (*callers, value))


def _parts(value: Any, callers: tuple[Any, ...]) -> Any:
    """What defines an object of the reader's own."""
    if isinstance(value, types.FunctionType):
        used = sorted(_names(value.__code__) & value.__globals__.keys())
        return (
            *(value.__code__, value.__defaults__, value.__kwdefaults__),
            [cell.cell_contents for cell in value.__closure__ or ()],
            {name: value.__globals__[name] for name in used},
        )
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.ModuleType):
        return {name: item for name, item in vars(value).items() if not name.startswith("__")}
    if isinstance(value, type):
        members = (getattr(item, "fget", item) for item in vars(value).values())
        kinds = (types.FunctionType, staticmethod, classmethod, int, float, tuple, list, np.ndarray)
        return value.__bases__, [member for member in members if isinstance(member, kinds)]
    if hasattr(value, "__wrapped__"):  # functools.cache, numba.njit and the like
        return value.__wrapped__
    return type(value), _pickled(value, callers)


class _Pickler(cloudpickle.Pickler):
    """Leaves out what differs from one start of Python to the next."""

    def __init__(self, file: io.BytesIO, callers: tuple[Any, ...]) -> None:
        super().__init__(file)
        self.callers = callers

    def persistent_id(self, value: Any) -> str | None:
        if value is np.random.mtrand._rand:  # every scipy distribution holds it
            return "NumPy's global random state"
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and value.__module__ == "__main__":  # cloudpickle gives a class a random name
            return repr(_describe(value, self.callers))
        return None


def _pickled(value: Any, callers: tuple[Any, ...]) -> str:
    """Equal objects may pickle differently, which only costs a recomputation."""
    file = io.BytesIO()
    _Pickler(file, callers).dump(value)
    return hashlib.sha256(file.getvalue()).hexdigest()
