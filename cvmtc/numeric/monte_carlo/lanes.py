"""Vectors of 64 numbers for numba, one for each replica of a sample.

A kernel is written as if for one replica, and each `+`, `*` or `<` then acts on all 64 *lanes* at once. LLVM turns
these into whichever vector instructions the processor has. Integers wrap around, and floats follow IEEE 754 one
operation at a time, so every processor gives the same bits.

This module holds no physics. Its functions can be called only inside a kernel.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 64
"""The number of replicas. It is that of the bits in one integer, and of the bytes in one cache line."""
DISTINCT_LANES = 16
"""`load_repeated` reads this many numbers, and repeats them to fill the lanes."""

Lanes: TypeAlias = Any
"""In annotations: a value with one number in each lane."""


intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba_intrinsic


class LanesType(types.Type):  # type: ignore[misc]
    """numba's type of such a value."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        element = manager.lookup(lanes_type.dtype).get_value_type()
        super().__init__(manager, lanes_type, ir.VectorType(element, LANES))


_MASK = LanesType(types.boolean)


def _repeat(builder: Any, vector: Any) -> Any:
    """A shorter vector, repeated until it fills the lanes."""
    places = [lane % vector.type.count for lane in range(LANES)]
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), places))


def _as_lanes(context: Any, builder: Any, value: Any, value_type: Any, wanted: LanesType) -> Any:
    """The value itself if it has lanes, and else that number in every lane."""
    if isinstance(value_type, LanesType):
        return value
    number = context.cast(builder, value, value_type, wanted.dtype)
    empty = ir.Constant(ir.VectorType(number.type, 1), None)
    return _repeat(builder, builder.insert_element(empty, number, ir.IntType(32)(0)))


def _common_type(*operands: Any) -> LanesType | None:
    """The one type of lanes among some operands. The others must be plain numbers."""
    found = {operand for operand in operands if not isinstance(operand, types.Number)}
    if len(found) != 1:
        return None
    (only,) = found
    return only if isinstance(only, LanesType) else None


def _define(function: Callable[..., Any], emit: Callable[..., Any], gives_mask: bool = False) -> None:
    """Make a binary operator work on lanes. `emit(builder, dtype, left, right)` writes its instruction."""

    def result_type(left: Any, right: Any) -> LanesType | None:
        common = _common_type(left, right)
        return _MASK if common is not None and gives_mask else common

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common_type(*signature.args)
        assert common is not None
        operands = zip(values, signature.args, strict=True)
        left, right = (_as_lanes(context, builder, value, its_type, common) for value, its_type in operands)
        return emit(builder, common.dtype, left, right)

    type_callable(function)(lambda context: result_type)
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *operands)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        instruction = f"f{name}" if isinstance(dtype, types.Float) else name
        return getattr(builder, instruction)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_signed
        return compare(symbol, left, right)

    return emit


_INSTRUCTIONS = {
    "add": (operator.add, operator.iadd),
    "sub": (operator.sub, operator.isub),
    "mul": (operator.mul, operator.imul),
    "and_": (operator.and_, operator.iand),
    "or_": (operator.or_, operator.ior),
    "xor": (operator.xor, operator.ixor),
    "shl": (operator.lshift,),
    "lshr": (operator.rshift,),  # zeros come in from the left, whatever the sign
}
for _name, _operators in _INSTRUCTIONS.items():
    for _operator in _operators:
        _define(_operator, _arithmetic(_name))
for _symbol, _operator in {"<": operator.lt, ">": operator.gt, "==": operator.eq, "!=": operator.ne}.items():
    _define(_operator, _comparison(_symbol), gives_mask=True)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    """The address of one row of a contiguous (rows, width) array, as that of a vector."""
    array_type, row_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, values[0]).data
    row = context.cast(builder, values[1], row_type, types.intp)
    first = cgutils.gep(builder, data, builder.mul(row, row.type(width)))
    return builder.bitcast(first, ir.VectorType(context.get_data_type(array_type.dtype), width).as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a contiguous (rows, LANES) array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values, LANES), align=1)

    return LanesType(array.dtype)(array, row), lower


@intrinsic
def load_repeated(_: Any, array: Any, row: Any) -> Any:
    """One row of a contiguous (rows, DISTINCT_LANES) array. Lane i gets entry i modulo that width."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, values, DISTINCT_LANES)
        return _repeat(builder, builder.load(pointer, align=1))

    return LanesType(array.dtype)(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write one row of a contiguous (rows, LANES) array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, signature, values, LANES), align=1)

    return types.void(array, row, LanesType(array.dtype)), lower


@intrinsic
def full(_: Any, number: Any, dtype: Any) -> Any:
    """The same number in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[0], number, signature.return_type)

    return LanesType(dtype.instance_type)(number, dtype), lower


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """As `numpy.where`."""
    common = _common_type(if_true, if_false)
    assert common is not None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _as_lanes(context, builder, values[1], if_true, common)
        second = _as_lanes(context, builder, values[2], if_false, common)
        return builder.select(values[0], first, second)

    return common(mask, if_true, if_false), lower


@intrinsic
def convert(_: Any, lanes: Any, dtype: Any) -> Any:
    """As `astype`: from an integer or a mask to any type, or from float32 to float64."""
    source, target = lanes.dtype, dtype.instance_type

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(source, types.Float):
            instruction = builder.fpext
        elif isinstance(source, types.Boolean):
            instruction = builder.uitofp if isinstance(target, types.Float) else builder.zext
        elif isinstance(target, types.Float):
            instruction = builder.sitofp
        else:
            instruction = builder.sext if target.bitwidth > source.bitwidth else builder.trunc
        return instruction(values[0], context.get_value_type(signature.return_type))

    return LanesType(target)(lanes, dtype), lower


def _same_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def view(_: Any, lanes: Any, dtype: Any) -> Any:
    """As `ndarray.view`: the same bits, read as another type of the same size."""
    return LanesType(dtype.instance_type)(lanes, dtype), _same_bits


@intrinsic
def to_bits(_: Any, mask: Any) -> Any:
    """A mask as one integer, with a bit for each lane."""
    return types.uint64(mask), _same_bits


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The inverse of `to_bits`."""
    return _MASK(types.uint64), _same_bits
