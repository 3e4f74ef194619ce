"""The restored level r_i(h) of Eq. 47, in closed form."""

import numpy as np

from ..support.types import Array
from .jit import allocating_kernel


@allocating_kernel
def thresholds(incoming: Array, sigma: float) -> Array:
    """Return, for each pixel and each level s, the h above which r(h) is at least s.

    The restored level r(h) is the s that maximizes incoming(s) - (s - h)² / 2σ². Without the
    common term in h², each level's score is a straight line in h, steeper for a higher level. So
    a level wins on at most one interval of h, from its threshold to the next level's.
    """
    n, q = incoming.shape
    result = np.full((n, q), -np.inf)
    winner = np.zeros(q, np.int64)  # a stack of the levels that win somewhere
    for i in range(n):
        last = 0
        for s in range(1, q):
            while True:  # drop the levels that s overtakes before they begin to win
                r = winner[last]
                crossing = (r + s) / 2 - sigma**2 * (incoming[i, s] - incoming[i, r]) / (s - r)
                if last == 0 or crossing > result[i, r]:
                    break
                last -= 1
            last += 1
            winner[last] = s
            result[i, r + 1 : s + 1] = crossing
    return result
