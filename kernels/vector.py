"""A numba type for 16 float32 or uint32 lanes, so that vector code reads like scalar code.

The type is a generic LLVM vector: one register with AVX-512, two with AVX2, four with SSE
or NEON. Scalars mix freely with vectors, and take the vector's element type. Nothing is
reassociated or fused unless written as `fma`, so a lane's result depends on that lane alone.
Memory access is by flat element offset into a contiguous array, and is not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 16

Vector: TypeAlias = Any  # exists only inside compiled code
Floats: TypeAlias = NDArray[np.float32]
Words: TypeAlias = NDArray[np.uint32]


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Allocate an array that starts on a cache line (called from Python)."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_FLOATS, _WORDS = VectorType(types.float32), VectorType(types.uint32)
_F32, _I32, _I64 = (
    ir.VectorType(element, LANES) for element in (ir.FloatType(), ir.IntType(32), ir.IntType(64))
)


def _spread(builder: Any, scalar: Any) -> Any:
    """A vector with a scalar in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_I32, [0] * LANES))


def _operands(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> list[Any]:
    """The arguments of an operation, with each scalar cast and spread to a vector of `kind`."""
    return [
        value
        if isinstance(given, VectorType)
        else _spread(builder, context.cast(builder, value, given, kind.dtype))
        for value, given in zip(values, signature.args, strict=True)
    ]


def _call(builder: Any, name: str, *values: Any) -> Any:
    prototype = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), values)


