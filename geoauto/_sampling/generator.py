"""xoshiro128++ (Blackman and Vigna 2021), several generators side by side in vector registers.

There are fewer generators than chains, because four words for each of 32 would fill every register that AVX2 has.
Their number is the same on every processor, and so are the results.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.typing import Context, Signature

from geoauto._runtime.compiling import Builder, Intrinsic, Typed, intrinsic
from geoauto._sampling.lanes import Lanes, constant, shuffle

WORDS = 4
Stream = tuple[Lanes, ...]  # each word of all the generators


def _rotate(builder: ir.IRBuilder, value: ir.Value, places: int) -> ir.Value:
    left = builder.shl(value, constant(value.type, places))
    return builder.or_(left, builder.lshr(value, constant(value.type, 32 - places)))


def _step(builder: ir.IRBuilder, words: Sequence[ir.Value]) -> tuple[list[ir.Value], ir.Value]:
    a, b, c, d = words
    random = builder.add(_rotate(builder, builder.add(a, d), 7), a)
    shifted = builder.shl(b, constant(b.type, 9))
    c, d = builder.xor(c, a), builder.xor(d, b)
    return [builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted), _rotate(builder, d, 11)], random


def _places(
    context: CPUContext, builder: ir.IRBuilder, array_type: types.Array, array: ir.Value, lanes: Lanes
) -> list[ir.Value]:
    """Where each word of the first generators is in a [word, chain] array."""
    words, pointer = context.make_array(array_type)(context, builder, array), context.get_value_type(lanes).as_pointer()
    starts = ([cgutils.intp_t(word), cgutils.intp_t(0)] for word in range(WORDS))
    return [
        builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, words, at), pointer) for at in starts
    ]


def _align_stack(builder: ir.IRBuilder) -> None:
    """Without this, registers spill across cache lines and pages, which halves the speed in some processes."""
    slot = cgutils.alloca_once(builder, ir.IntType(8))
    slot.align = 64
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)  # keeps the slot


def _taking(most: int) -> Intrinsic:
    @intrinsic
    def take(typing: Context, words: types.Array, state: types.Array) -> Typed:
        lanes = Lanes(types.uint32, min(most, state.dtype.bitwidth))  # type: ignore[attr-defined]  # not in the stubs
        stream = types.UniTuple(lanes, WORDS)

        def build(
            context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            _align_stack(builder)
            places = _places(context, builder, words, values[0], lanes)
            return context.make_tuple(builder, stream, [builder.load(place, align=4) for place in places])

        return stream(words, state), build

    return take


# Each moves the first generators of `words` into registers: to give each lane of `state` a word, or a byte.
take_for_words = _taking(16)
take_for_bytes = _taking(8)


@intrinsic
def put_back(typing: Context, words: types.Array, stream: types.UniTuple) -> Typed:
    """Move the generators back to memory."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        for word, place in enumerate(_places(context, builder, words, values[0], stream.dtype)):
            builder.store(builder.extract_value(values[1], word), place, align=4)
        return context.get_dummy_value()

    return types.none(words, stream), build


def _advancing(stream: types.UniTuple, width: int) -> tuple[types.Type, Builder]:
    """The result and the instructions of the one or two steps that give `width` random words."""
    result = types.Tuple((stream, Lanes(types.uint32, width)))

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        words, random = _step(builder, cgutils.unpack_tuple(builder, values[0]))
        if random.type.count < width:
            words, more = _step(builder, words)
            random = shuffle(builder, random, more, range(width))
        return context.make_tuple(builder, result, [context.make_tuple(builder, stream, words), random])

    return result, build


@intrinsic
def next_words(typing: Context, stream: types.UniTuple, state: types.Array) -> Typed:
    """The stream moved on, and 32 random bits for each lane of `state`."""
    result, build = _advancing(stream, state.dtype.bitwidth)  # type: ignore[attr-defined]  # not in the stubs
    return result(stream, state), build


@intrinsic
def next_bytes(typing: Context, stream: types.UniTuple) -> Typed:
    """The stream moved on, and eight random words, which `byte_lanes.split` shares out."""
    result, build = _advancing(stream, 8)
    return result(stream), build
