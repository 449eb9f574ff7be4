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

_WIDTH = 32
_BYTES = Lanes(types.int8, _WIDTH)
_I8, _I32 = ir.IntType(8), ir.IntType(32)
_VECTOR, _TABLE = ir.VectorType(_I8, _WIDTH), ir.VectorType(_I8, TABLE_LENGTH)


def _slots(context: CPUContext) -> list[int]:
    """The byte of a tally that counts for each lane."""
    if has_feature(context, "avx512bw"):
        return list(range(_WIDTH))
    # Eight copies of a state word put byte b of copy k at 4k + b. It counts bit k there, so no byte has to move.
    return [4 * (lane % 8) + lane // 8 for lane in range(_WIDTH)]


@intrinsic
def empty_tally(typing: Context) -> Typed:
    """A count of zero for each lane."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return constant(_VECTOR, 0)

    return _BYTES(), build


@intrinsic
def count_where(typing: Context, tally: Lanes, bits: types.Integer) -> Typed:
    """Add one in the lanes whose bit is set. Only `look_up` knows the order of a tally's bytes."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        word = context.cast(builder, values[1], bits, types.uint32)
        if has_feature(context, "avx512bw"):
            flags = builder.bitcast(word, ir.VectorType(ir.IntType(1), _WIDTH))
        else:
            copies = builder.bitcast(splat(builder, word, 8), _VECTOR)
            own_bit = ir.Constant(_VECTOR, [1 << slot // 4 for slot in range(_WIDTH)])
            flags = builder.icmp_unsigned("==", builder.and_(copies, own_bit), own_bit)
        return builder.sub(values[0], builder.sext(flags, _VECTOR))

    return _BYTES(tally, bits), build


@intrinsic
def look_up(typing: Context, tables: types.Array, row: types.Integer, tally: Lanes) -> Typed:
    """tables[row, count] in each lane. A count past the table's end gives a byte that means nothing."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        index = context.cast(builder, values[1], row, types.intp)
        table = builder.load(row_pointer(context, builder, tables, values[0], index, _TABLE), align=1)
        counts = shuffle(builder, values[2], values[2], _slots(context))
        if has_feature(context, "avx2"):
            shape = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
            pick = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx2.pshuf.b")
            return builder.call(pick, [shuffle(builder, table, table, range(_WIDTH)), counts])
        halves = [shuffle(builder, counts, counts, range(at, at + TABLE_LENGTH)) for at in (0, TABLE_LENGTH)]
        return shuffle(builder, _pick(builder, table, halves[0]), _pick(builder, table, halves[1]), range(_WIDTH))

    return _BYTES(tables, row, tally), build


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
def byte_at(typing: Context, lanes: Lanes, lane: types.Integer) -> Typed:
    """The byte of one lane."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.extract_element(*values)

    return types.int8(lanes, lane), build


@intrinsic
def lowest_lane(typing: Context, bits: types.Integer) -> Typed:
    """The place of the lowest bit that is set."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return bits(bits), build
