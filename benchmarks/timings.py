"""For each name of a case on standard input, print the seconds that one call of it takes.

This uses only what release 1.1.0 offers, so that compare.py can run it under another revision.
"""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import stats

import rlbp

IMAGES = Path(__file__).parent.parent / "data/images"
GREY = rlbp.load_image(IMAGES / "astronaut.png")[..., 0]
PAPER, GAUSSIAN = (8, 0.4, 0.5), stats.norm(0, 1)  # q, α and σ for the image, and the spins' fields
SPINS = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)
SAMPLE_SPINS = "`sample_loopy_bp`, 8×8, q = 2, 10,000 samples"
SAMPLE_IMAGE = "`simulate_mse`, 64×64, q = 8, 10,000 samples"


def cases() -> dict[str, Callable[[], Any]]:
    rng = np.random.default_rng(0)
    normals = itertools.cycle([*map(stats.norm, rng.normal(0, 0.3, 200), rng.uniform(0.1, 2, 200))])
    large = rlbp.spin_model(rlbp.lattice(256, 256), 2, 0.2)
    potts = rlbp.spin_model(rlbp.lattice(64, 64), 5, 0.5)
    regular = rlbp.spin_model(nx.random_regular_graph(4, 200, seed=0), 2, 0.4)
    picture = rng.normal(rlbp.load_image(IMAGES / "coffee_large.png", 32, (256, 384)), 2)
    return {
        "`loopy_bp`, 8×8, q = 2": partial(rlbp.loopy_bp, SPINS, rng.normal(size=SPINS.n)),
        "`loopy_bp`, 64×64, q = 5": partial(rlbp.loopy_bp, potts, rng.normal(size=potts.n)),
        "`replica_bp`, 8×8, q = 2": lambda: rlbp.replica_bp(SPINS, next(normals)),
        "`replica_bp`, 256×256, q = 2": partial(rlbp.replica_bp, large, GAUSSIAN),
        "`moment_bp`, 200 vertices, q = 2": partial(
            rlbp.moment_bp, regular, GAUSSIAN, start="ordered"
        ),
        SAMPLE_SPINS: partial(rlbp.sample_loopy_bp, SPINS, GAUSSIAN, 10_000),
        "`predict_mse`, 64×64, q = 8": partial(rlbp.predict_mse, GREY, *PAPER),
        SAMPLE_IMAGE: partial(rlbp.simulate_mse, GREY, *PAPER, samples=10_000),
        "`restore`, 384×256 in colour, q = 32": partial(
            rlbp.restore, picture, 32, 0.4, 2, "absolute"
        ),
    }


def main() -> None:
    known = cases()
    for line in sys.stdin:
        began, calls = time.perf_counter(), 0
        while time.perf_counter() - began < 0.5:  # short cases are repeated
            known[line.strip()]()
            calls += 1
        print((time.perf_counter() - began) / calls, flush=True)


if __name__ == "__main__":
    main()
