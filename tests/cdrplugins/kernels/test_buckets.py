import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_pauli_list

from cdrframework import CDRError, Task, Template, noisy_values
from cdrplugins.executors import NoisyMPS, NoisyPauli
from cdrplugins.kernels.propagation import frame
from cdrplugins.kernels.propagation.sums import buckets
from cdrplugins.simulators import PauliPropagation
from tests.circuits import hardware_efficient, ising, random_template
from tests.references import exact


def value_in_buckets(simulator, template, observable, split_at=8, cores=1):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(buckets, "_SPLIT_AT", split_at)
        patch.setattr(frame, "usable_cores", lambda: cores)
        return simulator.expectation_value(template, observable)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0, 8, 10**9]))
def test_a_whole_sum_matches_the_state_vector_in_buckets_or_not(seed, split_at):
    rng = np.random.default_rng(seed)
    template = random_template(5, 120, rng)
    paulis = random_pauli_list(5, 6, seed=seed, phase=False)
    observable = SparsePauliOp(paulis + paulis[:2], rng.normal(size=8))
    value, error = value_in_buckets(PauliPropagation(), template, observable, split_at)
    assert value == pytest.approx(exact(template.bind(template.angles), observable), abs=1e-7) and error < 1e-6


def test_neither_buckets_nor_cores_change_a_truncated_value():
    template = Template.from_circuit(hardware_efficient(70, 5, np.random.default_rng(0), spread=0.6))
    given = PauliPropagation(cutoff=3e-3, max_paulis=10**7), template, ising(70)
    one, two, plain = (
        value_in_buckets(*given, split_at, cores) for split_at, cores in ((100, 1), (100, 2), (10**9, 1))
    )
    assert one == two == pytest.approx(plain, abs=1e-10) and one[1] > 1e-3


def test_an_unrefined_error_is_the_norm_that_was_dropped():
    circuit = QuantumCircuit(1)
    circuit.rx(0.1, 0)
    circuit.ry(0.7, 0)
    circuit.rx(0.2, 0)
    given = Template.from_circuit(circuit), SparsePauliOp("Z")
    value, error = PauliPropagation(cutoff=0.25).expectation_value(*given, refine_error=False)
    kept = np.cos(0.2) * np.cos(0.7)
    assert (value, error) == pytest.approx((kept * np.cos(0.1), np.hypot(np.sin(0.2), kept * np.sin(0.1))))


def test_buckets_keep_to_max_paulis_together(monkeypatch):
    counts, segment = [], buckets.Propagation._segment

    def counted(*arguments):
        counts.append(arguments[1].buckets.sizes.sum())
        return segment(*arguments)

    monkeypatch.setattr(buckets.Propagation, "_segment", counted)
    circuit = hardware_efficient(10, 6, np.random.default_rng(0), spread=0.3)
    value, error = value_in_buckets(PauliPropagation(max_paulis=5000), Template.from_circuit(circuit), ising(10), 500)
    assert 3000 < max(counts) <= 5000 and abs(value - exact(circuit, ising(10))) < min(error, 0.5)


def test_noise_between_two_segments_acts_once(monkeypatch):
    monkeypatch.setattr(buckets, "_SPLIT_AT", 4)
    tasks = [Task(hardware_efficient(5, 5, np.random.default_rng(0)), ising(5))]
    noise = {"noise": "ourense", "infinite_shots": True}
    in_buckets = noisy_values(tasks, NoisyPauli(**noise), shots=10)
    monkeypatch.undo()
    assert in_buckets == pytest.approx(noisy_values(tasks, NoisyPauli(**noise), shots=10), abs=1e-9)
    assert in_buckets == pytest.approx(noisy_values(tasks, NoisyMPS(**noise), shots=10), abs=0.03)


@pytest.mark.parametrize("observable", ["ZZ", SparsePauliOp(["ZZ"], [1j]), SparsePauliOp("ZZZ")])
def test_a_bad_observable_is_refused(observable):
    with pytest.raises(CDRError):
        PauliPropagation().expectation_value(random_template(2, 9, np.random.default_rng(0)), observable)
