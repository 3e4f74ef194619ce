"""Eq. 47, the predicted error of a restored pixel, in closed form."""

import math

import numpy as np

from ..support.types import Array
from .jit import allocating_kernel


@allocating_kernel
def expected_errors(levels: Array, incoming: Array, sigma: float) -> Array:
    """Return E (I - r(h))² for each pixel of level I, where h is I plus Gaussian noise.

    The restored level r(h) is the s that maximizes incoming(s) - (s - h)² / 2σ². Without the
    common term in h², each level's score is a straight line in h, steeper for a higher level. So
    a level wins on at most one interval of h, whose probability is a difference of two tails.
    """
    n, q = incoming.shape
    errors = np.empty(n)
    # A stack of the levels that win somewhere, and the h from which each does.
    winner, wins_from = np.zeros(q, np.int64), np.full(q, -np.inf)
    for i in range(n):
        last = 0
        for s in range(1, q):
            while True:  # drop the levels that s overtakes before they begin to win
                r = winner[last]
                crossing = (r + s) / 2 - sigma**2 * (incoming[i, s] - incoming[i, r]) / (s - r)
                if last == 0 or crossing > wins_from[last]:
                    break
                last -= 1
            last += 1
            winner[last] = s
            wins_from[last] = crossing

        error = higher_tail = 0.0
        for k in range(last, -1, -1):
            tail = 0.5 * math.erfc((wins_from[k] - levels[i]) / (sigma * math.sqrt(2.0)))
            error += (tail - higher_tail) * (winner[k] - levels[i]) ** 2
            higher_tail = tail
        errors[i] = error
    return errors
