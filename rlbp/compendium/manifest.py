"""data/manifest.json: what made each result file."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from . import files, fingerprint
from .parameters import COMPUTED, RUN_SETTINGS

PATH = Path("data/manifest.json")
FORMAT = 1


def read(out: Path) -> dict[str, Any]:
    """Return the entries of a results folder, by path relative to it."""
    if not (out / PATH).exists():
        return {}
    try:
        content = json.loads((out / PATH).read_bytes())
        if content["format"] == FORMAT:
            return dict(content["files"])
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{out / PATH} is not a manifest of format {FORMAT}; move it, or change out")


def record(notebook: str | None, values: dict[str, Any]) -> dict[str, Any]:
    """Make the entry of a file that this notebook made with these parameters."""
    chosen = {
        name: _storable(value)
        for name, value in values.items()
        if name not in RUN_SETTINGS and value is not COMPUTED
    }
    return {
        "notebook": notebook,
        "seed": chosen.get("seed"),
        "parameters": chosen,
        "solvers": fingerprint.SOLVERS,
        "versions": fingerprint.VERSIONS,
        "caption": "",
        "seconds": 0,
    }


def _storable(value: Any) -> Any:
    """A parameter as JSON holds it: itself, or else the name of its type."""
    try:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return json.loads(json.dumps(plain))
    except (TypeError, ValueError):
        return f"<{type(value).__name__}>"


@contextmanager
def publishing(
    out: Path, contents: Mapping[str, bytes], also: Iterable[Path] = ()
) -> Iterator[dict[str, Any]]:
    """Write these files, and yield the entries to edit. The block may write the files `also`.

    If anything fails, every one of the files is as it was.
    """
    paths = [out / name for name in [*map(Path, contents), *also]]
    with files.locked(out), files.all_or_none(paths):
        entries = read(out)
        for name, content in contents.items():
            files.write(out / name, content)
        yield entries
        body = ",\n".join(
            f"{json.dumps(name)}: {json.dumps(entry, ensure_ascii=False)}"
            for name, entry in sorted(entries.items())
        )
        files.write(out / PATH, f'{{"format": {FORMAT}, "files": {{\n{body}\n}}}}\n')
