"""The circuit that the suites use, its values from Qiskit's state vector, and plugins to run beside the one tested."""

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.engine.prepare.small_values import SmallState
from cdrframework.extension.ansatz import Ansatz, Demand, Fit, Outline
from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.extension.training_set import TrainingSet
from cdrframework.measuring.measurement import Measurement

LABELS = ("IIZ", "ZII", "IXI", "YIX", "ZZI", "XYZ", "IIY", "IIX")
# One setting serves both terms, which keeps a run short.
OBSERVABLE = SparsePauliOp(["IIZ", "ZII"], [0.6, -0.4])
_MISREADINGS = np.array([0.02, 0.06, 0.11])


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


def exact_value() -> float:
    """Of `OBSERVABLE` after the lopsided circuit."""
    return float(Statevector(lopsided_circuit()).expectation_value(OBSERVABLE).real)


@attrs.frozen
class Depolarising(NoisyExecutor):
    """For a few qubits. Each entangling gate keeps the whole state with the chance `fidelity`, and else erases it."""

    fidelity: float = 0.9

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        return Measurement.from_bits(self._bits(request, rng))

    def _bits(self, request: Request, rng: np.random.Generator) -> IntArray:
        template, qubits = request.template, request.setting.qubits
        on_every_wire = tuple(Gate("rz", (wire,), 0.0) for wire in range(template.num_qubits))
        gates = on_every_wire + template.gates + request.setting.basis_change
        small = SmallState.of_template(Template(template.num_qubits, gates, request.angles))
        assert small is not None
        chances = small.state.probabilities(qubits)
        left = self.fidelity ** sum(gate.is_entangling for gate in template.gates)
        outcomes = rng.choice(len(chances), request.shots, p=left * chances + (1 - left) / len(chances))
        return (outcomes[:, np.newaxis] >> np.arange(len(qubits))) & 1


@attrs.frozen
class UnevenReadout(Depolarising):
    """For three qubits. It also misreads each, with a chance of its own."""

    def _bits(self, request: Request, rng: np.random.Generator) -> IntArray:
        bits = super()._bits(request, rng)
        return bits ^ (rng.random(bits.shape) < _MISREADINGS[list(request.setting.qubits)])


@attrs.frozen
class Rescaling(Ansatz):
    """One factor for each term, from few `circuits`. It stays near 1 where they have no signal."""

    circuits: int = 6

    def needs(self, outline: Outline) -> Demand:
        return Demand(circuits=self.circuits)

    def fit(self, training: TrainingSet) -> Fit:
        exact = training.exact
        dampings = ((exact * training.noisy).sum(axis=0) + 0.05) / ((exact**2).sum(axis=0) + 0.05)
        return Fit(lambda levels: levels[:, 0] / np.maximum(dampings, 0.05))
