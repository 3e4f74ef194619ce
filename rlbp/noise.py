"""The noise on an image: p(h | I) of Eq. 41, or any other, and the error that it causes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .fields import Fields
from .fields.distributions import ANGLES, as_distribution
from .support.types import Array, ScipyDistribution

Noise = Callable[[int], ScipyDistribution]
EXAMPLE = "such as lambda level: scipy.stats.laplace(level, 0.4)"


class NoisyChannel:
    """One colour channel's true levels, with the distribution of each noisy pixel as `fields`."""

    def __init__(self, levels: Array, sigma: float, noise: Noise | None) -> None:
        from scipy import stats

        self.levels, self.sigma = levels, float(sigma)
        self.by_level = {} if noise is None else _by_level(noise, np.unique(levels).astype(int))
        each: Any = stats.norm(levels, sigma)
        if self.by_level:
            index = np.unique(levels, return_inverse=True)[1]
            parts: list[Any] = [as_distribution(law, ()) for law in self.by_level.values()]
            if any(part.index.size != 1 for part in parts):
                raise ValueError(f"noise must give one distribution for a level, {EXAMPLE}")
            each = [self.by_level[level] for level in levels.tolist()]
            # As one distribution, Gaussian noise gives the same draws however it is stated.
            if all(getattr(part, "normal", False) for part in parts):
                each = stats.norm(*np.array([[*part.loc, *part.scale] for part in parts])[index].T)
        self.fields = Fields(each, range(len(levels)))

    def expected_errors(self, thresholds: Array) -> Array:
        """Eq. 47 for each pixel, which is restored to level s or higher above thresholds[:, s]."""
        tails = special.ndtr((self.levels[:, None] - thresholds) / self.sigma)
        for level, law in self.by_level.items():
            tails[self.levels == level, 1:] = _survival(law, thresholds[self.levels == level, 1:])
        probabilities = -np.diff(tails, append=0)
        squares = (np.arange(thresholds.shape[1]) - self.levels[:, None]) ** 2
        return np.einsum("is,is->i", probabilities, squares)


def _by_level(noise: Noise, levels: Array) -> dict[int, Any]:
    if not callable(noise) or hasattr(noise, "rvs"):
        raise TypeError(f"noise must be a function from a level to a distribution, {EXAMPLE}")
    laws = {level: noise(level) for level in levels.tolist()}
    if not all(hasattr(law, "sf") or hasattr(law, "ccdf") for law in laws.values()):
        raise TypeError(f"noise must return a scipy distribution with a cdf, {EXAMPLE}")
    return laws


def _survival(law: Any, x: Array) -> Array:
    """The probability that the noisy value exceeds x."""
    rule = as_distribution(law, ()).rule(0.05, 7, np.zeros(1, int))
    nodes, logs = map(np.ravel, np.broadcast_arrays(*rule))
    order = nodes.argsort()
    nodes, beyond = nodes[order], np.append(np.exp(logs[order])[::-1].cumsum()[::-1], 0)
    # A discrete law is summed, since scipy's formulas may be wrong between its values.
    if len(nodes) == 1 or (hasattr(law, "pmf") and law.pmf(law.median()) > 0):
        return beyond[np.searchsorted(nodes, x, side="right")]
    survival = getattr(law, "ccdf", None) or getattr(law.sf, "evaluate", law.sf)
    wraps_round = hasattr(law, "dist") and law.dist.name in ANGLES
    if wraps_round or not np.allclose(survival(nodes), beyond[1:], atol=0.1):
        raise ValueError("this noise cannot be integrated: its cdf does not describe its draws")
    return survival(x)
