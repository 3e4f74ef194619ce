"""Every way to give a distribution, turned into the one interface of `rules.Distribution`."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..support import checks
from ..support.labels import is_keyed
from ..support.types import Array, Labels
from . import rules
from .classic import ClassicDistribution, by_label, distinct, parameters_of
from .newstyle import NewStyleDistribution, needs_a_table, with_parameters_by_label
from .rules import Distribution
from .tabulated import Density, Discrete

ANGLES = ("vonmises", "wrapcauchy")  # the families whose values wrap round
_JOINT = (
    "The fields of different vertices must be independent. If yours are correlated, draw them "
    "yourself, and give sample_loopy_bp the array of shape (samples, n)."
)


class Fixed(Distribution):
    """Fields that do not vary."""

    def __init__(self, values: Array) -> None:
        (self.values,), self.index = distinct([values])

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Repeat the values."""
        return np.broadcast_to(self.values[self.index], shape)

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Return one node for each row."""
        return self.values[rows, None], np.zeros(1)


class Mixture(Distribution):
    """A scipy.stats.Mixture, component by component: its own quantiles all but jump."""

    def __init__(self, mixture: Any) -> None:
        self.parts = [as_distribution(component, ()) for component in mixture.components]
        self.shares = np.asarray(mixture.weights, float)

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Give each component its share of the range of p, stretched to the whole range."""
        ends = self.shares.cumsum()
        choice = np.searchsorted(ends[:-1], p, side="right")
        values = np.empty(p.shape)
        for index, part in enumerate(self.parts):
            chosen = choice == index
            stretched = 1 - (ends[index] - p[chosen]) / self.shares[index]
            values[chosen] = part.draw_at(rng, stretched.clip(2**-53, 1 - 2**-53)[:, None])[:, 0]
        return values

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Join the components' rules, each weighted by its share."""
        nodes, logs = zip(*(part.rule(step, cutoff, rows) for part in self.parts), strict=True)
        shared = [part + np.log(share) for part, share in zip(logs, self.shares, strict=True)]
        return np.concatenate(nodes, axis=None), np.concatenate(shared, axis=None)


