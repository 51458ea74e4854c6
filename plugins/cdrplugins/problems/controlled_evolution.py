"""Circuits for exp(-iHt), controlled by an ancilla."""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp


def append_evolution(circuit: QuantumCircuit, hamiltonian: SparsePauliOp, time: Any, steps: int) -> None:
    """The ancilla is the last qubit. With `steps` 0 the terms commute; else a second-order product formula."""
    ancilla = circuit.num_qubits - 1
    terms = [(letters, qubits, coefficient.real) for letters, qubits, coefficient in hamiltonian.to_sparse_list()]
    for _, _, coefficient in (term for term in terms if not term[0]):
        circuit.p(-coefficient * time, ancilla)
    terms = [term for term in terms if term[0]]
    couplings = {tuple(sorted(qubits)): coefficient for letters, qubits, coefficient in terms if letters == "ZZ"}
    if hamiltonian.num_qubits == len(terms) == len(couplings) == 3:
        _append_triangle(circuit, {pair: coefficient * time for pair, coefficient in couplings.items()})
        return
    if steps:
        halves = [(letters, qubits, coefficient / (2 * steps)) for letters, qubits, coefficient in terms]
        first, *inner, last = halves
        whole_first, whole_last = ((letters, qubits, 2 * half) for letters, qubits, half in (first, last))
        terms = [first, *[*inner, whole_last, *inner[::-1], whole_first] * steps]
        terms[-1] = first
    for letters, qubits, coefficient in terms:
        _append_term(circuit, letters, qubits, coefficient * time)


def _append_term(circuit: QuantumCircuit, letters: str, qubits: Sequence[int], angle: Any) -> None:
    """Controlled exp(-i angle P) is exp(-i angle P / 2) exp(+i angle P Z_ancilla / 2)."""
    ancilla, last = circuit.num_qubits - 1, qubits[-1]
    gathering = QuantumCircuit(circuit.num_qubits)
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter == "X":
            gathering.h(qubit)
        elif letter == "Y":
            gathering.sx(qubit)
    for qubit in qubits[:-1]:
        gathering.cx(qubit, last)
    circuit.compose(gathering, inplace=True)
    circuit.rz(angle, last)
    circuit.cx(ancilla, last)
    circuit.rz(-angle, last)
    circuit.cx(ancilla, last)
    circuit.compose(gathering.inverse(), inplace=True)


# A network of CNOTs on which each pair's parity appears, with and without the ancilla's, and which ends as the
# identity. Found by breadth-first search.
_TRIANGLE_NETWORK = ((0, 1), (0, 2), (3, 1), (2, 1), (3, 1), (3, 2), (0, 2), (3, 2), (2, 1))


def _append_triangle(circuit: QuantumCircuit, angles: dict[tuple[int, ...], Any]) -> None:
    owed = {}
    for pair, angle in angles.items():
        owed[frozenset(pair)], owed[frozenset((*pair, 3))] = angle, -angle
    parities = [frozenset([wire]) for wire in range(4)]
    for control, target in _TRIANGLE_NETWORK:
        circuit.cx(control, target)
        parities[target] ^= parities[control]
        if parities[target] in owed:
            circuit.rz(owed.pop(parities[target]), target)
