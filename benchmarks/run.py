"""Measure speed and memory, and write the table in docs/performance.md.

Usage, from the project's root: python benchmarks/run.py PYTHON_WITH_PGMAX FOLDER_WITH_1.0.0
"""

import itertools
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.codegen import get_host_cpu_features
from scipy import stats
from timings import GAUSSIAN, GREY, SAMPLES

import rlbp
from rlbp import restoration
from rlbp.compendium.pages import markdown_table, replace_section
from rlbp.engine.iteration import Options
from rlbp.engine.message_passing import MessagePassing
from rlbp.fields import Fields, quadrature
from rlbp.support import parallel
from rlbp.support.types import Array

Row = tuple[str, str, str]
HERE = Path(__file__).parent
POSTERIOR = restoration.posterior(GREY.shape, 8, 0.4, 0.5, "quadratic")
NOISE = stats.norm(GREY.ravel(), 0.5)
SPINS = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)


def medians(*calls: Callable[[], Any]) -> Array:
    """Of five results each, after a warm-up. They take turns, to meet the same disturbances."""
    return np.median([[call() for call in calls] for _ in range(6)][1:], axis=0)


def timed(call: Callable[[], Any]) -> Callable[[], float]:
    return partial(timeit.timeit, call, number=1)


@contextmanager
def server(python: str, name: str, **variables: str) -> Iterator[Callable[[str], Any]]:
    """A script in a process of its own, as a function from a line to its answer."""
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, HERE / name], env=os.environ | variables, **options) as process:

        def ask(line: str) -> Any:
            assert process.stdin and process.stdout
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def script(python: str, name: str, *args: Any) -> dict[str, Any]:
    return json.loads(subprocess.check_output([python, HERE / name, *map(str, args)]))


def pgmax_case(path: str, model: rlbp.Model, fields: Any, sweeps: int, sizes: list[int]) -> Array:
    """Write the model for PGMax, and return the marginals that it should find."""
    h = rlbp.draw_fields(model, fields, max(sizes))
    evidence, edges = model.phi(h.T).T, model.edges
    np.savez(path, evidence=evidence, edges=edges, pair=model.pair, sweeps=sweeps, batches=sizes)
    return rlbp.loopy_bp(model, h[0]).marginals


def against_pgmax(python: str, ours: Callable[[str], Any]) -> Iterator[Row]:
    def compare(name: str, samples: int, *case: Any) -> str:
        with tempfile.TemporaryDirectory() as folder, server(python, "pgmax_baseline.py") as pgmax:
            path = f"{folder}/model.npz"
            expected = pgmax_case(path, *case)
            if np.abs(pgmax(path)["first"] - expected).max() > 0.02:
                raise RuntimeError("PGMax solved a different model")
            theirs, each = medians(lambda: pgmax(path)["seconds"], lambda: ours(name)[0] / samples)
        return f"**{theirs / each:.0f}×**: {duration(each)} against {duration(theirs)}"

    found = compare("side 64", SAMPLES[64], POSTERIOR, NOISE, 8, [1, 4, 16])
    yield "`simulate_mse`, 64×64, q = 8, against PGMax at 8 sweeps", "350× faster", found
    found = compare("spins", 100_000, SPINS, GAUSSIAN, 5, [16, 256, 4096])
    yield "`sample_loopy_bp`, 8×8, q = 2, against PGMax at 5 sweeps", "10× faster", found


def duration(seconds: float) -> str:
    unit = min(3, max(0, -math.floor(math.log10(seconds) / 3)))
    return f"{seconds * 1000**unit:.3g} {('s', 'ms', 'µs', 'ns')[unit]}"


def speed_up(what: str, target: str, new: Callable[[], Any], old: Callable[[], Any]) -> Row:
    (now, _), (then, _) = medians(new, old)
    return what, target, f"**{then / now:.1f}×**: {duration(now)} against {duration(then)}"


