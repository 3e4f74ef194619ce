"""scipy's new-style distributions, such as scipy.stats.Uniform(), as Distributions."""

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

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Sum over the integers, or integrate through the quantiles."""
        if _is_discrete(self.variable):
            nodes, logs = rules.integers(self.variable.logpmf, self.median.ravel(), cutoff)
            return nodes[rows], logs[rows]
        checks.memory(
            f"integrating {self.median.size:,} distinct fields",
            64 * self.median.size * cutoff / step,
        )
        nodes, logs = rules.quantiles(self.variable.icdf, self.variable.iccdf, step, cutoff)
        return nodes[rows], logs


def _is_discrete(variable: Any) -> bool:
    return any(cls.__name__ == "DiscreteDistribution" for cls in type(variable).mro())


def has_only_a_density(variable: Any) -> bool:
    """Tell whether this is one continuous distribution whose quantiles scipy must search for."""
    for method in (variable.icdf, variable.cdf):
        try:
            method(0.5, method="formula")
            return False
        except NotImplementedError:
            continue
    return not _is_discrete(variable) and np.ndim(variable.support()[0]) == 0


def _rebuilt(cls: type, state: dict[str, Any]) -> Any:
    """Copying or unpickling a Normal makes scipy build a standard one; this does not."""
    variable: Any = object.__new__(cls)
    vars(variable).update(state)
    return variable


def with_parameters_by_label(variable: Any, labels: Labels) -> Any:
    """Match a distribution's parameters to the vertices by label, as far as it has kept labels."""
    given = getattr(variable, "_original_parameters", {})
    if any(map(is_keyed, given.values())):
        variable = _rebuilt(type(variable), vars(variable) | {"_original_parameters": dict(given)})
        variable._update_parameters(**by_label(given, labels))
    elif given and min(map(np.size, given.values())) > 1 and [*labels] != [*range(len(labels))]:
        checks.warn(
            "the parameters of fields are read by position: if they were Series, scipy's new-style "
            "distributions have dropped their labels. Classic ones, such as scipy.stats.norm(mean, "
            "width), keep them."
        )
    return variable
