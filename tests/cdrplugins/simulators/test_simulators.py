import _thread
import csv
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PauliList, random_pauli_list

from cdrframework import CDRError, Template, mitigate, parse_observable
from cdrplugins.generators import CliffordSwap
from cdrplugins.problems import IsingQAOA
from cdrplugins.simulators import MPSSimulator, StimSimulator
from tests.circuits import hardware_efficient, ising, kicked_ising
from tests.references import exact_means


def rows_for(template, shares, rng):
    cliffords = rng.integers(-4, 5, (len(shares), len(template.angles))) * np.pi / 2
    return np.where(rng.random(cliffords.shape) < np.array(shares)[:, None], template.angles, cliffords)


@pytest.mark.parametrize("simulator", [StimSimulator(), MPSSimulator()], ids=["stim", "mps"])
@given(width=st.integers(1, 6), seed=st.integers(0, 10**6))
def test_random_circuits_match_the_state_vector(simulator, width, seed):
    template = Template.from_circuit(random_circuit(width, 3, max_operands=min(width, 3), seed=seed))
    paulis = random_pauli_list(width, 10, seed=seed, phase=False) + PauliList(["-" + "Z" * width])
    rows = rows_for(template, [0, 0.3, 1], np.random.default_rng(seed))
    expected = [exact_means(template.bind(row), paulis) for row in rows]
    np.testing.assert_allclose(simulator.prepare(template, paulis)(rows), expected, atol=1e-9)
    np.testing.assert_allclose(simulator.prepare(template, paulis)(rows[:1]), expected[:1], atol=1e-9)


@pytest.mark.parametrize("layers", [1, 2, 5])
def test_paths_and_dense_states_on_fourteen_qubits(layers):
    rng = np.random.default_rng(layers)
    template = Template.from_circuit(hardware_efficient(14, layers, rng))
    paulis = ising(14).paulis + random_pauli_list(14, 5, seed=1, phase=False)
    rows = rows_for(template, [0.2, 0.4, 0.6, 1], rng)
    expected = [exact_means(template.bind(row), paulis) for row in rows]
    np.testing.assert_allclose(StimSimulator().prepare(template, paulis)(rows), expected, atol=1e-10)


@pytest.mark.parametrize("qubits", [13, 14, 17])
def test_a_dense_state_whole_and_in_tiles(qubits):
    """The circuit is too deep for paths. Terms of every kind of x and z are served by several tilings."""
    rng = np.random.default_rng(qubits)
    template = Template.from_circuit(hardware_efficient(qubits, 7, rng))
    paulis = ising(qubits).paulis + random_pauli_list(qubits, 30, seed=1, phase=False)
    rows = rows_for(template, [0.5, 1], rng)
    expected = [exact_means(template.bind(row), paulis) for row in rows]
    np.testing.assert_allclose(StimSimulator().prepare(template, paulis)(rows), expected, atol=1e-12)


def free_fermion_values(qubits, layers, row):
    """Each slot turns one pair of Majorana operators by its own angle."""
    state = np.kron(np.eye(qubits), [[0.0, 1.0], [-1.0, 0.0]])
    bonds = [2 * site + 1 for site in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]]
    for first, angle in zip((bonds + list(range(0, 2 * qubits, 2))) * layers, row, strict=True):
        angle -= np.pi * (first % 2 == 0)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        state[first : first + 2] = turn @ state[first : first + 2]
        state[:, first : first + 2] = state[:, first : first + 2] @ turn.T
    return np.concatenate([np.diag(state, 1)[::2], np.diag(state, 1)[1::2]])


@pytest.mark.parametrize(
    ("simulator", "qubits", "layers"),
    [(StimSimulator(), 64, 3), (StimSimulator(), 8, 24), (StimSimulator(), 300, 2), (MPSSimulator(), 40, 3)],
)
def test_free_fermions_at_any_angles(simulator, qubits, layers):
    rng = np.random.default_rng(qubits)
    problem = IsingQAOA(qubits=qubits, layers=layers)
    template = Template.from_circuit(problem.circuit(rng.uniform(0.1, 0.7, 2 * layers)))
    rows = rows_for(template, [0.07, 0.5, 1], rng)
    expected = [free_fermion_values(qubits, layers, row) for row in rows]
    np.testing.assert_allclose(simulator.prepare(template, problem.hamiltonian().paulis)(rows), expected, atol=1e-9)


