"""Distributions from scipy's classic interface, such as scipy.stats.norm(0, 1).

newstyle.py has the newer interface. In scipy's terms, `shapes` are a family's parameters other
than loc and scale. A row is one distinct set of all the parameters.
"""

from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import special

from ..support import checks
from ..support.labels import by_vertex
from ..support.types import Array, Labels
from . import rules
from .tabulated import Density, Discrete

_DENSITIES = {"_pdf", "_logpdf", "pdf", "_pmf", "_logpmf"}
FEW_TABLES = 16  # up to here, tables of our own give discrete quantiles faster than scipy does


def distinct(parameters: list[Array]) -> tuple[list[Array], Array]:
    """Find the distinct combinations of the parameters, which are scalars or (n,).

    Return each parameter's value in every combination, and each vertex's combination.
    """
    if not any(parameter.ndim for parameter in parameters):
        return [parameter.reshape(1) for parameter in parameters], np.zeros((), np.int64)
    try:
        columns = np.broadcast_arrays(*parameters)
    except ValueError:
        lengths = [parameter.shape for parameter in parameters]
        raise ValueError(f"the parameters of fields differ in shape: {lengths}") from None
    if columns[0].ndim > 1:
        raise ValueError(
            f"fields must have one value or set of parameters per vertex, not {columns[0].shape}"
        )
    # Number the combinations one parameter at a time, which is faster than np.unique(axis=0).
    code = np.zeros(columns[0].size, np.int64)
    first = code[:1]  # a position at which each combination occurs
    for parameter, column in zip(parameters, columns, strict=True):
        if parameter.size > 1:
            values, index = np.unique(column, return_inverse=True)
            _, first, code = np.unique(
                code * len(values) + index, return_index=True, return_inverse=True
            )
    return [np.ravel(column)[first] for column in columns], code.reshape(columns[0].shape)


def by_label(parameters: dict[str, Any], labels: Labels) -> dict[str, Any]:
    """Put each parameter that is keyed by vertex in the order of the labels."""
    return {name: by_vertex(f"{name} of fields", v, labels) for name, v in parameters.items()}


def parameters_of(frozen: Any) -> dict[str, Any]:
    """Return a frozen distribution's parameters by name. Refuse it if it may have lost state."""
    family = frozen.dist
    subclasses = [cls for cls in type(family).mro()[:-1] if not cls.__module__.startswith("scipy.")]
    members = {name: value for cls in subclasses for name, value in vars(cls).items()}
    data = [name for name, value in members.items() if name[0] != "_" and not callable(value)]
    if (data or "__init__" in members) and "_updated_ctor_param" not in members:
        raise ValueError(
            f"fields was frozen, which makes scipy build a new {type(family).__name__} from its "
            "defaults, so any state of its own is lost. Pass the object itself, without calling it."
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: given[name] for name in names if name in given}


