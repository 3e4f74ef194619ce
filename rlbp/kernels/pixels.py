"""The posteriors of `denoise`: the LBP of lanes.py, with one tile of a picture in each lane."""

from ..support.types import Array
from . import simd, vector_math
from .jit import kernel
from .lanes import Problem, Stage, sweep_once
from .layout import edges_of
from .schedule import BOTH_PASSES
from .simd import load, store


@kernel
def likelihoods(h: Array, precision: Array, levels: Array, unary: Array) -> None:
    """Set unary (n, q, LANES) to exp(-precision (h - level)² / 2). h is (n, LANES)."""
    for i in range(len(h)):
        factor = -0.5 * load(precision, (i, 0))
        for s in range(len(levels)):
            distance = load(h, (i, 0)) - levels[s]
            store(unary, (i, s, 0), vector_math.exp(factor * distance * distance))


@kernel
def sweep(
    problem: Problem,
    stage: Stage,
    unary: Array,
    levels: Array,
    report: Array,
    out: Array,
    count: int,
) -> None:
    """Sweep `count` times, and set out (3, n, LANES) to each pixel's mean, variance and likelihood.

    The product of the messages into a pixel is what all the other pixels predict for it. The
    likelihood is that of the pixel's observed value under this prediction. `report` is as in
    lanes.py.
    """
    old_mode = simd.swap_denormal_mode(simd.FLUSH_TO_ZERO)
    problem.pending[:] = BOTH_PASSES
    for _ in range(count):
        sweep_once(problem, stage, unary, report)

    weights = simd.registers(problem.constant_q)
    for i in range(len(unary)):
        for s in range(len(weights)):
            store(weights, (s, 0), 1.0)
        for edge in edges_of(problem.graph, i):
            for s in range(len(weights)):
                store(weights, (s, 0), load(weights, (s, 0)) * load(problem.messages, (edge, s, 0)))

        # `weights` holds the prediction, and now becomes the belief.
        prediction_norm = belief_norm = mean = variance = simd.full_like(weights, 0.0)
        for s in range(len(weights)):
            belief = load(weights, (s, 0)) * load(unary, (i, s, 0))
            prediction_norm += load(weights, (s, 0))
            belief_norm += belief
            mean += belief * levels[s]
            store(weights, (s, 0), belief)
        mean = mean / belief_norm
        for s in range(len(weights)):
            variance += load(weights, (s, 0)) * (mean - levels[s]) * (mean - levels[s])
        store(out, (0, i, 0), mean)
        store(out, (1, i, 0), variance / belief_norm)
        store(out, (2, i, 0), belief_norm / prediction_norm)
    simd.swap_denormal_mode(old_mode)
