"""The keys of the cache: a hash of what cloudpickle would send to a worker.

That is a function's code and everything that it refers to. A library goes by name, and the reader's
own modules by value. Only what differs between two starts of the same program is left out.
"""

import dis
import hashlib
import importlib
import random
import re
import sys
from contextlib import suppress
from functools import cached_property
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import networkx as nx
import numpy as np

from ..graphs import Lattice
from ..support import pickling
from .libraries import installed, is_own
from .solver_code import SOLVERS

# What Python notes in a class or a module for its own use.
BOOKKEEPING = re.compile(
    "_abc_impl|__(annotate_func|annotations_cache|builtins|cached|classdictcell|dict|doc|file"
    "|firstlineno|loader|slotnames|spec|warningregistry|weakref)__"
)
GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (np.random, random)]


class Keys(pickling.Pickler):
    """Makes keys, and notes the reader's modules and memoized functions that it meets.

    Its pickles are only hashed, so `str` stands in wherever a constructor is needed.
    """

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.modules: set[str] = set()
        self.memoized: list[Any] = []
        super().__init__(SimpleNamespace(write=lambda data: self.hash.update(data)))

    def of(self, value: object) -> str:
        """Hash the value, with the solvers and the libraries. Raise if it cannot be pickled."""
        self.hash = hashlib.sha256(f"{SOLVERS} {installed()}".encode())
        self.clear_memo()
        self.dump(value)
        return self.hash.hexdigest()

    def persistent_id(self, value: Any) -> Any:
        """Return what stands for a value whose pickle would vary, or else None."""
        if type(value) is str:  # whether equal strings are one object is Python's own choice
            return value.encode(errors="surrogatepass")
        if type(value) in (tuple, set, frozenset):  # so is that for tuples, and the order of a set
            return [type(value), *(value if type(value) is tuple else sorted(value, key=repr))]
        if any(value is generator for generator in GLOBAL_GENERATORS):  # in every distribution
            return 0
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            raise TypeError("each draw changes a generator, so make it from a seed inside")
        return None

    def reducer_override(self, value: Any) -> Any:
        """Say how to pickle code, and whatever else holds an id or a place that would vary."""
        if isinstance(value, CodeType):  # without its file and lines, so that a cell can be moved
            parts = "code consts names varnames freevars argcount flags exceptiontable"
            return str, (), ([getattr(value, f"co_{p}") for p in parts.split()], _imports(value))
        if pickling.is_memoized(value):
            self.memoized.append(value)
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return str, (), (value.py_func, value.targetoptions)  # without its random id
        if isinstance(value, nx.Graph | Lattice):  # without the views that it makes on first use
            is_lazy = {
                k: isinstance(getattr(type(value), k, 0), cached_property) for k in vars(value)
            }
            return type(value), (), {k: item for k, item in vars(value).items() if not is_lazy[k]}
        if is_module := isinstance(value, ModuleType) and is_own(value.__name__, value):
            self.modules.add(value.__name__)
        home = getattr(value, "__module__", None) if callable(value) else None
        with pickling.by_value([home] if home and is_own(home, sys.modules.get(home)) else []):
            recipe = super().reducer_override(value)
        # A class that goes by value has a recipe with a state, and with a random id.
        if is_module or (isinstance(value, type) and recipe is not NotImplemented and recipe[2:]):
            members = {k: item for k, item in vars(value).items() if not BOOKKEEPING.match(k)}
            return str, (), (value.__name__, type(value), getattr(value, "__bases__", ()), members)
        return recipe


def _imports(code: CodeType) -> list[ModuleType]:
    """The modules that a function imports in its body, which cloudpickle does not look for."""
    modules = []
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError, ValueError):  # the function then fails in the same way
                modules.append(importlib.import_module(step.argval))
    return modules
