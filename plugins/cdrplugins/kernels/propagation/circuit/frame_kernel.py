"""Moves a row's Clifford gates to the start, which leaves only Pauli rotations.

A Pauli is i^phase X^x Z^z, held as its X words and then its Z words, 64 qubits to a word. With C the Clifford gates so
far, `images[2 q]` is C' X_q C and `images[2 q + 1]` is C' Z_q C. A slot on qubit q then turns about the image of Z_q.
"""

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import lazy_kernel, subroutine
from cdrplugins.kernels.propagation.circuit.operations import CX, CZ, FIRST, KIND, NONE, RZ, SECOND, SLOT, SX, TURNS, X


@lazy_kernel
def push_cliffords(
    operations: IntArray, anchors: IntArray, qubits: int, turns: IntArray, left: FloatArray, terms: IntArray
) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray, IntArray]:
    """The rotations' axes and phases, the sites' probes, how many sites precede each rotation, and the terms.

    A Pauli has bit k of a site's letter where it anticommutes with probe k.
    """
    half = (qubits + 63) // 64
    images, phases = np.zeros((2 * qubits, 2 * half), np.int64), np.zeros(2 * qubits, np.int64)
    for qubit in range(qubits):
        images[2 * qubit, qubit >> 6] = images[2 * qubit + 1, half + (qubit >> 6)] = np.int64(1) << (qubit & 63)
    rotations = 0
    for slot in range(len(left)):
        rotations += left[slot] != 0
    axes, axis_phases = np.empty((rotations, 2 * half), np.int64), np.empty(rotations, np.int64)
    probes, sites_before = np.zeros((len(anchors), 4, 2 * half), np.int64), np.empty(rotations, np.int64)
    rotation = site = 0
    for index in range(len(operations)):
        kind, slot = operations[index, KIND], operations[index, SLOT]
        x, other = 2 * operations[index, FIRST], 2 * operations[index, SECOND]
        if site < len(anchors) and anchors[site] == index:
            for bit in range(2 if other < 0 else 4):
                for word in range(2 * half):
                    probes[site, bit, word] = images[(x if bit < 2 else other) + 1 - (bit & 1), word]
            site += 1
        if kind == RZ:
            quarters = operations[index, TURNS] if slot == NONE else turns[slot]
            if quarters & 1:
                phases[x] += _multiply(images[x], images[x + 1]) + phases[x + 1] + 3
            phases[x] += quarters & 2
            if slot != NONE and left[slot] != 0:
                for word in range(2 * half):
                    axes[rotation, word] = images[x + 1, word]
                axis_phases[rotation], sites_before[rotation] = phases[x + 1] & 3, site
                rotation += 1
        elif kind == SX:
            phases[x + 1] += _multiply(images[x + 1], images[x]) + phases[x] + 3
        elif kind == X:
            phases[x + 1] += 2
        elif kind == CX:
            phases[x] += _multiply(images[x], images[other]) + phases[other]
            phases[other + 1] += _multiply(images[other + 1], images[x + 1]) + phases[x + 1]
        elif kind == CZ:
            phases[x] += _multiply(images[x], images[other + 1]) + phases[other + 1]
            phases[other] += _multiply(images[other], images[x + 1]) + phases[x + 1]
        for row in range(x, x + 2):
            phases[row] &= 3
            phases[max(other, 0) + row - x] &= 3
    words, signs = np.zeros((len(terms), 2 * half), np.int64), np.empty(len(terms), np.int64)
    for term in range(len(terms)):
        phase = 0
        for qubit in range(qubits):
            phase += terms[term, qubit] == 3
            for bit in range(2):
                if (terms[term, qubit] >> bit) & 1:
                    phase += _multiply(words[term], images[2 * qubit + bit]) + phases[2 * qubit + bit]
        for word in range(half):
            phase -= count_ones(words[term, word] & words[term, half + word])
        signs[term] = 1 - (phase & 2)
    return axes, axis_phases, probes, sites_before, words, signs


@subroutine
def _multiply(product: IntArray, factor: IntArray) -> int:
    """From the right. Returns the phase of moving the factor's X past the product's Z."""
    half, crossings = len(product) // 2, 0
    for word in range(half):
        crossings ^= product[half + word] & factor[word]
    for word in range(2 * half):
        product[word] ^= factor[word]
    return int(2 * (count_ones(crossings) & 1))
