"""scipy's distributions of angles, whose draws are wrapped onto one turn of the circle.

For every other family, loc and scale just shift and stretch the standard form. Here they can move
some probability past one end of the turn, and it then comes back in at the other.
"""

import math
from typing import Any

import numpy as np
from scipy import stats

from ..support.types import Array

TURN = 2 * math.pi
# The same distributions on the line, where the standard form covers exactly the turn.
UNWRAPPED = {type(stats.vonmises): stats.vonmises_line, type(stats.wrapcauchy): stats.wrapcauchy}


class Wrapped(stats.rv_continuous):
    """The family `line`, shifted and stretched, and then wrapped onto the support of this one."""

    line: Any

    def _argcheck(self, shape: Array, shift: Array, stretch: Array) -> Array:
        return ~np.isnan(self.line.support(shape, shift, stretch)[0])

    def _pdf(self, h: Array, shape: Array, shift: Array, stretch: Array) -> Array:
        lowest = shift + stretch * self.a
        first = lowest + (h - lowest) % TURN  # the least value on the line that wraps to h
        turns = range(math.ceil(np.max(stretch)))
        return np.sum([self.line.pdf(first + k * TURN, shape, shift, stretch) for k in turns], 0)


def as_drawn(family: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return a family and its parameters, whose density is that of this family's draws."""
    line = UNWRAPPED.get(type(family))
    if line is None:
        return family, given
    low, high = line.a, line.b
    outside = line.cdf(low, **given) + line.sf(high, **given)
    if not np.any(outside > 1e-15):
        return line, given
    wrapped = Wrapped(a=low, b=high, name=family.name)
    wrapped.line = line
    shift, stretch = given.get("loc", 0), given.get("scale", 1)
    return wrapped, {"shape": given[family.shapes], "shift": shift, "stretch": stretch}
