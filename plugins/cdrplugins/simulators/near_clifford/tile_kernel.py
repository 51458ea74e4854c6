"""Cuts a large dense state into tiles that fit the fastest cache, and that several Pauli operators all stay within.

An operator takes index j to j ^ x. A tile is the indices `corner` ^ (a sum of `basis` vectors), so it holds for every
x that the basis spans. Only vector i has the bit `pivots[i]`. The three bits within a block are not part of this.
"""

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import index, subroutine
from cdrplugins.simulators.near_clifford.vector_instructions import LANES, copy_block

TILE_BITS = 8
TILE = LANES << TILE_BITS


@subroutine
def extend(basis: IntArray, pivots: IntArray, count: int, x: int) -> int:
    """How many vectors there are once x is spanned too. More than TILE_BITS means that it does not fit."""
    rest = x & -LANES
    for vector in range(count):
        rest ^= basis[vector] * (rest & pivots[vector] != 0)
    if not rest or count == TILE_BITS:
        return count + (rest != 0)
    basis[count], pivots[count] = rest, highest_bit(rest)
    for vector in range(count):
        basis[vector] ^= rest * (basis[vector] & pivots[count] != 0)
    return count + 1


@subroutine
def complete(basis: IntArray, pivots: IntArray, count: int, size: int, offsets: IntArray) -> int:
    """Fills the basis up, and lists where a tile's blocks are. Returns the bits in which corners differ."""
    bit = LANES
    while count < TILE_BITS:
        count, bit = extend(basis, pivots, count, bit), 2 * bit
    corners, offsets[0] = size - LANES, 0
    for vector in range(TILE_BITS):
        corners ^= pivots[vector]
        for block in range(1 << vector):
            offsets[index((1 << vector) + block)] = offsets[block] ^ basis[vector]
    return corners


@subroutine
def within_tile(basis: IntArray, pivots: IntArray, x: int, z: int) -> tuple[int, int]:
    """The operator on a tile's own indices, but for the sign of z's overlap with the corner."""
    own_x, own_z = x & (LANES - 1), z & (LANES - 1)
    for vector in range(TILE_BITS):
        own_x |= (LANES << vector) * (x & pivots[vector] != 0)
        own_z |= (LANES << vector) * (count_ones(z & basis[vector]) & 1)
    return own_x, own_z


@subroutine
def gather(state: FloatArray, corner: int, offsets: IntArray, tile: FloatArray) -> None:
    for block in range(1 << TILE_BITS):
        copy_block(tile, LANES * block, state, corner ^ offsets[block])


@subroutine
def scatter(state: FloatArray, corner: int, offsets: IntArray, tile: FloatArray) -> None:
    for block in range(1 << TILE_BITS):
        copy_block(state, corner ^ offsets[block], tile, LANES * block)


@subroutine
def highest_bit(x: int) -> int:
    for shift in (1, 2, 4, 8, 16):
        x |= x >> shift
    return x ^ (x >> 1)
