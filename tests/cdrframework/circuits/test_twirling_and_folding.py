import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, RZXGate, RZZGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, random_pauli_list
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

from cdrframework import Gate, Mitigator, Template, mitigate
from cdrframework.circuits.balancing import balanced_half_turns, balancing_code
from cdrframework.circuits.folding import fold
from cdrframework.circuits.twirling import Twirler
from cdrplugins.executors import NoisyMPS
from tests.circuits import hardware_efficient, ising, trotter_ising
from tests.references import OBSERVABLE, exact, exact_means, never, small_circuit


def device_template(seed):
    template = Template.from_circuit(random_circuit(3, 3, max_operands=2, seed=seed))
    tail = [Gate("ecr", (0, 2)), Gate("sx", (1,)), Gate("cz", (1, 0)), Gate("ecr", (2, 1)), Gate("x", (0,))]
    return Template(3, [*tail, *template.gates, *tail], template.angles)


def physical(template):
    return [gate for gate in template.gates if gate.name != "rz"]


@given(st.integers(0, 10**6))
def test_a_twirl_has_the_same_gates_and_up_to_its_signs_the_same_values(seed):
    template, paulis = device_template(seed), random_pauli_list(3, 12, seed=seed, phase=False)
    twirler = Twirler.of(template)
    half_turns = np.random.default_rng(seed).random((1, len(twirler.template.angles))) < 0.5
    (row,), ((x,), (z,)) = twirler.twirl(template.angles[None], half_turns), twirler.frames(half_turns)
    signs = (-1) ** ((paulis.z & x).sum(axis=1) + (paulis.x & z).sum(axis=1))
    assert physical(twirler.template) == physical(template)
    twirled = exact_means(twirler.template.bind(row), paulis)
    assert signs * twirled == pytest.approx(exact_means(template.bind(template.angles), paulis), abs=1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1.25, 2, 3, 5]))
def test_folding_keeps_the_unitary_and_scales_the_gates(seed, scale):
    template = device_template(seed)
    folded = fold(template, scale)
    assert Operator(folded.bind(folded.angles)).equiv(Operator(template.bind(template.angles)))
    padded = fold(template, scale, for_twirling=True)
    assert Operator(padded.bind(padded.angles)).equiv(Operator(template.bind(template.angles)))
    assert abs(len(physical(folded)) - scale * len(physical(template))) <= 2


def test_twirling_removes_a_coherent_error_that_training_cannot_see():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(Operator(RZXGate(0.12))), "cx")
    circuit = QuantumCircuit(2)
    circuit.rx(0.7, 1)
    circuit.cx(0, 1)
    executor = NoisyMPS(model, infinite_shots=True)
    plain, twirled = (
        mitigate(circuit, "ZI", executor, twirls=count, seed=1, shorten=False).value for count in (0, 400)
    )
    assert abs(plain - np.cos(0.7)) > 0.05
    assert abs(twirled - np.cos(0.7)) < 0.015


@pytest.mark.parametrize("ansatz", ["linear", "calibration"])
def test_both_work_with_a_plain_function(ansatz):
    def per_cx(circuit, paulis, shots):
        return 0.9 ** circuit.count_ops()["cx"] * exact_means(circuit, paulis)

    result = mitigate(small_circuit(), OBSERVABLE, per_cx, ansatz=ansatz, twirls=8, noise_scales=(1, 3), seed=1)
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=1e-9)
    assert result.training.levels[:, 1] == pytest.approx(0.9**6 * result.training.exact)


def test_when_a_regression_gets_them_by_default():
    def defaults(executor, layers=12, **options):
        circuit = hardware_efficient(4, layers, np.random.default_rng(0))
        plan = Mitigator(executor, **{"ansatz": "calibration"} | options).plan(circuit, ising(4))
        return plan.twirls, plan.noise_scales

    assert defaults("noisy-mps", shots=10**5) == defaults("noisy-mps", layers=1, shots=10**6) == (64, (1,))
    assert defaults("noisy-mps", shots=10**6) == (64, (1, 3))
    assert defaults("noisy-mps", shots=10**6, ansatz="linear") == (64, (1,))
    assert defaults("noisy-mps", shots_per_circuit=10**6) == (0, (1,))
    assert defaults(never, shots=10**6) == (32, (1, 3))


@pytest.mark.parametrize(
    ("error", "copies"), [(RZXGate(0.2), 3), (RZZGate(0.2), 2), (QuantumCircuit(2).compose(RZGate(0.2), [0]), 3)]
)
def test_a_coherent_error_is_three_times_as_strong_at_level_three(error, copies):
    """Each copy whose error disturbs the term leaves cos(0.2) of it. With one twirl their angles would add up."""
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(Operator(error)), "cx")
    circuit = QuantumCircuit(2)
    circuit.ry(1.2, 0)
    circuit.h(1)
    circuit.cx(0, 1)
    executor = NoisyMPS(model, infinite_shots=True)
    result = mitigate(circuit, "IX", executor, twirls=512, noise_scales=(1, 3), seed=1, shorten=False)
    assert result.training.target[:, 0] / np.sin(1.2) == pytest.approx(np.cos(0.2) ** np.array([1, copies]), abs=0.006)


@given(st.integers(0, 10**6), st.sampled_from([16, 64]))
def test_in_a_balanced_block_every_error_of_a_gate_is_reversed_half_of_the_time(seed, block):
    twirler = Twirler.of(Template.from_circuit(trotter_ising(4, 2, np.random.default_rng(seed))))
    half_turns = balanced_half_turns(balancing_code(twirler.template, block), block, 1, np.random.default_rng(seed))
    gates = twirler.template.gates
    for end in [index for index, gate in enumerate(gates) if gate.is_entangling][:: 1 + seed % 3]:
        slots = sum(gate.slot >= 0 for gate in gates[:end])
        x, z = Twirler(Template(4, gates[: end + 1], np.zeros(slots)), []).frames(half_turns[:, :slots])
        frames = np.hstack([x[:, gates[end].qubits], z[:, gates[end].qubits]])
        assert np.unique(frames, axis=0, return_counts=True)[1].tolist() == [block // 16] * 16
