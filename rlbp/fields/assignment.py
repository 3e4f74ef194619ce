"""The `fields` and `h` arguments: which vertex has which distribution."""

from typing import Any

import numpy as np

from ..kernels.jit import Array
from ..model import groups
from ..support import checks
from ..support.labels import Labels, by_vertex
from .laws import Fixed, Law, is_distribution, law_of

_MEASURED = " If these are measurements of one distribution, pass scipy.stats.ecdf(values)."


class Fields:
    """Independent fields on the vertices with these labels, as a list of (vertices, their law)."""

    def __init__(self, fields: Any, labels: Labels) -> None:
        self.n = n = len(labels)
        self.parts: list[tuple[Array, Law]] = []
        fields = by_vertex("fields", fields, labels)
        listed = isinstance(fields, list | tuple) or getattr(fields, "dtype", None) == "O"
        if listed and any(map(is_distribution, fields)):
            fields = list(fields)
            _require_length("fields", len(fields), n)
            for vertices in groups(_by_first_appearance(fields)):
                law = law_of(fields[vertices[0]], labels)
                if law.row_of.size != 1:
                    raise ValueError("each entry in a list of fields must be for one vertex")
                self.parts.append((vertices, law))
        else:
            law = law_of(fields, labels)
            if law.row_of.ndim:
                hint = _MEASURED if isinstance(law, Fixed) else ""
                _require_length("fields", len(law.row_of), n, hint)
            self.parts.append((np.arange(n), law))

    def draw(self, rng: np.random.Generator, samples: int) -> Array:
        """(samples, n) realisations."""
        if len(self.parts) == 1:
            return self.parts[0][1].draw(rng, (samples, self.n))
        h = np.empty((samples, self.n))
        for vertices, law in self.parts:
            h[:, vertices] = law.draw(rng, (samples, len(vertices)))
        return h


def realisation(h: Any, labels: Labels) -> Array:
    """One field per vertex."""
    if is_distribution(h):
        raise TypeError("h must be numbers; replica_bp and sample_loopy_bp take distributions")
    values, n = checks.array("h", by_vertex("h", h, labels)), len(labels)
    if values.ndim > 1:
        raise ValueError(f"h must be a number or one per vertex ({n}), not of shape {values.shape}")
    if values.ndim:
        _require_length("h", len(values), n)
    return np.broadcast_to(values, n)


def _by_first_appearance(items: list[Any]) -> Array:
    """Number the objects, so that draws do not depend on their addresses."""
    seen: dict[int, int] = {}
    return np.array([seen.setdefault(id(item), len(seen)) for item in items])


def _require_length(name: str, length: int, n: int, hint: str = "") -> None:
    if length != n:
        raise ValueError(
            f"{name} must be one for all, or one per vertex ({n}), not {length}.{hint}"
        )
