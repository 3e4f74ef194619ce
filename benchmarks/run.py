"""Measure speed and memory, and write the tables in docs/performance.md.

Usage, from the project's root: python benchmarks/run.py PYTHON_WITH_PGMAX
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import sampling
from clock import HERE, duration, first_call, fresh, least, machine, server
from footprint import FIRST_CALLS
from timings import cases

from rlbp.compendium.pages import markdown_table, replace_section
from rlbp.support import parallel

Rows = Iterator[tuple[str, ...]]


def calls(ours: Callable[[str], float]) -> Rows:
    for name in cases():
        yield name, duration(*least(partial(ours, name)))


def first_calls() -> Rows:
    for case, name in FIRST_CALLS.items():
        (compiling,) = least(partial(first_call, case), turns=3)
        loading = min(fresh(case)["seconds"] for _ in range(3))
        yield name, duration(compiling), duration(loading)


def growth() -> Rows:
    for side in (64, 256, 1024):
        run = fresh("pixels", side)
        yield f"`predict_mse`, {side}×{side}", duration(run["seconds"]), f"{run['peak']:.0f} MB"
    for side in (256, 1024):
        run = fresh("spins", side)
        name = f"`replica_bp`, {side}×{side}, q = 8"
        yield name, duration(run["seconds"]), f"{run['peak']:.0f} MB"
    for samples in (10**5, 10**6):
        run = fresh("samples", samples)
        name = f"`sample_loopy_bp`, 8×8, {samples:,} samples"
        yield name, duration(run["seconds"]), f"{run['peak']:.0f} MB"


def main(python: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    page = HERE.parent / "docs/performance.md"
    with server("timings.py") as ours:
        tables = {
            "calls": (["call", "time"], calls(ours)),
            "first": (["call", "first ever", "first in a new process"], first_calls()),
            "growth": (["call", "time", "peak memory"], growth()),
            "pgmax": (["one sample of", "rlbp", "PGMax", "ratio"], sampling.against_pgmax(python)),
            "designs": (sampling.DESIGN_COLUMNS, sampling.time_to_error(python)),
        }
        for name, (header, rows) in tables.items():
            replace_section(page, name, markdown_table(header, rows))
    ratio = sampling.cost_of_observing()
    note = f"Observing the overlap of the 8×8 spins takes {ratio:.2f} times as long as a plain run."
    replace_section(page, "observing", note)
    date, cores = time.strftime("%Y-%m-%d"), parallel.thread_count()
    replace_section(page, "machine", f"They were taken on {date}, on {cores} cores: {machine()}.")


if __name__ == "__main__":
    main(sys.argv[1])
