"""Draw realizations of the fields, and share the work of solving them among threads or workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from ..fields import Fields
from ..model import Model
from ..support import checks, parallel, progress
from ..support.types import Array
from .batches import Batch, BatchSolver
from .iteration import Options, warn_out_of_sweeps

SAMPLING_TOL = 1e-5


@dataclass(frozen=True)
class Sampler:
    """Cuts the samples into chunks, each with a random stream of its own.

    The cuts depend on the model alone, and sums run in the order of the samples. So no result
    depends on which worker solved what.

    `measure(model, batch)` says what to keep of a batch. It returns an array with a row for each
    sample, and an array that is summed over the samples.
    """

    model: Model
    fields: Fields
    options: Options
    samples: int
    seed: tuple[int, ...]
    measure: Callable[[Model, Batch], tuple[Array, Array]]
    with_beliefs: bool
    idle_solvers: list[BatchSolver] = field(default_factory=list)  # they are costly to make

    @property
    def chunk(self) -> int:
        """The number of samples in a chunk."""
        entries = self.model.q * (self.model.n + 2 * len(self.model.edges))
        return 16 * min(64, max(1, 2**21 // entries))

    def draw(self, first: int) -> Array:
        """Draw the fields of the chunk that begins at sample `first`."""
        stream = np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], first))
        count = min(self.chunk, self.samples - first)
        return self.fields.draw(np.random.Generator(np.random.SFC64(stream)), count)

    def tasks(self, workers: int) -> Iterator[tuple[int, int, int]]:
        """Yield (first sample of a chunk, part, parts).

        A task is a whole chunk, except that the last few are split so that no worker waits.
        """
        for first in range(0, self.samples, self.chunk):
            parts = workers if first + workers * self.chunk >= self.samples else 1
            yield from ((first, part, parts) for part in range(parts))

    def solve(self, task: tuple[int, int, int]) -> list[tuple[Array, Array]]:
        """Do one task. For each batch, return its rows of the table in `run`, and its sum."""
        first, part, parts = task
        try:
            solver = self.idle_solvers.pop()
        except IndexError:
            solver = BatchSolver(self.model, self.options, self.with_beliefs)
        starts = range(0, min(self.chunk, self.samples - first), solver.size)
        own_starts = starts[part * len(starts) // parts : (part + 1) * len(starts) // parts]
        h = self.draw(first) if own_starts else np.empty(0)
        results = []
        for start in own_starts:
            batch = solver.solve(h[start : start + solver.size])
            values, total = self.measure(self.model, batch)
            results.append((np.column_stack([batch.converged, batch.sweeps, values]), total))
        self.idle_solvers.append(solver)
        return results

    def run(self, executor: Executor | None) -> tuple[Array, Array, Array, Array]:
        """Solve every sample.

        Return, for each sample, whether it converged, its sweeps, and the measure's values as
        (values, samples). Last comes the measure's sum, divided by the number of samples.
        """
        rows, total = [], np.zeros(())
        workers = 1 if executor or parallel.inside_task() else parallel.thread_count()
        results = parallel.run(self.solve, self.tasks(workers), executor)
        with closing(results), progress.bar("sampling", self.samples, unit=" samples") as bar:
            for values, subtotal in (result for _, batches in results for result in batches):
                rows.append(values)
                total = total + subtotal
                bar.update(len(values))
        table = np.concatenate(rows).T
        return table[0] > 0, table[1].astype(int), table[2:].copy(), total / self.samples


def check_sampling(samples: int, seed: int) -> tuple[int, int]:
    """Return the arguments `samples` and `seed`, if they are valid."""
    return checks.integer("samples", samples, 1, 10**8), checks.integer("seed", seed, 0)


def count_unconverged(solver: str, converged: Array, damping: float) -> int:
    """Count the samples that ran out of sweeps, and warn if there are any."""
    if count := int((~converged).sum()):
        warn_out_of_sweeps(
            f"{solver}: {count:,} of {len(converged):,} samples did not converge; the averages "
            "include them.",
            damping,
        )
    return count
