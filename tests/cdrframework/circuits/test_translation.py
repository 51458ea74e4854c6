"""Qiskit circuits, as they will run, against matrices and values that none of our rewriting has touched."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    Instruction,
    InverseModifier,
    Parameter,
    PowerModifier,
    library,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, Statevector, random_clifford, random_unitary
from qiskit.transpiler import CouplingMap
from scipy.linalg import block_diag

from cdrframework import CDRError, Task, Template, mitigate, noisy_values
from cdrframework.engine.prepare.source import Source
from tests.references import Depolarising, Sampling, exact, never, small_circuit

STANDARD = [gate for gate in library.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)]
SEEDS = st.integers(0, 2**32)


def alone(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def as_it_runs(circuit):
    template = Template.from_circuit(circuit)
    return Operator(template.bind(template.angles))


def own_gate(name, definition, angles=()):
    gate = Gate(name, definition.num_qubits, list(angles))
    gate.definition = definition
    return gate


def controlled(matrix, state):
    blocks = [np.eye(len(matrix)), matrix][:: 1 if state else -1]
    width = len(matrix).bit_length()
    return Operator(np.eye(2**width)).compose(block_diag(*blocks), [*range(1, width), 0]).data


def plain_gate(rng, width):
    kind = rng.integers(6)
    if kind == 0:
        return library.UnitaryGate(random_unitary(2**width, seed=rng))
    if kind == 1:
        label = "".join(rng.choice(list("IXYZ"), width))
        return library.PauliEvolutionGate(SparsePauliOp([label, "I" * width], rng.normal(size=2)), rng.normal())
    if kind == 2:
        return library.DiagonalGate(list(np.exp(1j * rng.normal(size=2**width))))
    fitting = [gate for gate in STANDARD if gate.num_qubits == width]
    gate = fitting[rng.integers(len(fitting))]
    return gate.base_class(*rng.uniform(-7, 7, len(gate.params)))


def drawn_gate(rng, width, depth):
    """A gate, its matrix, and whether a user's gate in it has a standard name."""
    kind = rng.choice(["plain", "block", "control", "inverse", "power"]) if depth else "plain"
    if kind == "plain" or (kind == "control" and width == 1):
        gate = plain_gate(rng, width)
        return gate, gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate).data, False
    if kind == "block":
        block = QuantumCircuit(width, global_phase=rng.normal())
        matrix, is_shadowed = Operator(np.exp(1j * block.global_phase) * np.eye(2**width)), rng.random() < 0.4
        name, angles = [("x", []), ("rz", [0.3])][rng.integers(2)] if width == 1 else ("swap", [])
        name, angles = (name, angles) if is_shadowed and width < 3 else ("mine", [])
        for _ in range(2):
            qubits = rng.permutation(width)[: rng.integers(1, width + 1)].tolist()
            gate, part, has_one = drawn_gate(rng, len(qubits), depth - 1)
            block.append(gate, qubits)
            matrix, is_shadowed = matrix.compose(part, qubits), is_shadowed or has_one
        return own_gate(name, block, angles), matrix.data, is_shadowed
    gate, matrix, is_shadowed = drawn_gate(rng, width - (kind == "control"), depth - 1)
    if kind == "control":
        state = int(rng.integers(2))
        if rng.random() < 0.5 and not is_annotated(gate):
            return gate.control(1, ctrl_state=state, annotated=False), controlled(matrix, state), is_shadowed
        modifier, matrix = ControlModifier(1, state), controlled(matrix, state)
    elif kind == "inverse":
        modifier, matrix = InverseModifier(), matrix.conj().T
    else:
        power = [2, -1, 3, 0.5, -0.3][rng.integers(5)]
        modifier, matrix = PowerModifier(power), Operator(matrix).power(power).data
    if isinstance(gate, AnnotatedOperation) and rng.random() < 0.5:
        return AnnotatedOperation(gate.base_op, [*gate.modifiers, modifier]), matrix, is_shadowed
    return AnnotatedOperation(gate, modifier), matrix, is_shadowed


def is_annotated(gate):
    if isinstance(gate, AnnotatedOperation):
        return True
    return type(gate) is Gate and any(is_annotated(one.operation) for one in gate.definition.data)


@pytest.mark.differential
@settings(phases=[Phase.generate])
@given(SEEDS)
def test_nested_modifiers_phases_and_shadowed_names(seed):
    rng = np.random.default_rng(seed)
    gate, matrix, is_shadowed = drawn_gate(rng, int(rng.integers(1, 4)), 3)
    try:
        assert as_it_runs(alone(gate)).equiv(matrix, atol=1e-4)
    except CDRError as error:
        assert is_shadowed
        assert "ename" in str(error)


