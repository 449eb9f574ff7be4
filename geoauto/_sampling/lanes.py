"""LLVM vectors for numba: one lane for each chain.

A site's state in all chains is one unsigned integer, a bit for each lane, so the integer's type sets the
number of lanes, 32 at most. LLVM lowers the vectors to whatever the processor has.
"""

from collections.abc import Iterable, Sequence

from llvmlite import ir
from numba import types
from numba.core.cpu import CPUContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import models, register_model

from geoauto._runtime.compiling import Intrinsic, Typed, intrinsic

_I32 = ir.IntType(32)


class Lanes(types.Type):
    """`width` numbers of one type, held in vector registers."""

    def __init__(self, element: types.Type, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(f"Lanes({element}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.element).get_value_type(), lanes.width))


def has_feature(context: CPUContext, name: str) -> bool:
    """Whether the processor being compiled for has an x86 extension. That may change instructions, never results."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, places: Iterable[int]) -> ir.Value:
    """The elements at these places in two vectors laid end to end."""
    chosen = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(chosen)), chosen))


def constant(vector: ir.VectorType, value: float) -> ir.Value:
    """A number known when compiling, in every lane."""
    return ir.Constant(vector, [value] * vector.count)


def splat(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    """A value in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    single = builder.insert_element(empty, value, _I32(0))
    return shuffle(builder, single, empty, [0] * width)


def row_pointer(
    context: CPUContext,
    builder: ir.IRBuilder,
    array_type: types.Array,
    array: ir.Value,
    row: ir.Value,
    vector: ir.VectorType,
) -> ir.Value:
    """Where a row starts in an array whose rows are as long as `vector`."""
    data = context.make_array(array_type)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(vector.count))], inbounds=True)
    return builder.bitcast(start, vector.as_pointer())


def _flags(context: CPUContext, builder: ir.IRBuilder, bits: ir.Value, width: int) -> ir.Value:
    """The low bits of an integer as a vector of truth values."""
    bits = builder.trunc(bits, ir.IntType(width))
    if has_feature(context, "avx512f"):
        return builder.bitcast(bits, ir.VectorType(ir.IntType(1), width))
    # Without mask registers that cast is slow. Shift each lane's bit into its sign instead.
    spread = splat(builder, builder.zext(bits, _I32), width)
    signs = builder.shl(spread, ir.Constant(spread.type, [31 - lane for lane in range(width)]))
    return builder.icmp_signed("<", signs, constant(spread.type, 0))


@intrinsic
def load(typing: Context, array: types.Array, row: types.Integer, state: types.Array) -> Typed:
    """A row of a [row, lane] array, or an element of a plain array in every lane; as wide as `state`."""
    lanes = Lanes(array.dtype, state.dtype.bitwidth)  # type: ignore[attr-defined]  # the stubs lack bitwidth

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        index = context.cast(builder, values[1], row, types.intp)
        if array.ndim == 2:
            return builder.load(
                row_pointer(context, builder, array, values[0], index, context.get_value_type(lanes)), align=4
            )
        data = context.make_array(array)(context, builder, values[0]).data
        return splat(builder, builder.load(builder.gep(data, [index], inbounds=True)), lanes.width)

    return lanes(array, row, state), build


@intrinsic
def store(typing: Context, array: types.Array, row: types.Integer, lanes: Lanes) -> Typed:
    """Write lanes to a row of a [row, lane] array."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        index = context.cast(builder, values[1], row, types.intp)
        builder.store(values[2], row_pointer(context, builder, array, values[0], index, values[2].type), align=4)
        return context.get_dummy_value()

    return types.none(array, row, lanes), build


def _masked(operation: str, identity: float) -> Intrinsic:
    @intrinsic
    def masked(typing: Context, total: Lanes, operand: Lanes, bits: types.Integer) -> Typed:
        def build(
            context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            flags = _flags(context, builder, values[2], total.width)
            chosen = builder.select(flags, values[1], constant(values[1].type, identity))
            return getattr(builder, operation)(values[0], chosen)

        return total(total, operand, bits), build

    return masked


multiply_where = _masked("fmul", 1.0)
add_where = _masked("fadd", 0.0)


@intrinsic
def bernoulli(typing: Context, odds: Lanes, random: Lanes) -> Typed:
    """A bit for each lane, set with probability odds / (1 + odds).

    With u uniform, that is (1 - u) odds > u. Both u and 1 - u are formed as integers, so that rare
    events keep their precision at either end.
    """
    result = types.Integer.from_bitwidth(odds.width, signed=False)

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        below = builder.lshr(values[1], constant(values[1].type, 1))
        above = builder.xor(below, constant(below.type, 0x7FFFFFFF))
        scaled = builder.fmul(builder.sitofp(above, values[0].type), values[0])
        flags = builder.fcmp_ordered(">", scaled, builder.sitofp(below, values[0].type))
        return builder.bitcast(flags, ir.IntType(odds.width))

    return result(odds, random), build


@intrinsic
def keep_rolled(typing: Context) -> Typed:
    """Stop LLVM from unrolling the loop around this call. For a few neighbours, that costs more than it saves."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))  # a convergent call may not be copied under a test
        return context.get_dummy_value()

    return types.none(), build
