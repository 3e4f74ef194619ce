"""How the benchmarks take times: in turns, in separate processes, and as the least of several."""

import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding

from rlbp.kernels.simd import LANES
from rlbp.support.types import Array

HERE = Path(__file__).parent


def least(*calls: Callable[[], float], turns: int = 6) -> Array:
    """The least result of each call. They take turns, so that they meet the same disturbances."""
    return np.min([[call() for call in calls] for _ in range(turns)], axis=0)


def timed(call: Callable[[], Any]) -> Callable[[], float]:
    return partial(timeit.timeit, call, number=1)


def duration(seconds: float) -> str:
    unit = min(3, max(0, -math.floor(math.log10(seconds) / 3)))
    return f"{float(f'{seconds * 1000**unit:.2g}'):g} {('s', 'ms', 'µs', 'ns')[unit]}"


@contextmanager
def server(
    name: str, python: str = sys.executable, **variables: str
) -> Iterator[Callable[[str], Any]]:
    """A script in a process of its own, as a function from a line to its answer."""
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, HERE / name], env=os.environ | variables, **options) as process:

        def ask(line: str) -> Any:
            assert process.stdin and process.stdout
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def fresh(case: str, size: int = 0, **variables: str) -> dict[str, float]:
    """Run one case of footprint.py in a new process."""
    program = [sys.executable, str(HERE / "footprint.py"), case, str(size)]
    return json.loads(subprocess.check_output(program, env=os.environ | variables))


def first_call(case: str, **variables: str) -> float:
    """The seconds of a case of footprint.py, with nothing compiled beforehand."""
    with tempfile.TemporaryDirectory() as empty:
        return fresh(case, 0, NUMBA_CACHE_DIR=empty, **variables)["seconds"]


def machine() -> str:
    """Describe this computer, for a table of measured times."""
    system = f"{platform.system()} {platform.machine()}"
    return f"{system}, CPU type {binding.get_host_cpu_name()}, {LANES} lanes"
