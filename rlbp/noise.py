"""The noise on an image: p(h | I) of Eq. 41, or any other, and the error that it causes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .fields import Fields
from .support.types import Array, ScipyDistribution

Noise = Callable[[int], ScipyDistribution]


class NoisyChannel:
    """One colour channel's true levels, with the distribution of each noisy pixel as `fields`."""

    def __init__(self, levels: Array, sigma: float, noise: Noise | None) -> None:
        from scipy import stats

        self.levels, self.sigma = levels, float(sigma)
        self.by_level = {} if noise is None else _by_level(noise, np.unique(levels).astype(int))
        each: Any = stats.norm(levels, sigma)
        if self.by_level:
            index = np.unique(levels, return_inverse=True)[1]
            laws = [*self.by_level.values()]
            each = [laws[k] for k in index]
            # As one distribution, Gaussian noise gives the same draws however it is stated.
            if all(type(getattr(law, "dist", None)) is type(stats.norm) for law in laws):
                each = stats.norm(*np.array([(law.mean(), law.std()) for law in laws])[index].T)
        self.fields = Fields(each, range(len(levels)))

    def expected_errors(self, thresholds: Array) -> Array:
        """Eq. 47 for each pixel, which is restored to level s or higher above thresholds[:, s]."""
        tails = special.ndtr((self.levels[:, None] - thresholds) / self.sigma)
        for level, law in self.by_level.items():
            survival = getattr(law, "ccdf", None) or getattr(law.sf, "evaluate", law.sf)
            tails[self.levels == level, 1:] = survival(thresholds[self.levels == level, 1:])
        probabilities = -np.diff(tails, append=0)
        squares = (np.arange(thresholds.shape[1]) - self.levels[:, None]) ** 2
        return np.einsum("is,is->i", probabilities, squares)


def _by_level(noise: Noise, levels: Array) -> dict[int, Any]:
    example = "such as lambda level: scipy.stats.laplace(level, 0.4)"
    if not callable(noise) or hasattr(noise, "rvs"):
        raise TypeError(f"noise must be a function from a level to a distribution, {example}")
    laws = {level: noise(level) for level in levels.tolist()}
    if not all(hasattr(law, "sf") or hasattr(law, "ccdf") for law in laws.values()):
        raise TypeError(f"noise must return a scipy distribution with a cdf, {example}")
    return laws
