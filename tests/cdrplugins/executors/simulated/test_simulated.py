import json

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZXGate, SXGate, XGate
from qiskit.circuit.random import random_circuit
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM, Operator, PauliList, SuperOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime.fake_provider import FakeAlmadenV2, FakeManilaV2, FakeOurenseV2

from cdrframework import CDRError, Gate, Request, Setting, Task, Template, mitigate, noisy_values
from cdrplugins.executors import AerDensityMatrix, Noise, NoisyMPS
from cdrplugins.executors.devices.backends import fake_backend
from cdrplugins.executors.noise.sources import OURENSE_GATES, OURENSE_RELAXATION, calibrated_error
from tests.circuits import hardware_efficient, ising
from tests.references import OBSERVABLE, exact, small_circuit

KINDS = {
    "aer": AerDensityMatrix,
    "dense": NoisyMPS,
    "mps": lambda *noise, **options: NoisyMPS(*noise, dense_qubits=0, cutoff=0, **options),
}
CONFUSION = np.array([[0.97, 0.03], [0.12, 0.88]])


def lopsided_model():
    model = NoiseModel()
    on_cx = depolarizing_error(0.03, 2).compose(coherent_unitary_error(Operator(RZXGate(0.1))))
    model.add_all_qubit_quantum_error(on_cx.compose(amplitude_damping_error(0.05), [0]), "cx")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.01), ["sx", "rz"])
    model.add_quantum_error(depolarizing_error(0.05, 1), "sx", [2], warnings=False)
    model.add_all_qubit_readout_error(ReadoutError(CONFUSION))
    return model


def request_for(template, labels, shots=1):
    return Request(
        key="", template=template, angles=template.angles, setting=Setting(PauliList(labels)), shots=shots, seed=0
    )


def aers_distribution(request, model, confusion=CONFUSION):
    circuit = request.measured_circuit().remove_final_measurements(inplace=False)
    circuit.save_probabilities(request.setting.qubits)
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit, shots=1).result()
    distribution = np.ones(1)
    for _ in request.setting.qubits:
        distribution = np.kron(distribution, confusion)
    return result.data()["probabilities"] @ distribution


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_means_and_joint_shots_match_aer_with_distant_gates_and_idle_wires(kind, seed):
    circuit = QuantumCircuit(6).compose(random_circuit(5, 3, max_operands=2, seed=seed), [0, 2, 3, 4, 5])
    request = request_for(Template.from_circuit(circuit), ["XIZYIZ", "IIIYXI", "XIIIII", "IIIIXI"], shots=100_000)
    distribution, rng = aers_distribution(request, lopsided_model()), np.random.default_rng(seed)
    masks = np.array([0b11101, 0b00110, 0b10000, 0b00010])
    expected = (-1.0) ** np.bitwise_count(masks[:, None] & np.arange(32)) @ distribution

    means = KINDS[kind](lopsided_model(), infinite_shots=True).measure(request, rng).term_means(request.setting)
    assert means == pytest.approx(expected, abs=1e-9)
    bits = np.unpackbits(KINDS[kind](lopsided_model()).measure(request, rng).packed_bits, axis=1)
    frequencies = np.bincount(2 ** np.arange(5) @ bits, minlength=32) / request.shots
    assert ((frequencies - distribution) ** 2 / distribution).sum() * request.shots < 70


@pytest.mark.parametrize("backend", [FakeManilaV2(), FakeAlmadenV2()], ids=["manila", "almaden"])
def test_a_calibration_gives_aers_gate_errors_and_lopsided_readout(backend):
    noise = Noise.of(backend)
    theirs = Noise.of(NoiseModel.from_backend(backend))
    for gate in (Gate("cx", (1, 0)), Gate("cx", (2, 3)), Gate("sx", (4,)), Gate("x", (1,))):
        np.testing.assert_allclose(noise.error_after(gate), theirs.error_after(gate), atol=1e-9)
    measured = backend.properties().qubit_property(2)
    assert (noise.readout(2)[0, 1], noise.readout(2)[1, 0]) == (
        measured["prob_meas1_prep0"][0],
        measured["prob_meas0_prep1"][0],
    )


@settings(max_examples=12)
@given(
    st.sampled_from([None, 1e-5, 0.01, 0.9]),
    st.sampled_from([None, 3e-8, 2e-6]),
    st.lists(st.tuples(*[st.sampled_from([None, 2e-5, 3e-4])] * 2), min_size=1, max_size=2),
)
def test_any_calibration_gives_aers_error(error, seconds, times):
    properties, gate = [QubitProperties(*pair) for pair in times], (XGate, CXGate)[len(times) - 1]()
    target = Target(num_qubits=len(times), qubit_properties=properties)
    target.add_instruction(gate, {tuple(range(len(times))): InstructionProperties(seconds, error)})
    theirs, ours = basic_device_gate_errors(target=target), calibrated_error(error, seconds, len(times), properties)
    perfect = np.eye(4 ** len(times))
    expected = PTM(theirs[0][2].to_quantumchannel()).data.real if theirs else perfect
    np.testing.assert_allclose(perfect if ours is None else ours, expected, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_idle_time_on_a_device_relaxes(kind):
    backend, circuit = FakeManilaV2(), QuantumCircuit(5)
    circuit.x(3)
    circuit.delay(400_000, 3)
    (value,) = noisy_values([Task(circuit, "IZIII")], KINDS[kind](backend, infinite_shots=True), shots=1)
    excited = np.exp(-400_000 * backend.dt / backend.qubit_properties(3).t1)
    assert value == pytest.approx([1 - excited, excited] @ Noise.of(backend).readout(3) @ [1, -1], abs=2e-3)


def test_ourense_is_the_median_calibration_without_readout_error():
    noise = Noise.of("ourense")
    infidelity = (1 - np.trace(noise.error_after(Gate("cx", (40, 7)))) / 16) * 4 / 5
    assert infidelity == pytest.approx(np.median([one.error for one in FakeOurenseV2().target["cx"].values()]))
    assert np.array_equal(noise.readout(3), np.eye(2))


def test_the_two_executors_agree_through_a_whole_run():
    first, second = (
        mitigate(small_circuit(), OBSERVABLE, KINDS[kind]("fake_lima", infinite_shots=True), shots=4000, seed=1)
        for kind in ("aer", "mps")
    )
    np.testing.assert_allclose(first.training.levels, second.training.levels, atol=1e-9)
    assert first.value == pytest.approx(second.value, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0, 0.25, 1])
