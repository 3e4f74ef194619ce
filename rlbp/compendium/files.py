"""Where the shipped files are, and how folders are tested and locked."""

import itertools
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

import filelock

from ..support.atomic import write as write

_PACKAGE = Path(__file__).parent
# A wheel carries these inside the package; a checkout has them at its root.
HOME = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent.parent
NOTEBOOKS, IMAGES = HOME / "notebooks", HOME / "data" / "images"
LOCK = ".cache/lock"  # within the folder that it locks


def read(path: Path) -> bytes | None:
    """Return a file's content, or None if there is no such file."""
    return path.read_bytes() if path.is_file() else None


def free_name(name: Path, content: bytes | None, *folders: Path) -> Path:
    """Return the name, numbered from 2 on if need be, to replace nothing in these folders."""
    numbered = (name.with_stem(f"{name.stem}{number}") for number in itertools.count(2))
    names = itertools.chain([name], numbered)
    return next(n for n in names if all(read(folder / n) in (None, content) for folder in folders))


def writable(name: str, folder: Path) -> Path:
    """Create the folder, and prove that it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"cannot write to the {name} folder {folder}: {error.strerror}. Choose another."
        ) from None
    return folder


def locked(folder: Path, wait: bool = True) -> AbstractContextManager[object]:
    """Keep other runs out of a folder, until the result is left. A run that dies frees its lock."""
    try:
        return filelock.FileLock(folder / LOCK).acquire(blocking=wait)
    except OSError as error:
        raise OSError(
            f"cannot lock {folder}: {error}. Choose a folder on a file system that has locks."
        ) from None
