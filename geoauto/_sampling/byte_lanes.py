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

_WIDTH = 32
_BYTES = Lanes(types.int8, _WIDTH)
_I8, _I32 = ir.IntType(8), ir.IntType(32)
_VECTOR, _TABLE = ir.VectorType(_I8, _WIDTH), ir.VectorType(_I8, TABLE_LENGTH)
_FLAGS = ir.VectorType(ir.IntType(1), _WIDTH)
_PLACES = [4 * (lane % 8) + lane // 8 for lane in range(_WIDTH)]


@intrinsic
def count_ones(
    typing: Context, state: types.Array, sites: types.Array, start: types.Integer, stop: types.Integer
) -> Typed:
    """In each lane, how many of sites[start:stop] are 1, up to MOST_COUNTED."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        words, places = (context.make_array(signature.args[at])(context, builder, values[at]).data for at in (0, 1))
        has_masks = has_feature(context, "avx512bw")
        tally = cgutils.alloca_once_value(builder, constant(_VECTOR, 0))
        with cgutils.for_range(builder, values[3], start=values[2]) as loop:
            site = context.cast(builder, builder.load(builder.gep(places, [loop.index])), sites.dtype, types.uintp)
            word = context.cast(builder, builder.load(builder.gep(words, [site])), state.dtype, types.uint32)
            flags = builder.bitcast(word, _FLAGS) if has_masks else _flags_in_place(builder, word)
            builder.store(builder.sub(builder.load(tally), builder.sext(flags, _VECTOR)), tally)
            body = builder.block
        keep_rolled(body.terminator)
        counts = builder.load(tally)
        return counts if has_masks else shuffle(builder, counts, counts, _PLACES)

    return _BYTES(state, sites, types.intp, types.intp), build


def _flags_in_place(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    """A word's bits as truth values, at `_PLACES`. Copy k of the word tests bit k of each byte, so no byte moves."""
    copies = builder.bitcast(splat(builder, word, 8), _VECTOR)
    own_bit = ir.Constant(_VECTOR, [1 << place // 4 for place in range(_WIDTH)])
    return builder.icmp_unsigned("==", builder.and_(copies, own_bit), own_bit)


def keep_rolled(branch: ir.Instruction) -> None:
    """Forbid unrolling the loop that a branch closes. For a few neighbours, its set-up costs more than it saves."""
    module = branch.module
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM wants a loop's description to start with itself
    branch.set_metadata("llvm.loop", loop)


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
            return builder.call(pick, [shuffle(builder, table, table, range(_WIDTH)), counts])
        halves = [shuffle(builder, counts, counts, range(at, at + TABLE_LENGTH)) for at in (0, TABLE_LENGTH)]
        return shuffle(builder, _pick(builder, table, halves[0]), _pick(builder, table, halves[1]), range(_WIDTH))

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


@intrinsic
def seldom(typing: Context, condition: types.Boolean) -> Typed:
    """The condition, with word to the compiler that registers are better spent on the case where it is false."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        truth = values[0].type
        expect = builder.module.declare_intrinsic("llvm.expect", [truth], ir.FunctionType(truth, [truth, truth]))
        return builder.call(expect, [values[0], truth(0)])

    return condition(condition), build
