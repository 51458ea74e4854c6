"""Random circuits of each package, as they will run, against that package's own simulator."""

from contextlib import suppress

import cirq
import numpy as np
import pennylane as qml
import pytest
import pytket
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytket import circuit as tk
from pytket.pauli import Pauli, QubitPauliString
from scipy.stats import unitary_group

from cdrframework import CDRError, Task, mitigate, noisy_values
from tests.references import Depolarising, never

WIDTH = 3


def draws(test, thinning=2):
    few = settings(max_examples=settings().max_examples // thinning, phases=[Phase.generate])
    return pytest.mark.differential(few(given(st.integers(0, 2**32).map(np.random.default_rng))(test)))


def pick(rng, options):
    return options[rng.integers(len(options))]


def by_us(circuit, observable):
    return noisy_values([Task(circuit, observable)], Depolarising(1), shots=10)[0]


def word(rng, letters, length):
    return "".join(rng.choice(list(letters), length))


def unitary(rng, width):
    return unitary_group.rvs(2**width, random_state=rng)


def cirq_operation(rng, qubits, depth):
    kind, turns = pick(rng, ["plain", "control", "power", "block", "tag"]) if depth else "plain", rng.uniform(-3, 3)
    if kind == "control" and len(qubits) > 1:
        values = [pick(rng, [0, 1, False, True, (0, 1)])]
        return cirq_operation(rng, qubits[1:], depth - 1).controlled_by(qubits[0], control_values=values)
    if kind == "power":
        inner = cirq_operation(rng, qubits, depth - 1)
        with suppress(TypeError, ValueError):
            return inner if inner.gate is None else cirq.pow(inner, pick(rng, [-1, 2, 0.5, turns]), inner)
        return inner
    if kind == "block":
        parts = [cirq_operation(rng, list(rng.permutation(qubits)), depth - 1) for _ in range(2)]
        circuit = cirq.FrozenCircuit(parts, cirq.global_phase_operation(np.exp(1j * turns)))
        return cirq.CircuitOperation(circuit, repetitions=pick(rng, [1, 2]))
    if kind == "tag":
        return cirq_operation(rng, qubits, depth - 1).with_tags("mine")
    powers = [cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate]
    powers += [cirq.SwapPowGate, cirq.ISwapPowGate, cirq.YYPowGate, cirq.ZZPowGate, cirq.CCZPowGate, cirq.CCXPowGate]
    width = int(rng.integers(1, len(qubits) + 1))
    gates = [
        *(power(exponent=pick(rng, [1, -1, 0.5, turns]), global_shift=pick(rng, [0, -0.5, 0.3])) for power in powers),
        cirq.rz(turns),
        cirq.PhasedXPowGate(phase_exponent=0.3, exponent=turns, global_shift=0.2),
        cirq.PhasedXZGate(x_exponent=turns, z_exponent=0.3, axis_phase_exponent=0.2),
        cirq.PhasedISwapPowGate(phase_exponent=0.1, exponent=turns),
        cirq.FSimGate(turns, 0.4),
        cirq.MatrixGate(unitary(rng, width)),
        cirq.DiagonalGate(list(rng.normal(size=2**width))),
        cirq.DensePauliString(word(rng, "XYZ", width), coefficient=1j),
        cirq.PauliStringPhasorGate(cirq.DensePauliString(word(rng, "IXYZ", width)), exponent_neg=turns),
        cirq.QuantumFourierTransformGate(width),
        cirq.UniformSuperpositionGate(3, 2),
        pick(rng, cirq.SingleQubitCliffordGate.all_single_qubit_cliffords),
    ]
    gate = pick(rng, [one for one in gates if cirq.num_qubits(one) <= len(qubits)])
    return gate.on(*qubits[: cirq.num_qubits(gate)])


@draws
def test_cirq(rng):
    qubits = [cirq.NamedQubit(name) for name in ("q10", "q2", "a")]
    start = [cirq.MatrixGate(unitary(rng, 1))(qubit) for qubit in qubits]
    circuit = cirq.Circuit(start, cirq_operation(rng, list(rng.permutation(qubits)), 3))
    observable = sum(rng.normal() * cirq.DensePauliString(word(rng, "IXYZ", WIDTH))(*qubits) for _ in range(6))
    theirs = cirq.Simulator(dtype=np.complex128).simulate_expectation_values(circuit, [observable])[0].real
    assert by_us(circuit, observable) == pytest.approx(theirs, abs=1e-4)


def pennylane_operation(rng, wires, depth):
    kind, angle = (
        pick(rng, ["plain", "control", "adjoint", "power", "product"]) if depth else "plain",
        rng.uniform(-7, 7),
    )
    if kind == "control" and len(wires) > 1:
        return qml.ctrl(pennylane_operation(rng, wires[1:], depth - 1), wires[:1], [pick(rng, [0, 1, False])])
    if kind == "adjoint":
        return qml.adjoint(pennylane_operation(rng, wires, depth - 1))
    if kind == "power":
        return qml.pow(pennylane_operation(rng, wires, depth - 1), pick(rng, [2, 3, -1, 0.5, -0.3]))
    if kind == "product":
        return qml.prod(*(pennylane_operation(rng, rng.permutation(wires).tolist(), depth - 1) for _ in range(2)))
    some = wires[: rng.integers(1, len(wires) + 1)]
    kinds = [qml.X, qml.Y, qml.H, qml.S, qml.T, qml.SX, qml.RX, qml.RZ, qml.PhaseShift, qml.Rot, qml.U2, qml.U3]
    kinds += [qml.CNOT, qml.SWAP, qml.ISWAP, qml.SISWAP, qml.ECR, qml.CRot, qml.IsingXY, qml.PSWAP, qml.CH]
    kinds += [qml.SingleExcitationPlus, qml.FermionicSWAP, qml.CPhaseShift01, qml.CCZ, qml.CSWAP]
    kind = pick(rng, [one for one in kinds if one.num_wires <= len(wires)])
    return pick(
        rng,
        [
            *[kind(*rng.uniform(-7, 7, kind.num_params), wires=wires[: kind.num_wires])] * 6,
            qml.PauliRot(angle, word(rng, "XYZ", len(some)), some),
            qml.QubitUnitary(unitary(rng, len(some)), some),
            qml.DiagonalQubitUnitary(np.exp(1j * rng.normal(size=2 ** len(some))), some),
            qml.evolve(qml.X(wires[0]), angle),
            qml.prod(qml.GlobalPhase(angle, wires[0]), qml.Y(wires[0])),
            qml.QFT(some),
        ],
    )


def has_a_root(operation):
    """PennyLane may take one root in a matrix, and another in the decomposition."""
    parts = [*getattr(operation, "operands", ()), *([operation.base] if hasattr(operation, "base") else [])]
    return bool(getattr(operation, "z", 1) % 1) or any(map(has_a_root, parts))


@draws
def test_pennylane(rng):
    wires = ["b", "c", "a"]
    gate = pennylane_operation(rng, rng.permutation(wires).tolist(), 3)
    gates = [*(qml.QubitUnitary(unitary(rng, 1), wire) for wire in wires), gate]
    words = [qml.pauli.PauliWord(dict(zip(wires, word(rng, "XYZ", WIDTH), strict=True))) for _ in "123"]
    observable = qml.dot(rng.normal(size=3), [one.operation() for one in words])

    def function():
        for one in gates:
            qml.apply(one)
        return qml.expval(observable)

    transform = pick(rng, [lambda one: one, qml.transforms.cancel_inverses, qml.transforms.undo_swaps])
    qnode = transform(qml.QNode(function, qml.device("default.qubit")))
    try:
        assert by_us(qnode, observable) == pytest.approx(qnode(), abs=1e-4)
    except CDRError as error:
        assert has_a_root(gate), error


def pytket_operation(rng, width, depth):
    kind = pick(rng, ["plain", "control", "dagger", "block"]) if depth else "plain"
    if kind == "control" and width > 1:
        return tk.QControlBox(pytket_operation(rng, width - 1, depth - 1), 1, [bool(rng.integers(2))])
    if kind == "dagger":
        return pytket_operation(rng, width, depth - 1).dagger
    if kind == "block":
        circuit = pytket.Circuit(width, name="H").add_phase(rng.normal())
        for _ in range(2):
            qubits = rng.permutation(width)[: rng.integers(1, width + 1)].tolist()
            circuit.add_gate(pytket_operation(rng, len(qubits), depth - 1), qubits)
        return tk.CircBox(circuit)
    names = [
        {"V": 0, "SX": 0, "H": 0, "Rz": 1, "U1": 1, "GPI2": 1, "U2": 2, "PhasedX": 2, "U3": 3, "TK1": 3},
        {"CH": 0, "ECR": 0, "Sycamore": 0, "CRx": 1, "ESWAP": 1, "FSim": 2, "PhasedISWAP": 2, "AAMS": 3, "TK2": 3},
        {"CCX": 0, "CSWAP": 0, "BRIDGE": 0, "XXPhase3": 1},
    ][width - 1]
    name = pick(rng, list(names))
    gate = tk.Op.create(getattr(tk.OpType, name), rng.uniform(-4, 4, names[name]).tolist())
    boxes = [
        [tk.Unitary1qBox, tk.Unitary2qBox, tk.Unitary3qBox][width - 1](unitary(rng, width)),
        tk.PauliExpBox([pick(rng, list(Pauli)) for _ in range(width)], rng.normal()),
        tk.DiagonalBox(np.exp(1j * rng.normal(size=2**width))),
    ]
    return pick(rng, [gate, gate, gate, *boxes])


@draws
def test_pytket(rng):
    circuit = pytket.Circuit(WIDTH)
    for qubit in range(WIDTH):
        circuit.TK1(*rng.normal(size=3), qubit)
    circuit.SWAP(0, 2).add_gate(pytket_operation(rng, WIDTH, 3), rng.permutation(WIDTH).tolist()).SWAP(0, 1)
    string = QubitPauliString(circuit.qubits, [pick(rng, [Pauli.X, Pauli.Y, Pauli.Z]) for _ in range(WIDTH)])
    theirs = string.state_expectation(circuit.get_statevector(), circuit.qubits).real
    if rng.integers(2):
        circuit.replace_SWAPs()
    assert by_us(circuit.measure_all() if rng.integers(2) else circuit, string) == pytest.approx(theirs, abs=1e-4)


class TwoFacedInCirq(cirq.XPowGate):
    def _unitary_(self):
        return cirq.unitary(cirq.H)

    def __str__(self):
        return "TwoFaced"


class TwoFaced(qml.operation.Operation):
    @staticmethod
    def compute_matrix():
        return qml.H.compute_matrix()

    @staticmethod
    def compute_decomposition(wires):
        return [qml.X(wires)]


@pytest.mark.parametrize("width", [1, 20])
def test_a_gate_whose_parts_are_not_its_matrix_is_named(width):
    qubits = cirq.LineQubit.range(width)
    in_cirq = cirq.Circuit(cirq.S.on_each(qubits), TwoFacedInCirq()(qubits[0]))
    tape = qml.tape.QuantumScript([*(qml.S(wire) for wire in range(width)), TwoFaced(wires=0)])
    for circuit, observable in ((in_cirq, cirq.Z(qubits[0])), (tape, qml.Z(0))):
        with pytest.raises(CDRError, match=r"TwoFaced.* does one thing by its matrix"):
            mitigate(circuit, observable, never)


def test_a_work_wire_that_is_not_at_zero_shows_in_the_value():
    borrowing = qml.MultiControlledX(range(4), work_wires=[4], work_wire_type="zeroed")
    tape = qml.tape.QuantumScript([qml.RY(0.4, 0), qml.X(1), qml.X(2), qml.X(4), borrowing])
    with pytest.raises(CDRError, match="in PennyLane's own simulator"):
        mitigate(tape, qml.Z(3), never)


@pytest.mark.parametrize("wrap", [lambda gate: gate, lambda gate: qml.ctrl(gate, 1)], ids=["plain", "controlled"])
@pytest.mark.parametrize("power", [3, -0.5])
def test_the_power_of_an_evolution(wrap, power):
    tape = qml.tape.QuantumScript([qml.X(1), qml.pow(wrap(qml.evolve(qml.X(0), 0.2)), power)])
    assert by_us(tape, qml.Z(0)) == pytest.approx(np.cos(0.4 * power))


@pytest.mark.parametrize("gate", [qml.DiagonalQubitUnitary([1, 0.5], 0), qml.StatePrep([1, 1], 0, validate_norm=False)])
def test_what_pennylane_finds_not_to_be_unitary_is_refused(gate):
    with pytest.raises(CDRError, match=f"The circuit has {gate.name}"):
        mitigate(qml.tape.QuantumScript([gate]), qml.Z(0), never)


def far_apart(observable):
    def function():
        qml.RY(0.3, 0), qml.RY(0.2, 1), qml.RY(2.6, 2), qml.CNOT([0, 2])
        return qml.expval(observable)

    return qml.QNode(function, qml.device("default.qubit"))


def test_transforms_that_change_what_the_observable_means():
    routed = qml.transforms.transpile(far_apart(qml.Z(0)), coupling_map=[(0, 1), (1, 2)])
    assert by_us(routed, qml.Z(0)) == pytest.approx(routed())
    with pytest.raises(CDRError, match=r"moves wire 2 to \[1\]"):
        mitigate(routed, qml.Z(2), never)
    with pytest.raises(CDRError, match="basis into gates"):
        mitigate(qml.transforms.diagonalize_measurements(far_apart(qml.X(0))), qml.X(0), never)
    renamed = qml.map_wires(far_apart(qml.Z(2)), {2: "c"})
    assert by_us(renamed, qml.Z("c")) == pytest.approx(renamed())
