"""Draw realizations of the fields, and share the work of solving them among threads or workers."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..fields import Fields
from ..model import Model
from ..solution import ConvergenceWarning
from ..support import checks, parallel, progress
from ..support.types import Array
from . import designs
from .batches import Batch, BatchSolver
from .iteration import Options

SAMPLING_TOL = 1e-5


class Measured(NamedTuple):
    """What is kept of some solved samples."""

    rows: dict[str, Array]  # by name, arrays with a row for each sample
    total: Array  # an array that is summed over the samples


class Task(NamedTuple):
    """One of `parts` equal shares of the chunk of samples from bounds[0] up to bounds[-1]."""

    bounds: list[int]  # between those two, where the chunk's Latin hypercubes begin
    part: int
    parts: int
    h: Array | None  # the chunk's fields, if they are given and not drawn


@dataclass(frozen=True)
class Draws:
    """Cuts the samples into chunks, each with a random stream of its own."""

    model: Model
    fields: Fields | None  # None if the realizations are given, so that none is drawn
    samples: int
    seed: tuple[int, ...]
    blocks: int | None  # the number of Latin hypercubes, or None for independent draws

    def chunks(self) -> list[list[int]]:
        """List the `bounds` of each chunk. A chunk holds whole Latin hypercubes."""
        entries = self.model.q * (self.model.n + 2 * len(self.model.edges))
        size = 16 * min(64, max(1, 2**21 // entries))
        if self.blocks is None:
            bounds, step = [*range(0, self.samples, size), self.samples], 1
        else:
            bounds = designs.block_bounds(self.samples, self.blocks).tolist()
            step = max(1, size // (bounds[-1] - bounds[-2]))  # the last block is a largest one
        return [bounds[k : k + step + 1] for k in range(0, len(bounds) - 1, step)]

    def draw(self, bounds: list[int]) -> Array:
        """Draw the fields of one chunk."""
        assert self.fields is not None
        stream = np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], bounds[0]))
        rng = np.random.Generator(np.random.SFC64(stream))
        if self.blocks is None:
            return self.fields.draw(rng, bounds[-1] - bounds[0])
        sizes = np.diff(bounds).tolist()
        return self.fields.draw_at(rng, designs.latin_hypercubes(rng, sizes, self.model.n))


@dataclass(frozen=True)
class Sampler:
    """Solves the chunks. `measure(h, batch)` says what to keep of each batch.

    The cuts do not depend on the workers, and sums run in the order of the samples. So no result
    depends on which worker solved what.
    """

    draws: Draws
    options: Options
    measure: Callable[[Array, Batch], Measured]
    with_beliefs: bool
    idle_solvers: list[BatchSolver] = field(default_factory=list)  # they are costly to make

    def tasks(self, workers: int, given: Array | None) -> Iterator[Task]:
        """Yield a task for each chunk, but split the last few so that no worker waits."""
        chunks = self.draws.chunks()
        for k, bounds in enumerate(chunks):
            parts = workers if k + workers >= len(chunks) else 1
            h = None if given is None else given[bounds[0] : bounds[-1]]
            yield from (Task(bounds, part, parts, h) for part in range(parts))

    def solve(self, task: Task) -> list[Measured]:
        """Do one task, and return what is kept of each of its batches."""
        try:
            solver = self.idle_solvers.pop()
        except IndexError:
            solver = BatchSolver(self.draws.model, self.options, self.with_beliefs)
        bounds, part, parts, h = task
        starts = range(0, bounds[-1] - bounds[0], solver.size)
        results = []
        for start in starts[part * len(starts) // parts : (part + 1) * len(starts) // parts]:
            h = self.draws.draw(bounds) if h is None else h
            fields = h[start : start + solver.size]
            batch = solver.solve(fields)
            rows, total = self.measure(fields, batch)
            counts = {"converged": batch.converged, "sweeps": batch.sweeps}
            results.append(Measured(rows | counts, total))
        self.idle_solvers.append(solver)
        return results

    def run(self, executor: Executor | None, given: Array | None = None) -> Measured:
        """Solve every sample. The result has the measure's rows, and "converged" and "sweeps"."""
        rows: dict[str, Array] = {}
        total, done = np.zeros(()), 0
        workers = 1 if executor or parallel.inside_task() else parallel.thread_count()
        results = parallel.run(self.solve, self.tasks(workers, given), executor)
        with closing(results), progress.bar("sampling", self.draws.samples, unit=" samples") as bar:
            for batch in itertools.chain.from_iterable(batches for _, batches in results):
                for name, values in batch.rows.items():
                    rows[name] = self._filled(name, rows.get(name), done, values)
                total = total + batch.total
                done += len(batch.rows["sweeps"])
                bar.update(len(batch.rows["sweeps"]))
        return Measured(rows, total)

    def _filled(self, name: str, table: Array | None, first: int, values: Array) -> Array:
        """The table of all the samples' rows, with these written from the row `first` on."""
        if table is None:
            table = np.zeros((self.draws.samples, *values.shape[1:]), values.dtype)
        if values.shape[1:] != table.shape[1:]:
            raise ValueError(
                f"{name} returned rows of shape {table.shape[1:]}, and later of shape "
                f"{values.shape[1:]}. Only the first axis may depend on the realizations."
            )
        table = table.astype(np.result_type(table, values), copy=False)
        table[first : first + len(values)] = values
        return table


def check_sampling(samples: int | None, seed: int) -> tuple[int, int]:
    """Return the arguments `samples` and `seed`, if they are valid."""
    if samples is None:
        raise TypeError("samples is missing: say how many realizations of the fields to draw")
    return checks.integer("samples", samples, 1, 10**8), checks.integer("seed", seed, 0)


def count_unconverged(solver: str, converged: Array) -> int:
    """Count the samples that ran out of sweeps, and warn if there are any."""
    if count := int((~converged).sum()):
        checks.warn(
            f"{solver}: {count:,} of {len(converged):,} samples did not converge; the averages "
            "include them. Raise max_sweeps.",
            ConvergenceWarning,
        )
    return count