def test_a_term_on_more_qubits_than_a_word_has_bits():
    circuit = QuantumCircuit(150)
    circuit.ry(0.1, range(150))
    template = Template.from_circuit(circuit)
    values = StimSimulator().prepare(template, ["Z" * 150, "X" + "Z" * 149])(template.angles[None])
    assert values[0] == pytest.approx(np.cos(0.1) ** 149 * np.array([np.cos(0.1), np.sin(0.1)]))


def test_the_kicked_ising_magnetisation_has_its_published_values(data):
    with (data / "eagle127" / "pairs.csv").open() as file:
        published = [row for row in csv.DictReader(file) if row["observable"] == "magnetisation"]
    circuit, observables = kicked_ising(0.3)
    template = Template.from_circuit(circuit)
    rows = np.array([[float(row["theta_h"])] * len(template.angles) for row in published])
    values = StimSimulator().prepare(template, parse_observable(observables["magnetisation"]).paulis)(rows)
    assert values.mean(axis=1) == pytest.approx([float(row["exact"]) for row in published], abs=1e-7)


def test_threads_change_no_value():
    rng = np.random.default_rng(0)
    template = Template.from_circuit(hardware_efficient(12, 5, rng))
    rows = rows_for(template, [0.3] * 400, rng)
    one, three = (StimSimulator(threads=count).prepare(template, ising(12).paulis)(rows) for count in (1, 3))
    assert np.array_equal(one, three)
    assert np.array_equal(one[-1:], StimSimulator().prepare(template, ising(12).paulis)(rows[-1:]))


def test_a_batch_that_would_blow_up_is_refused_with_its_cost():
    template = Template.from_circuit(hardware_efficient(14, 10, np.random.default_rng(0)))
    evaluate = StimSimulator(max_seconds=2).prepare(template, ising(14).paulis)
    with pytest.raises(CDRError, match=r"too big.*5000 circuits.*308 non-Clifford.*take (about|over) \d"):
        evaluate(np.tile(template.angles, (5000, 1)))


def test_ctrl_c_stops_a_batch_of_many_minutes():
    template = Template.from_circuit(hardware_efficient(22, 30, np.random.default_rng(0)))
    evaluate = StimSimulator(max_seconds=1e6).prepare(template, ising(22).paulis)
    evaluate(np.zeros((1, len(template.angles))))
    threading.Timer(0.3, _thread.interrupt_main).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        evaluate(np.tile(template.angles, (200, 1)))
    assert time.monotonic() - started < 5


@pytest.mark.parametrize("simulator", [StimSimulator(), MPSSimulator()])
def test_bad_rows_and_terms_are_refused(simulator):
    template = Template.from_circuit(hardware_efficient(2, 0, np.random.default_rng(0)))
    for rows in (np.zeros(4), np.zeros((1, 3)), np.full((1, 4), np.nan)):
        with pytest.raises(CDRError, match="angles"):
            simulator.prepare(template, ["ZZ"])(rows)
    with pytest.raises(CDRError, match="3 qubits"):
        simulator.prepare(template, ["ZZZ"])


def test_mps_reports_truncation_and_refuses_too_much():
    template = Template.from_circuit(hardware_efficient(8, 4, np.random.default_rng(0)))
    paulis, rows = ising(8).paulis, template.angles[None]
    evaluate = MPSSimulator(max_bond=6, tolerance=1).prepare(template, paulis)
    error = np.abs(evaluate(rows) - exact_means(template.bind(rows[0]), paulis)).max()
    assert 1e-5 < error < evaluate.truncation < 1
    with pytest.raises(CDRError, match="too entangled"):
        MPSSimulator(max_bond=6).prepare(template, paulis)(rows)
    assert MPSSimulator(max_bond=6).cost(template, paulis, 10) == np.inf


def test_the_cheaper_accurate_simulator_gets_the_job():
    def chosen(circuit, observable):
        generator = CliffordSwap(kept=0.95, circuits=2)
        result = mitigate(circuit, observable, lambda circuit, paulis, shots: [0.0], generator=generator, seed=1)
        return result.diagnostics["simulator"]

    shallow = hardware_efficient(30, 4, np.random.default_rng(0))
    assert chosen(shallow, "XZ" * 15) == "MPSSimulator"
    assert chosen(shallow, "I" * 29 + "Z") == "StimSimulator"