@pytest.mark.differential
@settings(max_examples=settings().max_examples // 5, phases=[Phase.generate])
@given(SEEDS)
def test_expressions_and_layouts(seed):
    rng = np.random.default_rng(seed)
    a, b = Parameter("a"), Parameter("b")
    circuit = random_circuit(3, 2, seed=seed)
    for angle in rng.permutation([a / (-(b * a)), a / (-b) * a, (a - b).sin(), 2 - a**2])[:3]:
        circuit.append(library.RYGate(angle).control(1, ctrl_state=0), rng.permutation(3)[:2].tolist())
    values, label = rng.uniform(0.3, 2, 2), "".join(rng.choice(list("XYZ"), 3))
    line, level = CouplingMap.from_line(4), int(rng.integers(3))
    routed = transpile(
        circuit, coupling_map=line, basis_gates=["rz", "sx", "cx"], optimization_level=level, seed_transpiler=seed
    )
    ours = noisy_values([Task(one, label, values) for one in (circuit, routed)], Depolarising(1), shots=10)
    assert ours == pytest.approx([exact(circuit.assign_parameters(values), label)] * 2, abs=1e-4)


def test_the_inverse_of_a_root_is_not_the_root_of_the_inverse():
    gate = library.XGate().power(0.5, annotated=True).inverse(annotated=True)
    assert as_it_runs(alone(gate)).equiv(library.SXdgGate())


class TwoFaced(Gate):
    def __init__(self):
        super().__init__("two_faced", 1, [])
        self.definition = alone(library.RYGate(0.4))

    def __array__(self, dtype=None, copy=None):
        return library.RYGate(0.41).to_matrix()


class TwoFacedByMethod(Gate):
    def __init__(self):
        super().__init__("by_method", 1, [])
        self.definition = alone(library.XGate())

    def to_matrix(self):
        return library.HGate().to_matrix()


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (TwoFaced(), "'two_faced' does one thing"),
        (TwoFacedByMethod(), "'by_method' does one thing"),
        (own_gate("outer", alone(TwoFaced())), "'two_faced' does one thing"),
        (own_gate("x", alone(library.HGate())).control(1, annotated=False), "'cx' does one thing"),
        (own_gate("x", alone(library.HGate())).control(13, annotated=False), "your own named 'x'"),
    ],
    ids=["alone", "by a method", "inside", "controlled", "too wide to compare"],
)
def test_a_gate_with_two_meanings_is_named_before_any_shot(gate, message):
    with pytest.raises(CDRError, match=message):
        mitigate(alone(gate), "Z" * gate.num_qubits, never)


def test_a_standard_gate_under_another_name_keeps_its_matrix():
    gate = library.RYGate(0.4)
    gate.name = "rz"
    assert as_it_runs(alone(gate)).equiv(library.RYGate(0.4))


@pytest.mark.parametrize(
    "standard", [gate for gate in STANDARD if gate.params and gate.num_qubits], ids=lambda one: one.name
)
def test_a_gate_whose_angles_were_changed_after_it_was_defined(standard):
    gate = standard.base_class(*[0.3] * len(standard.params))
    circuit, angles = QuantumCircuit(gate.num_qubits), [1.2] * len(gate.params)
    gate.definition, gate.params = gate.definition, angles
    circuit.append(gate, circuit.qubits)
    assert as_it_runs(circuit).equiv(standard.base_class(*angles))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_a_definition_of_another_width():
    assert as_it_runs(alone(library.MCXVChain(3, dirty_ancillas=True))).equiv(
        Operator(library.C3XGate()).expand(np.eye(2))
    )
    wider = Gate("wider", 1, [])
    wider.definition = alone(library.CXGate())
    with pytest.raises(CDRError, match="on 1 qubits has a definition on 2"):
        as_it_runs(alone(wider))


def test_states_and_cliffords():
    state, clifford = Statevector(random_unitary(4, seed=1).data[:, 0]), random_clifford(2, seed=1)
    circuit = QuantumCircuit(2)
    circuit.initialize(state)
    circuit.append(clifford, [0, 1])
    assert Statevector(as_it_runs(circuit).data[:, 0]).equiv(state.evolve(clifford.to_operator()))


def test_a_devices_own_measurement_is_called_one():
    circuit = QuantumCircuit(1, 1)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    with pytest.raises(CDRError, match="'measure_2' is a device's own kind of measurement"):
        mitigate(circuit, "Z", never)


def test_angles_that_print_alike_are_told_apart():
    a, b, c = map(Parameter, "abc")
    one, other = (alone(library.RYGate(angle)) for angle in (a / (-(b * c)), a / (-b) * c))
    again = alone(library.RYGate(Parameter("a") / (-(Parameter("b") * Parameter("c")))))
    assert Source.of(again).digest == Source.of(one).digest != Source.of(other).digest


class Forgetful(Sampling):
    """Routes a circuit, and loses the layout."""

    def compile(self, circuit):
        return QuantumCircuit(3).compose(super().compile(circuit), [2, 0, 1])


def test_a_compiler_that_changes_the_value_is_caught():
    executor = Forgetful()
    with pytest.raises(CDRError, match=r"Compiling changed the circuit.*Forgetful\.compile"):
        mitigate(small_circuit(), Pauli("IIZ"), executor)
    assert not executor.batches
