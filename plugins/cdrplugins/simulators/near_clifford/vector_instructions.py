"""Two steps on blocks of eight doubles, as LLVM vector code, which any processor can run.

The compiler cannot vectorise `state[j ^ x]` by itself.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from cdrplugins.kernels.jit import instruction

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE_ORDER = ir.VectorType(ir.IntType(32), LANES)
_DOUBLES = numba.float64[::1]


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

    def flip_lanes(self, vector: Any, x: Any) -> Any:
        for bit in (1, 2, 4):
            is_set = self._builder.icmp_unsigned("!=", self._builder.and_(x, x.type(bit)), x.type(0))
            vector = self._builder.select(is_set, self.shuffle(vector, [lane ^ bit for lane in range(LANES)]), vector)
        return vector


@instruction
def mix_blocks(
    typing_context: Any, state: Any, here: Any, x: Any, cosine: Any, factors: Any, own: Any, other: Any
) -> Any:
    """For j in the block at `here` and in its partner: state[j] = cosine state[j] + factor state[j ^ x].

    The factors of the two blocks start at `own` and `other`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, here, x, cosine, factors, own, other = arguments
        vectors = _Emitter(context, builder)
        there = builder.xor(here, builder.and_(x, x.type(-LANES)))
        first, second = vectors.load(state, here), vectors.load(state, there)
        for offset, start, staying, coming in ((here, own, first, second), (there, other, second, first)):
            turned = builder.fmul(vectors.load(factors, start), vectors.flip_lanes(coming, x))
            vectors.store(builder.fadd(builder.fmul(vectors.repeat(cosine), staying), turned), state, offset)
        return context.get_dummy_value()

    return numba.void(_DOUBLES, numba.int64, numba.int64, numba.float64, _DOUBLES, numba.int64, numba.int64), emit


@instruction
def sum_overlaps(typing_context: Any, state: Any, x: Any, z: Any, pairs: Any, below: Any, sums: Any) -> Any:
    """Sets eight `sums` of state[j] state[j ^ x], each block with the sign of its overlap with z.

    The blocks are those of the first `pairs` numbers, once a zero is put into their index above the bits `below`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, x, z, pairs, below, sums = arguments
        vectors, whole = _Emitter(context, builder), x.type
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [0.0] * LANES))
        with cgutils.for_range_slice(builder, whole(0), pairs, whole(LANES)) as (packed, _):
            here = builder.add(packed, builder.and_(packed, builder.not_(below)))
            there = builder.xor(here, builder.and_(x, whole(-LANES)))
            is_odd = builder.trunc(builder.ctpop(builder.and_(here, z)), ir.IntType(1))
            sign = builder.select(is_odd, ir.DoubleType()(-1), ir.DoubleType()(1))
            first = builder.fmul(vectors.load(state, here), vectors.repeat(sign))
            product = builder.fmul(first, vectors.flip_lanes(vectors.load(state, there), x))
            builder.store(builder.fadd(builder.load(total), product), total)
        vectors.store(builder.load(total), sums, whole(0))
        return context.get_dummy_value()

    return numba.void(_DOUBLES, numba.int64, numba.int64, numba.int64, numba.int64, _DOUBLES), emit
