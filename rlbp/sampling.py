"""Eq. 8 the slow way: draw fields, run LBP on each, average."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .batches import Batch, BatchSolver
from .fields import Fields
from .fields.blocks import require_average
from .iteration import MAX_SWEEPS, Options, Start, options, warn
from .kernels.jit import Array
from .model import Model
from .support import checks, display, parallel, progress
from .support.labels import Labels

SAMPLING_TOL = 1e-5
MAX_SAMPLES = 10**8

# What is kept of a batch: (samples, k) values, and a sum over its samples.
Measure = Callable[[Model, Batch], tuple[Array, Array]]


@dataclass(frozen=True)
class Sampler:
    """Cuts the samples into chunks with a random stream each.

    The cuts depend on the model alone and sums run in the order of the samples, so no result
    depends on who solved what.
    """

    model: Model
    fields: Fields
    options: Options
    samples: int
    seed: tuple[int, ...]
    measure: Measure
    beliefs: bool
    idle: list[BatchSolver] = field(default_factory=list)  # their buffers are costly to make

    @property
    def chunk(self) -> int:
        entries = self.model.q * (self.model.n + 2 * len(self.model.edges))
        return 16 * min(64, max(1, 2**21 // entries))

    def draw(self, first: int) -> Array:
        """The fields of the chunk that begins at sample `first`."""
        stream = np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], first))
        count = min(self.chunk, self.samples - first)
        return self.fields.draw(np.random.Generator(np.random.SFC64(stream)), count)

    def __call__(self, task: tuple[int, int, int]) -> list[tuple[Array, Array]]:
        """Solve one of several parts of a chunk: each batch's rows, and its sum."""
        first, part, parts = task
        try:
            solver = self.idle.pop()
        except IndexError:
            solver = BatchSolver(self.model, self.options, self.beliefs)
        starts = range(0, min(self.chunk, self.samples - first), solver.size)
        own = starts[part * len(starts) // parts : (part + 1) * len(starts) // parts]
        h, results = self.draw(first) if own else np.empty(0), []
        for k in own:
            batch = solver.solve(h[k : k + solver.size])
            values, total = self.measure(self.model, batch)
            results.append((np.column_stack([batch.converged, batch.sweeps, values]), total))
        self.idle.append(solver)
        return results

    def tasks(self, workers: int) -> Iterator[tuple[int, int, int]]:
        """Whole chunks, until the last few, which are shared out so that no worker waits."""
        for first in range(0, self.samples, self.chunk):
            parts = workers if first + workers * self.chunk >= self.samples else 1
            yield from ((first, part, parts) for part in range(parts))

    def run(self, executor: Executor | None) -> tuple[Array, Array, Array, Array]:
        """Per sample: converged, sweeps and the measure's values. Then the mean of its sums."""
        rows, total = [], np.zeros(())
        workers = 1 if executor or parallel.inside_task() else parallel.thread_count()
        results = parallel.run(self, self.tasks(workers), executor)
        with closing(results), progress.bar("sampling", self.samples, unit=" samples") as bar:
            for values, part in (result for _, batches in results for result in batches):
                rows.append(values)
                total = total + part
                bar.update(len(values))
        table = np.concatenate(rows).T
        return table[0] > 0, table[1].astype(int), table[2:].copy(), total / self.samples


def check_sampling(samples: int, seed: int) -> tuple[int, int]:
    return checks.integer("samples", samples, 1, MAX_SAMPLES), checks.integer("seed", seed, 0)


def count_unconverged(solver: str, converged: Array, damping: float) -> int:
    count = int((~converged).sum())
    if count:
        warn(
            f"{solver}: {count:,} of {len(converged):,} samples did not converge; the averages "
            "include them.",
            damping,
        )
    return count


def standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else float("nan")


def estimate(values: Array, digits: int = 6) -> str:
    return f"{values.mean():.{digits}g} ± {standard_error(values):.2g}"


@dataclass(frozen=True, eq=False, repr=False)
class Samples(display.Tabulated):
    """The result of `sample_loopy_bp`."""

    free_energies: Array  #: (samples,), each a total F
    magnetizations: Array  #: (samples,)
    marginals: Array  #: (n, q), averaged
    sweeps: Array  #: (samples,)
    unconverged: int  #: samples that ran out of sweeps
    _labels: Labels | None = None  # this and _states are not in what 1.0.0 pickled
    _states: Array | None = None

    def to_frame(self) -> Any:
        """The marginals as a DataFrame: a row per vertex label, a column per state."""
        return display.frame(self.marginals, self._labels, self._states)

    @property
    def free_energy(self) -> float:
        """The average of the total F."""
        return float(self.free_energies.mean())

    @property
    def magnetization(self) -> float:
        return float(self.magnetizations.mean())

    @property
    def converged(self) -> bool:
        return self.unconverged == 0

    def _summary(self) -> dict[str, Any]:
        n = len(self.marginals)
        return {
            "vertices": display.listed(self._labels or range(n)),
            "samples": len(self.sweeps),
            "free energy": estimate(self.free_energies),
            "per vertex": estimate(self.free_energies / n),
            "magnetization": estimate(self.magnetizations),
            "unconverged samples": self.unconverged,
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        return (
            f"Samples(free_energy={estimate(self.free_energies)}, "
            f"magnetization={estimate(self.magnetizations, 4)}, "
            f"{len(self.sweeps):,} samples, {self.unconverged:,} unconverged)"
        )


def _thermodynamics(model: Model, batch: Batch) -> tuple[Array, Array]:
    marginals = batch.marginals.astype(float)
    magnetizations = (np.einsum("kis->ks", marginals) * model.states).sum(axis=1) / model.n
    return np.column_stack([batch.free_energies, magnetizations]), marginals.sum(axis=0)


def _sampler(model: Model, fields: Any, samples: int, seed: int, chosen: Options) -> Sampler:
    samples, seed = check_sampling(samples, seed)
    parsed = Fields(fields, model.labels)
    require_average(model, parsed)
    return Sampler(model, parsed, chosen, samples, (seed,), _thermodynamics, True)


def sample_loopy_bp(
    model: Model,
    fields: Any,
    samples: int,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    start: Start = "uniform",
    damping: float = 0.0,
    tol: float = SAMPLING_TOL,
    max_sweeps: int = MAX_SWEEPS,
) -> Samples:
    """LBP on `samples` realisations of the fields, which are given as for `replica_bp`.

    executor: any concurrent.futures.Executor; by default, threads on every core. The same seed
        gives the same numbers with any of them.

    The other options are as for `loopy_bp`. Samples that do not converge stay in the averages,
    are counted, and warn.
    """
    chosen = options(model, start, damping, tol, max_sweeps)
    sampler = _sampler(model, fields, samples, seed, chosen)
    converged, sweeps, (energies, magnetizations), marginals = sampler.run(executor)
    marginals /= marginals.sum(axis=1, keepdims=True)
    unconverged = count_unconverged("sample_loopy_bp", converged, damping)
    return Samples(
        energies, magnetizations, marginals, sweeps, unconverged, model.labels, model.states
    )


def draw_fields(model: Model, fields: Any, samples: int, seed: int = 0) -> Array:
    """The (samples, n) realisations that `sample_loopy_bp` solves with these arguments."""
    chosen = options(model, "uniform", 0.0, SAMPLING_TOL, MAX_SWEEPS)
    sampler = _sampler(model, fields, samples, seed, chosen)
    checks.memory(f"drawing {samples:,} samples", 16.0 * samples * model.n)
    return np.concatenate([sampler.draw(first) for first in range(0, samples, sampler.chunk)])
