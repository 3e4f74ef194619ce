"""data/manifest.json: what made each result file."""

import json
from pathlib import Path
from typing import Any

from . import files

PATH = Path("data/manifest.json")
FORMAT = 1


def read(out: Path) -> dict[str, Any]:
    """The entries, by path relative to `out`."""
    if not (out / PATH).exists():
        return {}
    try:
        content = json.loads((out / PATH).read_bytes())
        if content["format"] == FORMAT:
            return dict(content["files"])
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{out / PATH} is not a manifest of format {FORMAT}; move it, or change out")


def update(out: Path, entries: dict[str, Any]) -> None:
    """Add or replace entries; None removes one."""
    with files.locked(out):
        lines = [
            f"{json.dumps(name)}: {json.dumps(entry, ensure_ascii=False)}"
            for name, entry in sorted((read(out) | entries).items())
            if entry is not None
        ]
        body = ",\n".join(lines)
        files.write(out / PATH, f'{{"format": {FORMAT}, "files": {{\n{body}\n}}}}\n')
