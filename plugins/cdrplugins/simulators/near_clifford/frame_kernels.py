"""Reduces one row of angles to its N kept rotations on the fewest qubits, 64 Pauli operators at a time.

The tableau's columns are the T terms, then the kept rotations from the last to the first.
"""

import math

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import lowest_one
from cdrplugins.kernels.jit import index, subroutine
from cdrplugins.simulators.near_clifford.cones import Block

KEPT = 4


@subroutine
def list_steps(row: FloatArray, slots: IntArray, steps: IntArray, kept_angles: FloatArray) -> tuple[int, int]:
    """Fills `steps` with 8 j + quarter turns (or KEPT) for each rotation j that does anything."""
    count = kept = 0
    for rotation in range(len(slots)):
        angle = row[index(slots[rotation])]
        turns = angle * (2 / math.pi)
        nearest = np.rint(turns)
        is_kept = abs(turns - nearest) > 1e-13
        action = KEPT if is_kept else int(nearest) & 3
        steps[index(count)] = 8 * rotation + action
        kept_angles[index(kept)] = angle
        count += action != 0
        kept += is_kept
    return count, kept


@subroutine
def push_cliffords(block: Block, steps: IntArray, tableau: IntArray, clashes: IntArray) -> None:
    """Moves every column back to the start of the circuit, through the Clifford rotations.

    `clashes[word, i]` gets the earlier columns that anticommute with kept rotation i.
    """
    bounds, qubits, phases = block.bounds, block.qubits, block.phases
    width = (tableau.shape[1] - 2) // 2
    for word in range(len(tableau)):
        rows = tableau[word]
        for row in range(len(rows)):
            rows[row] = block.tableau[word, row] if word < len(block.tableau) else 0
        low, high = rows[2 * width], rows[2 * width + 1]
        column = len(block.columns)
        for step in steps:
            rotation, action = index(step >> 3), step & 7
            first = index(2) * rotation
            start, middle, end = (
                index(bounds[first]),
                index(bounds[first + index(1)]),
                index(bounds[first + index(2)]),
            )
            signs = 0
            for position in range(middle, end):
                signs ^= rows[index(qubits[position])]
            clash = signs
            for position in range(start, middle):
                clash ^= rows[index(width + qubits[position])]
            if action == KEPT:
                clashes[word, column - len(block.columns)] = clash
                changed = 1 << (column & 63) if column >> 6 == word else 0
                low ^= changed & -(phases[rotation] & 1)
                high ^= changed & -(phases[rotation] >> 1)
                column += 1
            else:
                # A quarter turn about P takes a clashing Q to i^action P Q; a half turn takes it to -Q.
                changed = clash & -(action & 1)
                added = phases[rotation] + action
                odd = changed & -(added & 1)
                high ^= (low & odd) ^ (changed & (signs ^ -((added >> 1) & 1))) ^ (clash ^ changed)
                low ^= odd
            for position in range(start, middle):
                rows[index(qubits[position])] ^= changed
            for position in range(middle, end):
                rows[index(width + qubits[position])] ^= changed
        rows[2 * width], rows[2 * width + 1] = low, high


@subroutine
def eliminate(tableau: IntArray, terms: int, kept: int, order: IntArray, reached: IntArray) -> None:
    """Applies CNOTs, which keep |0>, until each rotation flips at most one qubit that no earlier one did.

    `order` lists the qubits as they are reached, and `reached[i]` counts those up to and with rotation i.
    """
    width = len(order)
    for qubit in range(width):
        order[qubit] = qubit
    rank = reached[kept] = 0
    for rotation in range(kept - 1, -1, -1):
        word, bit = (terms + rotation) >> 6, 1 << ((terms + rotation) & 63)
        flips = tableau[word]
        pivot = -1
        for position in range(index(rank), index(width)):
            qubit = order[position]
            if flips[index(qubit)] & bit:
                if pivot < 0:
                    pivot = qubit
                    order[position], order[rank] = order[rank], qubit
                else:
                    for other in range(len(tableau)):
                        tableau[other, qubit] ^= tableau[other, pivot]
                        tableau[other, width + pivot] ^= tableau[other, width + qubit]
        rank += pivot >= 0
        reached[rotation] = rank


@subroutine
def read_columns(tableau: IntArray, order: IntArray, rank: int, paulis: IntArray, phases: IntArray) -> None:
    """Gives each column its X words and then its Z words, and its phase: -1 for a term that is zero."""
    width, half = len(order), paulis.shape[1] // 2
    paulis[:] = 0
    for word in range(len(tableau)):
        rows = tableau[word]
        is_zero = 0
        for position in range(rank, width):
            is_zero |= rows[index(order[position])]
        for position in range(rank):
            for part in range(2):
                columns = rows[index(part * width + order[position])] & ~is_zero
                while columns:
                    column = index(64 * word + lowest_one(columns))
                    paulis[column, index(part * half + (position >> 6))] |= 1 << (position & 63)
                    columns &= columns - 1
        low, high = rows[2 * width], rows[2 * width + 1]
        for bit in range(min(64, len(phases) - 64 * word)):
            phase = ((low >> bit) & 1) + 2 * ((high >> bit) & 1)
            phases[index(64 * word + bit)] = phase | -((is_zero >> bit) & 1)


@subroutine
def list_clashes(clashes: IntArray, kept: int, clashes_of_column: IntArray) -> None:
    """Transposes `clashes`: for each column, the earlier kept rotations that it anticommutes with."""
    clashes_of_column[:] = 0
    for word in range(len(clashes)):
        for rotation in range(kept):
            columns = clashes[word, rotation]
            while columns:
                column = index(64 * word + lowest_one(columns))
                clashes_of_column[column, index(rotation >> 6)] |= 1 << (rotation & 63)
                columns &= columns - 1
