"""Send functions and their data to other processes, unchanged."""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, ClassVar

import cloudpickle


def is_memoized(value: object) -> bool:
    """Tell whether functools.cache or lru_cache made this."""
    return type(value) is type(functools.cache(abs))


def _memoized(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class Pickler(cloudpickle.Pickler):
    """Unlike pickle, cloudpickle carries lambdas and a notebook's functions."""

    def reducer_override(self, value: Any) -> Any:
        """Mend what cloudpickle would get wrong."""
        # Unpickling calls Normal.__new__ without arguments, which makes a standard normal.
        if isinstance(value, getattr(sys.modules.get("scipy.stats"), "Normal", ())):
            return object.__new__, (type(value),), vars(value)
        # A memoized function would go by its name, and a cached property holds a lock.
        if is_memoized(value):
            return _memoized, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):
            return type(value), (value.func,), {"attrname": value.attrname}
        # This fills in the empty module that `Parcel.open` has made.
        if (
            isinstance(value, ModuleType)
            and value.__name__ in cloudpickle.list_registry_pickle_by_value()
        ):
            members = {name: item for name, item in vars(value).items() if name != "__builtins__"}
            return _module, (value.__name__,), members
        return super().reducer_override(value)


def _module(name: str) -> ModuleType:
    return sys.modules.setdefault(name, ModuleType(name))


@contextmanager
def by_value(modules: Iterable[str]) -> Iterator[None]:
    """Let cloudpickle send what it needs of these modules, where a worker would import them."""
    with ExitStack() as stack:
        for name in {*modules} - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


def dumps(value: object, modules: Iterable[str] = ()) -> bytes:
    """Pickle a value for a worker, with these modules by value."""
    with by_value(modules):
        Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


class Parcel:
    """A function for `dumps`, with whole modules that replace a worker's own copies of them."""

    _lock = threading.Lock()
    _opened: ClassVar[dict[bytes, Any]] = {}  # the latest function in this process, by its pickle

    def __init__(self, function: object, own: set[str], whole: set[str]) -> None:
        self.names = whole
        self.content = dumps((function, [sys.modules[name] for name in whole]), own)
        Parcel._opened = {self.content: function}  # for workers that are threads of this process

    def open(self) -> Any:
        """Return the function, on a worker. The modules are replaced only the first time."""
        with Parcel._lock:
            if self.content not in Parcel._opened:
                sys.modules.update({name: ModuleType(name) for name in self.names})
                Parcel._opened = {self.content: pickle.loads(self.content)[0]}
            return Parcel._opened[self.content]
