"""Lines qubits up, so that those which interact are close."""

from collections.abc import Sequence

import numpy as np

from cdrframework import IntArray, Template


def chain_order(template: Template, qubits: Sequence[int]) -> list[int]:
    """The given order, or one from the gates' graph if that brings their qubits closer together."""
    position = {qubit: index for index, qubit in enumerate(qubits)}
    pairs = np.array(
        [[position[qubit] for qubit in gate.qubits] for gate in template.gates if gate.is_entangling]
    ).reshape(-1, 2)
    distance = np.abs(pairs[:, 0] - pairs[:, 1]).sum()
    if distance == len(pairs):
        return list(qubits)
    order = neighbours_in_line(len(qubits), pairs)
    places = np.argsort(order)[pairs]
    return [qubits[index] for index in order] if np.abs(places[:, 0] - places[:, 1]).sum() < distance else list(qubits)


def neighbours_in_line(qubits: int, pairs: IntArray) -> IntArray:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.asarray(reverse_cuthill_mckee(csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(qubits, qubits))))
