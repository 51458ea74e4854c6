"""Independent values, and executors simple enough to reason about."""

from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from cdrframework import Measurement, NoisyExecutor

OBSERVABLE = SparsePauliOp(["IIZ", "ZZI", "XIX", "III"], [1.0, -0.5, 0.7, 2.0])
_MANY_QUBITS = 10


def small_circuit(angle=0.4):
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.ry(angle + 0.35 * qubit, qubit)
    circuit.cx(0, 1)
    circuit.rz(0.3, 1)
    circuit.cx(1, 2)
    circuit.rx(0.5, 0)
    circuit.ry(0.25, 2)
    return circuit


def chain(depth):
    """Trotter steps of three Ising spins."""
    circuit = QuantumCircuit(3)
    for _ in range(depth):
        circuit.rx(0.4, range(3))
        circuit.rzz(0.5, [0, 1], [1, 2])
    return circuit


def exact(circuit, observable):
    state = _by_aer(circuit) if circuit.num_qubits > _MANY_QUBITS else Statevector(circuit)
    return state.expectation_value(SparsePauliOp(observable)).real


def state_of(circuit):
    """As `Statevector`, from Qiskit's matrices, but several times as fast. Final measurements are left out."""
    if circuit.num_qubits > _MANY_QUBITS:
        return _by_aer(circuit)
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    amplitudes = np.eye(1, 2 ** len(places), dtype=complex)[0]
    for gate in circuit.data:
        if gate.name not in ("measure", "barrier", "delay"):
            indices = _indices(len(places), tuple(map(places.get, gate.qubits)))
            matrix = gate.matrix if gate.is_standard_gate() else Operator(gate.operation).data
            amplitudes[indices] = np.dot(matrix, amplitudes[indices])
    return Statevector(amplitudes)


def _by_aer(circuit):
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="statevector", max_parallel_threads=1)
    circuit = circuit.remove_final_measurements(inplace=False)
    circuit.save_statevector()
    return simulator.run(circuit).result().get_statevector()


@lru_cache(maxsize=64)
def _indices(width, qubits):
    """Of the amplitudes, with a row for each state of `qubits`."""
    axes = [width - 1 - qubit for qubit in reversed(qubits)]
    return np.moveaxis(np.arange(2**width).reshape([2] * width), axes, range(len(axes))).reshape(2 ** len(axes), -1)


def exact_means(circuit, paulis):
    state = state_of(circuit)
    return np.array([state.expectation_value(pauli).real for pauli in paulis])


class Depolarising:
    """A plain function: global depolarising noise without shot noise, and a log of its calls."""

    def __init__(self, fidelity=0.8, offset=0.0, fails_at=None):
        self.fidelity, self.offset, self.fails_at = fidelity, offset, fails_at
        self.calls = []

    def __call__(self, circuit, paulis, shots):
        if len(self.calls) == self.fails_at:
            raise ConnectionError("the device is down")
        self.calls.append((circuit, paulis, shots))
        return self.fidelity * exact_means(circuit, paulis) + self.offset

    @property
    def shots(self):
        return sum(shots for _, _, shots in self.calls)


class Sampling(NoisyExecutor):
    """A third party's executor: real shots from a state vector, each bit flipped by chance."""

    def __init__(self, flip=0.05):
        self.flip = flip
        self.batches = []

    def run(self, order):
        self.batches.append(order.requests)
        super().run(order)

    def measure(self, request, rng):
        probabilities = state_of(request.measured_circuit()).probabilities(request.setting.qubits)
        outcomes = rng.choice(len(probabilities), request.shots, p=probabilities)
        bits = (outcomes[:, None] >> np.arange(len(request.setting.qubits))) & 1
        return Measurement.from_bits(bits ^ (rng.random(bits.shape) < self.flip))


def never(circuit, paulis, shots):
    raise AssertionError("a shot was spent")
