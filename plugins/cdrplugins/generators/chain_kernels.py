"""The inner steps of the Markov chain. Step s always takes row s of the random numbers, however it is batched.

A state is `choices[slot]`: one of the four Clifford angles, or KEPT. `table[slot, choice]` is that angle, and
`cumulative[slot]` has the running sum of the four Clifford angles' chances.
"""

import math
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.generators.replacement import KEPT
from cdrplugins.kernels.jit import kernel


@kernel
def propose(
    choices: Any, groups: IntArray, kept: int, table: FloatArray, cumulative: FloatArray, draws: FloatArray
) -> tuple[Any, FloatArray]:
    """One pair-swap move from `choices` for each row of `draws`, as choices and as angles.

    `groups` has the kept slots and then the replaced ones, each in rising order.
    """
    pairs = draws.shape[1] // 3
    proposals, rows = np.empty((len(draws), len(choices)), np.int8), np.empty((len(draws), len(choices)))
    current = np.empty(len(choices))
    for slot in range(len(choices)):
        current[slot] = table[slot, choices[slot]]
    shuffled = np.empty_like(groups)
    for step in range(len(draws)):
        for slot in range(len(choices)):
            proposals[step, slot] = choices[slot]
        for slot in range(len(choices)):
            rows[step, slot] = current[slot]
        for position in range(len(groups)):
            shuffled[position] = groups[position]
        for pair in range(pairs):
            for side in range(2):
                start, end = (pair, kept) if side == 0 else (kept + pair, len(groups))
                position = start + int(draws[step, 3 * pair + side] * (end - start))
                slot = shuffled[position]
                shuffled[position] = shuffled[start]
                choice = KEPT
                if side == 0:
                    choice = 0
                    while choice < 3 and draws[step, 3 * pair + 2] >= cumulative[slot, choice]:
                        choice += 1
                proposals[step, slot], rows[step, slot] = choice, table[slot, choice]
    return proposals, rows


@kernel
def first_accepted(log_likelihoods: FloatArray, current: float, draws: FloatArray) -> int:
    """The first proposal that passes the Metropolis test, whose random number is the last of its row; or -1."""
    for step in range(len(log_likelihoods)):
        if math.log(draws[step, -1]) + current <= log_likelihoods[step]:
            return step
    return -1


@kernel
def regroup(choices: Any, may_be_kept: Any, groups: IntArray) -> None:
    count = 0
    for side in range(2):
        for slot in range(len(choices)):
            if may_be_kept[slot] and (choices[slot] == KEPT) == (side == 0):
                groups[count] = slot
                count += 1