class ClassicDistribution(rules.Distribution):
    """A member of one of scipy's families, as loc + scale × its standard form.

    Unlike scipy, this allows a scale of zero.
    """

    def __init__(self, family: Any, given: dict[str, Any]) -> None:
        from scipy import stats

        self.family = family
        self.discrete = isinstance(family, stats.rv_discrete)
        self.base = stats.rv_discrete if self.discrete else stats.rv_continuous
        self.normal = type(family) is type(stats.norm)
        named = {
            name: checks.array(f"{name} of fields", v, infinite=True) for name, v in given.items()
        }
        loc, scale = named.pop("loc", np.zeros(())), named.pop("scale", np.ones(()))
        shapes = [*named.values()]
        # Some families, such as poisson_binom, take a whole vector for one distribution.
        takes_vectors = shapes and np.ndim(family.support(*shapes)[0]) < max(map(np.ndim, shapes))
        if takes_vectors and shapes[0].ndim > 1:
            raise ValueError(f"give fields as a list, with one {family.name} for each vertex")
        self.vectors, shapes = (shapes, []) if takes_vectors else ([], shapes)
        (*self.shapes, self.loc, self.scale), self.index = distinct([*shapes, loc, scale])
        valid = np.isfinite(self.loc + self.scale) & (self.scale >= 0)
        every_shape = self._shapes(slice(None))
        if not valid.all() or (every_shape and np.isnan(self.family.support(*every_shape)).any()):
            raise ValueError(f"fields has invalid parameters for {family.name}: {given}")

    def _shapes(self, rows: Any) -> list[Array]:
        return self.vectors or [column[rows] for column in self.shapes]

    def _defines(self, *methods: str) -> bool:
        """Whether the family has its own formula for one of these, and not scipy's slow search.

        If a reader's subclass replaces the density of one of scipy's families, the other formulas
        of that family no longer hold.
        """
        below_base = [*takewhile(lambda cls: cls is not self.base, type(self.family).mro())]
        readers = [cls for cls in below_base if not cls.__module__.startswith("scipy.")]
        has_own_density = any(_DENSITIES & vars(cls).keys() for cls in readers)
        trusted = readers if has_own_density else below_base
        return any(method in vars(cls) for cls in trusted for method in methods)

    @cached_property
    def _tables(self) -> tuple[list[rules.Distribution], Array]:
        """A table for each distinct set of shape parameters, and each row's table."""
        # The column of zeros keeps this working for a family without shape parameters.
        columns, table_of = distinct([*self.shapes, np.zeros(len(self.loc))])
        return [self._tabulate(values[:-1]) for values in zip(*columns, strict=True)], table_of

    def _tabulate(self, shapes: tuple[float, ...]) -> rules.Distribution:
        family = self.family
        if hasattr(family, "xk"):  # made with rv_discrete(values=...)
            return Discrete(family.xk, family.pk)
        if hasattr(family, "_hbins"):  # an rv_histogram, whose quantiles serve if this name goes
            return Density(family.pdf, family._hbins, smooth=not self._lacks_quantiles)
        if self.discrete:
            values, logs = self._integers([*map(np.atleast_1d, shapes)], cutoff=7)
            return Discrete(values[0], np.exp(logs[0]))
        low, middle, high = (
            family.ppf([0.25, 0.5, 0.75], *shapes) if self._defines("_cdf") else (0, 0, 1)
        )
        support = family.support(*shapes)
        return Density.around(lambda h: family.pdf(h, *shapes), support, middle, high - low)

    def _integers(self, shapes: list[Array], cutoff: float) -> rules.Rule:
        if self._defines("_ppf", "_cdf"):
            centre = self.family.ppf([0.5], *shapes)
        else:  # scipy's search for the median never ends if the probabilities sum to under ½
            centre = np.clip([0], *self.family.support(*shapes))
        return rules.integers(lambda k: self.family.logpmf(k, *shapes), centre, cutoff)

    @property
    def _lacks_quantiles(self) -> bool:
        """Whether the family has a formula for its density, but none for its quantiles."""
        formulas = ("_pmf", "_logpmf") if self.discrete else ("_pdf", "_logpdf", "pdf")
        return self._defines(*formulas) and not self._defines("_ppf")

    @property
    def is_easier_to_draw(self) -> bool:
        """Whether scipy can draw from it, while a rule would need a table of its density."""
        return not self.discrete and self._lacks_quantiles and self._defines("_rvs")

    @property
    def _is_drawn_from_tables(self) -> bool:
        """Whether to draw from our own tables, because scipy would be slow."""
        return hasattr(self.family, "xk") or (self._lacks_quantiles and not self._defines("_rvs"))

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Draw with scipy, or from our own tables."""
        if self.normal:
            return self._placed(rng.standard_normal(shape))
        if self._is_drawn_from_tables:
            return self.draw_at(rng, rng.uniform(size=shape))
        shapes = self._shapes(self.index)
        if self.discrete:  # NumPy insists on integers for counts, such as a binomial's n
            shapes = [s.astype(int) if _is_whole(s) else s for s in shapes]
        return self._placed(self.family.rvs(*shapes, size=shape, random_state=rng).astype(float))

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Return the quantiles at p, unless scipy would have to search for them."""
        if self.normal:
            return self._placed(special.ndtri(p))
        is_few_integers = self.discrete and not self.vectors and len(self.loc) <= FEW_TABLES
        if self._is_drawn_from_tables or is_few_integers:
            values = np.empty(p.shape)
            tables, table_of = self._tables
            for k, table in enumerate(tables):
                chosen = np.broadcast_to(table_of[self.index] == k, p.shape[1])
                values[:, chosen] = table.draw_at(rng, p[:, chosen])
            return self._placed(values)
        if self._defines("_ppf"):
            return self._placed(self.family.ppf(p, *self._shapes(self.index)))
        return super().draw_at(rng, p)

    def _placed(self, values: Array) -> Array:
        """Scale and shift values of the standard form, in place."""
        values *= self.scale[self.index]
        values += self.loc[self.index]
        return values

    def rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """Shift and scale the rule of the standard form."""
        if not self.scale.any():
            return self.loc[rows, None], np.zeros(1)
        nodes, logs = self._standard_rule(step, cutoff, rows)
        return self.loc[rows, None] + self.scale[rows, None] * nodes, logs

    def _standard_rule(self, step: float, cutoff: float, rows: Array) -> rules.Rule:
        """The rule for loc = 0 and scale = 1."""
        shapes = self._shapes(rows)
        if self.normal:
            return rules.gaussian(step, cutoff)
        if self.discrete and not hasattr(self.family, "xk"):
            return self._integers(shapes, cutoff)
        if self.discrete or self._lacks_quantiles or hasattr(self.family, "_hbins"):
            tables, table_of = self._tables
            used, index = np.unique(table_of[rows], return_inverse=True)
            nodes, logs = rules.stack([tables[k].rule(step, cutoff, rows) for k in used])
            return nodes[index], logs[index]
        return rules.quantiles(
            lambda p: self.family.ppf(p, *shapes),
            lambda p: self.family.isf(p, *shapes),
            step,
            cutoff,
        )


def _is_whole(values: Array) -> bool:
    return bool(np.all(np.minimum(values, 1e18) // 1 == values))