class KernelDensity(Distribution):
    """A scipy.stats.gaussian_kde. It is as smooth as its kernel, so an even grid serves."""

    def __init__(self, kde: Any) -> None:
        from scipy import stats

        if kde.d != 1:
            raise ValueError(f"a gaussian_kde must have one dimension, not {kde.d}. {_JOINT}")
        methods, plain = ("pdf", "evaluate", "__call__", "logpdf", "resample"), stats.gaussian_kde
        if any(getattr(type(kde), name) is not getattr(plain, name) for name in methods):
            raise TypeError(
                f"fields is a {type(kde).__name__}, which is no longer a sum of Gaussians. Give "
                "its density as the _pdf of an rv_continuous, or pass an ecdf of its draws."
            )
        self.kde = kde
        self.width = float(np.sqrt(kde.covariance[0, 0]))
        # Cells much narrower than the kernel, each with its weight, mean and variance, stand for
        # the data to about 1e-9, at a cost that does not grow with their number.
        data = kde.dataset[0]
        cell = np.unique(np.round(200 * data / self.width), return_inverse=True)[1]
        weights = kde.weights.clip(1e-300)
        self.shares = np.bincount(cell, weights)
        self.means = np.bincount(cell, weights * data) / self.shares
        spread = np.bincount(cell, weights * (data - self.means[cell]) ** 2) / self.shares
        self.variances = self.width**2 + spread

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Draw with scipy."""
        return self.kde.resample(shape[0] * shape[1], seed=rng).reshape(shape)

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Return the trapezoid rule, with `step` and `cutoff` in widths of the kernel."""
        spacing, margin = step * self.width, cutoff * self.width
        # The grid skips the gaps between far-apart runs of data.
        gaps = np.flatnonzero(np.diff(self.means) > 2 * margin) + 1
        runs = np.split(self.means, gaps)
        nodes = np.concatenate([np.arange(r[0] - margin, r[-1] + margin, spacing) for r in runs])
        peaks = np.log(spacing * self.shares / np.sqrt(2 * np.pi * self.variances))
        logs = [  # in parts, to keep the array of nodes by cells small
            special.logsumexp(peaks - (part[:, None] - self.means) ** 2 / (2 * self.variances), 1)
            for part in np.array_split(nodes, 1 + len(nodes) * len(peaks) // 2**20)
        ]
        return nodes, np.concatenate(logs)


def is_distribution(value: Any) -> bool:
    """Tell whether this looks like one of scipy's distributions."""
    signs = (
        "cdf",
        "rvs",
        "resample",
        "probabilities",
    )  # a gaussian_kde and an ecdf have the last two
    is_data = is_keyed(value) or hasattr(value, "coords")  # pandas and xarray also `resample`
    return not is_data and any(hasattr(value, name) for name in signs)


def _angle(family: Any, given: dict[str, Any]) -> Distribution:
    """A distribution of angles. What loc and scale move past one end comes back at the other."""
    from scipy import stats

    line = stats.vonmises_line if family.name == "vonmises" else family  # covers exactly one turn
    if not np.any(line.cdf(line.a, **given) + line.sf(line.b, **given) > 1e-15):
        return ClassicDistribution(line, given)
    if any(map(np.ndim, given.values())):
        raise ValueError(f"give fields as a list, with one {family.name} for each vertex")
    low, high = line.support(**given)
    turns = np.arange((low - line.b) // math.tau, (high - line.a) // math.tau + 1)[:, None]
    return Density.around(
        lambda h: line.pdf(h + math.tau * turns, **given).sum(axis=0), (line.a, line.b)
    )


def _empirical(steps: Any) -> Discrete:
    """The distribution of the `cdf` or `sf` of a scipy.stats.ecdf."""
    weights = np.abs(np.diff(steps.probabilities, prepend=steps.evaluate(-np.inf)))
    rules.require_unit_mass(weights.sum(), "uncensored values sum", 1e-7)
    return Discrete(checks.array("fields", steps.quantiles), weights)


def as_distribution(value: Any, labels: Labels) -> Distribution:
    """Adapt a scipy distribution, a number or an array, for vertices with these labels."""
    if not is_distribution(value):
        return Fixed(checks.array("fields", value))
    from scipy import stats

    classic = stats.rv_continuous | stats.rv_discrete
    if isinstance(value, classic):  # not frozen here, which would rebuild it without its state
        if value.shapes:
            raise TypeError(
                f"fields needs its parameters: write {value.name}({value.shapes}). If it has state "
                "that this would lose, make them attributes too, not arguments of its formulas."
            )
        return ClassicDistribution(value, {})
    if isinstance(getattr(value, "dist", None), classic):
        given = by_label(parameters_of(value), labels)
        is_angle = value.dist.name in ANGLES
        return _angle(value.dist, given) if is_angle else ClassicDistribution(value.dist, given)
    if isinstance(value, stats.Mixture):
        return Mixture(value)
    if isinstance(value, stats.gaussian_kde):
        return KernelDensity(value)
    steps = getattr(value, "cdf", value)
    if hasattr(steps, "probabilities"):
        return _empirical(steps)
    if not hasattr(value, "iccdf"):
        raise TypeError(
            f"fields must be a one-dimensional scipy.stats distribution, not "
            f"{type(value).__name__}. {_JOINT}"
        )
    value = with_parameters_by_label(value, labels)
    if type(value) in (stats.Normal, type(stats.Normal())) and not np.isnan(value.sigma).any():
        return ClassicDistribution(stats.norm, {"loc": value.mu, "scale": value.sigma})
    if needs_a_table(value):
        return Density.around(value.pdf, value.support())
    return NewStyleDistribution(value)
