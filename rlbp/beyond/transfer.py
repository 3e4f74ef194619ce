"""The exact free energy of Ising spins on a small square lattice, by the transfer matrix."""

import itertools

import numpy as np
from scipy import special

from ..support.types import Array


def exact_free_energies(side: int, J: float, h: Array, beta: float = 1.0) -> Array:
    """Return F for each row of h, which is (realizations, side²), with free boundaries.

    The lattice is summed one row of spins at a time. `logs` holds, for each of the 2^side states
    of the present row, the logarithm of the sum over all the earlier rows.
    """
    K = beta * J
    states = np.array([*itertools.product([-1, 1], repeat=side)])
    within_row = K * (states[:, 1:] * states[:, :-1]).sum(axis=1)
    largest = abs(K) * side  # is taken out of the transfer matrix, so that it cannot overflow
    transfer = np.exp(K * states @ states.T - largest)
    logs = np.zeros((1, len(states)))
    for k, fields in enumerate(h.reshape(-1, side, side).swapaxes(0, 1)):
        if k:
            top = logs.max(axis=1, keepdims=True)
            logs = np.log((np.exp(logs - top) @ transfer).clip(1e-300)) + top + largest
        logs = logs + within_row + beta * fields @ states.T
    return -special.logsumexp(logs, axis=1) / beta
