"""The covariance of each belief over its field, for the estimate of replica BP's bias."""

import numpy as np

from ..support.types import Array
from . import simd, vector_math
from .jit import kernel
from .layout import QuadratureTable
from .simd import WIDTH, at, load, store


@kernel
def covariances(
    table: QuadratureTable,
    vertices: Array,
    incoming: Array,
    Q: Array,
    basis: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Set out[row] to the covariance of belief @ basis, for each of the vertices.

    That is Σ_k w_k d_k d_kᵀ, where w_k is the weight of node k, and d_k the deviation from the
    average Q_i at that node. `scratch` is (2, q, nodes).
    """
    belief, d = scratch[0], scratch[1]
    q, rank = basis.shape
    for row, i in enumerate(vertices):
        distribution = table.distribution_index[i]
        start, stop = table.indptr[distribution], table.indptr[distribution + 1]
        nodes = range(0, stop - start if stop - start > 1 else 0, WIDTH)  # none for a fixed field
        for k in nodes:
            top, z = simd.full_like(d, -np.inf), simd.full_like(d, 0.0)
            for s in range(q):
                top = simd.maximum(top, load(table.logs, (s, start + k)) + at(incoming, (i, s)))
            for s in range(q):
                logs = load(table.logs, (s, start + k)) + at(incoming, (i, s))
                store(belief, (s, 0), vector_math.exp(logs - top))
                z += load(belief, (s, 0))
            for a in range(rank):
                total = simd.full_like(d, 0.0)
                for s in range(q):
                    total += at(basis, (s, a)) * (load(belief, (s, 0)) - z * at(Q, (i, s)))
                store(d, (a, k), total / z)
        for a in range(rank):
            for b in range(a + 1):
                total = simd.full_like(d, 0.0)
                for k in nodes:
                    total += load(table.weights, (start + k,)) * load(d, (a, k)) * load(d, (b, k))
                out[row, a, b] = out[row, b, a] = simd.total(total)
