"""Two steps on blocks of eight doubles, as LLVM vector code, which any processor can run.

The compiler cannot vectorise `state[j ^ x]` by itself.
"""

from typing import Any

import numba
from llvmlite import ir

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
def add_overlap(typing_context: Any, state: Any, here: Any, x: Any, sums: Any, start: Any) -> Any:
    """For j in the block at `here`: adds state[j] state[j ^ x] to the eight sums from `start`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state, here, x, sums, start = arguments
        vectors = _Emitter(context, builder)
        there = builder.xor(here, builder.and_(x, x.type(-LANES)))
        product = builder.fmul(vectors.load(state, here), vectors.flip_lanes(vectors.load(state, there), x))
        vectors.store(builder.fadd(vectors.load(sums, start), product), sums, start)
        return context.get_dummy_value()

    return numba.void(_DOUBLES, numba.int64, numba.int64, _DOUBLES, numba.int64), emit
