import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Ansatz, Fit, TrainingSetGenerator, mitigate
from cdrplugins.executors import NoisyMPS
from tests.references import OBSERVABLE, Depolarising, Sampling, exact, small_circuit


class Unchanged(Ansatz):
    def fit(self, training):
        return Fit(lambda levels: levels[:, 0])


def test_the_interval_covers_the_truth_without_being_wide():
    truth, executor = exact(small_circuit(), OBSERVABLE), NoisyMPS("fake_manila")
    results = [mitigate(small_circuit(), OBSERVABLE, executor, shots=6000, seed=seed) for seed in range(40)]
    errors = np.array([abs(result.value - truth) for result in results])
    half_widths = np.array([result.interval[1] - result.value for result in results])
    assert (errors < half_widths).mean() >= 0.9
    assert half_widths.mean() < 4 * errors.mean()


@pytest.mark.parametrize(("signs", "variance"), [([1, 1, 1, 1], 16), ([1, -1, 1, -1], 0)])
def test_the_interval_knows_how_terms_are_correlated(signs, variance):
    circuit = QuantumCircuit(4)
    circuit.ry(1.5, 0)
    circuit.cx(0, [1, 2, 3])
    observable = SparsePauliOp.from_sparse_list([("Z", [qubit], sign) for qubit, sign in enumerate(signs)], 4)
    result = mitigate(circuit, observable, Sampling(flip=0.0), ansatz=Unchanged(), shots_per_circuit=2000, seed=3)
    expected = 1.96 * np.sqrt(variance * np.sin(1.5) ** 2 / 2000)
    assert result.interval[1] - result.value == pytest.approx(expected, abs=0.04 if variance else 0.004)


def test_a_sound_run_has_no_warning():
    assert mitigate(small_circuit(), OBSERVABLE, Sampling(), seed=1).warnings == ()


def test_erased_signal_is_reported_and_values_stay_physical():
    result = mitigate(small_circuit(), OBSERVABLE, Sampling(flip=0.495), shots=20_000, seed=1)
    assert any("erased the signal" in warning for warning in result.warnings)
    assert all(abs(term.value) <= 1 for term in result.terms)
    assert result.interval[0] < exact(small_circuit(), OBSERVABLE) < result.interval[1]


def test_a_fit_that_does_not_settle_widens_the_interval():
    result = mitigate(small_circuit(), OBSERVABLE, Sampling(flip=0.495), shots=20_000, seed=3)
    assert any("do not fit" in warning for warning in result.warnings)
    assert result.interval[0] < exact(small_circuit(), OBSERVABLE) < result.interval[1]


def test_a_target_far_from_the_training_set_is_reported():
    class Far(TrainingSetGenerator):
        def generate(self, search, rng):
            return rng.uniform(2.4, 2.9, (search.circuits, 1))

    circuit = QuantumCircuit(1)
    circuit.ry(0.3, 0)
    assert any("far outside" in warning for warning in mitigate(circuit, "Z", Depolarising(), generator=Far()).warnings)


@pytest.mark.parametrize("ansatz", ["linear", "constant", "calibration"])
def test_a_fit_that_shrinks_to_its_training_circuits_allows_for_a_target_unlike_them(ansatz):
    """Every training circuit has a value near 0.92, and the target 0.55."""
    circuit = QuantumCircuit(3)
    for _ in range(4):
        circuit.rx(0.4, range(3))
        circuit.rzz(0.5, [0, 1], [1, 2])
    result = mitigate(circuit, "IZI", "noisy-mps", ansatz=ansatz, shots=20_000, seed=0)
    assert result.interval[0] < exact(circuit, SparsePauliOp("IZI")) < result.interval[1]
    is_warned = any("draws the value towards" in warning for warning in result.warnings)
    assert is_warned == (ansatz != "calibration") == (result.interval[1] - result.value > 0.05)
