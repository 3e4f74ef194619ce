"""Measure speed and memory, and write the tables in docs/performance.md.

Usage, from the project's root: python benchmarks/run.py PYTHON_WITH_PGMAX
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from clock import HERE, duration, first_call, fresh, least, server
from footprint import FIRST_CALLS
from scipy import stats
from timings import GAUSSIAN, GREY, PAPER, SAMPLE_IMAGE, SAMPLE_SPINS, SPINS, cases

import rlbp
from rlbp import restoration
from rlbp.compendium.libraries import machine
from rlbp.compendium.pages import markdown_table, replace_section
from rlbp.support import parallel
from rlbp.support.types import Array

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
    for samples in (10**5, 10**6):
        run = fresh("samples", samples)
        name = f"`sample_loopy_bp`, 8×8, {samples:,} samples"
        yield name, duration(run["seconds"]), f"{run['peak']:.0f} MB"


def pgmax_case(path: str, model: rlbp.Model, fields: Any, sweeps: int, sizes: list[int]) -> Array:
    """Write the model for PGMax, and return the marginals that it should find."""
    h = rlbp.draw_fields(model, fields, max(sizes))
    evidence, edges = model.phi(h.T).T, model.edges
    np.savez(path, evidence=evidence, edges=edges, pair=model.pair, sweeps=sweeps, batches=sizes)
    return rlbp.loopy_bp(model, h[0]).marginals


def against_pgmax(python: str, ours: Callable[[str], float]) -> Rows:
    def compare(name: str, *case: Any) -> tuple[str, ...]:
        with tempfile.TemporaryDirectory() as folder, server("pgmax_baseline.py", python) as pgmax:
            path = f"{folder}/model.npz"
            expected = pgmax_case(path, *case)
            if np.abs(pgmax(path)["first"] - expected).max() > 0.02:
                raise RuntimeError("PGMax solved a different model")
            theirs, each = least(lambda: pgmax(path)["seconds"], lambda: ours(name) / 10_000)
        return duration(each), duration(theirs), f"{theirs / each:.0f}"

    image = restoration.posterior(GREY.shape, *PAPER, "quadratic")
    noise = stats.norm(GREY.ravel(), PAPER[2])
    yield "restoring 64×64 pixels, q = 8", *compare(SAMPLE_IMAGE, image, noise, 8, [1, 4, 16])
    yield "8×8 spins, q = 2", *compare(SAMPLE_SPINS, SPINS, GAUSSIAN, 5, [16, 256, 4096])


def main(python: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    page = HERE.parent / "docs/performance.md"
    with server("timings.py") as ours:
        tables = {
            "calls": (["call", "time"], calls(ours)),
            "first": (["call", "first ever", "first in a new process"], first_calls()),
            "growth": (["call", "time", "peak memory"], growth()),
            "pgmax": (["one sample of", "rlbp", "PGMax", "ratio"], against_pgmax(python, ours)),
        }
        for name, (header, rows) in tables.items():
            replace_section(page, name, markdown_table(header, rows))
    date, cores = time.strftime("%Y-%m-%d"), parallel.thread_count()
    replace_section(page, "machine", f"They were taken on {date}, on {cores} cores: {machine()}.")


if __name__ == "__main__":
    main(sys.argv[1])
