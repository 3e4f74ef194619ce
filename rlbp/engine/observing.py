"""The argument `observe`: what a user's functions are handed, and what they may return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..support import checks, display
from ..support.types import Array
from .batches import BatchSolver
from .iteration import Options

PAIR_ENTRIES = 2**22  # of the pair marginals of one batch, unless a single realization has more


@dataclass(frozen=True, eq=False, repr=False)
class Realizations(display.Summarized):
    """A batch of k solved realizations, as `sample_loopy_bp` hands it to a function in `observe`.

    The sampler chooses k, which may be 1. The arrays cannot be written to.

    Attributes
    ----------
    h : ndarray, shape (k, n)
        The fields.
    marginals : ndarray, shape (k, n, q)
        LBP's beliefs (Eq. 6).
    free_energies : ndarray, shape (k,)
        The Bethe free energies (Eq. 4), as totals over the vertices.

    Examples
    --------
    The correlation of neighbouring spins, on each of the 12 edges:

    >>> import rlbp, scipy.stats
    >>> model = rlbp.spin_model(rlbp.lattice(3, 3), coupling=0.2)
    >>> def correlation(batch):
    ...     return batch.pair_marginals @ model.states @ model.states
    >>> sampled = rlbp.sample_loopy_bp(model, scipy.stats.norm(), 50, observe={"SS": correlation})
    >>> sampled.observed["SS"].shape
    (50, 12)
    """

    h: Array
    marginals: Array
    free_energies: Array
    _pairs: Callable[[], Array]  # computes the pair marginals

    @cached_property
    def pair_marginals(self) -> Array:
        """LBP's beliefs on each edge (Eq. 7), of shape (k, edges, q, q).

        They are indexed like the model's `pair`. They are made on first use, by solving again.
        """
        return checks.read_only(self._pairs())

    def _summary(self) -> dict[str, object]:
        return dict(zip(("realizations", "vertices", "states"), self.marginals.shape, strict=True))


Observe = Mapping[str, Callable[[Realizations], ArrayLike]]


class Observer:
    """Applies the functions of `observe` to the batches of one run of the sampler.

    `labels` maps each function's name to how errors, and the sampler's rows, refer to it.
    """

    def __init__(
        self, observe: Observe | None, model: Model, options: Options, samples: int
    ) -> None:
        observe = {} if observe is None else observe
        if not isinstance(observe, Mapping):
            raise TypeError(
                "observe must be a dict from names to functions, such as {'overlap': overlap}, "
                f"not a {type(observe).__name__}"
            )
        self.labels = {name: f"observe[{name!r}]" for name in observe}
        self.functions = {self.labels[name]: function for name, function in observe.items()}
        for label, function in self.functions.items():
            if not callable(function):
                raise TypeError(f"{label} must be a function, not a {type(function).__name__}")
        self.model, self.options, self.samples = model, options, samples
        self.memory_limit = checks.memory_limit()  # the caller's, who gets the results

    def rows(self, h: Array, marginals: Array, free_energies: Array) -> dict[str, Array]:
        """Return what each function makes of these realizations, by its label."""
        if not self.functions:
            return {}
        # Large batches are handed over in parts, whose pair marginals fit in memory. With k = n, a
        # row for each vertex would pass for a row for each realization, so no part has that size.
        model = self.model
        k = min(len(h), 1 + PAIR_ENTRIES // (1 + len(model.edges) * model.q**2))
        while {k, len(h) % k} & {model.n, model.q, len(model.edges)} - {0, 1}:
            k -= 1
        parts: dict[str, list[Array]] = {label: [] for label in self.functions}
        for first in range(0, len(h), k):
            own = [checks.read_only(a[first : first + k]) for a in (h, marginals, free_energies)]
            piece = Realizations(own[0], own[1], own[2], partial(self._pair_marginals, own[0]))
            for label, results in parts.items():
                results.append(self._apply(label, piece, results))

        rows = {label: np.concatenate(results) for label, results in parts.items()}
        size = self.samples * sum(values[:1].nbytes for values in rows.values())
        what = f"keeping {' and '.join(rows)} for {self.samples:,} samples"
        checks.memory(what, size, self.memory_limit)
        return rows

    def _pair_marginals(self, h: Array) -> Array:
        size = 32.0 * len(h) * len(self.model.edges) * self.model.q**2
        checks.memory(f"pair_marginals of {len(h):,} realizations", size, self.memory_limit)
        solver = BatchSolver(self.model, self.options, with_beliefs=True, with_pairs=True)
        return solver.solve(h).pair_marginals

    def _apply(self, label: str, piece: Realizations, earlier: list[Array]) -> Array:
        try:
            values = np.array(self.functions[label](piece))
        except Exception as error:  # the user's function may fail in any way
            raise ValueError(f"{label} failed with {type(error).__name__}: {error}") from error
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{label} must return numbers, but returned {values.ravel()[:1]}")
        if values.shape != (len(piece.h), *(earlier[0] if earlier else values).shape[1:]):
            raise ValueError(
                f"{label} must return one row for each of the {len(piece.h)} realizations that it "
                f"is given, but returned the shape {values.shape}. Keep the first axis, as "
                ".mean(axis=1) does."
            )
        return values
