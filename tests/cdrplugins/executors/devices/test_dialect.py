import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PauliList
from qiskit.transpiler import InstructionProperties
from qiskit_ionq import GPI2Gate, GPIGate, MSGate, ZZGate

from cdrframework import CDRError, Gate, Request, Setting, Template, mitigate
from cdrplugins.executors import IBMExecutor, NoisyMPS
from cdrplugins.executors.devices.circuits import native_circuit
from cdrplugins.executors.devices.device import Device
from tests.cdrplugins.executors.devices.stand_ins import FEW, Elsewhere, chances_of, target_of
from tests.references import OBSERVABLE, exact, small_circuit

A, B, C = map(Parameter, "abc")
DIALECTS = {
    "aqt": ["rz", "r", "rxx"],
    "iqm": ["r", "cz"],
    "aria": [GPIGate(A), GPI2Gate(A), MSGate(A, B, C)],
    "forte": [GPIGate(A), GPI2Gate(A), ZZGate(A)],
    "rx": ["rz", "rx", "cz"],
    "rzz": ["r", "rzz"],
    "u": ["u", "cz"],
    "old": ["u1", "u2", "u3", "cx"],
    "no x": ["rz", "sx", "cx"],
}


@pytest.mark.parametrize("name", DIALECTS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_every_row_has_the_same_native_gates_and_its_own_distribution(name, seed):
    device, rng = Device.of(target_of(DIALECTS[name])), np.random.default_rng(seed)
    plain = Template.from_circuit(random_circuit(3, 3, max_operands=2, seed=seed))
    usable = [one for one in ("cx", "cz") if device.dialect.native_qubits(one, (0, 1))]
    gates = [gate._replace(name=str(rng.choice(usable))) if gate.is_entangling else gate for gate in plain.gates]
    template = attrs.evolve(plain, gates=[Gate("x", (1,)), *gates])
    shapes = []
    for row in (template.angles, 0 * template.angles, rng.integers(4, size=len(template.angles)) * np.pi / 2):
        request = Request(key="", template=template, angles=row, setting=Setting(PauliList(["XYZ"])), shots=1, seed=0)
        native = native_circuit(request, device)
        assert chances_of(native) == pytest.approx(chances_of(request.measured_circuit()), abs=1e-9)
        assert set(native.count_ops()) <= set(device.target.operation_names)
        assert native.num_nonlocal_gates() == sum(gate.is_entangling for gate in gates)
        shapes.append([(one.name, one.qubits) for one in native.data])
    assert shapes[0] == shapes[1] == shapes[2]


@pytest.mark.parametrize("name", ["aqt", "iqm", "aria"])
def test_a_circuit_is_routed_and_mitigated_on_one_way_couplers(name):
    backend = Elsewhere(DIALECTS[name], pairs=[(1, 0), (0, 2)])
    result = mitigate(small_circuit(), OBSERVABLE, backend, shots=40_000, **FEW)
    assert result.noisy == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=0.04)
    # The chains that check the executor are the long ones.
    assert {circuit.num_nonlocal_gates() for circuits, _, _ in backend.calls for circuit in circuits} == {2, 84}


def test_the_devices_own_entangler_stays_one_gate():
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, range(3))
    circuit.rxx(np.pi / 2, 0, 1)
    circuit.rzz(-np.pi / 2, 1, 2)
    backend = Elsewhere()
    result = mitigate(circuit, "YZX", backend, shots=20_000, **FEW)
    assert result.noisy == pytest.approx(exact(circuit, "YZX"), abs=0.04)
    assert backend.calls[0][0][0].count_ops()["rxx"] == 2


def test_a_circuit_compiled_to_native_gates_stays_on_its_qubits():
    backend, circuit = Elsewhere(DIALECTS["iqm"], pairs=[(0, 1), (1, 2)]), QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    backend.target.update_instruction_properties("cz", (1, 2), InstructionProperties(error=0.2))
    backend.target.update_instruction_properties("cz", (0, 1), InstructionProperties(error=0.01))
    compiled = transpile(circuit, backend, initial_layout=[1, 2], optimization_level=1)
    assert mitigate(compiled, "ZI", backend, shots=20_000, **FEW).noisy == pytest.approx(np.cos(0.4), abs=0.02)
    sent = backend.calls[0][0][0]
    assert [sent.find_bit(qubit).index for qubit in sent.get_instructions("cz")[0].qubits] == [1, 2]


def test_such_a_devices_calibration_can_be_rehearsed():
    backend = Elsewhere(DIALECTS["iqm"], pairs=[(0, 1), (1, 2)])
    for pair in backend.target["cz"]:
        backend.target.update_instruction_properties("cz", pair, InstructionProperties(error=0.075))
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.cz(0, 1)
    result = mitigate(circuit, "IZ", NoisyMPS(backend, infinite_shots=True), shorten=False, **FEW)
    assert result.noisy == pytest.approx((1 - 0.075 * 4 / 3) * np.cos(0.4))


@pytest.mark.parametrize("names", [["rz", "sx", "x", "iswap"], ["h", "t", "cx"], ["r", "cx"]])
def test_gates_that_cannot_stand_for_ours_are_refused(names):
    with pytest.raises(CDRError, match="cannot stand one for one"):
        IBMExecutor(Elsewhere(names)).compile(small_circuit())
