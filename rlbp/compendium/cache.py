"""The cache of a sweep: one file for each point, with a checksum and then its entry."""

import hashlib
import pickle
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import files


def _checksum(key: str, text: bytes) -> bytes:
    return hashlib.sha256(key.encode() + text).hexdigest().encode()


@dataclass
class Cache:
    """A folder of points, which are kept until their sweep or their run has finished, or for ever.

    No key sees a file that a function reads. So only a cache that is kept for ever gives a point to
    a later sweep. The others just let an interrupted one resume.
    """

    folder: Path
    kept_for: str = "sweep"  # or "run", or "ever"
    finished: Counter[str] = field(default_factory=Counter)  # the sweeps so far with each key
    has_resumed: bool = False

    def _path(self, key: str) -> Path:
        return self.folder / (f"{key}-{self.finished[key]}" if self.kept_for == "run" else key)

    def store(self, key: str, text: bytes) -> None:
        """Write one point's entry."""
        try:
            files.write(self._path(key), _checksum(key, text) + b"\n" + text)
        except OSError:
            # Another run may have stored it first, and Windows replaces no file that is open.
            if not self._path(key).is_file():
                raise

    def load(self, key: str) -> Any:
        """Read one point's entry, or return None if it is missing or damaged."""
        checksum, _, text = (files.read(self._path(key)) or b"").partition(b"\n")
        if checksum != _checksum(key, text):
            return None
        if not (self.has_resumed or self.finished[key]):
            self.has_resumed = True
            # It begins as a progress bar does, so that it is left out of a stored notebook.
            print(
                f"\rResuming from the points in {self.folder}. Delete that folder if a file that "
                "they read has changed.\n",
                end="",
                flush=True,
            )
        return pickle.loads(text)

    def finish(self, keys: list[str]) -> None:
        """Note that the sweep of these points has ended."""
        if self.kept_for != "sweep":
            return self.finished.update({*keys})
        for key in keys:
            self._path(key).unlink(missing_ok=True)
