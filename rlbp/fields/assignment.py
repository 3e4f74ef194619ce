"""The `fields` and `h` arguments: which vertex has which distribution."""

from typing import Any

import numpy as np

from ..model import distinct_objects, groups
from ..support import checks
from ..support.labels import by_column, by_vertex, is_table
from ..support.types import Array, Labels
from .distributions import Fixed, as_distribution, is_distribution

_ECDF_HINT = " If these are measurements of one distribution, pass scipy.stats.ecdf(values)."


class Fields:
    """Independent fields on the vertices with these labels.

    `parts` lists pairs of some vertices and their Distribution.
    """

    def __init__(self, fields: Any, labels: Labels) -> None:
        self.n = len(labels)
        fields = by_vertex("fields", fields, labels)
        is_list = isinstance(fields, list | tuple) or getattr(fields, "dtype", None) == "O"
        if is_list and any(map(is_distribution, fields)):
            _require_length("fields", len(fields), self.n)
            # In the order of first appearance, so that no draw depends on an object's address.
            distinct, index = distinct_objects(list(fields))
            self.parts = [
                (vertices, as_distribution(distinct[k], labels)) for k, vertices in groups(index)
            ]
            if any(distribution.index.size != 1 for _, distribution in self.parts):
                raise ValueError("each entry in a list of fields must be for one vertex")
        else:
            distribution = as_distribution(fields, labels)
            if distribution.index.ndim:
                hint = _ECDF_HINT if isinstance(distribution, Fixed) else ""
                _require_length("fields", len(distribution.index), self.n, hint)
            self.parts = [(np.arange(self.n), distribution)]

    def draw(self, rng: np.random.Generator, samples: int) -> Array:
        """Draw realizations of the fields, as (samples, n)."""
        return self._joined([part.draw(rng, (samples, len(own))) for own, part in self.parts])

    def draw_at(self, rng: np.random.Generator, p: Array) -> Array:
        """Turn uniform random numbers p, of shape (samples, n), into realizations."""
        shares = [p] if len(self.parts) == 1 else [p[:, own] for own, _ in self.parts]
        return self._joined(
            [d.draw_at(rng, x) for (_, d), x in zip(self.parts, shares, strict=True)]
        )

    def _joined(self, draws: list[Array]) -> Array:
        """The draws of all the parts, with their columns in the order of the vertices."""
        if len(draws) == 1:
            return draws[0]
        return np.hstack(draws)[:, np.concatenate([own for own, _ in self.parts]).argsort()]


def given_realizations(fields: Any, labels: Labels, samples: int | None) -> Array | None:
    """If the argument `fields` is the realizations themselves, return them as (samples, n)."""
    is_nested = isinstance(fields, list | tuple) and any(np.ndim(row) for row in fields[:1])
    # With a number of samples, a table of one column holds a value for each vertex.
    is_column = is_table(fields) and fields.shape[1:] == (1,) and samples is not None
    if is_column or not (is_nested or getattr(fields, "ndim", 0) >= 2):
        return None
    h = checks.array("fields", by_column("fields", fields, labels))
    if h.shape[1:] != (len(labels),) or not len(h):
        hint = " Transpose it." if h.ndim == 2 and len(h) == len(labels) else ""
        raise ValueError(
            f"fields must have a row for each realization and a column for each of the "
            f"{len(labels)} vertices, not the shape {h.shape}.{hint}"
        )
    if samples is not None and checks.integer("samples", samples, 1) != len(h):
        raise ValueError(
            f"samples is {samples}, but fields holds {len(h):,} realizations. Leave samples out."
        )
    return h


def realization(h: Any, labels: Labels) -> Array:
    """Check the argument `h`, and return one field for each vertex."""
    if is_distribution(h):
        raise TypeError("h must be numbers; replica_bp and sample_loopy_bp take distributions")
    values = checks.array("h", by_vertex("h", h, labels))
    if values.shape not in ((), (len(labels),)):
        raise ValueError(
            f"h must be a number or one per vertex ({len(labels)}), not of shape {values.shape}"
        )
    return np.broadcast_to(values, len(labels))


def _require_length(name: str, length: int, n: int, hint: str = "") -> None:
    if length != n:
        raise ValueError(
            f"{name} must be one for all, or one per vertex ({n}), not {length}.{hint}"
        )
