"""Applies the kept rotations to a dense state on the qubits that they reach.

The state is a real vector whose lowest index bit tells real from imaginary parts. Multiplying by i is then XZ
on that bit, and every Pauli operator is a permutation with signs.
"""

import math

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import count_ones, kernel
from cdrplugins.simulators.near_clifford.vector_instructions import LANES, mix_blocks, sum_overlaps


@kernel
def count_blocks(phases: IntArray, reached: IntArray, terms: int) -> float:
    """How many blocks of eight numbers `evolve_and_measure` would work through."""
    blocks = 0.0
    for rotation in range(len(phases) - terms):
        blocks += max(1, (1 << min(reached[rotation], 60)) >> 2)
    for term in range(terms):
        blocks += 0.5 * (phases[term] >= 0) * max(1, (1 << min(reached[0], 60)) >> 2)
    return blocks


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
    terms = len(values)
    size = max(LANES, 2 << reached[0])
    state[:size] = 0.0
    state[0] = 1.0
    for rotation in range(len(angles) - 1, -1, -1):
        if stop[0]:
            return
        column = terms + rotation
        x, z, sign = _real_form(paulis[column, 0], paulis[column, 1], phases[column] + 3)
        cosine, sine = math.cos(angles[rotation] / 2), sign * math.sin(angles[rotation] / 2)
        for lane in range(LANES):
            lanes[lane] = sine * (1 - 2 * (count_ones((lane ^ x) & z) & 1))
            lanes[LANES + lane] = -lanes[lane]
        pairs, below = _pairing(x, max(LANES, 2 << reached[rotation]))
        partner_differs = LANES * (count_ones(x & z & -LANES) & 1)
        for packed in range(0, pairs, LANES):
            here = packed + (packed & ~below)
            own = LANES * (count_ones(here & z) & 1)
            mix_blocks(state, here, x, cosine, lanes, own, own ^ partner_differs)
    for term in range(terms):
        values[term] = 0.0
        if phases[term] < 0 or stop[0]:
            continue
        x, z, sign = _real_form(paulis[term, 0], paulis[term, 1], phases[term])
        pairs, below = _pairing(x, size)
        sum_overlaps(state, x, z, pairs, below, lanes)
        total = 0.0
        for lane in range(LANES):
            total += lanes[lane] * (1 - 2 * (count_ones(lane & z) & 1))
        values[term] = sign * total * (size // pairs)


@kernel
def _real_form(x: int, z: int, phase: int) -> tuple[int, int, float]:
    return x << 1 | phase & 1, z << 1 | phase & 1, 1.0 - (phase & 2)


@kernel
def _pairing(x: int, size: int) -> tuple[int, int]:
    """The numbers to visit so that each pair of blocks comes up once, and the bits below the one to skip."""
    if x < LANES:
        return size, -1
    highest = LANES
    while 2 * highest <= x:
        highest *= 2
    return size // 2, highest - 1
