"""Send functions and their data to other processes, unchanged."""

import io
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    """Unlike pickle, cloudpickle carries lambdas and a notebook's functions."""

    def reducer_override(self, value: Any) -> Any:
        # Unpickling calls Normal.__new__ without arguments, which makes a standard normal.
        if isinstance(value, getattr(sys.modules.get("scipy.stats"), "Normal", ())):
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)


def dumps(value: object) -> bytes:
    """Pickle a value for a worker."""
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
