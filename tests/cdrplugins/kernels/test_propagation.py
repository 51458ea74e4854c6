"""The kernels against Qiskit's state vector and density matrix, finite differences and free fermions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, DensityMatrix, PauliList, SparsePauliOp, pauli_basis
from scipy.linalg import expm

from cdrframework import Gate, Template
from cdrframework.circuits.folding import fold
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.operations import operations_of
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of
from cdrplugins.kernels.propagation.clifford.stabilisers import light_stabilisers, values_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.simulators import PauliPropagation
from tests.circuits import hardware_efficient, ising_grid, magnetisation, random_template
from tests.references import exact_means

PAULIS = pauli_basis(3)
LETTERS = letters_of(PAULIS)
seeds = st.integers(0, 10**6)


def noisy_program(template, rng):
    """Every gate has fidelities of its own, by letter."""
    numbers = {}
    program = Program.of(3, operations_of(template.gates, lambda gate: numbers.setdefault(gate, len(numbers))))
    tables = rng.uniform(0.9, 1, (len(numbers), 16))
    tables[:, 0] = 1
    return program, program.fidelities(tables), {gate: tables[number] for gate, number in numbers.items()}


def density_matrix_means(template, row, tables):
    state, order = DensityMatrix.from_label("000"), np.array([0, 1, 3, 2])
    for gate, instruction in zip(template.gates, template.bind(row).data, strict=True):
        table = tables[Gate("rz", gate.qubits) if gate.slot >= 0 else gate]
        diagonal = table[order] if len(gate.qubits) == 1 else table[(order + 4 * order[:, None]).ravel()]
        state = state.evolve(instruction.operation, gate.qubits).evolve(PTM(np.diag(diagonal)), gate.qubits)
    return np.einsum("pij,ji->p", PAULIS.to_matrix(array=True), state.data).real


@given(seeds)
def test_values_paths_and_stabilisers_match_the_density_matrix(seed):
    rng = np.random.default_rng(seed)
    template = random_template(3, 25, rng)
    program, fidelities, tables = noisy_program(template, rng)
    frame, expected = (
        Frame.of(program, template.angles, LETTERS),
        density_matrix_means(template, template.angles, tables),
    )
    assert frame.values(0, 64, fidelities)[0] == pytest.approx(expected, abs=1e-10)
    assert frame.paths(1e-14, 64).values(fidelities) == pytest.approx(expected, abs=1e-10)

    turns = rng.integers(4, size=len(template.angles))
    found = values_of(program, turns, LETTERS)
    values, passes = found.values, found.passes
    damped = values * np.exp(passes @ np.log(fidelities.ravel()))
    assert damped == pytest.approx(density_matrix_means(template, turns * np.pi / 2, tables), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_paths_of_a_deep_circuit_do_so_at_two_levels_with_their_gradients(seed):
    template = random_template(3, 400, rng := np.random.default_rng(seed))
    program, _, tables = noisy_program(template, rng)
    levels = [{gate: table**power for gate, table in tables.items()} for power in (0.02, 0.06)]
    fidelities = np.array([program.fidelities(np.array(list(own.values()))).ravel() for own in levels])
    paths = Frame.of(program, template.angles, LETTERS).paths(1e-14, 64)
    assert max(len(graph.turned_at) for graph in paths.graphs) > 64
    values, slopes = paths.with_gradients(fidelities, lambda own: (own * np.log(fidelities)).sum(axis=1, keepdims=True))
    for level, own in enumerate(levels):
        lower, expected, higher = (
            density_matrix_means(template, template.angles, {gate: table**power for gate, table in own.items()})
            for power in (1 - 1e-4, 1, 1 + 1e-4)
        )
        assert values[level] == pytest.approx(expected, abs=1e-10)
        assert slopes[level, :, 0] == pytest.approx((higher - lower) / 2e-4, abs=1e-7)


@given(seeds, st.integers(1, 64))
def test_several_clifford_rows_at_once_match_the_state_vector(seed, count):
    template = random_template(3, 25, rng := np.random.default_rng(seed))
    program, rows = noisy_program(template, rng)[0], rng.integers(4, size=(3, len(template.angles)))
    together = values_of(program, rows, LETTERS[:count])
    expected = [exact_means(template.bind(row * np.pi / 2), PAULIS[:count]) for row in rows]
    assert together.values == pytest.approx(np.ravel(expected), abs=1e-10)
    assert np.array_equal(
        together.codes, np.concatenate([values_of(program, row, LETTERS[:count]).codes for row in rows])
    )


@given(seeds)
def test_noise_that_leaves_nothing_of_a_letter(seed):
    rng = np.random.default_rng(seed)
    template = random_template(3, 25, rng)
    program, _, tables = noisy_program(template, rng)
    for table in tables.values():
        table[1:] *= rng.random(15) > 0.05
    fidelities = program.fidelities(np.array(list(tables.values())))
    values = Frame.of(program, template.angles, LETTERS).values(0, 64, fidelities)[0]
    assert values == pytest.approx(density_matrix_means(template, template.angles, tables), abs=1e-10)


@given(seeds)
def test_the_gradient_in_the_noise_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    template = random_template(3, 30, rng)
    program, fidelities, _ = noisy_program(template, rng)
    paths, weights = Frame.of(program, template.angles, LETTERS).paths(1e-3, 6), rng.normal(size=64)
    nudge = 1e-6 * rng.normal(size=fidelities.shape)
    higher, lower = (weights @ paths.values(fidelities * np.exp(sign * nudge)) for sign in (1, -1))
    assert paths.sensitivity(weights, fidelities) @ nudge.ravel() == pytest.approx((higher - lower) / 2, abs=1e-12)


@given(seeds)
def test_light_stabilisers_generate_all_that_the_bits_show(seed):
    rng = np.random.default_rng(seed)
    template, bases = random_template(3, 25, rng), rng.integers(1, 4, size=3)
    program, turns = noisy_program(template, rng)[0], rng.integers(4, size=len(template.angles))
    is_shown = ((LETTERS == 0) | (bases == LETTERS)).all(axis=1)
    is_certain = np.abs(exact_means(template.bind(turns * np.pi / 2), PAULIS)) > 0.5
    generated = {(0, 0, 0)}
    for letters in light_stabilisers(program, turns, bases):
        generated |= {tuple(letters ^ other) for other in generated}
    assert generated == set(map(tuple, LETTERS[is_shown & is_certain]))


@given(seeds, st.sampled_from([2, 3]))
def test_the_error_model_counts_a_folded_circuit_on_the_paths_of_the_plain_one(seed, scale):
    rng = np.random.default_rng(seed)
    template = random_template(3, 25, rng)
    folded = fold(template, scale, for_twirling=True)
    both, alone = ErrorModel([template, folded]), ErrorModel([folded])
    rates = rng.uniform(0, 0.05, both.size)
    for kind in ("idle", "static", "driven"):
        # Waits are taken to grow with the level, and are not laid out again.
        rates[both.spans[kind]] = 0
    values = [
        Frame.of(model.program, template.angles, LETTERS).paths(1e-14, 64).values(np.exp(-model.counts[-1] @ rates))
        for model in (both, alone)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_a_wide_deep_chain_matches_free_fermions():
    """Majoranas 2q and 2q + 1 make Z on qubit q, and 2q + 1 and 2q + 2 make XX."""
    qubits, circuit = 140, QuantumCircuit(140)
    fields = np.random.default_rng(0).uniform(0.2, 0.7, qubits)

    def turned(angles, first):
        generator = np.zeros((2 * qubits, 2 * qubits))
        generator[np.arange(first, 2 * qubits - 1, 2), np.arange(first + 1, 2 * qubits, 2)] = angles
        return expm(generator - generator.T)

    for _ in range(20):
        circuit.rxx(0.5, range(qubits - 1), range(1, qubits))
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    evolution = np.linalg.matrix_power(turned(fields, 0) @ turned(0.5, 1), 20)
    covariance = evolution @ np.kron(np.eye(qubits), [[0, 1], [-1, 0]]) @ evolution.T
    sites, template = np.array([0, 63, 64, 128]), Template.from_circuit(circuit)
    paulis = SparsePauliOp.from_sparse_list([("Z", [site], 1) for site in sites], qubits).paulis
    evaluate = PauliPropagation().prepare(template, paulis)
    assert evaluate(template.angles[None])[0] == pytest.approx(covariance[2 * sites, 2 * sites + 1], abs=1e-7)
    assert evaluate.truncation < 1e-6


@pytest.mark.parametrize("options", [{"max_paulis": 300}, {"cutoff": 0.01}])
def test_truncation_is_reported_and_is_of_the_size_of_the_error(options):
    circuit = hardware_efficient(7, 5, np.random.default_rng(1), spread=0.6)
    template, paulis = Template.from_circuit(circuit), PauliList(["IIIZIII", "IZZIIII", "IIXIIII", "IIIIZIZ"])
    evaluate = PauliPropagation(**options).prepare(template, paulis)
    error = np.abs(evaluate(template.angles[None])[0] - exact_means(circuit, paulis)).max()
    assert 1e-4 < error < 3 * evaluate.truncation < 100 * error


@pytest.mark.parametrize(("field", "coupling"), [(0.35, 0.35), (0.45, 0.3)])
def test_truncations_that_agree_by_chance_do_not_hide_the_error(field, coupling):
    circuit, mean = ising_grid(4, 3, field, coupling), magnetisation(16)
    template, truths = Template.from_circuit(circuit), exact_means(circuit, mean.paulis)
    evaluate = PauliPropagation(cutoff=4e-4).prepare(template, mean.paulis[[5]])
    assert 1e-3 < abs(evaluate(template.angles[None])[0, 0] - truths[5]) < 6 * evaluate.truncation
    for cutoff in (1e-2, 1e-3, 4e-4):
        simulator = PauliPropagation(cutoff=cutoff / 16)
        value, error = simulator.expectation_value(template, mean)
        rough = simulator.expectation_value(template, mean, refine_error=False)[1]
        assert abs(value - truths.mean()) < min(4 * error, 1.2 * rough)


@pytest.mark.parametrize("most", [1, 4, 50])
def test_no_more_paulis_are_held_than_allowed_even_where_all_are_equally_heavy(most):
    """The term becomes 256 Paulis of squared weight near 1/256. The first layer keeps them all within reach."""
    circuit = QuantumCircuit(8)
    circuit.rx(1e-5, range(8))
    circuit.ry(np.pi / 4, range(8))
    template = Template.from_circuit(circuit)
    frame = Frame.of(Program.noiseless(template), template.angles, np.full((1, 8), 2))
    assert 1 - 1.5 * most / 256 <= frame.paths(1e-3, most).dropped[0] < 1
    assert frame.paths(1e-3, 256).dropped[0] < 1e-6


def test_paths_that_cancel_in_layers_of_toffoli_gates_are_there_when_noise_revives_them():
    """The reference takes the noise along from the start, so that nothing cancels in it."""
    errors = []
    for rng in map(np.random.default_rng, range(4)):
        circuit = QuantumCircuit(9)
        circuit.x(np.flatnonzero(rng.random(9) < 0.7).tolist())
        for layer in range(5):
            for first in range(layer % 3, 7, 3):
                circuit.ccx(*(first + rng.permutation(3)).tolist())
        model = ErrorModel([template := Template.from_circuit(circuit)])
        rates = 0.002 * rng.gamma(0.2, 1, model.size) * (np.arange(model.size) < model.spans["pair"].stop)
        fidelities = np.exp(-model.counts[0] @ (model.to_exponents() @ rates)).reshape(-1, 16)
        frame = Frame.of(model.program, template.angles, 2 * np.eye(9, dtype=np.int64))
        errors.append(frame.paths(1e-5, 4**9).values(fidelities) - frame.values(1e-12, 4**9, fidelities)[0])
    assert np.sqrt(np.mean(np.square(errors))) < 6e-4
