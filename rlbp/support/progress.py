"""Progress bars that move in JupyterLab and terminals, and stay sparse in logs."""

import os
import sys
from typing import Any

from . import parallel

FRACTION = "{l_bar}{bar}| {elapsed}"  # the format of a bar that counts nothing


def _stream_and_mode() -> tuple[Any, str]:
    """Where progress is shown, and RLBP_PROGRESS: "live", "log" (an update every 20 s) or "off"."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    # JupyterLab paints stderr as a warning. Only a kernel with a person at it allows input.
    stream = sys.stdout if kernel else sys.stderr
    request = kernel.get_parent() if kernel and hasattr(kernel, "get_parent") else {}
    watched = request.get("content", {}).get("allow_stdin") if kernel else stream.isatty()
    return stream, os.environ.get("RLBP_PROGRESS", "live" if watched else "log")


def notice(text: str) -> None:
    """Show one line where a bar would be."""
    stream, mode = _stream_and_mode()
    if mode != "off":
        # It begins as a bar does, so that it too is left out of a stored notebook.
        print(f"\r{text}\n", end="", file=stream, flush=True)


def bar(label: str, total: float, *, delay: float = 2.0, **options: Any) -> Any:
    """Make a tqdm bar that appears after `delay` seconds."""
    from tqdm import tqdm

    stream, mode = _stream_and_mode()
    interval = 0.2 if mode == "live" else 20.0
    return tqdm(
        desc=label,
        total=total,
        file=stream,
        delay=delay,
        mininterval=interval,
        maxinterval=2 * interval,
        miniters=0,
        ncols=88,
        disable=mode == "off" or parallel.inside_task(),
        **options,
    )
