"""The keys of the cache: hashes that change whenever a computed number could.

A value is described by walking through everything that it refers to, as pickle would. A library's
code is described by its name and version. The reader's code is described as it is loaded now,
together with every variable that it reads. If any part cannot be described in full, that is noted,
and the key must not be used.
"""

import builtins
import copyreg
import dis
import hashlib
import inspect
import pkgutil
import random
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..support.labels import is_table
from ..support.pickling import is_memoized
from .libraries import NUMERICAL, version_of
from .solver_code import SOLVERS

_ATOMS = (
    types.NoneType,
    types.EllipsisType,
    types.NotImplementedType,
    bool,
    int,
    float,
    complex,
    str,
)
_CODE_PARTS = (
    "code consts names varnames freevars argcount posonlyargcount kwonlyargcount flags "
    "exceptiontable"
)
# What Python itself keeps in a module or a class, and no result depends on.
_BOOKKEEPING = {
    "__annotate__",
    "__annotate_func__",
    "__annotations_cache__",
    "__builtins__",
    "__cached__",
    "__classdictcell__",
    "__doc__",
    "__file__",
    "__loader__",
    "__path__",
    "__spec__",
    "__warningregistry__",
    "__dict__",
    "__firstlineno__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}
# Every scipy distribution holds NumPy's global generator, whose state differs at each start.
_GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (np.random, random)]
_HEAP_TYPE = 1 << 9  # the flag of a class that a program made, and that is not built into C code


