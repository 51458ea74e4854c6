"""Finds, 64 at a time, the Paulis that anticommute with a given one.

They are held as `words[word, place]`, with room for a multiple of 64. An empty place is the identity.
"""

from typing import Any

import numba
from llvmlite import ir

from cdrframework import IntArray
from cdrplugins.kernels.jit import instruction, kernel

_WORDS = ir.VectorType(ir.IntType(64), 64)
_LANES = ir.VectorType(ir.IntType(32), 64)
_TABLE = numba.int64[:, ::1]


@instruction
def _odd_overlaps(typing_context: Any, words: Any, x_start: Any, z_start: Any, for_x: Any, for_z: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(_TABLE)(context, builder, arguments[0]).data

        def masked(start: Any, mask: Any) -> Any:
            address = builder.bitcast(builder.gep(data, [start]), _WORDS.as_pointer())
            one = builder.insert_element(ir.Constant(_WORDS, ir.Undefined), mask, ir.IntType(32)(0))
            repeated = builder.shuffle_vector(one, one, ir.Constant(_LANES, [0] * 64))
            return builder.and_(builder.load(address, align=8, typ=_WORDS), repeated)

        overlap = builder.xor(masked(arguments[1], arguments[3]), masked(arguments[2], arguments[4]))
        name = "llvm.ctpop.v64i64"
        count = builder.module.globals.get(name) or ir.Function(builder.module, ir.FunctionType(_WORDS, [_WORDS]), name)
        odd = builder.trunc(builder.call(count, [overlap]), ir.VectorType(ir.IntType(1), 64))
        return builder.bitcast(odd, ir.IntType(64))

    return numba.int64(_TABLE, numba.int64, numba.int64, numba.int64, numba.int64), emit


@kernel
def find_clashes(words: IntArray, blocks: int, support: IntArray, pauli: IntArray, clashes: IntArray) -> None:
    """Sets a bit of `clashes` for each. `support` is the union of all that are held."""
    half, room = len(pauli) // 2, words.shape[1]
    for block in range(blocks):
        clashes[block] = 0
    for word in range(half):
        for_x, for_z = pauli[half + word] & support[word], pauli[word] & support[half + word]
        if for_x | for_z:
            for block in range(blocks):
                start = word * room + 64 * block
                clashes[block] ^= _odd_overlaps(words, start, start + half * room, for_x, for_z)


@kernel
def find_letters(
    words: IntArray, blocks: int, support: IntArray, probes: IntArray, site: int, clashes: IntArray
) -> None:
    """Fills a row of `clashes` for each of a site's four probes."""
    for probe in range(4):
        find_clashes(words, blocks, support, probes[4 * site + probe], clashes[probe])


@kernel
def may_clash(support: IntArray, paulis: IntArray, first: int, last: int) -> bool:
    half, overlap = len(support) // 2, 0
    for row in range(first, last):
        for word in range(half):
            overlap |= support[word] & paulis[row, half + word] | support[half + word] & paulis[row, word]
    return overlap != 0


@kernel
def letter_at(clashes: IntArray, block: int, bit: int) -> int:
    """From the clashes with a site's four probes."""
    letter = 0
    for probe in range(4):
        letter |= ((clashes[probe, block] >> bit) & 1) << probe
    return letter
