"""Send functions and their data to other processes, unchanged."""

import functools
import io
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from types import ModuleType
from typing import Any

import cloudpickle


def is_memoized(value: object) -> bool:
    """Tell whether functools.cache or lru_cache made this."""
    return type(value) is type(functools.cache(abs))


def _memoized(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    """Unlike pickle, cloudpickle carries lambdas and a notebook's functions."""

    def reducer_override(self, value: Any) -> Any:
        # Unpickling calls Normal.__new__ without arguments, which makes a standard normal.
        if isinstance(value, getattr(sys.modules.get("scipy.stats"), "Normal", ())):
            return object.__new__, (type(value),), vars(value)
        # A memoized function would go by its name, and a cached property holds a lock.
        if is_memoized(value):
            return _memoized, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):
            return type(value), (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def dumps(value: object, by_value: Iterable[ModuleType] = ()) -> bytes:
    """Pickle a value for a worker.

    The code of the modules `by_value` goes along. The worker imports any other module itself.
    """
    with ExitStack() as stack:
        for module in by_value:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
