import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cdrframework import CDRError, Mitigator, Task, mitigate, noisy_values
from cdrframework.testing import ExecutorConformance
from cdrframework.zne import extrapolate
from cdrplugins.converters import CirqExecutor
from cdrplugins.generators import SteeredSwap
from tests.references import Depolarising, exact, never, small_circuit

# In a line on the virtual machine, and not in sorted order.
A, B, C = cirq.GridQubit(6, 5), cirq.GridQubit(5, 5), cirq.GridQubit(5, 6)
OBSERVABLE = cirq.Z(A) * cirq.Z(B) - 0.7 * cirq.X(C) + 0.4 * cirq.Y(A) * cirq.Z(C) + 2
CIRCUIT = cirq.Circuit(
    [cirq.ry(0.4)(A), cirq.rx(0.9)(B), cirq.ry(1.1)(C), cirq.CZ(A, B), cirq.rx(0.5)(A), cirq.CNOT(B, C)]
)
FEW = {"ansatz": "calibration", "generator": SteeredSwap(circuits=8), "twirls": 0, "noise_scales": (1,), "seed": 1}


def by_cirq(circuit, observable):
    return cirq.Simulator(dtype=np.complex128).simulate_expectation_values(circuit, [observable])[0].real


def by_us(circuit, observable):
    return noisy_values([Task(circuit, observable)], Depolarising(1), shots=10)[0]


class Spy(cirq.Sampler):
    def __init__(self, sampler):
        self._sampler, self.circuits = sampler, []

    def run_sweep(self, program, params, repetitions=1):
        self.circuits.append(program)
        return self._sampler.run_sweep(program, params, repetitions)


def virtual_machine(processor="willow_pink"):
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        processor, simulator_class=cirq.DensityMatrixSimulator, seed=1
    )
    return engine.get_sampler(processor)


@pytest.fixture(scope="module")
def willow():
    return virtual_machine()


def gates_at(turns):
    powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CX, cirq.SWAP, cirq.ISWAP, cirq.XX, cirq.YY, cirq.ZZ]
    return [
        *(gate**turns for gate in [*powers, cirq.CCX, cirq.CCZ]),
        cirq.rx(turns).controlled(control_values=[0]),
        cirq.PhasedXZGate(x_exponent=turns, z_exponent=0.3, axis_phase_exponent=0.2),
        cirq.PhasedFSimGate(turns, 0.1, 0.2, 0.3, 0.4),
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=1)),
        cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=turns),
        cirq.QubitPermutationGate([1, 2, 0]),
        cirq_google.SYC,
        cirq.CSWAP,
        OnlyAMatrix(),
    ]


class OnlyAMatrix(cirq.Gate):
    def _num_qubits_(self):
        return 2

    def _unitary_(self):
        return cirq.testing.random_unitary(4, random_state=2)


@settings(max_examples=12)
@given(st.sampled_from([1, -1, 0.5, -0.5]) | st.floats(-3, 3), st.randoms(use_true_random=False))
def test_every_kind_of_gate_gives_cirqs_value(turns, random):
    operations = [gate.on(*random.sample([A, B, C], gate.num_qubits())) for gate in gates_at(turns)]
    circuit = CIRCUIT + cirq.Circuit(operations)
    # Cirq's own decompositions leave out the smallest angles.
    assert by_us(circuit, OBSERVABLE) == pytest.approx(by_cirq(circuit, OBSERVABLE), abs=1e-5)


def test_named_qubits_subcircuits_tags_and_final_measurements():
    a, b = cirq.NamedQubit("q10"), cirq.NamedQubit("q2")
    inner = cirq.FrozenCircuit(cirq.ry(0.3)(a).with_tags("mine"), cirq.CNOT(a, b))
    circuit = cirq.Circuit(cirq.CircuitOperation(inner, repetitions=3, qubit_map={a: b, b: a}), cirq.wait(a, nanos=5))
    for observable in (cirq.Z(a), -2 * cirq.X(b)):
        measured = (cirq.reset(a) + circuit + cirq.measure(a, b)).freeze()
        assert by_us(measured, observable) == pytest.approx(by_cirq(circuit, observable))


