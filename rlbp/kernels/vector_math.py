"""exp and log of a vector, which the C library would compute one number at a time.

Both split off a power of two, which the bits of a float hold for free, and use a short series for
what is left. As in simd.py, these functions write instructions while a kernel is compiled.
"""

import math
from typing import Any

from llvmlite import ir

from .simd import emit_maximum, operation

# By a float's width: the x below which e^x underflows, the bits of the fraction, the bias of the
# exponent, and the terms of the series for e^r that reach full precision.
_FORMATS = {64: (-708.0, 52, 1023, 13), 32: (-87.0, 23, 127, 8)}
_LN_2_PARTS = 0.693359375, -2.121944400546905827679e-4  # the first times an integer is exact
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_FUSE = ["contract"]  # lets a product and a sum become one instruction


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Σ c_n x^n by Estrin's scheme, whose steps need not wait for each other as Horner's do.

    Each round joins neighbouring terms into a + b x, and goes on with x² for x.
    """
    terms = [x.type(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        products = [builder.fmul(x, term, flags=_FUSE) for term in terms[1::2]]
        sums = [
            builder.fadd(a, bx, flags=_FUSE) for a, bx in zip(terms[::2], products, strict=False)
        ]
        terms = sums + terms[2 * len(sums) :]
        x = builder.fmul(x, x)
    return terms[0]


@operation(lambda vector: vector)
def exp(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """e^x as 2^k e^r, with |r| < 0.35. It is 0 where it would underflow, and must not overflow."""
    width = signature.return_type.dtype.bitwidth
    lowest, fraction_bits, bias, terms = _FORMATS[width]
    floats = args[0].type
    integers = ir.VectorType(ir.IntType(width), floats.count)

    # Adding this large number rounds x / ln 2 to the integer k, and leaves k in the lowest bits.
    rounder = floats(1.5 * 2.0**fraction_bits)
    r = emit_maximum(builder, args[0], floats(lowest))
    shifted = builder.fadd(builder.fmul(r, floats(1 / math.log(2))), rounder)
    k = builder.fsub(shifted, rounder)
    for part in _LN_2_PARTS:
        r = builder.fsub(r, builder.fmul(k, floats(part), flags=_FUSE), flags=_FUSE)

    series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(terms)])
    exponent = builder.add(builder.bitcast(shifted, integers), integers(bias))
    power_of_two = builder.bitcast(builder.shl(exponent, integers(fraction_bits)), floats)
    in_range = builder.fcmp_ordered(">", args[0], floats(lowest))
    return builder.select(in_range, builder.fmul(series, power_of_two), floats(0.0))


@operation(lambda vector: vector)
def log(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Ln x in float64. It is about -709 for any x below 1e-308.

    Write x = 2^k m, with m between √½ and √2. Then ln m = 2 artanh r, for r = (m - 1) / (m + 1).
    """
    floats = args[0].type
    integers = ir.VectorType(ir.IntType(64), floats.count)
    bits = builder.bitcast(args[0], integers)
    k = builder.ashr(builder.sub(bits, integers(_SQRT_HALF_BITS)), integers(52))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, integers(52))), floats)
    r = builder.fdiv(builder.fsub(m, floats(1.0)), builder.fadd(m, floats(1.0)))
    series = _polynomial(builder, builder.fmul(r, r), [2 / (2 * n + 1) for n in range(10)])
    k_ln_2 = builder.fmul(builder.sitofp(k, floats), floats(math.log(2)))
    return builder.fadd(k_ln_2, builder.fmul(r, series))
