"""Quadrature rules, and the interface through which every distribution offers one.

A rule is a pair: the nodes h, and the logarithms of their weights. Far tails need logarithms.
Two numbers say how fine a rule is, both in standard deviations of a Gaussian:

step     the nodes are about as dense as a Gaussian's nodes this far apart
cutoff   the rule leaves out as much probability as a Gaussian has beyond this
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..support import checks
from ..support.types import Array

Rule = tuple[Array, Array]
MAX_NODES = 2**21


class Distribution(ABC):
    """One distribution of a field, or several of one family with different parameters.

    The distinct ones are numbered, and are called its rows. `index` holds each vertex's row, or
    is a scalar if all the vertices share one.
    """

    index: Array = np.zeros((), np.int64)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Draw fields, for the shape (samples, vertices). A subclass replaces this or `draw_at`."""
        return self.draw_at(rng, rng.uniform(size=shape))

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Turn uniform random numbers p, of shape (samples, vertices), into fields.

        They are the quantiles at p, where those are quick. Otherwise they are independent draws,
        which have the right distribution too, but gain nothing from a Latin hypercube.
        """
        return self.draw(rng, (p.shape[0], p.shape[1]))

    @abstractmethod
    def rule(self, step: float, cutoff: float, rows: Array) -> Rule:
        """Return nodes and log-weights that broadcast to (len(rows), nodes)."""


@lru_cache(maxsize=16)
def gaussian(step: float, cutoff: float) -> Rule:
    """Return the trapezoid rule for a standard Gaussian. Its arrays are shared, and read-only."""
    z = step * np.arange(-round(cutoff / step), round(cutoff / step) + 1)
    return checks.read_only(z), checks.read_only(np.log(step / np.sqrt(2 * np.pi)) - z * z / 2)


def quantiles(ppf: Any, isf: Any, step: float, cutoff: float) -> Rule:
    """Return the Gaussian's rule, moved to the same quantiles of another distribution.

    `ppf` and `isf` invert its distribution function and its survival function, one for each tail.
    """
    z, logs = gaussian(step, cutoff)
    tail = special.ndtr(z[z < 0])[:, None]
    return np.concatenate([ppf(tail), ppf(np.array([[0.5]])), isf(tail[::-1])]).T, logs


def integers(log_pmf: Any, centre: Array, cutoff: float) -> Rule:
    """Return the integers around the centre, out to where their probability is negligible."""
    negligible = special.log_ndtr(-cutoff)
    width = 16
    while True:
        values = centre + np.arange(-width, width + 1.0)[:, None]
        logs = log_pmf(values)
        mass = np.exp(logs).sum(axis=0)
        ended = logs[[0, -1]].max() < negligible
        width *= 2
        if (ended and mass.min() > 1 - 1e-7) or width * centre.size > MAX_NODES:
            break
    # Mass that is short may lie further out, unless the tails have died away altogether.
    keep = logs.max(axis=1) >= negligible
    is_cut = mass.min() < 1 - 1e-7 and np.exp(logs[[0, -1]]).any()
    if not ended or is_cut or keep.sum() > MAX_NODES:
        raise ValueError(
            "fields cannot be summed: a discrete distribution spreads over more than "
            f"{MAX_NODES:,} values, so perhaps its average diverges. Truncate it, or use a "
            "continuous one."
        )
    require_unit_mass(mass[np.abs(mass - 1).argmax()], "probabilities sum", 1e-7)
    return values[keep].T, logs[keep].T


def require_unit_mass(mass: float, what: str, tolerance: float) -> None:
    """Refuse a distribution whose total probability is not 1."""
    if not abs(mass - 1) <= tolerance:
        raise ValueError(
            f"fields is no distribution: its {what} to a mass of {mass:.8g}, not 1. Divide by "
            "that. If it is normalized, give its support, or move it near 0 with a width near 1."
        )


def stack(rules: list[Rule]) -> Rule:
    """Make rules of different lengths the rows of one, padded with nodes of weight zero."""
    count = max(len(nodes) for nodes, _ in rules)
    nodes = [np.pad(nodes, (0, count - len(nodes)), "edge") for nodes, _ in rules]
    logs = [np.pad(logs, (0, count - len(logs)), constant_values=-np.inf) for _, logs in rules]
    return np.array(nodes), np.array(logs)
