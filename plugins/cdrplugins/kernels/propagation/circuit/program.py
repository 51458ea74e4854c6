"""A circuit, with the sites at which its noise acts."""

from typing import Self

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.kernels.propagation.circuit.operations import NOISE, NONE, SLOT, TURNS, operations_of


@attrs.frozen(eq=False)
class Program:
    """Site s acts just before operation `anchors[s]`, on that operation's qubits.

    A Pauli that has letter l there has the l-th four bits of `letters[i]` after operation i, which belongs to
    site `sites[i]`. Folding a circuit leaves its sites as they are.
    """

    qubits: int
    operations: IntArray
    anchors: IntArray
    sites: IntArray
    letters: IntArray

    @classmethod
    def of(cls, qubits: int, operations: IntArray) -> Self:
        from cdrplugins.kernels.propagation.circuit.site_kernel import find_sites

        return cls(qubits, operations, *find_sites(operations, qubits))

    @classmethod
    def noiseless(cls, template: Template) -> Self:
        operations = operations_of(template.gates, lambda gate: NONE)
        nowhere = np.full(len(operations), NONE)
        return cls(template.num_qubits, operations, nowhere[:0], nowhere, np.zeros_like(nowhere))

    def fidelities(self, tables: FloatArray) -> FloatArray:
        """By site and letter, from the same by the number of each operation's noise."""
        from cdrplugins.kernels.propagation.circuit.site_kernel import multiply_fidelities

        return multiply_fidelities(self.operations[:, NOISE], self.sites, self.letters, tables, len(self.anchors))


def split_angles(row: FloatArray) -> tuple[IntArray, FloatArray]:
    """The nearest quarter turns, and what is left."""
    turns = np.rint(row / (np.pi / 2))
    left = row - turns * (np.pi / 2)
    return turns.astype(np.int64) % 4, np.where(np.abs(left) < 1e-11, 0.0, left)


def with_clifford_slots_fixed(operations: IntArray, row: FloatArray) -> IntArray:
    """For this row alone. It has fewer slots, and so fewer sites."""
    turns, left = split_angles(row)
    fixed = operations.copy()
    places = np.flatnonzero(operations[:, SLOT] != NONE)
    places = places[left[operations[places, SLOT]] == 0]
    fixed[places, TURNS], fixed[places, SLOT] = turns[operations[places, SLOT]], NONE
    return fixed


def letters_of(paulis: PauliList) -> IntArray:
    return np.asarray(paulis.x + 2 * paulis.z.astype(np.int64))
