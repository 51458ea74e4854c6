"""Loops over blocks of eight doubles, as LLVM vector code, which any processor can run.

The compiler cannot vectorise `state[j ^ x]` by itself. A loop visits the blocks of the first `pairs` numbers, once a
zero is put into their index above the bits `below`. It is written out for each way in which x permutes a block.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES, SUMS = 8, 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE_ORDER = ir.VectorType(ir.IntType(32), LANES)
_DOUBLES, _WHOLE = numba.float64[::1], numba.int64
instruction: Callable[[Callable[..., Any]], Any] = intrinsic


class _Emitter:
    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def address(self, array: Any, offset: Any) -> Any:
        data = self._context.make_array(_DOUBLES)(self._context, self._builder, array).data
        return self._builder.bitcast(self._builder.gep(data, [offset]), _VECTOR.as_pointer())

    def load(self, array: Any, offset: Any) -> Any:
        return self._builder.load(self.address(array, offset), align=8, typ=_VECTOR)

    def store(self, vector: Any, array: Any, offset: Any) -> None:
        self._builder.store(vector, self.address(array, offset), align=8)

    def shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(vector, vector, ir.Constant(_LANE_ORDER, lanes))

    def repeat(self, scalar: Any) -> Any:
        first = self._builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, ir.IntType(32)(0))
        return self.shuffle(first, [0] * LANES)

    def add_product(self, total: Any, first: Any, second: Any) -> Any:
        return self._builder.fadd(total, self._builder.fmul(first, second, flags=["contract"]), flags=["contract"])

    def parity(self, first: Any, second: Any) -> Any:
        return self._builder.and_(self._builder.ctpop(self._builder.and_(first, second)), first.type(1))

    def spread(self, packed: Any, below: Any) -> Any:
        return self._builder.add(packed, self._builder.and_(packed, self._builder.not_(below)))

    def loop(self, x: Any, pairs: Any, step: int, body: Callable[[Any, list[int]], None]) -> None:
        """`body` writes one step, given its number and the order of lanes that x makes."""
        builder, end = self._builder, self._builder.append_basic_block()
        switch = builder.switch(builder.and_(x, x.type(LANES - 1)), end)
        for flip in range(LANES):
            switch.add_case(x.type(flip), case := builder.append_basic_block())
            builder.position_at_end(case)
            with cgutils.for_range_slice(builder, x.type(0), pairs, x.type(step)) as (packed, _):
                body(packed, [lane ^ flip for lane in range(LANES)])
            builder.branch(end)
        builder.position_at_end(end)


@instruction
def mix_blocks(typing_context: Any, state: Any, x: Any, z: Any, pairs: Any, below: Any, cosine: Any, sines: Any) -> Any:
    """Sets state[j] = cosine state[j] + sine state[j ^ x].

    `sines` has eight for the blocks whose overlap with z is even, and then eight for the others.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, x, z, pairs, below, cosine, sines = arguments
        vectors, of_blocks = _Emitter(context, builder), builder.and_(x, x.type(-LANES))
        cosines, partner_differs = vectors.repeat(cosine), vectors.parity(of_blocks, z)

        def mix(packed: Any, lanes: list[int]) -> None:
            here = vectors.spread(packed, below)
            there, own = builder.xor(here, of_blocks), vectors.parity(here, z)
            first, second = vectors.load(state, here), vectors.load(state, there)
            for offset, odd, staying, coming in (
                (here, own, first, second),
                (there, builder.xor(own, partner_differs), second, first),
            ):
                factors = vectors.load(sines, builder.mul(odd, x.type(LANES)))
                mixed = vectors.add_product(builder.fmul(cosines, staying), factors, vectors.shuffle(coming, lanes))
                vectors.store(mixed, state, offset)

        vectors.loop(x, pairs, LANES, mix)
        return context.get_dummy_value()

    return numba.void(_DOUBLES, _WHOLE, _WHOLE, _WHOLE, _WHOLE, numba.float64, _DOUBLES), emit


@instruction
def sum_overlaps(
    typing_context: Any, state: Any, x: Any, z: Any, pairs: Any, below: Any, sign_bit: Any, sums: Any
) -> Any:
    """Sets eight `sums` of state[j] state[j ^ x], each block with the sign of its overlap with z.

    `sign_bit` is a bit of z that the loop runs over, or any such bit if z has none. Flipping it where the overlap is
    odd sorts the blocks by sign, with no multiplication. Several totals are kept, so that no addition waits.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, x, z, pairs, below, sign_bit, sums = arguments
        vectors, of_blocks = _Emitter(context, builder), builder.and_(x, x.type(-LANES))
        is_above = builder.icmp_unsigned(">", sign_bit, below)
        below_sign = builder.sub(builder.lshr(sign_bit, builder.zext(is_above, x.type)), x.type(1))

        def even(packed: Any) -> Any:
            offset = vectors.spread(vectors.spread(packed, below_sign), below)
            return builder.xor(offset, builder.mul(vectors.parity(offset, z), sign_bit))

        shifts = [even(x.type(LANES * block)) for block in range(SUMS // 2)]
        shifts += [builder.xor(shift, sign_bit) for shift in shifts]
        totals = [cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [0.0] * LANES)) for _ in shifts]

        def add(packed: Any, lanes: list[int]) -> None:
            start = even(packed)
            for total, shift in zip(totals, shifts, strict=True):
                here = builder.xor(start, shift)
                first, second = vectors.load(state, here), vectors.load(state, builder.xor(here, of_blocks))
                builder.store(vectors.add_product(builder.load(total), first, vectors.shuffle(second, lanes)), total)

        vectors.loop(x, builder.lshr(pairs, x.type(1)), SUMS // 2 * LANES, add)
        loaded = [builder.load(total) for total in totals]
        evens, others = (reduce(builder.fadd, half) for half in (loaded[: SUMS // 2], loaded[SUMS // 2 :]))
        is_odd = builder.trunc(vectors.parity(sign_bit, z), ir.IntType(1))
        vectors.store(builder.select(is_odd, builder.fsub(evens, others), builder.fadd(evens, others)), sums, x.type(0))
        return context.get_dummy_value()

    return numba.void(_DOUBLES, _WHOLE, _WHOLE, _WHOLE, _WHOLE, _WHOLE, _DOUBLES), emit


@instruction
def copy_block(typing_context: Any, target: Any, there: Any, source: Any, here: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _Emitter(context, builder)
        vectors.store(vectors.load(*arguments[2:]), *arguments[:2])
        return context.get_dummy_value()

    return numba.void(_DOUBLES, _WHOLE, _DOUBLES, _WHOLE), emit
