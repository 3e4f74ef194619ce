"""Vectors for numba: a few numbers that the CPU computes with in one instruction.

A CPU can add or multiply several numbers at once if they sit side by side in a register. This is
called SIMD: single instruction, multiple data. Such a group of numbers is a *vector*, and each
place in it is a *lane*. Think of a NumPy array of length 8 that costs no more than one number.

NumPy and numba use vectors by themselves in long loops. Our loops run over the q states of a
vertex, and are too short for that. So the kernels say where the vectors are:

    with vectors                        the same in NumPy
    x = load(a, (i, k))                 x = a[i, k : k + WIDTH]
    store(a, (i, k), 2 * x + y)         a[i, k : k + WIDTH] = 2 * x + y
    load_first(a, (i, k), count, 0.0)   a[i, k : k + count], padded with zeros
    maximum(x, y), distance(x, y)       np.maximum(x, y), np.abs(x - y)
    total(x), largest(x)                x.sum(), x.max()

A loop `for k in range(0, q, WIDTH)` is thus one NumPy expression over a row of q numbers.

Vectors come in two sizes. A float64 vector has WIDTH lanes. They hold the states of one message,
or the nodes of a quadrature. A float32 vector has LANES lanes. Each holds the same quantity for
another realization of the fields, so that one pass of LBP solves LANES of them (see lanes.py).

That is all that a reader of the kernels needs. The code below teaches numba these operations, by
writing each as instructions for LLVM, the compiler behind numba. LLVM maps them to any CPU.
"""

import operator
import platform
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from ..support.types import Array

_CPU_FEATURES = getattr(config, "CPU_FEATURES", None)
if _CPU_FEATURES is None:
    _CPU_FEATURES = get_host_cpu_features()

LANES = 16 if "+avx512f" in _CPU_FEATURES else 8  # one register of float32
WIDTH = 8
FLUSH_TO_ZERO = 0x8040  # the bits of x86's control register that round denormal numbers to zero
_INT = ir.IntType(32)


# The type, and how an operation on it is defined.


class Vector(types.Type):
    """numba's type for a vector. By default it has LANES of float32, or WIDTH of float64."""

    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or (LANES if dtype == types.float32 else WIDTH)
        super().__init__(f"Vector({dtype} x {self.lanes})")

    def can_convert_from(self, context: Any, other: Any) -> Conversion | None:
        """Accept a number for a vector. `_broadcast` converts it."""
        return Conversion.unsafe if isinstance(other, types.Number) else None


_FLOAT64 = Vector(types.float64)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _repeat(builder: Any, number: Any, lanes: int) -> Any:
    blank = ir.VectorType(number.type, lanes)(ir.Undefined)
    first = builder.insert_element(blank, number, _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, lanes)(None))


@lower_cast(types.Number, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, number: Any) -> Any:
    """Let a number stand for a vector that has it in every lane, as NumPy's broadcasting does."""
    return _repeat(builder, context.cast(builder, number, source, target.dtype), target.lanes)


def operation(signature: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that defines an operation for kernels to call.

    `signature` takes the types of the kernel's arguments, so it shows how the operation is called.
    It returns the result's type, or `result(*arguments)` if the arguments are to be converted.
    The decorated function runs during compilation, and writes instructions with `builder`.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def uncompiled(*args: Any) -> None:
            raise RuntimeError(
                "rlbp's fast solvers run only when numba compiles them, and NUMBA_DISABLE_JIT "
                "turns that off. Unset it, or use rlbp.reference, which is plain NumPy."
            )

        type_callable(wraps(emit)(uncompiled))(lambda context: signature)
        lower_builtin(uncompiled, types.VarArg(types.Any))(emit)
        return uncompiled

    return define


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call one of LLVM's built-in functions."""
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)


# Reading and writing arrays. An index is always a tuple, and is not checked.


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """A pointer to array[index], for an operation whose first arguments are those two."""
    array_type, index_type = signature.args[:2]
    index = context.cast(builder, args[1], index_type, types.UniTuple(types.intp, len(index_type)))
    array = context.make_array(array_type)(context, builder, args[0])
    positions = cgutils.unpack_tuple(builder, index)
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, positions)
    return builder.bitcast(pointer, pointee.as_pointer())


