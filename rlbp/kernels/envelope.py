"""Eq. 47 in closed form."""

import math

import numpy as np

from .jit import Array, kernel


@kernel
def expected_errors(levels: Array, incoming: Array, sigma: float) -> Array:
    """E (I - argmax_s [incoming(s) - (s - h)² / 2σ²])² for h ~ N(I, σ²), pixel by pixel.

    Without the common h², each state's score is a line in h, steeper for a higher state. A state
    wins on the interval where its line forms their upper envelope.
    """
    n, q = incoming.shape
    errors, winner, begins = np.empty(n), np.empty(q, np.int64), np.empty(q)
    for i in range(n):
        winner[0], begins[0], last = 0, -np.inf, 0
        for s in range(1, q):
            while True:
                r = winner[last]
                crossing = (r + s) / 2 - sigma**2 * (incoming[i, s] - incoming[i, r]) / (s - r)
                if last == 0 or crossing > begins[last]:
                    break
                last -= 1
            last += 1
            winner[last], begins[last] = s, crossing
        error, above = 0.0, 0.0
        for k in range(last, -1, -1):
            tail = 0.5 * math.erfc((begins[k] - levels[i]) / (sigma * math.sqrt(2.0)))
            error += (tail - above) * (winner[k] - levels[i]) ** 2
            above = tail
        errors[i] = error
    return errors
