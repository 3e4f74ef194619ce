"""Where the shipped files are, and how folders are tested and locked."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from ..support.atomic import write as write

_PACKAGE = Path(__file__).parent
# A wheel carries these inside the package; a checkout has them at its root.
HOME = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent.parent
NOTEBOOKS, IMAGES = HOME / "notebooks", HOME / "data" / "images"
TIMINGS = HOME / "data" / "timings.csv"  # `make benchmark` measures them, for notebook 04
LOCK = ".cache/lock"  # within the folder that it locks


def read(path: Path) -> bytes | None:
    """Return a file's content, or None if there is no such file."""
    return path.read_bytes() if path.is_file() else None


def free_name(path: Path, content: bytes | None) -> Path:
    """Return the path, numbered from 2 on if need be, so that no other content is replaced."""
    numbered = (path.with_stem(f"{path.stem}{number}") for number in itertools.count(2))
    return next(free for free in itertools.chain([path], numbered) if read(free) in (None, content))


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


def locked(folder: Path) -> filelock.BaseFileLock:
    """Return the lock that keeps other runs out of a folder. The system frees it if a run dies."""
    return filelock.FileLock(folder / LOCK)


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Yield a temporary folder inside `out`, and remove those that killed runs left there.

    A run keeps its own locked, so one that can be locked is abandoned.
    """
    with locked(out):
        for folder in out.glob(".staging-*/"):
            with suppress(OSError):  # a Timeout is one
                (lock := locked(folder)).acquire(blocking=False)
                lock.release()  # Windows cannot remove an open file
                shutil.rmtree(folder)
        own = Path(tempfile.mkdtemp(prefix=".staging-", dir=out))
        (lock := locked(own)).acquire()
    try:
        yield own.resolve() / "out"  # the notebook locks that one when it saves
    finally:
        lock.release()
        shutil.rmtree(own, ignore_errors=True)