def _loader(result: Callable[[Any], Any]) -> Any:
    """An operation that reads a value of type result(array.dtype), beginning at array[index]."""

    @operation(lambda array, index: result(array.dtype))
    def read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointee = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, args, pointee), align=4)

    return read


load = _loader(Vector)
load_lanes = _loader(partial(Vector, lanes=LANES))  # LANES numbers, even of float64
at = _loader(lambda dtype: dtype)  # one number, without numba's test for a negative index


@operation(
    lambda array, index, value: types.void(
        array, index, value if isinstance(value, Vector) else Vector(array.dtype)
    )
)
def store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    """Write a vector, beginning at array[index]."""
    builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=4)


def _first_lanes(builder: Any, count: Any) -> Any:
    """The mask np.arange(WIDTH) < count."""
    counts = _repeat(builder, count, WIDTH)
    return builder.icmp_signed("<", counts.type(list(range(WIDTH))), counts)


@operation(lambda array, index, count, fill: _FLOAT64(array, index, types.intp, _FLOAT64))
def load_first(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Read at most `count` float64 numbers, and put `fill` in the other lanes."""
    count, fill = args[2:]
    address = _address(context, builder, signature, args, fill.type)
    name = f"llvm.masked.load.v{WIDTH}f64.p0"
    return _call(builder, name, fill.type, address, _INT(8), _first_lanes(builder, count), fill)


@operation(lambda array, index, count, vector: types.void(array, index, types.intp, vector))
def store_first(context: Any, builder: Any, signature: Any, args: Any) -> None:
    """Write at most `count` lanes of a float64 vector."""
    count, vector = args[2:]
    address = _address(context, builder, signature, args, vector.type)
    name = f"llvm.masked.store.v{WIDTH}f64.p0"
    _call(builder, name, ir.VoidType(), vector, address, _INT(8), _first_lanes(builder, count))


@operation(lambda array, row: types.void(array, types.intp))
def prefetch(context: Any, builder: Any, signature: Any, args: Any) -> None:
    """Start to bring array[row] into the CPU's cache, one line of 64 bytes at a time."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    size = cgutils.intp_t(signature.args[0].dtype.bitwidth // 8)
    for length in cgutils.unpack_tuple(builder, array.shape)[1:]:
        size = builder.mul(size, length)
    row = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [builder.mul(size, args[1])])
    with cgutils.for_range_slice(builder, size.type(0), size, size.type(64)) as (offset, _):
        line = builder.gep(row, [offset])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(2), _INT(1))


# Arithmetic, lane by lane.


