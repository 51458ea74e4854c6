import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

from cdrframework import CDRError, CDRWarning, Mitigator, Task, mitigate, noisy_values
from cdrframework.store.fingerprint import digest
from cdrframework.testing import ExecutorConformance
from cdrplugins.converters import PennyLaneExecutor
from cdrplugins.generators import SteeredSwap
from tests.references import Depolarising, exact, never, small_circuit

WIRES = ["b", 7, "a"]
OBSERVABLE = qml.X("a") @ qml.Z("b") - 0.7 * qml.Y(7) + 0.4 * qml.Z("b") + 2 * qml.I("a")
START = [qml.RY(0.4, "b"), qml.RX(0.9, 7), qml.RY(1.1, "a"), qml.CNOT(["b", 7]), qml.CZ([7, "a"]), qml.RX(0.5, "b")]
FEW = {"ansatz": "calibration", "generator": SteeredSwap(circuits=8), "twirls": 0, "noise_scales": (1,), "seed": 1}


def tape_of(operations, observable=OBSERVABLE):
    return qml.tape.QuantumScript(operations, [qml.expval(observable)])


def by_pennylane(operations, observable=OBSERVABLE):
    return qml.execute([tape_of(operations, observable)], qml.device("default.qubit"))[0]


def by_us(circuit, observable=OBSERVABLE):
    return noisy_values([Task(circuit, observable)], Depolarising(1), shots=10)[0]


def noisy_device(chance, wire=7):
    after_cnot = qml.noise.op_eq(qml.CNOT)
    noise = qml.NoiseModel({after_cnot: lambda op, **metadata: qml.DepolarizingChannel(chance, wire)})
    return qml.add_noise(qml.device("default.mixed", wires=WIRES, seed=1), noise)


@settings(max_examples=12)
@given(st.floats(-3, 3), st.permutations(WIRES))
def test_every_kind_of_gate_gives_pennylanes_value(angle, wires):
    one, two = wires[:1], wires[:2]
    operations = [
        qml.StatePrep(unitary_group.rvs(4, random_state=1)[0], two),
        *START,
        *(gate(one) for gate in (qml.X, qml.Y, qml.Z, qml.H, qml.S, qml.T, qml.SX)),
        *(gate(angle, one) for gate in (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)),
        *(gate(two) for gate in (qml.CNOT, qml.CY, qml.SWAP, qml.ISWAP, qml.ECR)),
        *(gate(angle, two) for gate in (qml.IsingXX, qml.IsingYY, qml.IsingZZ, qml.CPhase, qml.SingleExcitation)),
        qml.Toffoli(wires),
        qml.adjoint(qml.Rot(angle, 0.2, 0.3, one)),
        qml.ctrl(qml.SX(wires[2]), two, [0, 1]),
        qml.ctrl(qml.GlobalPhase(angle), one),
        qml.pow(qml.CNOT(two), 0.3),
        qml.QubitUnitary(unitary_group.rvs(4, random_state=2), two),
        qml.evolve(qml.X(wires[0]) @ qml.Y(wires[1]) + qml.Z(wires[0]), angle),
        qml.StronglyEntanglingLayers(np.full((1, 3, 3), angle), wires),
        qml.Barrier(wires),
    ]
    assert by_us(tape_of(operations)) == pytest.approx(by_pennylane(operations), abs=1e-7)


@pytest.mark.parametrize(
    "observable",
    [
        qml.X("a"),
        qml.H(7) @ qml.Z("b") + qml.Y("a"),
        qml.Hermitian(np.diag([1, 2, 4, 8.0]), ["a", "b"]),
        qml.Projector([0, 1], [7, "a"]),
        qml.Hamiltonian(qml.numpy.array([0.5, 1e-9]), [qml.Z(7), qml.X("a")]),
    ],
    ids=lambda one: one.name,
)
def test_a_qnode_gets_no_basis_rotation_whatever_it_measures(observable):
    @qml.qnode(qml.device("default.qubit"))
    def qnode():
        for operation in START:
            qml.apply(operation)
        return qml.expval(observable)

    assert by_us(qnode, observable) == pytest.approx(qnode(), abs=1e-12)


