"""Loops that numba compiles. They check nothing: their callers validate and allocate.

A Model splits the paper's φ_i(s, h) into unary(s, h) + bias_i(s). In this folder φ means the first
part only, and the array `beta_bias` is β times the second.

`rlbp.reference` has the same equations in plain NumPy. Read that first, and then:

simd.py               what a vector and a lane are, and the operations on them
layout.py             the arrays that hold a graph, its pair tables and a quadrature
schedule.py           the order in which a sweep visits the vertices
averages.py           Eq. 27, the average over one vertex's field
messages.py           Eqs. 5 and 26, the messages of LBP and replica BP
restoration_error.py  Eq. 47, the predicted error of a restored image
lanes.py              Eq. 5 again, for many realizations at once

The rest serve those, or go beyond the paper:

jit.py                how a function is compiled and cached
vector_math.py        exp and log of a vector
bias.py               the estimate of replica BP's bias
moments.py            the messages of `moment_bp`
pixels.py             the posteriors of `denoise`
"""