class Fingerprint:
    """Describes values, and collects what it meets on the way.

    Attributes
    ----------
    versions : dict
        The version of each library that the values use.
    modules : set of str
        The reader's own modules from which they use a function or a class.
    whole_modules : set of str
        Those that they use as a whole, after an ``import mine``.
    memoized : list
        The reader's functions that `functools.cache` or `lru_cache` has wrapped.
    unknown : list of str
        Each part that could not be described, and why.
    """

    def __init__(self) -> None:
        self.versions = {name: version_of(name) for name in NUMERICAL}
        self.modules: set[str] = set()
        self.whole_modules: set[str] = set()
        self.memoized: list[Any] = []
        self.unknown: list[str] = []

    def key(self, value: object) -> str:
        """Hash the value, the solvers, and the versions of the numerical libraries."""
        # Each object's number, in the order of meeting. Holding the object keeps its id unique.
        self._seen: dict[int, tuple[int, object]] = {}
        description = SOLVERS, [*map(version_of, NUMERICAL)], self._describe(value, "")
        return hashlib.sha256(repr(description).encode()).hexdigest()

    def _describe(self, value: Any, path: str) -> object:
        """Plain data that is the same in every process. `path` names the value for the reader."""
        if type(value) in _ATOMS:
            return value
        if type(value) is bytes:
            return hashlib.sha256(value).digest()
        if id(value) in self._seen:
            return "as before", self._seen[id(value)][0]
        if type(value) is not tuple:  # whether equal tuples are one object is Python's choice
            self._seen[id(value)] = len(self._seen), value
        try:
            return type(value).__name__, self._contents(value, path)
        except Exception as error:  # any object may fail in its own way, so none is trusted
            self.unknown.append(f"`{path[1:] or value}`, a {type(value).__name__} ({error})")
            return None

    def _contents(self, value: Any, path: str) -> object:
        if type(value) in (tuple, list, type({}.keys()), type({}.values()), type({}.items())):
            return [self._describe(item, path) for item in value]
        if type(value) in (set, frozenset):
            return [self._describe(item, path) for item in sorted(value, key=repr)]
        if type(value) in (dict, types.MappingProxyType):
            return [
                (self._describe(key, path), self._describe(item, f"{path}.{key}"))
                for key, item in value.items()
            ]
        return self._describe(self._library_name(value) or self._parts(value), path)

    def _library_name(self, value: Any) -> tuple[str, ...] | None:
        """The version and name of a library's module, class or function. Otherwise None."""
        if isinstance(value, types.ModuleType):
            module, name = value.__name__, ""
        elif isinstance(value, np.ufunc):  # which need not say where it is from
            name = value.__name__
            module = "numpy" if getattr(np, name, None) is value else "scipy.special"
        elif callable(value) and hasattr(value, "__qualname__"):
            module, name = getattr(value, "__module__", None) or "", value.__qualname__
        else:
            return None
        version = version_of(module)
        if not version:
            if module in sys.modules and module.partition(".")[0] not in ("__main__", "rlbp"):
                (self.modules if name else self.whole_modules).add(module)
            return None
        self.versions[module.partition(".")[0]] = version
        if isinstance(value, type) and not value.__flags__ & _HEAP_TYPE:
            return version, module, name
        # The name must lead back to the value. A wrapper or a closure only borrows its name.
        with suppress(AttributeError, ImportError, ValueError):
            if pkgutil.resolve_name(f"{module}:{name}") is value:
                return version, module, name
        return None

    def _parts(self, value: Any) -> object:
        """Everything that decides how this object behaves."""
        if any(value is generator for generator in _GLOBAL_GENERATORS):
            return None
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            raise TypeError("each draw changes it, so make it from a seed inside the function")
        if isinstance(value, types.CodeType):
            return [getattr(value, f"co_{part}") for part in _CODE_PARTS.split()]
        if isinstance(value, types.FunctionType):
            cells = (cell.cell_contents for cell in value.__closure__ or ())
            variables = dict(zip(value.__code__.co_freevars, cells, strict=True))
            if not version_of(value.__globals__.get("__name__", "__main__")):
                variables |= self._globals(value.__code__, value.__globals__)
            signature = value.__defaults__, value.__kwdefaults__, _annotations(value)
            return value.__name__, value.__code__, signature, vars(value), variables
        if isinstance(value, types.ModuleType):
            if "__getattr__" in vars(value):
                raise TypeError("its __getattr__ may load anything")
            return _members(value)
        if isinstance(value, type):
            members = _members(value) | {"__annotations__": _annotations(value)}
            return value.__name__, type(value), value.__bases__, members
        if type(value).__name__ == "TypeAliasType":  # made by `type X = …`
            return value.__value__
        if isinstance(value, property):
            return type(value), value.fget, value.fset, value.fdel
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, cached_property):
            return value.func
        if is_memoized(value):
            self.memoized.append(value)
        if isinstance(value, staticmethod | classmethod) or is_memoized(value):
            return value.__wrapped__
        if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
            # Signatures count if they were declared. Otherwise they only show what was called.
            is_lazy = getattr(value, "_can_compile", False)
            options = ("targetoptions", "locals", *(() if is_lazy else ("signatures", "types")))
            return value.__wrapped__, [repr(getattr(value, name, None)) for name in options]
        return _state(value)

    def _globals(
        self, code: types.CodeType, namespace: dict[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """The global variables that this code reads, and the modules that it imports."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for k, step in enumerate(steps):
            name = step.argval
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                if name in ("globals", "eval", "exec") and name not in namespace:
                    self.unknown.append(f"the variables that `{code.co_name}` reads with {name}()")
                yield name, namespace.get(name, getattr(builtins, name, None))
            elif step.opname == "IMPORT_NAME":
                level, names = (earlier.argval for earlier in steps[k - 2 : k])
                with suppress(ImportError):  # then the function will fail in the same way
                    yield f"import {name}", __import__(name, namespace, None, names, level)
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from self._globals(constant, namespace)


def _members(owner: Any) -> dict[str, Any]:
    return {name: item for name, item in vars(owner).items() if name not in _BOOKKEEPING}


def _annotations(owner: Any) -> str:
    """From Python 3.14 on they are computed when they are first read, which may then fail."""
    try:
        return repr(inspect.get_annotations(owner))
    except NameError:
        return ""


def _state(value: Any) -> object:
    """What pickle would store of an object. For the reader's classes, also all its attributes."""
    reducer = copyreg.dispatch_table.get(type(value))
    recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # a name, which is enough for a library's constant such as pd.NA
        if callable(value) or not version_of(type(value).__module__):
            raise TypeError("pickle knows it only by its name")
        return type(value), recipe
    # A recipe is a constructor, its arguments, the state, and iterators over list and dict items.
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if not version_of(type(value).__module__):
        return type(value), parts, object.__getstate__(value)
    if is_table(value):  # pandas does not pickle the attributes that a reader adds
        parts.append({name: item for name, item in vars(value).items() if name[0] != "_"})
    if len(parts) > 2 and isinstance(parts[2], Mapping):
        # A library fills in its cached properties on first use, which changes no result.
        parts[2] = {
            name: item
            for name, item in parts[2].items()
            if not isinstance(getattr(type(value), str(name), None), cached_property)
            and not (type(value).__module__.startswith("scipy.") and str(name).endswith("_cache"))
        }
    return type(value), parts