def against_release(new: Callable[[str], Any], old: Callable[[str], Any]) -> Iterator[Row]:
    asks = [partial(ask, f"side {side}") for ask in (new, old) for side in SAMPLES]
    counts = [samples * side**2 for side, samples in SAMPLES.items()]
    pixels = medians(*asks)[:, 0].reshape(2, -1) / counts
    now, then = (", ".join(f"{1e9 * each:.0f}" for each in row) for row in pixels)
    yield "`simulate_mse` per pixel at sides 16, 64, 256", "", f"{now} ns; 1.0.0: {then} ns"
    now, then = pixels[:, -1] / pixels[:, 0]
    yield "that at 256 over that at 16", "at most 1.3", f"**{now:.2f}**; 1.0.0: {then:.2f}"
    busy = medians(*(partial(new, name) for name in ("restore", "predict", "128 samples")))[:, 1]
    what = "cores busy at 64×64: colour `restore`, colour `predict_mse`, 128 samples"
    yield what, "at least 1.4", ", ".join(f"**{cores:.2f}**" for cores in busy)
    for name, what, target in [
        ("restore large", "`restore`, 768×512 colour, q = 32, absolute prior", "3× faster"),
        ("moment", "`moment_bp`, 200 vertices, J = 0.4", "2× faster"),
        ("predict grey", "`predict_mse`, 64×64 grey", "no slower"),
    ]:
        yield speed_up(f"{what}, against 1.0.0", target, partial(new, name), partial(old, name))


def without_avx512(release: str, native: Callable[[str], Any]) -> Iterator[Row]:
    features = get_host_cpu_features().replace("+avx512", "-avx512").replace("+evex", "-evex")
    held = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features}
    with (
        server(sys.executable, "timings.py", **held) as new,
        server(sys.executable, "timings.py", PYTHONPATH=release, **held) as old,
    ):
        ours, theirs, wide = (partial(ask, "side 64") for ask in (new, old, native))
        what = f"{SAMPLES[64]:,} samples of `simulate_mse` with AVX2 only, against"
        yield speed_up(f"{what} 1.0.0", "", ours, theirs)
        yield speed_up(f"{what} AVX-512", "", ours, wide)


def replica_sweeps() -> Iterator[Row]:
    def three_sweeps(model: rlbp.Model, table: Any) -> None:
        MessagePassing(model, Options("ordered", 0.0, 0.0, 3)).solve(table)

    spins = {q: rlbp.spin_model(rlbp.lattice(64, 64), q, 0.5) for q in (2, 5)}
    cases = [("image", POSTERIOR, NOISE), *((f"spins, q = {q}", spins[q], GAUSSIAN) for q in spins)]
    for name, model, fields in cases:
        options = Options("ordered", 0.0, 1e-7, 1000)
        state = MessagePassing.averaged(model, Fields(fields, model.labels), options)
        fixed = quadrature.fixed_table(model, model.phi(rlbp.draw_fields(model, fields, 1)[0]))
        sweeps = (timed(partial(three_sweeps, model, table)) for table in (state.table, fixed))
        replica, loopy = medians(*sweeps)
        yield (
            f"one replica sweep against one float64 LBP sweep, 64×64 {name}",
            "at most 4×" if name == "image" else "",
            f"**{replica / loopy:.1f}×**: {replica / 3e-3:.1f} ms against {loopy / 3e-3:.1f} ms",
        )


def footprints() -> Iterator[Row]:
    run = partial(script, sys.executable, "footprint.py")
    for side in (64, 256, 1024):
        result = run("pixels", side)
        yield (
            f"`predict_mse`, {side}×{side} grey: sweep time and added memory per pixel; peak",
            "linear; under 2 GB" if side == 1024 else "linear",
            f"{result['sweep'] / side**2 * 1e9:.0f} ns, "
            f"{(result['peak'] - result['before']) / side**2 * 1e6:.0f} B; {result['peak']:.0f} MB",
        )
    peaks = " and ".join(f"{run('samples', count)['peak']:.0f}" for count in (1000, 100_000))
    yield "peak memory at 1,000 and 100,000 samples, 8×8", "flat", f"{peaks} MB"
    startup = min(run("startup", 0)["startup"] for _ in range(3))
    yield "imports and first `replica_bp`, compiled code cached", "under 3 s", f"{startup:.1f} s"


def main(python: str, release: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    warnings.simplefilter("ignore", rlbp.ConvergenceWarning)
    rows = []
    with (
        server(sys.executable, "timings.py") as new,
        server(sys.executable, "timings.py", PYTHONPATH=release) as old,
    ):
        parts = against_pgmax(python, new), against_release(new, old), without_avx512(release, new)
        for row in itertools.chain(*parts, replica_sweeps(), footprints()):
            print(*row, sep=" | ", flush=True)
            rows.append(row)
    machine = (
        f"Measured on {time.strftime('%Y-%m-%d')} with {parallel.thread_count()} cores, "
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}.\n\n"
    )
    table = markdown_table(("what", "target", "measured"), rows)
    replace_section(HERE.parent / "docs/performance.md", "benchmarks", machine + table)


if __name__ == "__main__":
    main(*sys.argv[1:])