def test_process_matrices_and_the_papers_mixture(kind, alpha):
    process = SuperOp(CXGate()).compose(depolarizing_error(0.2, 2).to_quantumchannel())
    circuit = hardware_efficient(2, 3, np.random.default_rng(0))
    executor = KINDS[kind](Noise.from_process_matrices({"cx": process}), alpha=alpha, infinite_shots=True)
    assert noisy_values([Task(circuit, "XZ")], executor, shots=1) == pytest.approx(
        (1 - 0.2 * alpha) ** 3 * exact(circuit, "XZ")
    )


def test_process_matrices_come_from_a_file_and_must_be_physical(tmp_path):
    good = np.diag([1, 0.9, 0.9, 0.9]) @ PTM(SXGate()).data.real
    (tmp_path / "noise.json").write_text(json.dumps({"sx": good.tolist()}))
    assert Noise.of(tmp_path / "noise.json").error_after(Gate("sx", (0,))) == pytest.approx(np.diag([1, 0.9, 0.9, 0.9]))
    for processes, message in [
        ({"sx": np.diag([1, 1, -1, 1]) @ good}, "not physical"),
        ({"sx": 0.9 * good}, "not physical"),
        ({"cx": good}, "shape"),
        ({"h": good}, "Give them for"),
        ({"sx": np.diag([1, 0.9, 0.9, 0.9])}, "not its error alone"),
    ]:
        with pytest.raises(CDRError, match=message):
            Noise.from_process_matrices(processes)


def test_noise_on_gates_that_never_run_is_not_silently_dropped():
    on_cz, on_h = NoiseModel(), NoiseModel()
    on_cz.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "cz")
    on_h.add_all_qubit_quantum_error(depolarizing_error(0.2, 1), "h")
    circuit = hardware_efficient(2, 1, np.random.default_rng(0))
    assert noisy_values([Task(circuit, "ZZ")], NoisyMPS(on_cz, infinite_shots=True), shots=1) == pytest.approx(
        0.8 * exact(circuit, "ZZ")
    )
    with pytest.raises(CDRError, match="errors on h"):
        NoisyMPS(on_h)
    elsewhere = NoiseModel()
    elsewhere.add_quantum_error(depolarizing_error(0.2, 2), "cx", [1, 2])
    assert "no error for cx on qubits [0, 1]" in mitigate(circuit, "ZZ", NoisyMPS(elsewhere), shots=500).warnings[0]


def test_truncation_is_small_by_default_and_else_warned_of_or_refused():
    template = Template.from_circuit(hardware_efficient(8, 3, np.random.default_rng(0)))
    request, rng = request_for(template, ising(8).paulis[:8]), np.random.default_rng(0)
    dense = NoisyMPS(infinite_shots=True)
    default, rough = (
        attrs.evolve(dense, dense_qubits=0, cutoff=cutoff).measure(request, rng) for cutoff in (1e-5, 3e-3)
    )
    assert default.means == pytest.approx(dense.measure(request, rng).means, abs=1e-4)
    assert (default.warnings, len(rough.warnings)) == ((), 1)
    with pytest.raises(CDRError, match="too entangled"):
        NoisyMPS(dense_qubits=0, max_bond=3).check(template)
    with pytest.raises(CDRError, match="too big"):
        AerDensityMatrix(max_qubits=7).check(template)


def test_a_thousand_qubits_do_not_underflow():
    circuit = QuantumCircuit(1200)
    circuit.ry(1.2, range(1200))
    request = request_for(Template.from_circuit(circuit), ["Z" * 1200], shots=64)
    bits = np.unpackbits(NoisyMPS(alpha=0).measure(request, np.random.default_rng(0)).packed_bits, axis=1)
    assert bits[-400:].mean() == pytest.approx(np.sin(0.6) ** 2, abs=0.015)


def test_the_noise_called_ourense_has_that_devices_medians():
    target = fake_backend("fake_ourense").target
    assert tuple(np.median([(one.t1, one.t2) for one in target.qubit_properties], axis=0)) == OURENSE_RELAXATION
    for name, figures in OURENSE_GATES.items():
        assert tuple(np.median([(one.error, one.duration) for one in target[name].values()], axis=0)) == figures
