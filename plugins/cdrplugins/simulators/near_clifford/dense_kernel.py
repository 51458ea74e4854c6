"""Applies the kept rotations to a dense state on the qubits that they reach.

The state is a real vector whose lowest index bit tells real from imaginary parts. Multiplying by i is then XZ
on that bit, and every Pauli operator is a permutation with signs.
"""

import math

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import kernel, subroutine
from cdrplugins.simulators.near_clifford.tile_kernel import (
    TILE,
    TILE_BITS,
    complete,
    extend,
    gather,
    highest_bit,
    scatter,
    within_tile,
)
from cdrplugins.simulators.near_clifford.vector_instructions import LANES, SUMS, mix_blocks, sum_overlaps

_LARGEST_WHOLE = 1 << 14


@subroutine
def count_blocks(phases: IntArray, reached: IntArray, terms: int) -> float:
    """How many blocks of eight numbers `evolve_and_measure` would work through."""
    blocks = 0.0
    for rotation in range(len(phases) - terms):
        blocks += max(1, (1 << min(reached[rotation], 60)) >> 2)
    for term in range(terms):
        blocks += 0.5 * (phases[term] >= 0) * max(1, (1 << min(reached[0], 60)) >> 2)
    return blocks


@kernel
def aligned(size: int) -> FloatArray:
    """Blocks that straddle cache lines take twice as long."""
    room = np.empty(size + LANES)
    return room[(-np.int64(room.ctypes.data) % 64) // 8 :]


@subroutine
def state_size(rank: int) -> int:
    return max(2 * SUMS * LANES, 2 << rank)


@kernel
def evolve_and_measure(
    paulis: IntArray,
    phases: IntArray,
    reached: IntArray,
    angles: FloatArray,
    values: FloatArray,
    state: FloatArray,
    lanes: FloatArray,
    stop: IntArray,
) -> None:
    """Fills `values`. `lanes` is room for two blocks."""
    terms, size, rotation = len(values), state_size(reached[0]), len(angles) - 1
    for place in range(size):
        state[place] = 0.0
    state[0] = 1.0
    while rotation >= 0 and 2 << reached[rotation] <= _LARGEST_WHOLE:
        x, z, sign = _real_form(paulis[terms + rotation, 0], paulis[terms + rotation, 1], phases[terms + rotation] + 3)
        cosine, sine = math.cos(angles[rotation] / 2), sign * math.sin(angles[rotation] / 2)
        _rotate(state, max(LANES, 2 << reached[rotation]), x, z, cosine, sine, lanes)
        rotation -= 1
    if size > _LARGEST_WHOLE:
        _evolve_in_tiles(paulis[terms:], phases[terms:], reached, angles[: rotation + 1], state, lanes, stop)
        _measure_in_tiles(paulis, phases, values, state[:size], lanes, stop)
        return
    for term in range(terms):
        x, z, sign = _real_form(paulis[term, 0], paulis[term, 1], phases[term])
        values[term] = sign * _mean(state, size, x, z, lanes) if phases[term] >= 0 else 0.0


@kernel
def _evolve_in_tiles(
    paulis: IntArray,
    phases: IntArray,
    reached: IntArray,
    angles: FloatArray,
    state: FloatArray,
    lanes: FloatArray,
    stop: IntArray,
) -> None:
    """As many rotations in a row as one tiling allows are applied to each tile in turn."""
    basis, pivots = np.empty(TILE_BITS, np.int64), np.empty(TILE_BITS, np.int64)
    offsets, tile = np.empty(1 << TILE_BITS, np.int64), aligned(TILE)
    operators, factors = np.empty((len(angles), 3), np.int64), np.empty((len(angles), 2))
    last = len(angles) - 1
    while last >= 0:
        first, vectors = last + 1, 0
        while first > 0:
            needed = extend(basis, pivots, vectors, paulis[first - 1, 0] << 1)
            if needed > TILE_BITS:
                break
            first, vectors = first - 1, needed
        corners, corner = complete(basis, pivots, vectors, 2 << reached[first], offsets), 0
        for rotation in range(first, last + 1):
            x, z, sign = _real_form(paulis[rotation, 0], paulis[rotation, 1], phases[rotation] + 3)
            operators[rotation, 0], operators[rotation, 1] = within_tile(basis, pivots, x, z)
            operators[rotation, 2] = z
            factors[rotation, 0], factors[rotation, 1] = (
                math.cos(angles[rotation] / 2),
                sign * math.sin(angles[rotation] / 2),
            )
        while not stop[0]:
            gather(state, corner, offsets, tile)
            for rotation in range(last, first - 1, -1):
                sine = factors[rotation, 1] * _sign(corner & operators[rotation, 2])
                _rotate(tile, TILE, operators[rotation, 0], operators[rotation, 1], factors[rotation, 0], sine, lanes)
            scatter(state, corner, offsets, tile)
            corner = (corner - corners) & corners
            if not corner:
                break
        last = first - 1


@kernel
def _measure_in_tiles(
    paulis: IntArray, phases: IntArray, values: FloatArray, state: FloatArray, lanes: FloatArray, stop: IntArray
) -> None:
    """Each tiling serves all the terms that it can, and the others wait for the next."""
    basis, pivots = np.empty(TILE_BITS, np.int64), np.empty(TILE_BITS, np.int64)
    offsets, tile = np.empty(1 << TILE_BITS, np.int64), aligned(TILE)
    waiting, served, left = np.empty(len(values), np.int64), np.empty((len(values), 4), np.int64), 0
    for term in range(len(values)):
        values[term], waiting[left] = 0.0, term
        left += phases[term] >= 0
    while left:
        terms, vectors, count, left = waiting[:left], 0, 0, 0
        for term in terms:
            needed = extend(basis, pivots, vectors, paulis[term, 0] << 1)
            if needed > TILE_BITS:
                waiting[left], left = term, left + 1
            else:
                served[count, 3], count, vectors = term, count + 1, needed
        corners, corner = complete(basis, pivots, vectors, len(state), offsets), 0
        for number in range(count):
            term = served[number, 3]
            x, served[number, 2], _ = _real_form(paulis[term, 0], paulis[term, 1], phases[term])
            served[number, 0], served[number, 1] = within_tile(basis, pivots, x, served[number, 2])
        while not stop[0]:
            gather(state, corner, offsets, tile)
            for number in range(count):
                term = served[number, 3]
                sign = (1 - (phases[term] & 2)) * _sign(corner & served[number, 2])
                values[term] += sign * _mean(tile, TILE, served[number, 0], served[number, 1], lanes)
            corner = (corner - corners) & corners
            if not corner:
                break


@subroutine
def _rotate(state: FloatArray, size: int, x: int, z: int, cosine: float, sine: float, lanes: FloatArray) -> None:
    for lane in range(LANES):
        lanes[lane] = sine * _sign((lane ^ x) & z)
        lanes[LANES + lane] = -lanes[lane]
    pairs, below = _pairing(x, size)
    mix_blocks(state, x, z, pairs, below, cosine, lanes)


@subroutine
def _mean(state: FloatArray, size: int, x: int, z: int, lanes: FloatArray) -> float:
    pairs, below = _pairing(x, size)
    looped = (size - LANES) & ~(below + 1)
    sum_overlaps(state, x, z, pairs, below, highest_bit(z & looped if z & looped else looped), lanes)
    total = 0.0
    for lane in range(LANES):
        total += lanes[lane] * _sign(lane & z)
    return total if pairs == size else 2 * total


@subroutine
def _sign(overlap: int) -> int:
    return int(1 - 2 * (count_ones(overlap) & 1))


@subroutine
def _real_form(x: int, z: int, phase: int) -> tuple[int, int, float]:
    return x << 1 | phase & 1, z << 1 | phase & 1, 1.0 - (phase & 2)


@subroutine
def _pairing(x: int, size: int) -> tuple[int, int]:
    """The numbers to visit so that each pair of blocks comes up once, and the bits below the one to skip."""
    return (size, -1) if x < LANES else (size // 2, highest_bit(x) - 1)
