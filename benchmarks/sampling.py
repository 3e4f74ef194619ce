"""What a sample costs here and in PGMax, and how many samples each design needs."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from clock import duration, least, server, timed
from scipy import stats
from timings import GAUSSIAN, GREY, PAPER, SPINS

import rlbp
from rlbp import restoration

DESIGN_COLUMNS = ["mean", "to within", "gain", "cost", "independent", "Latin", "PGMax"]
SAMPLES = 2**15  # from which the variances are estimated


class Case(NamedTuple):
    model: rlbp.Model
    fields: Any
    sample: Callable[..., Any]  # takes `samples` and `design`
    timed_samples: int
    batch_sizes: list[int]  # that PGMax may choose from


def spins(model: rlbp.Model) -> Case:
    sample = partial(rlbp.sample_loopy_bp, model, GAUSSIAN)
    return Case(model, GAUSSIAN, sample, 10_240, [16, 256, 2**18 // model.n])


LATTICE = spins(SPINS)
TORUS = spins(rlbp.spin_model(rlbp.lattice(14, 14, periodic=True), 2, 0.4))
CRITICAL = spins(rlbp.spin_model(nx.random_regular_graph(4, 200, seed=0), 2, 0.65))
IMAGE = Case(
    restoration.posterior(GREY.shape, *PAPER, "quadratic"),
    stats.norm(GREY.ravel(), PAPER[2]),
    partial(rlbp.simulate_mse, GREY, *PAPER),
    2048,
    [1, 4, 16],
)


def ours(case: Case, **options: Any) -> Callable[[], float]:
    """A function that measures the seconds of one sample."""
    run = timed(partial(case.sample, samples=case.timed_samples, **options))
    return lambda: run() / case.timed_samples


@contextmanager
def pgmax(python: str, case: Case, sweeps: int) -> Iterator[Callable[[], float]]:
    """The same for PGMax, once its marginals have been checked against ours."""
    model = case.model
    h = rlbp.draw_fields(model, case.fields, max(case.batch_sizes))
    problem: Any = {"evidence": model.phi(h.T).T, "edges": model.edges, "pair": model.pair}
    with tempfile.TemporaryDirectory() as folder, server("pgmax_baseline.py", python) as ask:
        path = f"{folder}/model.npz"
        np.savez(path, sweeps=sweeps, batches=case.batch_sizes, **problem)
        if np.abs(ask(path)["first"] - rlbp.loopy_bp(model, h[0]).marginals).max() > 0.02:
            raise RuntimeError("PGMax solved a different model")
        yield lambda: ask(path)["seconds"]


def against_pgmax(python: str) -> Iterator[tuple[str, ...]]:
    cases = {"restoring 64×64 pixels, q = 8": (IMAGE, 8), "8×8 spins, q = 2": (LATTICE, 5)}
    for name, (case, sweeps) in cases.items():
        with pgmax(python, case, sweeps) as theirs:
            there, here = least(theirs, ours(case))
        yield name, duration(here), duration(there), f"{there / here:.0f}"


def time_to_error(python: str) -> Iterator[tuple[str, ...]]:
    means = {
        "f, 8×8, J = 0.2": (LATTICE, lambda result: result.free_energy_error / 64, 1e-4),
        "M, 8×8, J = 0.2": (LATTICE, lambda result: result.magnetization_error, 1e-4),
        "f, 14×14 torus, J = 0.4": (TORUS, lambda result: result.free_energy_error / 196, 1e-4),
        "f, 200 vertices of degree 4, J = 0.65, near the transition": (
            CRITICAL,
            lambda result: result.free_energy_error / 200,
            1e-4,
        ),
        "error of a 64×64 image, q = 8": (IMAGE, lambda result: result.mse_error, 1e-4),
    }
    for name, (case, error_of, wanted) in means.items():
        results = [case.sample(samples=SAMPLES, design=d) for d in ("independent", "latin")]
        many, few = (SAMPLES * (error_of(result) / wanted) ** 2 for result in results)
        # Our sweep passes over the graph in both directions, which is worth two parallel ones.
        with pgmax(python, case, sweeps=2 * int(np.median(results[0].sweeps))) as theirs:
            plain, latin, there = least(ours(case), ours(case, design="latin"), theirs, turns=3)
        times = map(duration, [many * plain, few * latin, many * there])
        yield name, f"{wanted:g}", f"{many / few:.1f}", f"{latin / plain:.2f}", *times


def cost_of_observing() -> float:
    """The time of a run that observes the overlap, over that of a plain one."""
    observe = {"overlap": lambda batch: ((batch.marginals @ SPINS.states) ** 2).mean(axis=1)}
    observing, plain = least(ours(LATTICE, observe=observe), ours(LATTICE))
    return observing / plain