def test_a_wire_that_is_only_measured_needs_no_warning():
    observable = qml.Z(0) @ qml.Z(5)
    result = mitigate(tape_of([qml.RY(qml.numpy.array(0.4), 5)], observable), observable, Depolarising(), **FEW)
    assert result.value == pytest.approx(np.cos(0.4), abs=1e-3)
    assert not any("no gate" in warning for warning in result.warnings)


def with_feedback():
    qml.cond(qml.measure(0), qml.X)(1)
    return qml.expval(qml.Z(1))


@pytest.mark.parametrize(
    ("circuit", "observable", "message"),
    [
        (qml.QNode(lambda angle: qml.expval(qml.Z(0)), qml.device("default.qubit")), qml.Z(0), "construct_tape"),
        (qml.QNode(with_feedback, qml.device("default.qubit")), qml.Z(1), "unitary gates"),
        (tape_of([qml.BitFlip(0.1, 7)]), OBSERVABLE, "BitFlip.*without noise"),
        (tape_of([qml.RX([0.1, 0.2], 7)]), OBSERVABLE, "batch"),
        (tape_of([qml.exp(qml.X(7), 0.3)]), OBSERVABLE, "unitary gates"),
        (tape_of(START), qml.Z(0), "same names"),
        (tape_of(START), "ZZI", "PennyLane operator"),
    ],
)
def test_refusals_come_before_any_shot(circuit, observable, message):
    with pytest.raises(CDRError, match=message):
        mitigate(circuit, observable, never)


def test_a_noisy_device_runs_the_circuits_own_wires():
    observable = qml.Z("b") @ qml.Z(7)
    truth = by_pennylane(START, observable)
    noisy, spared = (
        mitigate(tape_of(START, observable), observable, noisy_device(0.15, wire), shots=200_000, **FEW)
        for wire in (7, "a")
    )
    assert noisy.noisy == pytest.approx(0.8**2 * truth, abs=0.015)
    assert (noisy.value, spared.noisy) == pytest.approx((truth, truth), abs=0.03)


def test_a_qiskit_circuit_takes_the_devices_wires_and_too_few_are_refused():
    device = qml.device("lightning.qubit", wires=WIRES, seed=1)
    value = noisy_values([Task(small_circuit(), "XIZ")], device, shots=20_000)[0]
    assert value == pytest.approx(exact(small_circuit(), "XIZ"), abs=0.03)
    for circuit, observable in ((small_circuit(), "IIZ"), (tape_of(START), OBSERVABLE)):
        with pytest.raises(CDRError, match=r"the device has \[0, 1\]"):
            Mitigator(qml.device("default.qubit", wires=2)).plan(circuit, observable)


def test_other_noise_is_another_device_to_a_store():
    devices = [noisy_device(0.1), noisy_device(0.1), noisy_device(0.2), noisy_device(0.1, "a")]
    devices += [qml.device("default.mixed", wires=WIRES, readout_prob=chance) for chance in (0.1, 0.2)]
    first, again, *others = (digest(PennyLaneExecutor(device).fingerprint()) for device in devices)
    assert first == again
    assert len({first, *others}) == 5


def test_a_device_that_is_not_pennylanes_own_simulator_may_recompile():
    class Remote(qml.devices.Device):
        def execute(self, circuits, execution_config=None):
            return qml.device("default.qubit", seed=1).execute(circuits)

    circuit = tape_of([qml.RY(0.4, 0), qml.RY(0.9, 1), qml.CNOT([0, 1])], qml.Z(1))
    options = {"shots": 600, "ansatz": "constant", "twirls": 0, "seed": 1}
    with pytest.warns(CDRWarning, match="Remote may recompile"):
        remote = mitigate(circuit, qml.Z(1), Remote(wires=2), **options)
    simulated = mitigate(circuit, qml.Z(1), qml.device("default.mixed", wires=2, seed=1), **options)
    assert ["recompile" in " ".join(result.warnings) for result in (remote, simulated)] == [True, False]


class TestConformance(ExecutorConformance):
    is_simulated = False

    def make(self):
        return PennyLaneExecutor(qml.device("default.qubit", seed=1))
