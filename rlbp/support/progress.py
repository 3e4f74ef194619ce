"""Progress bars that move in JupyterLab and terminals, and stay sparse in logs."""

import os
import sys
from typing import Any

from . import parallel

FRACTION = "{l_bar}{bar}| {elapsed}"  # the format of a bar that counts nothing


def bar(label: str, total: float, *, delay: float = 2.0, **options: Any) -> Any:
    """Make a tqdm bar that appears after `delay` seconds.

    The environment variable RLBP_PROGRESS is "live", "log" (an update every 20 s) or "off".
    """
    from tqdm import tqdm

    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    # JupyterLab paints stderr as a warning. Only a kernel with a person at it allows input.
    stream = sys.stdout if kernel else sys.stderr
    request = kernel.get_parent() if kernel and hasattr(kernel, "get_parent") else {}
    watched = request.get("content", {}).get("allow_stdin") if kernel else stream.isatty()
    mode = os.environ.get("RLBP_PROGRESS", "live" if watched else "log")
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
