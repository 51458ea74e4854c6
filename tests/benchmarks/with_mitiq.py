"""Mitiq's CDR on the yardstick, through executors that return floats."""

import warnings

import cirq
import numpy as np
from mitiq import cdr
from qiskit import QuantumCircuit

from cdrframework import Task, Template, noisy_values
from cdrplugins.simulators import StimSimulator

# mitiq-<circuits>-<share kept>-<replacement>[-<scale>]; plain "mitiq" has its defaults.


def options_of(method):
    _, *parts = method.split("-")
    if not parts:
        return {}
    return {
        "num_training_circuits": int(parts[0]),
        "fraction_non_clifford": float(parts[1]),
        "method_replace": parts[2],
        "scale_factors": (1, *map(int, parts[3:])),
    }


def to_cirq(template):
    """Mitiq works on Cirq's circuits, and would otherwise convert each one there and back through text."""
    qubits = cirq.LineQubit.range(template.num_qubits)
    fixed = {"sx": cirq.X**0.5, "x": cirq.X, "cx": cirq.CNOT}
    return cirq.Circuit(
        (fixed.get(gate.name) or cirq.rz(gate.value if gate.slot < 0 else template.angles[gate.slot])).on(
            *(qubits[qubit] for qubit in gate.qubits)
        )
        for gate in template.gates
    )


def to_qiskit(circuit, width):
    converted = QuantumCircuit(width)
    for operation in circuit.all_operations():
        gate, qubits = operation.gate, [qubit.x for qubit in operation.qubits]
        if isinstance(gate, cirq.CXPowGate):
            converted.cx(*qubits)
        elif isinstance(gate, cirq.ZPowGate):
            converted.rz(np.pi * gate.exponent, *qubits)
        else:
            {0.5: converted.sx, 1.0: converted.x, 1.5: converted.sxdg}[gate.exponent % 2](*qubits)
    template = Template.from_circuit(converted)
    return template, template.bind(template.angles)


def mitigated(method, case, executor, shots_per_setting, seed):
    """The case is compiled for the device already."""
    compiled, observable = case.circuit, case.observable
    options = options_of(method)
    shots = (
        shots_per_setting // (options.get("num_training_circuits", 10) + 1) // len(options.get("scale_factors", "1"))
    )
    rng = np.random.default_rng(seed)

    def noisy(circuit) -> float:
        task = Task(to_qiskit(circuit, compiled.num_qubits)[1], observable)
        return float(noisy_values([task], executor, shots=shots, seed=int(rng.integers(2**62)))[0])

    def exact(circuit) -> float:
        template, _ = to_qiskit(circuit, compiled.num_qubits)
        return float(
            StimSimulator().prepare(template, observable.paulis)(template.angles[None])[0] @ observable.coeffs.real
        )

    with warnings.catch_warnings(action="ignore"):
        circuit = to_cirq(Template.from_circuit(compiled))
        return float(cdr.execute_with_cdr(circuit, noisy, simulator=exact, random_state=seed, **options))
