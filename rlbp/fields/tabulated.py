"""Distributions for which scipy has no quick quantiles, so that we tabulate them once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..support.types import Array
from .rules import Distribution, Rule, require_unit_mass

MAX_PANELS = 5000  # a density that is all noise would be split for ever
_GAUSS = legendre.leggauss(8)
_LOBATTO_NODES = np.concatenate([[-1], special.roots_jacobi(7, 1, 1)[0], [1]])
_LOBATTO = _LOBATTO_NODES, 2 / (72 * legendre.Legendre.basis(8)(_LOBATTO_NODES) ** 2)
# Distances from the centre that grow ever faster, to beyond 1e100.
_OUTWARDS = np.sinh(np.append(np.arange(0, 20, 0.25), np.arange(20, 236)))


class Discrete(Distribution):
    """Finitely many values, in rising order."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values = np.asarray(values, float)
        self.weights = weights

    def rule(self, step: float, cutoff: float, rows: Array) -> Rule:
        """Return all the values, which makes the sum exact."""
        return self.values, np.log(self.weights)

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Look up the values at these probabilities."""
        return self.values.take(np.searchsorted(self.weights.cumsum(), p), mode="clip")


class Density(Distribution):
    """A density that is cut into panels on which it is smooth, each with a Gauss-Legendre rule.

    scipy's own fast inversion can lose one of two distant humps in silence, and misses the far
    tails that the rules need.
    """

    def __init__(self, pdf: Callable[[Array], Array], edges: Array, smooth: bool = False) -> None:
        self.pdf = pdf
        self.low, self.high = edges[:-1], edges[1:]
        if not smooth:
            self._split_rough_panels()
        masses = self._weigh(self.low, self.high)[1].sum(axis=1)
        self.mass = masses.sum()
        require_unit_mass(self.mass, "density integrates", 1e-4)
        self.low, self.high, masses = (part[masses > 0] for part in (self.low, self.high, masses))
        self.tail = np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1])  # probability beyond

    @classmethod
    def around(
        cls,
        pdf: Callable[[Array], Array],
        support: Sequence[float],
        centre: float = 0,
        width: float = 1,
    ) -> "Density":
        """Cover the support with panels that widen away from the centre."""
        low, high = map(float, support)
        edges = min(max(centre, low), high) + width * np.append(-_OUTWARDS, _OUTWARDS)
        even = np.linspace(low, high, 17) if math.isfinite(high - low) else np.empty(0)
        return cls(pdf, np.unique(np.append(edges.clip(low, high), even)))

    def _weigh(self, low: Array, high: Array, rule: Rule = _GAUSS) -> Rule:
        """The nodes of these panels, and the probability that each stands for."""
        half = (high - low)[:, None] / 2
        nodes = low[:, None] + half * (1 + rule[0])
        try:
            with np.errstate(all="ignore"):  # formulas overflow far out, and some have poles
                density = np.nan_to_num(self.pdf(nodes.ravel()), posinf=0).reshape(nodes.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the density of fields must work on NumPy arrays, but failed: {error}. Write it "
                "with NumPy's functions and np.where, in place of math and if."
            ) from error
        if density.min() < -1e-9:
            raise ValueError(
                f"the density of fields is negative at {nodes.flat[density.argmin()]:.3g}. "
                "Give the ends of its support, as a and b."
            )
        return nodes, density.clip(0) * half * rule[1]

    def _split_rough_panels(self) -> None:
        """Halve each panel until the Gauss and the Lobatto rule agree on its probability.

        Lobatto's nodes include the ends of the panel, so it sees a jump anywhere in it.
        """
        low, high = self.low, self.high
        edges = [low, high[-1:]]
        for _ in range(100):
            gauss, lobatto = (self._weigh(low, high, r)[1].sum(axis=1) for r in (_GAUSS, _LOBATTO))
            rough = np.abs(gauss - lobatto) > 1e-11
            if not rough.any() or sum(map(len, edges)) > MAX_PANELS:
                break
            edges.append((low[rough] + high[rough]) / 2)
            low, high = np.append(low[rough], edges[-1]), np.append(edges[-1], high[rough])
        cuts = np.unique(np.concatenate(edges))
        self.low, self.high = cuts[:-1], cuts[1:]

    def _pieces(self, cutoff: float, count: int) -> tuple[Array, Array]:
        """The ends of `count` equal pieces of each panel that lies within the cutoff."""
        keep = self.tail > special.ndtr(-cutoff)
        cuts = np.linspace(self.low[keep], self.high[keep], count + 1, axis=1)
        return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()

    def rule(self, step: float, cutoff: float, rows: Array) -> Rule:
        """Cut the panels into more pieces for a smaller step, and join their rules."""
        nodes, weights = self._weigh(*self._pieces(cutoff, math.ceil(0.5 / step)))
        return nodes.ravel(), np.log(weights.ravel() / self.mass)

    @cached_property
    def _cdf(self) -> tuple[Array, Array]:
        """Probabilities, and their quantiles, finely enough for linear interpolation."""
        low, high = self._pieces(cutoff=8, count=256)
        masses = self._weigh(low, high)[1].sum(axis=1) / self.mass
        below = np.append(0, masses.cumsum())
        probabilities = np.column_stack([below[:-1], below[1:]])
        return probabilities.ravel(), np.column_stack([low, high]).ravel()

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Interpolate the values at these probabilities."""
        return np.interp(p, *self._cdf)
