"""The circuit that the suites use, and its values from Qiskit's state vector."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, Statevector

from cdrframework.arrays import FloatArray
from cdrframework.circuits.template import Template

LABELS = ("IIZ", "ZII", "IXI", "YIX", "ZZI", "XYZ", "IIY", "IIX")


def lopsided_circuit() -> QuantumCircuit:
    """No two qubits are alike, and no value is symmetric in an angle's sign."""
    circuit = QuantumCircuit(3)
    for qubit, (tilt, turn) in enumerate([(0.4, 0.9), (1.2, -0.5), (2.6, 0.3)]):
        circuit.ry(tilt, qubit)
        circuit.rz(turn, qubit)
    circuit.cx(0, 1)
    circuit.rx(0.7, 1)
    circuit.cx(2, 1)
    circuit.ry(-0.35, 0)
    return circuit


def exact_values(template: Template, paulis: PauliList, rows: FloatArray) -> FloatArray:
    states = [Statevector(template.bind(row)) for row in rows]
    values = [[state.expectation_value(pauli).real for pauli in paulis] for state in states]
    return np.array(values).reshape(len(rows), len(paulis))
