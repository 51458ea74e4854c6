"""Chooses Clifford angles along which given terms reach the diagonal, so that their values are not zero.

`axes[slot]` is a rotation's Pauli and `terms[t]` a term, each as its X words and then its Z words. The rotations before
a slot flip only the first `reached[slot]` qubits, so an X on any other must be gone by then.
"""

import math
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import kernel

FREE, STAYS, TURNS = 0, 1, 2
_ATTEMPTS = 24
_SUCCESSES = 4


@kernel
def steer(axes: IntArray, reached: IntArray, angles: FloatArray, terms: IntArray, aims: IntArray, rng: Any) -> Any:
    """For each row of `aims`, what its terms need of each slot: STAYS (a half turn or none) or TURNS.

    Walks a term back through the rotations, and at each one that it anticommutes with turns with the
    probability sin^2 of the target's angle. Of a few walks that get through, one is taken in proportion to
    its weight in the target. Terms that cannot get past what earlier ones need are left out.
    """
    half = axes.shape[1] // 2
    needs = np.zeros((len(aims), len(angles)), np.int8)
    trial, chosen, pauli = np.empty_like(needs[0]), np.empty_like(needs[0]), np.empty_like(terms[0])
    turning = np.empty(len(angles))
    for slot in range(len(angles)):
        turning[slot] = min(max(math.sin(angles[slot]) ** 2, 0.01), 0.99)
    for row in range(len(aims)):
        for term in aims[row]:
            total, successes = -math.inf, 0
            for _ in range(_ATTEMPTS):
                for word in range(2 * half):
                    pauli[word] = terms[term, word]
                log_weight = _walk(axes, reached, turning, pauli, needs[row], trial, rng)
                if log_weight > -math.inf:
                    total = np.logaddexp(total, log_weight)
                    if rng.random() < math.exp(log_weight - total):
                        chosen, trial = trial, chosen
                    successes += 1
                    if successes == _SUCCESSES:
                        break
            if successes:
                for slot in range(len(angles)):
                    needs[row, slot] = chosen[slot]
    return needs


@kernel
def _walk(
    axes: IntArray, reached: IntArray, turning: FloatArray, pauli: IntArray, fixed: Any, needs: Any, rng: Any
) -> float:
    half = len(pauli) // 2
    log_weight = 0.0
    for slot in range(len(turning) - 1, -1, -1):
        overlap = 0
        for word in range(half):
            overlap ^= (pauli[word] & axes[slot, half + word]) ^ (pauli[half + word] & axes[slot, word])
        qubit = reached[slot]
        is_last_chance = reached[slot + 1] > qubit
        must_turn = is_last_chance and (pauli[qubit >> 6] >> (qubit & 63)) & 1 == 1
        need = fixed[slot]
        if count_ones(overlap) & 1:
            if need == FREE and is_last_chance:
                need = TURNS if must_turn else STAYS
                log_weight += math.log(turning[slot] if must_turn else 1 - turning[slot])
            elif need == FREE:
                need = TURNS if rng.random() < turning[slot] else STAYS
            if is_last_chance and must_turn != (need == TURNS):
                return -math.inf
            if need == TURNS:
                for word in range(2 * half):
                    pauli[word] ^= axes[slot, word]
        elif must_turn:
            return -math.inf
        needs[slot] = need
    return log_weight