@pytest.mark.parametrize(
    ("extra", "observable", "message"),
    [
        (cirq.rx(sympy.Symbol("t"))(A), OBSERVABLE, r"unbound symbols \(t\)"),
        (cirq.depolarize(0.1)(A), OBSERVABLE, "depolarize.*without noise"),
        (cirq.reset(A), OBSERVABLE, "reset"),
        ([cirq.measure(A), cirq.X(A)], OBSERVABLE, r"q\(6, 5\) has a mid-circuit"),
        ([cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")], OBSERVABLE, "conditions"),
        (cirq.IdentityGate(qid_shape=[3])(cirq.LineQid(0, 3)), OBSERVABLE, "qudits"),
        ([], cirq.Z(cirq.LineQubit(0)), "same names"),
        ([], "ZZI", "PauliSum"),
    ],
)
def test_refusals_come_before_any_shot(extra, observable, message):
    with pytest.raises(CDRError, match=message):
        mitigate(CIRCUIT + cirq.Circuit(extra), observable, never)


def test_on_the_virtual_machine_every_row_has_the_same_native_gates(willow):
    spy, observable = Spy(willow), cirq.Z(A) * cirq.Z(B) + cirq.Z(B)
    result = mitigate(CIRCUIT, observable, spy, shots=200_000, **FEW | {"twirls": 2})
    truth = by_cirq(CIRCUIT, observable)
    assert abs(result.value - truth) < 0.03 < abs(result.noisy - truth)

    def skeleton(circuit):
        """Only the angles of virtual Z gates may differ."""
        return tuple(
            frozenset((one.qubits, "z" if isinstance(one.gate, cirq.ZPowGate) else one.gate) for one in moment)
            for moment in circuit
        )

    assert len({circuit.freeze() for circuit in spy.circuits}) > 5
    # The circuits that check the executor have no entangling gate, or many.
    rows = [
        circuit for circuit in spy.circuits if 0 < sum(step.gate == cirq.CZ for step in circuit.all_operations()) < 84
    ]
    (shared,) = {skeleton(circuit) for circuit in rows}
    assert len(rows) >= len(spy.circuits) - 11
    assert sorted(sorted(qubits) for moment in shared for qubits, gate in moment if gate == cirq.CZ) == [[B, C], [B, A]]
    willow.processor.get_device().validate_circuit(spy.circuits[0])


def test_a_device_routes_among_the_named_qubits_and_refuses_others(willow):
    distant = CIRCUIT + cirq.CNOT(A, C) + cirq.ry(0.3)(C)
    noiseless = Spy(cirq.Simulator(seed=1))
    noiseless.processor = willow.processor
    observables = [cirq.Z(A), cirq.Z(B), cirq.Z(C)]
    values = noisy_values([Task(distant, one) for one in observables], noiseless, shots=100_000)
    assert values == pytest.approx([by_cirq(distant, one) for one in observables], abs=0.012)
    willow.processor.get_device().validate_circuit(noiseless.circuits[0])
    with pytest.raises(CDRError, match=r"device cannot run.*qubits="):
        Mitigator(willow).plan(small_circuit(), "IIZ")
    placed = CirqExecutor(willow, qubits=[A, B, C])
    assert noisy_values([Task(small_circuit(), "IIZ")], placed, shots=20_000)[0] == pytest.approx(
        exact(small_circuit(), "IIZ"), abs=0.06
    )


def test_other_qubits_or_other_noise_make_another_stored_run(tmp_path):
    def stored(sampler, circuit=CIRCUIT, qubit=A):
        return Mitigator(sampler, shots=100, store=tmp_path, **FEW).plan(circuit, cirq.Z(qubit)).stored_shots

    def noisy(chance):
        return cirq.DensityMatrixSimulator(noise=cirq.depolarize(chance))

    paid = mitigate(CIRCUIT, cirq.Z(A), noisy(0.01), shots=100, store=tmp_path, **FEW).shots
    moved = CIRCUIT.transform_qubits({A: cirq.GridQubit(7, 5)})
    assert (stored(noisy(0.01)), stored(noisy(0.02)), stored(noisy(0.01), moved, cirq.GridQubit(7, 5))) == (paid, 0, 0)


def test_virtual_machines_are_told_apart_and_known_again(willow):
    first, again, other = (
        CirqExecutor(sampler, qubits=[cirq.GridQubit(4, 3), cirq.GridQubit(5, 3)]).fingerprint()
        for sampler in (willow, virtual_machine(), virtual_machine("rainbow"))
    )
    assert first == again != other


def test_extrapolation_runs_on_the_circuits_own_qubits():
    spy = Spy(cirq.Simulator(seed=1))
    outcome = extrapolate(CIRCUIT, cirq.Z(A), spy, noise_scales=(1, 3), shots=40_000)
    assert outcome.values["linear"] == pytest.approx(by_cirq(CIRCUIT, cirq.Z(A)), abs=0.03)
    assert spy.circuits[0].all_qubits() == {A, B, C}


class TestConformance(ExecutorConformance):
    is_simulated = False

    def make(self):
        return CirqExecutor(cirq.Simulator(seed=1))


def test_a_sampler_that_takes_other_gates_gets_a_refusal_with_a_cure():
    class Choosy(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            raise ValueError("Gate PhXZ cannot be serialized")

    class IonQs(Choosy):
        __module__ = "cirq_ionq.sampler"

    with pytest.raises(CDRError, match=r"cannot be serialized.*Qiskit backend"):
        mitigate(small_circuit(), "ZZI", Choosy(), ansatz="linear")
    with pytest.raises(CDRError, match=r"IonQ's Cirq sampler.*Qiskit backend"):
        Mitigator(IonQs()).plan(small_circuit(), "ZZI")


@pytest.mark.parametrize("measure", [cirq.measure_single_paulistring, cirq.measure_paulistring_terms])
def test_a_pauli_measurement_is_final_unless_a_gate_follows(measure):
    circuit, observable = cirq.Circuit(cirq.ry(0.8).on_each(A, B)), cirq.X(A) * cirq.Z(B)
    for measured in (
        circuit + measure(observable),
        circuit + cirq.CircuitOperation(cirq.FrozenCircuit(measure(observable))),
    ):
        assert by_us(measured, observable) == pytest.approx(np.sin(0.8) * np.cos(0.8))
        with pytest.raises(CDRError, match="mid-circuit"):
            by_us(measured + cirq.X(A), observable)