def _define_operator(symbol: Any, instructions: dict[VectorType, str]) -> None:
    """Teach numba a binary operator, by its LLVM instruction for each kind of vector."""

    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda a, b: next((kind for kind in (a, b) if kind in instructions), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        operands = _operands(context, builder, signature, values, kind)
        return getattr(builder, instructions[kind])(*operands)

    lower_builtin(symbol, VectorType, VectorType)(lower)
    lower_builtin(symbol, VectorType, types.Number)(lower)
    lower_builtin(symbol, types.Number, VectorType)(lower)


_define_operator(operator.add, {_FLOATS: "fadd", _WORDS: "add"})
_define_operator(operator.sub, {_FLOATS: "fsub", _WORDS: "sub"})
_define_operator(operator.mul, {_FLOATS: "fmul", _WORDS: "mul"})
_define_operator(operator.truediv, {_FLOATS: "fdiv"})
_define_operator(operator.and_, {_WORDS: "and_"})
_define_operator(operator.or_, {_WORDS: "or_"})
_define_operator(operator.xor, {_WORDS: "xor"})
_define_operator(operator.lshift, {_WORDS: "shl"})
_define_operator(operator.rshift, {_WORDS: "lshr"})


@type_callable(operator.neg)
def _infer_negative(context: Any) -> Any:
    return lambda a: a if a == _FLOATS else None


@lower_builtin(operator.neg, VectorType)
def _lower_negative(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


def _lanewise(takes: VectorType, gives: Any, emit: Callable[..., Any]) -> Any:
    """Make a function of one to three vectors from the LLVM instructions that `emit` writes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values, takes))

    typers: list[Callable[..., Any]] = [
        lambda _, a: (gives(a), lower),
        lambda _, a, b: (gives(a, b), lower),
        lambda _, a, b, c: (gives(a, b, c), lower),
    ]
    return intrinsic(typers[emit.__code__.co_argcount - 2])


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    product = builder.mul(builder.zext(a, _I64), builder.zext(b, _I64))
    return builder.trunc(builder.lshr(product, ir.Constant(_I64, [32] * LANES)), _I32)


def _mask(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


floats = _lanewise(_FLOATS, _FLOATS, lambda ir_, a: a)
words = _lanewise(_WORDS, _WORDS, lambda ir_, a: a)
to_float = _lanewise(_WORDS, _FLOATS, lambda ir_, a: ir_.uitofp(a, _F32))
signed_to_float = _lanewise(_WORDS, _FLOATS, lambda ir_, a: ir_.sitofp(a, _F32))
truncated = _lanewise(_FLOATS, _WORDS, lambda ir_, a: ir_.fptosi(a, _I32))
float_from_bits = _lanewise(_WORDS, _FLOATS, lambda ir_, a: ir_.bitcast(a, _F32))
bits_of = _lanewise(_FLOATS, _WORDS, lambda ir_, a: ir_.bitcast(a, _I32))
shift_signed = _lanewise(_WORDS, _WORDS, lambda ir_, a, n: ir_.ashr(a, n))
sqrt = _lanewise(_FLOATS, _FLOATS, lambda ir_, a: _call(ir_, f"llvm.sqrt.v{LANES}f32", a))
absolute = _lanewise(_FLOATS, _FLOATS, lambda ir_, a: _call(ir_, f"llvm.fabs.v{LANES}f32", a))
fma = _lanewise(
    _FLOATS, _FLOATS, lambda ir_, a, b, c: _call(ir_, f"llvm.fmuladd.v{LANES}f32", a, b, c)
)
minimum = _lanewise(
    _FLOATS, _FLOATS, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b)
)
maximum = _lanewise(
    _FLOATS, _FLOATS, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b)
)
rotate_left = _lanewise(
    _WORDS, _WORDS, lambda ir_, a, n: _call(ir_, f"llvm.fshl.v{LANES}i32", a, a, n)
)
high_product = _lanewise(_WORDS, _WORDS, _high_product)
# These two give an integer with a bit for each lane.
lanes_below = _lanewise(
    _FLOATS, types.int64, lambda ir_, a, b: _mask(ir_, ir_.fcmp_ordered("<", a, b))
)
sign_bits = _lanewise(
    _WORDS, types.int64, lambda ir_, a: _mask(ir_, ir_.icmp_signed("<", a, _I32(None)))
)
lane_numbers = _lanewise(
    _WORDS, _WORDS, lambda ir_, first: ir_.add(first, ir.Constant(_I32, list(range(LANES))))
)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The 16 elements from `offset` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, pointer), align=4)

    return VectorType(array.dtype)(array, types.intp), lower


def _shuffle(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(a, b, mask)


def _in_fours(builder: Any, a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
    """Mix two vectors alike in each group of four lanes: 0 to 3 stand for a's, 4 to 7 for b's."""
    places = [at + i % 4 + LANES * (i // 4) for at in range(0, LANES, 4) for i in pattern]
    return _shuffle(builder, a, b, places)


@intrinsic
def rows_at(_: Any, array: Any, first: Any, rows: Any) -> Any:
    """The four columns of a float32 array, at the row `first` plus each lane's own `rows`.

    Each lane loads its row whole, and shuffles transpose those. Gather instructions are slower.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        table = builder.bitcast(data, ir.VectorType(ir.FloatType(), 4).as_pointer())
        table = builder.gep(table, [values[1]])

        def loaded(lanes: range) -> Any:
            """The rows of these lanes, end to end."""
            if (half := len(lanes) // 2) > 0:
                halves = loaded(lanes[:half]), loaded(lanes[half:])
                return _shuffle(builder, *halves, list(range(8 * half)))
            row = builder.extract_element(values[2], ir.IntType(32)(lanes[0]))
            return builder.load(builder.gep(table, [builder.zext(row, ir.IntType(64))]), align=4)

        a, b, c, d = (loaded(range(lane, LANES, 4)) for lane in range(4))
        columns = []
        for pair in ((0, 4, 1, 5), (2, 6, 3, 7)):
            low, high = _in_fours(builder, a, b, pair), _in_fours(builder, c, d, pair)
            columns += [_in_fours(builder, low, high, p) for p in ((0, 1, 4, 5), (2, 3, 6, 7))]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_FLOATS, 4)(array, types.intp, _WORDS), lower


@intrinsic
def element(_: Any, array: Any, offset: Any) -> Any:
    """The element at `offset`, as a scalar."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values))

    return array.dtype(array, types.intp), lower


@intrinsic
def put(_: Any, array: Any, offset: Any, scalar: Any) -> Any:
    """Write the element at `offset`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(array, types.intp, array.dtype), lower


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    """The element at `offset`, in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, values)))

    return VectorType(array.dtype)(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write the 16 elements from `offset` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, VectorType(array.dtype)), lower


@intrinsic
def extract(_: Any, vector: Any, lane: Any) -> Any:
    """One lane, as a scalar."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, types.intp), lower


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The first lane whose bit is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), lower
