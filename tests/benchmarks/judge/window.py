"""A density matrix that holds a qubit only from its first entangling gate to its last.

So it takes any circuit on ten qubits, and a swap or Hadamard test of any width.
"""

import math

import numpy as np

_START, _TRACE = np.float32([1, 0, 0, 1]), np.array([[1.0, 0, 0, 0]])
_OUTCOMES = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


def most_held(pairs, measured):
    """The most qubits at one time. One that is measured is held to the end."""
    firsts, lasts = dict.fromkeys(measured, len(pairs)), {}
    for step, pair in enumerate(pairs):
        for qubit in pair:
            firsts[qubit], lasts[qubit] = min(step, firsts.get(qubit, step)), step
    changes = np.zeros(len(pairs) + 2, int)
    np.add.at(changes, [*firsts.values()], 1)
    np.add.at(changes, [step + 1 for qubit, step in lasts.items() if qubit not in measured], -1)
    return changes.cumsum().max()


def outcome_chances(fused, measured):
    """By outcome, with the first of the `measured` qubits as the lowest bit."""
    pairs = fused.pairs.tolist()
    lasts = {qubit: step for step, pair in enumerate(pairs) for qubit in pair}
    ends = [(_OUTCOMES if qubit in measured else _TRACE) @ last for qubit, last in enumerate(fused.last)]
    state, held = np.ones((), np.float32), []
    for step, (pair, block) in enumerate(zip(pairs, fused.blocks, strict=True)):
        for qubit in (qubit for qubit in pair if qubit not in held):
            state, held = np.multiply.outer(_START, state), [qubit, *held]
        sizes = [len(ends[qubit]) if lasts[qubit] == step else 4 for qubit in pair]
        if sizes != [4, 4]:
            block = np.kron(*(ends[qubit] if lasts[qubit] == step else np.eye(4) for qubit in pair)) @ block
        order = _with_pair_in_front(state.shape, [held.index(qubit) for qubit in pair])
        shape, held = [*sizes, *(state.shape[axis] for axis in order[2:])], [held[axis] for axis in order]
        state = (block.astype(np.float32) @ state.transpose(order).reshape(16, -1)).reshape(shape).squeeze()
        held = [qubit for qubit, size in zip(held, shape, strict=True) if size > 1]
    for qubit in (qubit for qubit in measured if qubit not in lasts):
        state, held = np.multiply.outer(ends[qubit] @ _START, state), [qubit, *held]
    chances = np.maximum(state.transpose([held.index(qubit) for qubit in measured[::-1]]).ravel().astype(float), 0)
    return chances / chances.sum()


def _with_pair_in_front(shape, axes):
    """The longest run of other axes goes last, since a copy is slow where its inner loop is short."""
    low, high = sorted(axes)
    runs = range(low), range(low + 1, high), range(high + 1, len(shape))
    return axes + [axis for run in sorted(runs, key=lambda run: math.prod(shape[run.start : run.stop])) for axis in run]
