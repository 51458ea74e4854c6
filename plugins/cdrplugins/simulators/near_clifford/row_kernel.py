"""The values of one block of terms for many rows, each by the cheaper of paths and a dense state.

`angles` is by row and slot, and `values` by row and term. For each row, `frame_kernels` leaves only the kept rotations,
and `path_kernel` or `dense_kernel` then finds the values.
"""

import math

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import kernel
from cdrplugins.simulators.near_clifford.cones import Block
from cdrplugins.simulators.near_clifford.dense_kernel import aligned, count_blocks, evolve_and_measure, state_size
from cdrplugins.simulators.near_clifford.frame_kernels import (
    eliminate,
    list_clashes,
    list_steps,
    push_cliffords,
    read_columns,
)
from cdrplugins.simulators.near_clifford.path_kernel import OUT_OF_ROOM, OUT_OF_TIME, sum_paths

# Nominal nanoseconds. Work is counted and never timed, so that every choice is repeatable.
_FRAME_STEP, _DENSE_BLOCK, _PATH_STEP = 6.0, 1.2, 25.0
_DENSE_WITHOUT_TRYING_PATHS = 10_000.0
_SHARE_FOR_TRYING_PATHS, _HEAD_START = 0.4, 0.1
_MOST_DENSE_QUBITS = 26
_MOST_PATH_WORDS = 1 << 23


@kernel
def evaluate_rows(
    block: Block, angles: FloatArray, values: FloatArray, limit: float, allowance: float, stop: IntArray
) -> tuple[int, float]:
    """Fills the block's columns of `values`. Returns the rows done, and their nominal nanoseconds.

    It leaves off once it has used `allowance`, or at a row that needs more than `limit`, which it
    reports with infinite time.
    """
    terms, rotations, rows = len(block.columns), len(block.slots), block.tableau.shape[1]
    width = (rows - 2) // 2
    most_words, most_halves, most_pending = (
        (terms + rotations + 63) // 64,
        width // 64 + 1,
        rotations // 64 + 1,
    )
    steps, reached = np.empty(rotations + 1, np.int64), np.empty(rotations + 1, np.int64)
    kept_angles, cosines, sines = np.empty(rotations + 1), np.empty(rotations), np.empty(rotations)
    tableau, clashes = np.empty((most_words, rows), np.int64), np.empty((most_words, rotations), np.int64)
    order, all_phases = np.empty(width, np.int64), np.empty(terms + rotations, np.int64)
    pauli_words = np.empty((terms + rotations) * 2 * most_halves, np.int64)
    clash_words = np.empty((terms + rotations) * most_pending, np.int64)
    scratch = np.empty(most_pending + most_halves, np.int64)
    own_values, state, lanes = np.empty(terms), np.empty(0), aligned(16)
    room = 256
    paths, weights = np.empty(4 * room * most_halves, np.int64), np.empty(2 * room, np.complex128)
    table = np.empty(4 * room, np.int64)
    spent = 0.0
    for row in range(len(angles)):
        if spent >= allowance or stop[0]:
            return row, spent
        count, kept = list_steps(angles[row], block.slots, steps, kept_angles)
        columns = terms + kept
        words = (columns + 63) // 64
        push_cliffords(block, steps[:count], tableau[:words], clashes)
        eliminate(tableau[:words], terms, kept, order, reached)
        rank, half = reached[0], max(1, (reached[0] + 63) // 64)
        paulis, phases = pauli_words[: columns * 2 * half].reshape(columns, 2 * half), all_phases[:columns]
        read_columns(tableau[:words], order, rank, paulis, phases)
        spent += _FRAME_STEP * (words * count + columns)

        dense = _DENSE_BLOCK * count_blocks(phases, reached, terms) if rank <= _MOST_DENSE_QUBITS else math.inf
        taken = OUT_OF_TIME
        if dense > _DENSE_WITHOUT_TRYING_PATHS:
            pending = kept // 64 + 1
            clashes_of_column = clash_words[: columns * pending].reshape(columns, pending)
            list_clashes(clashes[:words], kept, clashes_of_column)
            for rotation in range(kept):
                cosines[rotation], sines[rotation] = (
                    math.cos(kept_angles[rotation]),
                    math.sin(kept_angles[rotation]),
                )
            most_steps = int((_SHARE_FOR_TRYING_PATHS * dense if dense <= limit else limit) / _PATH_STEP)
            head_start = _HEAD_START if dense <= limit else 1.0
            while True:
                taken = sum_paths(
                    paulis, phases, clashes_of_column, reached, cosines, sines, own_values,
                    paths, weights, table, scratch, most_steps, head_start, stop,
                )  # fmt: skip
                if taken != OUT_OF_ROOM or 8 * room * most_halves > _MOST_PATH_WORDS:
                    break
                room *= 8
                paths, weights = np.empty(4 * room * most_halves, np.int64), np.empty(2 * room, np.complex128)
                table = np.empty(4 * room, np.int64)
            spent += _PATH_STEP * (taken if taken >= 0 else most_steps * head_start)
        if taken < 0:
            if dense > limit:
                return row, math.inf
            if len(state) < state_size(rank):
                state = aligned(state_size(rank))
            evolve_and_measure(paulis, phases, reached, kept_angles[:kept], own_values, state, lanes, stop)
            spent += dense
        for term in range(terms):
            values[row, block.columns[term]] = own_values[term]
    return len(angles), spent
