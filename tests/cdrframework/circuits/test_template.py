from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Measure, Parameter
from qiskit.circuit.library import (
    CXGate,
    MCXGate,
    PermutationGate,
    QFTGate,
    RYGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector, random_clifford, random_unitary

from cdrframework import CDRError, Template

STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}


def assert_same_unitary(circuit):
    template = Template.from_circuit(circuit)
    rebuilt = template.bind(template.angles)
    assert set(rebuilt.count_ops()) <= {"rz", "sx", "x", "cx"}
    assert Operator(rebuilt).equiv(Operator(circuit))


@pytest.mark.parametrize("name", STANDARD)
@pytest.mark.parametrize("angles", [(1.4, 0.3, -2.2, 0.9), (-pi / 2, pi, 0, pi / 4)])
def test_no_standard_gate_turns_into_another(name, angles):
    gate = STANDARD[name]
    circuit = QuantumCircuit(max(1, gate.num_qubits))
    circuit.append(gate.base_class(*angles[: len(gate.params)]), circuit.qubits[: gate.num_qubits][::-1])
    assert_same_unitary(circuit)


@pytest.mark.parametrize(
    "operation",
    [
        UnitaryGate(random_unitary(4, seed=1)),
        random_clifford(3, seed=1),
        PermutationGate([2, 0, 1]),
        QFTGate(3),
        MCXGate(4),
        CXGate(ctrl_state=0),
        AnnotatedOperation(RYGate(0.3), ControlModifier(2)),
    ],
    ids=lambda operation: operation.name,
)
def test_high_level_operations(operation):
    circuit = QuantumCircuit(operation.num_qubits + 1)
    circuit.append(operation, circuit.qubits[1:])
    assert_same_unitary(circuit)


@given(st.integers(1, 4), st.integers(0, 10**6))
def test_random_circuits(width, seed):
    assert_same_unitary(random_circuit(width, 4, max_operands=width, seed=seed))


def test_a_gate_of_ones_own_named_rz_keeps_its_meaning():
    body = QuantumCircuit(1, name="rz")
    body.rx(0.3, 0)
    circuit = QuantumCircuit(1)
    circuit.append(body.to_gate(), [0])
    assert_same_unitary(circuit)


def test_registers_barriers_leading_resets_and_final_measurements():
    circuit = QuantumCircuit(QuantumRegister(1, "a"), QuantumRegister(2, "b"))
    circuit.reset(circuit.qubits)
    circuit.initialize([0.6, 0.8], [2])
    circuit.barrier()
    circuit.delay(16, 0)
    circuit.cx(2, 0)
    circuit.measure_all()
    before = circuit.copy()
    template = Template.from_circuit(circuit)
    assert Statevector(template.bind(template.angles)).equiv(Statevector([0.6, 0, 0, 0, 0, 0.8, 0, 0]))
    assert circuit == before


def test_angles_within_rounding_of_a_clifford_are_no_slots():
    circuit = QuantumCircuit(1)
    for angle in (1.5707963, 5 * pi / 2, -pi, 0.05, 1.57):
        circuit.rx(angle, 0)
    assert Template.from_circuit(circuit).angles.tolist() == [0.05, 1.57]


def test_parameters_are_in_slot_order_past_ten():
    circuit = QuantumCircuit(1)
    for step in range(12):
        circuit.rx(0.1 * step + 0.05, 0)
    template = Template.from_circuit(circuit)
    assert Operator(template.parametrised().assign_parameters(template.angles)).equiv(Operator(circuit))


def faulty(build):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    build(circuit)
    return circuit


def conditioned(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(1)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (faulty(lambda circuit: circuit.rz(Parameter("theta"), 0)), "unbound parameters .theta"),
        (faulty(lambda circuit: (circuit.append(Measure(), [0], [0]), circuit.x(0))), "mid-circuit measurement"),
        (faulty(lambda circuit: circuit.reset(0)), "reset in mid-circuit"),
        (faulty(conditioned), "control flow"),
        (faulty(lambda circuit: circuit.rz(np.nan, 0)), "NaN"),
        (faulty(lambda circuit: circuit.u(0, np.inf, 0, 0)), "infinite"),
        (faulty(lambda circuit: circuit.append(Gate("x", 1, []), [0])), "opaque"),
        (QuantumCircuit(), "0 qubits"),
        ("h q[0];", "QuantumCircuit"),
    ],
)
def test_what_is_not_a_unitary_circuit_is_refused(circuit, message):
    with pytest.raises(CDRError, match=message):
        Template.from_circuit(circuit)


def test_a_row_of_the_wrong_length_is_refused():
    with pytest.raises(CDRError, match="shape"):
        Template.from_circuit(faulty(lambda circuit: circuit.t(0))).bind([0.1, 0.2])
