"""Our exp and log against NumPy's."""

import numpy as np
from numpy.testing import assert_allclose

from rlbp.kernels import jit, simd, vector_math


def test_vector_exp_and_log():
    @jit.helper
    def apply(x, y, single):
        for k in range(0, len(x), simd.LANES):
            simd.store(single, (k,), vector_math.exp(simd.load(single, (k,))))
        for k in range(0, len(x), 8):
            simd.store(x, (k,), vector_math.exp(simd.load(x, (k,))))
            simd.store(y, (k,), vector_math.log(simd.load(y, (k,))))

    x = np.append(np.linspace(-700, 700, 4095), -np.inf)
    inputs = x, np.geomspace(1e-300, 1e300, 4096), np.linspace(-80, 0, 4096, dtype=np.float32)
    outputs = [values.copy() for values in inputs]
    jit.numba.njit(lambda a, b, c: apply(a, b, c))(*outputs)
    assert_allclose(outputs[0], np.exp(inputs[0]), rtol=2e-15)
    assert_allclose(outputs[1], np.log(inputs[1]), rtol=2e-15)
    assert_allclose(outputs[2], np.exp(inputs[2].astype(float)), rtol=3e-7)
