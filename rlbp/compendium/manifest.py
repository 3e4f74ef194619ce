"""data/manifest.json, which says what made each result file, and which ones rlbp may replace."""

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from . import files
from .libraries import NUMERICAL
from .parameters import COMPUTED, RUN_SETTINGS
from .solver_code import SOLVERS
from .values import parse

PATH = Path("data/manifest.json")
FORMAT = 1
VERSIONS = {"python": sys.version.split()[0]} | {
    name: metadata.version(name) for name in ("rlbp", *NUMERICAL, "matplotlib", "papermill")
}


class Results:
    """A folder of results, in which rlbp replaces only what it wrote and nobody has changed since.

    Attributes
    ----------
    entries : dict
        What made each file, by its path relative to the folder.
    checksums : dict
        The SHA-256 of each file as rlbp wrote it. Manifests up to 1.1.0 have none.
    notes : list of str
        What the reader should be told about the files that were set aside.
    """

    def __init__(self, out: Path, manifest: Path = PATH) -> None:
        self.out = out
        self.notes: list[str] = []
        self.before: dict[Path, bytes | None] = {}  # the earlier content of what has been written
        with suppress(ValueError, KeyError, TypeError):
            content = json.loads(
                files.read(out / manifest) or f'{{"format": {FORMAT}, "files": {{}}}}'
            )
            self.entries: dict[str, Any] = dict(content["files"])
            self.checksums: dict[str, str] = dict(content.get("checksums", {}))
            if content["format"] == FORMAT:
                return
        raise ValueError(
            f"{out / manifest} is not a manifest of format {FORMAT}; move it, or change out"
        )

    def owns(self, name: str) -> bool:
        """Tell whether this file is as rlbp wrote it. Without a checksum, its entry must do."""
        content = files.read(self.out / name)
        if content is None or name not in self.checksums:
            return content is not None and name in self.entries
        # Git on Windows may have changed the ends of the lines.
        forms = content, content.replace(b"\r\n", b"\n")
        return self.checksums[name] in (hashlib.sha256(form).hexdigest() for form in forms)

    def write(
        self, name: str, content: bytes | None, entry: Any = None, *, replace: bool = False
    ) -> None:
        """Write a file with its entry, or delete it.

        Unless `replace`, a file of the reader's, or of another notebook's, is first set aside.
        """
        path = self.out / name
        old = files.read(path)
        is_others = entry and self.entries.get(name, entry)["notebook"] != entry["notebook"]
        if old not in (None, content) and not replace and (is_others or not self.owns(name)):
            aside = files.free_name(path.with_stem(f"{path.stem}.yours"), old, Path())
            self._change(aside, old)
            self.notes.append(f"{path} was yours, or another notebook's. It is now {aside.name}.")
        self._change(path, content)
        self.checksums[name] = hashlib.sha256(content or b"").hexdigest()
        self.entries |= {name: entry} if entry else {}

    def _change(self, path: Path, content: bytes | None) -> None:
        old = files.read(path)
        files.write(path, content)
        self.before.setdefault(path, old)


def read(out: Path) -> dict[str, Any]:
    """Return the entries of a results folder, by path relative to it."""
    return Results(out).entries


@contextmanager
def updating(out: Path, manifest: Path = PATH) -> Iterator[Results]:
    """Yield the folder to change, and then store its manifest. If anything fails, undo it all."""
    with files.locked(out):
        results = Results(out, manifest)
        try:
            yield results
            # One line for each file keeps the differences between two runs readable.
            entries, checksums = (
                ",\n".join(
                    f"{json.dumps(name)}: {json.dumps(part[name], ensure_ascii=False)}"
                    for name in sorted(part)
                )
                for part in (results.entries, results.checksums)
            )
            parts = f'"files": {{\n{entries}\n}}, "checksums": {{\n{checksums}\n}}'
            files.write(out / manifest, f'{{"format": {FORMAT}, {parts}}}\n')
        except BaseException:
            for path, content in reversed(results.before.items()):
                files.write(path, content)
            raise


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
        "solvers": SOLVERS,
        "versions": VERSIONS,
        "caption": "",
        "seconds": 0,
        "verdicts": [],
    }


def _storable(value: Any) -> Any:
    """A parameter as JSON holds it: itself, or else its Python literal, or else its type's name."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    with suppress(TypeError, ValueError):
        if _has_text_keys(value):
            return json.loads(json.dumps(value))
    return f"<{type(value).__name__}>" if isinstance(parse(repr(value)), str) else repr(value)


def _has_text_keys(value: Any) -> bool:
    """Whether every dict in this has text for keys. JSON would turn any other key into text."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and _has_text_keys(item) for key, item in value.items())
    return not isinstance(value, list | tuple) or all(map(_has_text_keys, value))
