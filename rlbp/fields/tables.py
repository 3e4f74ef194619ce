"""Distributions for which scipy has no quick quantiles, tabulated once.

Each has a `rule`, as in rules.py, and a `quantile` function to draw with.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..kernels.jit import Array
from .rules import Rule, require_unit_mass

MAX_PANELS = 5000  # a density that is all noise would be split for ever
_GAUSS = legendre.leggauss(8)
_ENDS = np.concatenate([[-1], legendre.Legendre.basis(8).deriv().roots(), [1]])
_LOBATTO = _ENDS, 2 / (72 * legendre.Legendre.basis(8)(_ENDS) ** 2)
_OUTWARDS = np.sinh(np.append(np.arange(0, 20, 0.25), np.arange(20, 236)))  # to beyond 1e100


class Atoms:
    """Finitely many values, in rising order."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights = np.asarray(values, float), weights

    def rule(self, step: float, reach: float) -> Rule:
        return self.values, np.log(self.weights)

    def quantile(self, p: Array) -> Array:
        return self.values.take(np.searchsorted(self.weights.cumsum(), p), mode="clip")


def _one_density(pdf: Callable[..., Array], h: float) -> Array | float:
    try:
        return pdf(h)
    except OverflowError:
        return 0.0


class Density:
    """A density that is smooth on each of some panels, for Gauss-Legendre rules.

    scipy's own fast inversion can lose one of two distant humps in silence, and misses the far
    tails that the rules need.
    """

    def __init__(self, pdf: Callable[[Array], Array], edges: Array, smooth: bool = False) -> None:
        self.pdf, self.low, self.high = pdf, edges[:-1], edges[1:]
        try:
            with np.errstate(all="ignore"):
                pdf(edges)
        except (TypeError, ValueError):  # written with `if` or `math`, for one number at a time
            self.pdf = np.vectorize(partial(_one_density, pdf), otypes=[float])
        if not smooth:
            self._split_rough_panels()
        masses = self._weigh(self.low, self.high)[1].sum(axis=1)
        self.mass = masses.sum()
        require_unit_mass(self.mass, "density integrates", 1e-4)
        self.low, self.high, masses = (part[masses > 0] for part in (self.low, self.high, masses))
        self.tail = np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1])  # from each panel on

    @classmethod
    def around(
        cls, pdf: Callable[[Array], Array], support: Array, centre: float = 0, width: float = 1
    ) -> "Density":
        """With panels that widen away from the centre."""
        low, high = map(float, support)
        edges = min(max(centre, low), high) + width * np.append(-_OUTWARDS, _OUTWARDS)
        even = np.linspace(low, high, 17) if math.isfinite(high - low) else np.empty(0)
        return cls(pdf, np.unique(np.append(edges.clip(low, high), even)))

    def _weigh(self, low: Array, high: Array, rule: Rule = _GAUSS) -> Rule:
        """The nodes of these panels, and the probability that each stands for."""
        half = (high - low)[:, None] / 2
        nodes = low[:, None] + half * (1 + rule[0])
        with np.errstate(all="ignore"):  # formulas overflow far out, and some have poles
            density = np.nan_to_num(self.pdf(nodes.ravel()), posinf=0).reshape(nodes.shape)
        if density.min() < -1e-9:
            raise ValueError(
                f"the density of fields is negative at {nodes.flat[density.argmin()]:.3g}. "
                "Give the ends of its support, as a and b."
            )
        return nodes, density.clip(0) * half * rule[1]

    def _split_rough_panels(self) -> None:
        """Halve each panel until two rules agree on it. One has the ends, so it sees any jump."""
        low, high, edges = self.low, self.high, [self.low, self.high[-1:]]
        for _ in range(100):
            inner, outer = (self._weigh(low, high, r)[1].sum(axis=1) for r in (_GAUSS, _LOBATTO))
            rough = np.abs(inner - outer) > 1e-11
            if not rough.any() or sum(map(len, edges)) > MAX_PANELS:
                break
            edges.append((low[rough] + high[rough]) / 2)
            low, high = np.append(low[rough], edges[-1]), np.append(edges[-1], high[rough])
        cuts = np.unique(np.concatenate(edges))
        self.low, self.high = cuts[:-1], cuts[1:]

    def _pieces(self, reach: float, count: int) -> tuple[Array, Array]:
        keep = self.tail > special.ndtr(-reach)
        cuts = np.linspace(self.low[keep], self.high[keep], count + 1, axis=1)
        return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()

    def rule(self, step: float, reach: float) -> Rule:
        nodes, weights = self._weigh(*self._pieces(reach, math.ceil(0.5 / step)))
        return nodes.ravel(), np.log(weights.ravel() / self.mass)

    @cached_property
    def _cdf(self) -> tuple[Array, Array]:
        low, high = self._pieces(reach=8, count=256)
        masses = self._weigh(low, high)[1].sum(axis=1) / self.mass
        below = np.append(0, masses.cumsum())
        probabilities = np.column_stack([below[:-1], below[1:]])
        return probabilities.ravel(), np.column_stack([low, high]).ravel()

    def quantile(self, p: Array) -> Array:
        return np.interp(p, *self._cdf)
