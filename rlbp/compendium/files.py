"""Where the shipped files are, and how folders are tested and locked."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..support.atomic import write as write

_PACKAGE = Path(__file__).parent
# A wheel carries these inside the package; a checkout has them at its root.
HOME = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent.parent
NOTEBOOKS, IMAGES = HOME / "notebooks", HOME / "data" / "images"
TIMINGS = HOME / "data" / "timings.csv"  # `make benchmark` measures them, for notebook 04


def read(path: Path) -> bytes | None:
    """Return a file's content, or None if there is no such file."""
    return path.read_bytes() if path.is_file() else None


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


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder against other runs, where the system can. Yield whether that succeeded."""
    with ExitStack() as stack:
        try:
            import fcntl  # Windows has none

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            is_locked = True
        except (ImportError, OSError):
            is_locked = False
        yield is_locked


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Yield a temporary folder inside `out`, and remove those that killed runs left there.

    A run keeps its own locked. The system releases the lock when the run dies.
    """
    with ExitStack() as stack:
        with locked(out):
            for folder in out.glob(".staging-*/"):
                with locked(folder, wait=False) as is_abandoned:
                    if is_abandoned:
                        shutil.rmtree(folder, ignore_errors=True)
            own = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".staging-", dir=out))
            )
            stack.enter_context(locked(own))
        yield own.resolve() / "out"  # the notebook locks that one when it saves
