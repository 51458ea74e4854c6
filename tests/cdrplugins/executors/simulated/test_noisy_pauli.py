import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZXGate
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, PauliLindbladMap, PauliList, pauli_basis
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, coherent_unitary_error, pauli_error

from cdrframework import CDRError, Request, Setting, Task, mitigate, noisy_values
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import AerDensityMatrix, NoisyMPS, NoisyPauli
from tests.circuits import hardware_efficient, ising, random_template
from tests.hard_circuits import swap_test
from tests.references import OBSERVABLE, small_circuit

LABELS = ["XIZY", "IIZY", "XIII", "IZZI", "IIIY"]


def pauli_model(rng):
    model = NoiseModel()
    for names, qubits in ((["cx", "cz", "ecr"], 2), (["sx", "x"], 1), (["rz"], 1)):
        chances = 0.03 * qubits * rng.dirichlet(np.ones(4**qubits))
        chances[0] += 1 - chances.sum()
        model.add_all_qubit_quantum_error(pauli_error(list(zip(pauli_basis(qubits), chances, strict=True))), names)
    model.add_all_qubit_readout_error(ReadoutError([[0.96, 0.04], [0.04, 0.96]]))
    return model


def request_for(template, angles, shots=1):
    return Request(key="", template=template, angles=angles, setting=Setting(PauliList(LABELS)), shots=shots, seed=0)


