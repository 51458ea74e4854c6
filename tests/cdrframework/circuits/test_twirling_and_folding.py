import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, random_pauli_list
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

from cdrframework import Gate, Mitigator, Template, mitigate
from cdrframework.circuits.folding import fold
from cdrframework.circuits.twirling import Twirler
from cdrplugins.executors import NoisyMPS
from tests.circuits import hardware_efficient, ising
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
    (row,), (signs,) = twirler.twirl(template.angles[None], half_turns, paulis)
    assert physical(twirler.template) == physical(template)
    twirled = exact_means(twirler.template.bind(row), paulis)
    assert signs * twirled == pytest.approx(exact_means(template.bind(template.angles), paulis), abs=1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1.25, 2, 3, 5]))
def test_folding_keeps_the_unitary_and_scales_the_gates(seed, scale):
    template = device_template(seed)
    folded = fold(template, scale)
    assert Operator(folded.bind(folded.angles)).equiv(Operator(template.bind(template.angles)))
    assert abs(len(physical(folded)) - scale * len(physical(template))) <= 2


def test_twirling_removes_a_coherent_error_that_training_cannot_see():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(Operator(RZXGate(0.12))), "cx")
    circuit = QuantumCircuit(2)
    circuit.rx(0.7, 1)
    circuit.cx(0, 1)
    executor = NoisyMPS(model, infinite_shots=True)
    plain, twirled = (mitigate(circuit, "ZI", executor, twirls=count, seed=1).value for count in (0, 400))
    assert abs(plain - np.cos(0.7)) > 0.05
    assert abs(twirled - np.cos(0.7)) < 0.015


@pytest.mark.parametrize("ansatz", ["linear", "calibration"])
def test_both_work_with_a_plain_function(ansatz):
    def per_cx(circuit, paulis, shots):
        return 0.9 ** circuit.count_ops()["cx"] * exact_means(circuit, paulis)

    result = mitigate(small_circuit(), OBSERVABLE, per_cx, ansatz=ansatz, twirls=8, noise_scales=(1, 3), seed=1)
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=1e-9)
    assert result.training.levels[:, 1] == pytest.approx(0.9**6 * result.training.exact)


def test_when_they_are_on_by_default():
    def defaults(executor, layers=12, **options):
        circuit = hardware_efficient(4, layers, np.random.default_rng(0))
        plan = Mitigator(executor, **options).plan(circuit, ising(4))
        return plan.twirls, plan.noise_scales

    assert defaults("noisy-mps", shots=10**5) == defaults("noisy-mps", layers=1, shots=10**6) == (64, (1,))
    assert defaults("noisy-mps", shots=10**6) == (64, (1, 3))
    assert defaults("noisy-mps", shots=10**6, ansatz="linear") == (64, (1,))
    assert defaults("noisy-mps", shots_per_circuit=10**6) == (0, (1,))
    assert defaults(never, shots=10**6) == (0, (1, 3))
