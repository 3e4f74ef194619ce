"""The cache of a sweep: one file for each point, with a line of checksum and then JSON."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ..support.labels import as_pandas, has_labels, is_table
from . import files

WHAT_TO_RETURN = (
    "A swept function must return a dict, or return or yield several. Its values may be numbers, "
    'text, arrays, and lists or dicts of those. For a DataFrame, return its .to_dict("records").'
)


def dumps(value: Any) -> bytes:
    """Write a value as JSON, for `decode`."""
    return json.dumps(encode(value)).encode()


def encode(value: Any) -> Any:
    """Turn a value into what JSON can hold. Tuples and a dict's keys keep their types."""
    is_time = getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M")
    if is_table(value) and value.ndim == 1 and has_labels(value):
        value = as_pandas(value).to_dict()
    if hasattr(value, "tolist") and not is_time:  # NumPy would turn a time into an integer
        value = value.tolist()
    if isinstance(value, dict):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return (
            {"tuple": [*map(encode, value)]} if isinstance(value, tuple) else [*map(encode, value)]
        )
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(
        f"cannot store the {type(value).__name__} {value} as a result. {WHAT_TO_RETURN}"
    )


def decode(text: bytes) -> Any:
    """Read what `dumps` wrote."""
    return json.loads(
        text, object_hook=lambda o: dict(o["dict"]) if "dict" in o else tuple(o["tuple"])
    )


def _checksum(key: str, text: bytes) -> bytes:
    return hashlib.sha256(key.encode() + text).hexdigest().encode()


def store(folder: Path, key: str, text: bytes) -> None:
    """Write one point's entry."""
    files.write(folder / key, _checksum(key, text) + b"\n" + text)


def load(folder: Path, key: str) -> Any:
    """Read one point's entry, or return None if it is missing or damaged."""
    try:
        checksum, _, text = (folder / key).read_bytes().partition(b"\n")
    except OSError:
        return None
    return decode(text) if checksum == _checksum(key, text) else None