@pytest.mark.parametrize("seed", range(4))
def test_means_match_aers_density_matrix(seed):
    rng = np.random.default_rng(seed)
    template, model = random_template(4, 40, rng), pauli_model(rng)
    request = request_for(template, template.angles)
    ours, aers = (
        kind(model, infinite_shots=True).measure(request, rng).means for kind in (NoisyPauli, AerDensityMatrix)
    )
    assert ours == pytest.approx(aers, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_clifford_circuits_joint_shots_match_aers_density_matrix(seed):
    rng = np.random.default_rng(seed)
    template, model = random_template(4, 30, rng), pauli_model(rng)
    request = request_for(template, rng.integers(-3, 4, len(template.angles)) * np.pi / 2, 200_000)
    ours, aers = (
        np.bincount([8, 4, 2, 1] @ np.unpackbits(kind(model).measure(request, rng).packed_bits, axis=1), minlength=16)
        for kind in (NoisyPauli, AerDensityMatrix)
    )
    assert ((ours - aers) ** 2 / (ours + aers + 1)).sum() < 45


def test_other_noise_becomes_what_twirling_makes_of_it():
    model = NoiseModel()
    error = coherent_unitary_error(Operator(RZXGate(0.2))).compose(amplitude_damping_error(0.05), [0])
    model.add_all_qubit_quantum_error(error, "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.08, 0.92]]))
    twirled = mitigate(small_circuit(), OBSERVABLE, NoisyMPS(model, infinite_shots=True), twirls=1024, seed=1).noisy
    task, device = Task(small_circuit(), OBSERVABLE), NoisyPauli(model, infinite_shots=True)
    assert noisy_values([task], device, shots=1)[0] == pytest.approx(twirled, abs=0.002)
    assert abs(noisy_values([task], NoisyMPS(model, infinite_shots=True), shots=1)[0] - twirled) > 0.02


def test_lindblad_maps_follow_their_pairs_and_every_layer():
    on_pair = PauliLindbladMap.from_sparse_list(
        [("XY", [0, 1], 0.02), ("ZZ", [1, 2], 0.05), ("YXZ", [3, 0, 2], 0.03)], 4
    )
    on_layer = PauliLindbladMap.from_sparse_list([("Z", [3], 0.04), ("X", [1], 0.01)], 4)
    rng, circuit, state = np.random.default_rng(0), QuantumCircuit(4), DensityMatrix.from_label("0000")
    for pairs in ([(0, 1), (2, 3)], [(1, 2), (3, 0)], [(1, 0), (3, 2)]):
        layer = QuantumCircuit(4)
        for qubit in range(4):
            layer.u(*rng.uniform(0, 1.5, 3), qubit)
        layer.cx(*zip(*pairs, strict=True))
        circuit, state = circuit.compose(layer), state.evolve(layer)
        for letters, qubits, rate in on_layer.to_sparse_list() + on_pair.to_sparse_list() * (sum(pairs[0]) == 1):
            chance = -np.expm1(-2 * rate) / 2
            state = (1 - chance) * state + chance * state.evolve(Pauli(letters[::-1]), qubits)
    device = NoisyPauli(None, lindblad={(0, 1): on_pair, (): on_layer}, infinite_shots=True)
    values = noisy_values([Task(circuit, label) for label in LABELS], device, shots=1)
    assert values == pytest.approx([state.expectation_value(Pauli(label)).real for label in LABELS], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_rotations_keep_their_angles_where_layers_change_their_order(seed):
    rng, circuit, state = np.random.default_rng(seed), QuantumCircuit(4), DensityMatrix.from_label("0000")
    for pair in [(0, 1), (0, 1), (0, 1), (2, 3), (1, 2), (0, 1), (2, 3)]:
        step = QuantumCircuit(4)
        for qubit in pair:
            step.u(*rng.uniform(0, 1.5, 3), qubit)
        step.cx(*pair)
        circuit, state = circuit.compose(step), state.evolve(step)
        chance = -np.expm1(-0.1) / 2 * (pair == (0, 1))
        state = (1 - chance) * state + chance * state.evolve(Pauli("X"), [0])
    maps = {(0, 1): PauliLindbladMap.from_sparse_list([("X", [0], 0.05)], 4)}
    device = NoisyPauli(None, lindblad=maps, infinite_shots=True, cutoff=0)
    values = noisy_values([Task(circuit, label) for label in LABELS], device, shots=1)
    assert values == pytest.approx([state.expectation_value(Pauli(label)).real for label in LABELS], abs=1e-6)


def test_truncation_that_matters_is_reported():
    circuit = hardware_efficient(7, 5, np.random.default_rng(0), spread=0.6)
    for most, warns in ((30, True), (20_000, False)):
        device = NoisyPauli(max_paulis=most, tolerance=1)
        result = mitigate(circuit, ising(7), device, ansatz="linear", shots=2500, seed=1)
        assert any("Truncation in noisy-pauli" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NoisyPauli(PauliLindbladMap.identity(2)), "lindblad="),
        (lambda: NoisyPauli(lindblad={0: PauliLindbladMap.identity(2)}), "pairs of qubits"),
        (lambda: NoisyPauli(lindblad=PauliLindbladMap.from_list([("XI", -0.1)])), "negative"),
        (lambda: NoisyPauli(lindblad=PauliLindbladMap.from_list([("XIIII", 0.1)])), "qubit 4, but the circuit has 3"),
    ],
)
def test_bad_maps_are_refused(make, message):
    with pytest.raises(CDRError, match=message):
        mitigate(small_circuit(), OBSERVABLE, make())


def test_other_rates_are_another_device():
    first, again, other = (NoisyPauli(lindblad=PauliLindbladMap.from_list([("XI", rate)])) for rate in (0.1, 0.1, 0.2))
    assert first.fingerprint() == again.fingerprint() != other.fingerprint()


def test_a_simulation_that_has_lost_its_paths_is_refused_unless_that_is_tolerated():
    task = Task(*swap_test(12, np.random.default_rng(0)))
    with pytest.raises(CDRError, match=r"noisy-pauli has lost this circuit's paths.*max_paulis"):
        noisy_values([task], NoisyPauli(max_paulis=1000), shots=1)
    tolerant = NoisyPauli(max_paulis=1000, tolerance=1)
    result = mitigate(task.circuit, task.observable, tolerant, ansatz=Twin(max_paulis=4), shots=5000, twirls=1, seed=1)
    assert any("moved simulated means by over 0.2" in warning for warning in result.warnings)
    assert tolerant.fingerprint() == NoisyPauli(max_paulis=1000).fingerprint()
