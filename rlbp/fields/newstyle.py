"""scipy's new-style distributions, such as scipy.stats.Uniform(), as Distributions."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..support import checks
from ..support.labels import is_keyed
from ..support.types import Array, Labels
from . import rules
from .classic import by_label


class NewStyleDistribution(rules.Distribution):
    """An adapter for one of them, with scalar parameters or one for each vertex."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.median = np.asarray(variable.median(), float)
        if self.median.ndim > 1 or np.isnan(self.median).any():
            raise ValueError(
                f"fields must have valid parameters, at most one per vertex, not {variable!r}. "
                "scipy turns a zero width into NaN here: use scipy.stats.norm(mu, 0), or numbers."
            )
        self.index = np.arange(self.median.size).reshape(self.median.shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Draw with scipy."""
        values = self.variable.sample(shape if self.median.size == 1 else shape[:1], rng=rng)
        return np.asarray(values, float).reshape(shape)

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Return the quantiles at p, if scipy has a formula for them."""
        if _has_formula(self.variable.icdf):
            return np.asarray(self.variable.icdf(p), float)
        return super().draw_at(rng, p)

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Sum over the integers, or integrate through the quantiles."""
        if _is_a(self.variable, "DiscreteDistribution"):
            nodes, logs = rules.integers(self.variable.logpmf, self.median.ravel(), cutoff)
            return nodes[rows], logs[rows]
        checks.memory(
            f"integrating {self.median.size:,} distinct fields",
            64 * self.median.size * cutoff / step,
        )
        nodes, logs = rules.quantiles(self.variable.icdf, self.variable.iccdf, step, cutoff)
        return nodes[rows], logs


def _is_a(variable: Any, base: str) -> bool:
    """Whether it derives from this class of scipy's, which cannot be imported publicly."""
    return any(cls.__name__ == base for cls in type(variable).mro())


def needs_a_table(variable: Any) -> bool:
    """Tell whether to tabulate the density, because scipy's quantiles are slow or inaccurate.

    They are inaccurate, for example, when `truncate` keeps only a far tail. Then the quantiles
    counted from below differ from those counted from above.
    """
    if _is_a(variable, "DiscreteDistribution"):
        return False
    is_one = np.ndim(variable.support()[0]) == 0
    own = set() if type(variable).__module__.startswith("scipy.") else {*vars(type(variable))}
    replaces_density = bool(own & {"pdf", "_pdf_formula"}) and "_icdf_formula" not in own
    if is_one and (replaces_density or not any(map(_has_formula, (variable.icdf, variable.cdf)))):
        return True
    p = np.array([[0.21], [0.47], [0.83]])
    with np.errstate(all="ignore"):
        below, above = variable.icdf(p), variable.iccdf(1 - p)
        agree = np.abs(below - above) <= 1e-8 * np.ptp(below, axis=0) + 1e-12 * np.abs(below)
    is_accurate = (agree & np.isfinite(below)).all() or np.isnan(variable.support()).any()
    if not is_accurate and not is_one:
        raise ValueError(
            f"scipy cannot compute the quantiles of {variable!r} accurately. Use a classic "
            "distribution such as scipy.stats.truncnorm, or a list of one for each vertex."
        )
    return not is_accurate


def _has_formula(method: Any) -> bool:
    with suppress(NotImplementedError):
        return method(0.5, method="formula") is not None
    return False


def with_parameters_by_label(variable: Any, labels: Labels) -> Any:
    """Match a distribution's parameters to the vertices by label, or refuse if it has lost them.

    scipy keeps the parameters as they were given only in private attributes. Without those, we
    refuse parameters for each vertex of a labelled graph.
    """
    given = (
        getattr(variable, "_original_parameters", {})
        if hasattr(variable, "_update_parameters")
        else {}
    )
    if any(map(is_keyed, given.values())):
        # A copy, made by hand because copy.copy would turn a Normal into a standard one.
        state = vars(variable) | {"_original_parameters": dict(given)}
        variable = object.__new__(type(variable))
        vars(variable).update(state)
        variable._update_parameters(**by_label(given, labels))

    # scipy drops the labels if all the parameters of a distribution have one shape. A transformed
    # one mixes the parameters of several, so there any bare array may have been a Series.
    has_arrays = not given or any(np.size(v) > 1 and not is_keyed(v) for v in given.values())
    were_arrays = 1 in map(np.size, given.values()) and not _is_a(
        variable, "TransformedDistribution"
    )
    is_per_vertex = np.size(variable.support()[0]) > 1
    if is_per_vertex and has_arrays and not were_arrays and [*labels] != [*range(len(labels))]:
        raise ValueError(
            "the parameters of fields may be in the graph's order, or may have been Series whose "
            "labels scipy's new-style distribution has dropped. Use a classic one, such as "
            "scipy.stats.norm(mean, width), or a dict with a distribution for each vertex."
        )
    return variable