@operation(lambda array, number: Vector(array.dtype)(array, Vector(array.dtype)))
def full_like(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A vector of the array's type, with the number in every lane."""
    return args[1]


@operation(lambda vector, count, fill: vector(vector, types.intp, vector))
def keep_first(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The first `count` lanes of a float64 vector, and `fill` in the others."""
    return builder.select(_first_lanes(builder, args[1]), args[0], args[2])


@operation(lambda vector: Vector(types.float32, vector.lanes))
def to_float32(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Round every lane to float32."""
    return builder.fptrunc(args[0], context.get_value_type(signature.return_type))


def _two_vectors(a: Any, b: Any) -> Any:
    """The signature of an operation on two vectors, of which one may be given as a number."""
    vector = a if isinstance(a, Vector) else b
    return vector(vector, vector) if isinstance(vector, Vector) else None


def _arithmetic(instruction: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    # "contract" lets a product and a sum fuse into one instruction.
    return getattr(builder, instruction)(*args, flags=["contract"])


for _operator, _instruction in {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.imul: "fmul",
    operator.truediv: "fdiv",
}.items():
    type_callable(_operator)(lambda context: _two_vectors)
    lower_builtin(_operator, Vector, Vector)(partial(_arithmetic, _instruction))


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    """Write the instructions for the larger of a and b in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@operation(_two_vectors)
def maximum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The larger of a and b."""
    return emit_maximum(builder, *args)


@operation(_two_vectors)
def minimum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The smaller of a and b."""
    return builder.select(builder.fcmp_ordered("<", *args), *args)


@operation(_two_vectors)
def exceeds(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """1.0 where a > b, and 0.0 elsewhere."""
    return builder.uitofp(builder.fcmp_ordered(">", *args), args[0].type)


@operation(_two_vectors)
def distance(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The absolute value of a - b."""
    name = f"llvm.fabs.v{signature.return_type.lanes}f{signature.return_type.dtype.bitwidth}"
    return _call(builder, name, args[0].type, builder.fsub(*args))


@operation(lambda vector: vector(vector))
def sqrt(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The square root of a float32 vector."""
    return _call(builder, f"llvm.sqrt.v{LANES}f32", args[0].type, args[0])


# From a vector to one number.


@operation(lambda a, b: types.boolean(a, a))
def any_exceeds(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Whether a > b in any lane."""
    bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(args[0].type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the vector's first half with its second, until one lane is left."""
    while half := vector.type.count // 2:
        picks = (ir.VectorType(_INT, half)([*range(first, first + half)]) for first in (0, half))
        vector = combine(*[builder.shuffle_vector(vector, vector, pick) for pick in picks])
    return builder.extract_element(vector, _INT(0))


@operation(lambda vector: vector.dtype)
def total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The sum over the lanes."""
    return _fold(builder, args[0], builder.fadd)


@operation(lambda vector: vector.dtype)
def largest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The maximum over the lanes."""
    return _fold(builder, args[0], partial(emit_maximum, builder))


# Telling the compiler what q is. It can then unroll every loop over the states, and keep a whole
# message in registers.


def constant(q: int) -> Array:
    """Make an argument whose type holds q, so that numba compiles one kernel for each q."""
    return np.empty(0, f"S{q}")


@operation(lambda constant_q: types.Array(types.float32, 2, "C"))
def registers(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """An uninitialized (q, LANES) array on the stack, for the argument `constant(q)`."""
    q = signature.args[0].dtype.count
    memory = cgutils.alloca_once(builder, ir.ArrayType(ir.VectorType(ir.FloatType(), LANES), q))
    return _with_fields(
        context.data_model_manager[signature.return_type],
        builder,
        context.get_constant_null(signature.return_type),
        data=builder.bitcast(memory, ir.FloatType().as_pointer()),
        nitems=cgutils.intp_t(q * LANES),
        itemsize=cgutils.intp_t(4),
        shape=cgutils.pack_array(builder, [cgutils.intp_t(q), cgutils.intp_t(LANES)]),
        strides=cgutils.pack_array(builder, [cgutils.intp_t(4 * LANES), cgutils.intp_t(4)]),
    )


@operation(lambda array, rows, columns: array(array, types.intp, types.intp))
def known_shape(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The same (any, rows, columns) array, restated so that the compiler sees those constants."""
    layout = context.data_model_manager[signature.return_type]
    length = builder.extract_value(layout.get(builder, args[0], "shape"), 0)
    return _with_fields(
        layout, builder, args[0], shape=cgutils.pack_array(builder, [length, *args[1:]])
    )


def _with_fields(layout: Any, builder: Any, array: Any, **fields: Any) -> Any:
    """A copy of numba's record for an array, with these fields replaced."""
    for name, value in fields.items():
        array = layout.set(builder, array, value, name)
    return array


@operation(lambda mode: types.int32(types.int32))
def swap_denormal_mode(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Set this thread's mode, 0 or FLUSH_TO_ZERO, and return the old one.

    Denormal numbers are those below about 1e-38 in float32. They stall an x86 CPU.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return _INT(0)
    control = cgutils.alloca_once(builder, _INT)
    _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), control)
    old = builder.load(control)
    builder.store(builder.or_(builder.and_(old, _INT(~FLUSH_TO_ZERO)), args[0]), control)
    _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), control)
    return builder.and_(old, _INT(FLUSH_TO_ZERO))
