from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from cdrframework import Measurement, NoisyExecutor, Template, mitigate
from cdrframework.circuits.twirling import gates_for_readout
from tests.references import exact, small_circuit


def barely_twirled(kind):
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 1)
    circuit.cx(1, 2)
    if kind == "flipped":
        circuit.x(0)
    elif kind == "control":
        circuit.cx(0, 2)
    elif kind == "swapped":
        circuit.ry(0.2, 0)
        circuit.cx([2, 1], [1, 2])
    return circuit


class UnevenReadout(NoisyExecutor):
    """Perfect gates. A 1 is read as 0 a fifth of the time, and a 0 is always read right."""

    def measure(self, request, rng):
        qubits = request.setting.qubits
        chances = Statevector(request.circuit()).probabilities(qubits)
        bits = (rng.choice(len(chances), request.shots, p=chances)[:, None] >> np.arange(len(qubits))) & 1
        return Measurement.from_bits(bits * (rng.random(bits.shape) > 0.2))


@pytest.mark.parametrize("kind", ["idle", "flipped", "control", "swapped"])
def test_uneven_readout_becomes_a_factor_for_each_qubit(kind):
    """Over all 8 patterns of reversed outcomes, each qubit keeps 0.8 of its contrast."""
    circuit = barely_twirled(kind)
    result = mitigate(circuit, "IZZ", UnevenReadout(), ansatz="linear", twirls=128, shots=60_000, seed=1)
    assert result.noisy == pytest.approx(0.8**2 * exact(circuit, "IZZ"), abs=0.05)


def test_qubits_that_only_copy_another_are_reversed_independently():
    circuit, supports = QuantumCircuit(2), Counter()
    circuit.ry(0.02, 0)
    circuit.cx(0, 1)

    def likeliest(bound, paulis, shots):
        # The circuits that check the executor have no CX, or many.
        if bound.count_ops().get("cx") == 1:
            supports[int(Statevector(bound).probabilities().argmax())] += 1
        return [Statevector(bound).expectation_value(pauli).real for pauli in paulis]

    mitigate(circuit, "ZI", likeliest, ansatz="linear", twirls=32, shots=2000, seed=1)
    assert set(supports) == {0, 3}
    supports.clear()
    mitigate(circuit, {"ZI": 1.0, "IZ": 1.0}, likeliest, ansatz="linear", twirls=32, shots=2000, seed=1)
    assert set(supports) == {0, 1, 2, 3}


def test_a_circuit_with_a_pulse_on_every_qubit_gets_no_gate():
    assert gates_for_readout(Template.from_circuit(small_circuit()), [0, 1, 2]) == ()
