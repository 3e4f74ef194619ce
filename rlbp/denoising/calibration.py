"""What `denoise` learns from the noisy picture: the weight of the prior, and how much to blur."""

import math
from dataclasses import replace

import numpy as np

from ..support import parallel
from ..support.types import Array
from .tiles import Plane

MAX_TRIALS = 16  # of alpha
BLUR_RADII = (1, 1.7, 3, 5, 9)  # in pixels
REGION_QUANTILES = [0.4, 0.7, 0.9]  # of roughness, which part smooth regions from detailed ones
MAX_CHANGE = 6.0  # deviations of the noise, within which a blur may stand in for the mean


def search_alpha(planes: list[Plane], step: float) -> dict[float, float]:
    """Climb from alpha = 1 by factors of `step` to the best score, and return all the scores.

    The last trial is the peak of the parabola through the best score and its two neighbours.
    """
    scores = {k: _score(planes, step**k) for k in (-1, 0)}
    best = max(scores, key=scores.__getitem__)
    while (untried := {best - 1, best + 1} - scores.keys()) and len(scores) < MAX_TRIALS:
        (k,) = untried
        scores[k] = _score(planes, step**k)
        best = k if scores[k] > scores[best] else best
    by_alpha = {step**k: score for k, score in scores.items()}
    if not untried and (curvature := 2 * scores[best] - scores[best - 1] - scores[best + 1]) > 0:
        peak = step ** (best + (scores[best + 1] - scores[best - 1]) / (2 * curvature))
        by_alpha[peak] = _score(planes, peak)
    return dict(sorted(by_alpha.items()))


def _score(planes: list[Plane], alpha: float) -> float:
    """The mean log-likelihood of a pixel given all the others: a leave-one-out cross-validation."""
    logs = []
    for plane, (_, _, likelihood) in zip(planes, _solve_patches(planes, alpha), strict=True):
        observed = ... if plane.missing is None else ~plane.at_patches(plane.missing)
        logs.append(np.log(likelihood[observed].clip(1e-30), dtype=float).ravel())
    return float(np.concatenate(logs).sum() / max(1, sum(map(len, logs))))


def _solve_patches(planes: list[Plane], alpha: float) -> list[Array]:
    """For each plane, the means, variances and likelihoods of its patches, (3, patches, H, W)."""
    tasks = [(plane, *task) for plane in planes for task in plane.tasks(plane.patches())]
    results = parallel.run(lambda task: task[0].solve(task[1], task[2], alpha), tasks, None)
    solved = [np.array(posterior[:3]) for _, posterior in results]
    # Consecutive tasks have the same patches, on the two sets of levels.
    means = [(one + other) / 2 for one, other in zip(solved[::2], solved[1::2], strict=True)]
    return np.split(np.concatenate(means, axis=1), len(planes), axis=1)


def _loop_gain(plane: Plane, alpha: float) -> float:
    """How much more a pixel's mean responds to its own value than its variance implies.

    For an exact posterior, d mean / dh is variance / σ². LBP counts a pixel's value again when it
    returns round a loop. This measures the response to a small random change of every pixel.
    """
    signs = np.random.default_rng(0).integers(2, size=plane.h.shape, dtype=np.int8) * 2 - 1
    perturbed = replace(plane, h=plane.h + signs * np.float32(plane.sigma / 4))
    (before, variance, _), (after, _, _) = _solve_patches([plane, perturbed], alpha)
    response = np.mean((after - before) * plane.at_patches(signs)) * 4 * plane.sigma
    return float(np.clip(response / max(variance.mean(), 1e-9), 1, 4))


def reduce_staircasing(plane: Plane, mean: Array, variance: Array, alpha: float) -> None:
    """Blend a blur of the observations into the mean, in place, as far as that lowers the error.

    A prior that spares edges turns a gentle slope into steps, which a blur does not. The error of
    a blend follows, without the clean picture, from Stein's unbiased risk estimate (SURE):

        Σ (estimate - h)² + 2σ² Σ d estimate / dh + constant

    That is a parabola in the blur's share. Each region takes the radius and share that gain most.
    """
    from scipy import ndimage

    h = plane.h if plane.missing is None else np.where(plane.missing, mean, plane.h)
    mean_response = _loop_gain(plane, alpha) * variance  # σ² d mean / dh
    roughness = ndimage.uniform_filter(np.square(ndimage.gaussian_filter(mean, 3) - mean), 15)
    quantiles = REGION_QUANTILES if h.size > 10_000 else []
    region = np.digitize(roughness, np.quantile(roughness[::4, ::4], quantiles)).astype(np.uint8)
    del roughness
    best_gain, best_change = np.zeros(len(quantiles) + 1), np.zeros_like(mean)

    def by_region(values: Array) -> Array:
        """The sum over each region. It goes strip by strip, since bincount copies its input."""
        strips = zip(np.array_split(region, 16), np.array_split(values, 16), strict=True)
        return np.sum(
            [np.bincount(r.ravel(), v.ravel(), len(best_gain)) for r, v in strips], axis=0
        )

    for radius in BLUR_RADII:
        change = ndimage.gaussian_filter(h, radius) - mean
        is_small = np.abs(change) < MAX_CHANGE * plane.sigma  # so that a star is not smeared
        change *= is_small
        # d blur / dh is the kernel's central weight, which is a product over the two axes.
        centres = (ndimage.gaussian_filter(np.eye(1, n, n // 2)[0], radius).max() for n in h.shape)
        blur_response = float(math.prod(centres) * plane.sigma**2)
        slope = by_region((h - mean) * change + is_small * (mean_response - blur_response))
        curvature = by_region(change * change)
        share = (slope / (curvature + 1e-30)).clip(0, 1)
        gain = share * (2 * slope - share * curvature)
        is_better = (gain > best_gain)[region]
        np.copyto(best_change, change * share.astype(np.float32)[region], where=is_better)
        best_gain = np.maximum(best_gain, gain)
    mean += best_change
