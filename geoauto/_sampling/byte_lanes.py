"""LLVM vectors with a byte for each of 32 chains. A narrower state uses the first lanes and ignores the rest."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.typing import Context, Signature

from geoauto._runtime.compiling import Intrinsic, Typed, intrinsic
from geoauto._sampling.lanes import Lanes, constant, has_feature, row_pointer, shuffle, splat

TABLE_LENGTH = 16  # what one byte shuffle can index, on x86 and on ARM
MOST_COUNTED = 255
WIDTH = 32

_BYTES = Lanes(types.int8, WIDTH)
_I8, _I32 = ir.IntType(8), ir.IntType(32)
_VECTOR, _TABLE = ir.VectorType(_I8, WIDTH), ir.VectorType(_I8, TABLE_LENGTH)
# Eight copies of a word put byte b of copy k at 4k + b. Testing bit k there finds lane 8b + k.
_PLACES = [4 * (lane % 8) + lane // 8 for lane in range(WIDTH)]


def _needs_places(context: CPUContext, bits: types.Type) -> bool:
    """Whether a tally is kept at `_PLACES`, since spreading a word's bits in order would take a shuffle each time."""
    return bits == types.uint32 and not has_feature(context, "avx512bw")


@intrinsic
def empty_tally(typing: Context) -> Typed:
    """A count of zero for each lane."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return constant(_VECTOR, 0)

    return _BYTES(), build


@intrinsic
def count_where(typing: Context, tally: Lanes, bits: types.Integer) -> Typed:
    """Add one in the lanes whose bit is set, up to MOST_COUNTED."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        copies = builder.bitcast(splat(builder, values[1], 8 * WIDTH // values[1].type.width), _VECTOR)
        if _needs_places(context, bits):
            flags = _tested(builder, copies, [place // 4 for place in range(WIDTH)])
        elif bits == types.uint32:
            flags = builder.bitcast(values[1], ir.VectorType(ir.IntType(1), WIDTH))
        else:
            flags = _tested(builder, copies, [lane % 8 for lane in range(WIDTH)])
        return builder.sub(values[0], builder.sext(flags, _VECTOR))

    return _BYTES(tally, bits), build


def _tested(builder: ir.IRBuilder, vector: ir.Value, bits: Sequence[int]) -> ir.Value:
    """One given bit of each byte."""
    masks = ir.Constant(_VECTOR, [1 << bit for bit in bits])
    return builder.icmp_unsigned("==", builder.and_(vector, masks), masks)


@intrinsic
def counts_in(typing: Context, tally: Lanes, state: types.Array) -> Typed:
    """The counts of a tally of this state's bits, in the order of the lanes."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        placed = _needs_places(context, state.dtype)
        return shuffle(builder, values[0], values[0], _PLACES) if placed else values[0]

    return _BYTES(tally, state), build


@intrinsic
def look_up(typing: Context, tables: types.Array, row: types.Integer, counts: Lanes) -> Typed:
    """tables[row, count] in each lane. A count past the table's end gives a byte that means nothing."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        index = context.cast(builder, values[1], row, types.intp)
        table = builder.load(row_pointer(context, builder, tables, values[0], index, _TABLE), align=1)
        counts = values[2]
        if has_feature(context, "avx2"):
            shape = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
            pick = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx2.pshuf.b")
            return builder.call(pick, [shuffle(builder, table, table, range(WIDTH)), counts])
        halves = [shuffle(builder, counts, counts, range(at, at + TABLE_LENGTH)) for at in (0, TABLE_LENGTH)]
        return shuffle(builder, _pick(builder, table, halves[0]), _pick(builder, table, halves[1]), range(WIDTH))

    return _BYTES(tables, row, counts), build


def _pick(builder: ir.IRBuilder, table: ir.Value, counts: ir.Value) -> ir.Value:
    """A byte shuffle written lane by lane, for any processor."""
    counts, picked = builder.and_(counts, constant(_TABLE, TABLE_LENGTH - 1)), ir.Constant(_TABLE, ir.Undefined)
    for lane in map(_I32, range(TABLE_LENGTH)):
        entry = builder.extract_element(table, builder.extract_element(counts, lane))
        picked = builder.insert_element(picked, entry, lane)
    return picked


@intrinsic
def split(typing: Context, random: Lanes) -> Typed:
    """Eight random words as 32 signed bytes."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.bitcast(values[0], _VECTOR)

    return _BYTES(random), build


def _comparison(operator: str) -> Intrinsic:
    @intrinsic
    def compare(typing: Context, first: Lanes, second: Lanes) -> Typed:
        def build(
            context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            return builder.zext(builder.bitcast(builder.icmp_signed(operator, *values), _I32), ir.IntType(64))

        return types.int64(first, second), build

    return compare


# Each gives a bit for each lane.
less = _comparison("<")
equal = _comparison("==")


@intrinsic
def lowest_lane(typing: Context, bits: types.Integer) -> Typed:
    """The place of the lowest bit that is set."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return bits(bits), build


@intrinsic
def seldom(typing: Context, condition: types.Boolean) -> Typed:
    """The condition, with word to the compiler that registers are better spent on the case where it is false."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        truth = values[0].type
        expect = builder.module.declare_intrinsic("llvm.expect", [truth], ir.FunctionType(truth, [truth, truth]))
        return builder.call(expect, [values[0], truth(0)])

    return condition(condition), build
