"""Write a file in one step, so that neither a crash nor another program ever sees half of it."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def write(path: Path, content: bytes | str | None) -> None:
    """Replace a file, or delete it if the content is None. On failure the old file stays whole."""
    if content is None:
        return path.unlink(missing_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        with suppress(OSError):  # as when there is no old file
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        raise OSError(
            f"cannot write {path}: {error.strerror or error}. Check that the disk has room, and "
            "that no other program has the file open."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
