"""Takes the twirl out of a row, and samples the errors of a Clifford circuit.

`fidelities[site, letter]` is the factor by which a site's noise damps a letter. The measured Paulis are bits of words:
`at_sites[site, k]` has bit k of each one's letter at that site, which decides whether an error there flips it.
"""

import math
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import kernel
from cdrplugins.kernels.propagation.circuit.operations import CX, CZ, FIRST, KIND, NONE, RZ, SECOND, SLOT, SX, TURNS

_LOWEST_ANGLE = -1.2345  # Any at which no circuit is likely to sit.


@kernel
def untwirl(operations: IntArray, qubits: int, row: FloatArray) -> tuple[FloatArray, IntArray]:
    """The one row that all its twirls share, and the letter on each qubit that follows it in this one."""
    plain, x, z = np.empty_like(row), np.zeros(qubits, np.int64), np.zeros(qubits, np.int64)
    for index in range(len(operations)):
        kind, a, b = operations[index, KIND], operations[index, FIRST], operations[index, SECOND]
        slot = operations[index, SLOT]
        if slot != NONE:
            angle = row[slot] * (1 - 2 * x[a])
            half_turns = int(np.floor((angle - _LOWEST_ANGLE) / math.pi))
            # On a grid that holds every Clifford angle, since adding half turns has changed the last digits.
            plain[slot] = (np.rint((angle / math.pi - half_turns) * 2**36) + 0.0) * (math.pi / 2**36)
            z[a] ^= half_turns & 1
        elif kind == RZ:
            z[a] ^= x[a] & operations[index, TURNS]
        elif kind == SX:
            x[a] ^= z[a]
        elif kind == CX:
            x[b] ^= x[a]
            z[a] ^= z[b]
        elif kind == CZ:
            z[a] ^= x[b]
            z[b] ^= x[a]
    return plain, x + 2 * z


@kernel
def cumulative_chances(fidelities: FloatArray) -> FloatArray:
    """Of the errors 1 to 15 of each site, by a Walsh-Hadamard transform."""
    chances, spectrum = np.zeros_like(fidelities), np.empty(16)
    for site in range(len(fidelities)):
        for letter in range(16):
            spectrum[letter] = fidelities[site, letter] / 16
        for bit in (1, 2, 4, 8):
            for low in range(16):
                if not low & bit:
                    first, second = spectrum[low], spectrum[low | bit]
                    spectrum[low], spectrum[low | bit] = first + second, first - second
        for error in range(1, 16):
            # An X in the error meets the Z of a Pauli, and a Z its X.
            chances[site, error] = chances[site, error - 1] + max(spectrum[(error & 5) << 1 | (error & 10) >> 1], 0)
    return chances


@kernel
def sample_flips(at_sites: IntArray, chances: FloatArray, starts: IntArray, shots: int, rng: Any) -> IntArray:
    """For each shot, the outcomes that are flipped, by errors and by the randomness of the state itself.

    `chances` are cumulative over the errors of each site. A Z on a qubit at the start flips its row of `starts`.
    """
    words = at_sites.shape[2]
    flips, effects = np.zeros((shots, words), np.int64), np.zeros((16, words), np.int64)
    for qubit in range(len(starts)):
        if starts[qubit].any():
            for first in range(0, shots, 32):
                coins = int(rng.random() * 2**32)
                for shot in range(first, min(first + 32, shots)):
                    for word in range(words):
                        flips[shot, word] ^= starts[qubit, word] & -((coins >> (shot - first)) & 1)
    for site in range(len(at_sites)):
        total = chances[site, 15]
        if total <= 0:
            continue
        for part in range(4):
            for error in range(1 << part):
                for word in range(words):
                    effects[error + (1 << part), word] = effects[error, word] ^ at_sites[site, part ^ 1, word]
        scale = -1 / math.log1p(-min(total, 1 - 1e-16))
        place = math.floor(min(rng.standard_exponential() * scale, shots))
        while place < shots:
            draw, error = rng.random() * total, 1
            for other in range(1, 15):
                error += draw >= chances[site, other]
            for word in range(words):
                flips[place, word] ^= effects[error, word]
            place += 1 + math.floor(min(rng.standard_exponential() * scale, shots))
    return flips
