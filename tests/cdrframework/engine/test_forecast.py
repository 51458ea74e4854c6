import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, CDRWarning, Mitigator, Task, noisy_values
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyMPS
from cdrplugins.executors.simulated import noisy_mps, noisy_pauli
from tests.circuits import hardware_efficient, ising, trotter_ising
from tests.hard_circuits import swap_test
from tests.references import OBSERVABLE, Depolarising, exact, small_circuit


def test_the_forecast_is_near_what_runs_give():
    circuit, observable = trotter_ising(4, 6, np.random.default_rng(0)), ising(4)
    truth, forecast = exact(circuit, observable), Mitigator("noisy-mps").plan(circuit, observable).forecast
    results = [Mitigator("noisy-mps", seed=seed).mitigate(circuit, observable) for seed in range(8)]
    assert 0.5 < forecast.error / np.sqrt(np.mean([(one.value - truth) ** 2 for one in results])) < 2
    assert forecast.raw_error == pytest.approx(np.mean([abs(one.noisy - truth) for one in results]), rel=0.2)
    assert forecast.is_classically_easy and not forecast.is_hopeless
    assert forecast.classical_value == pytest.approx(truth, abs=forecast.error / 2)

    precision = forecast.error / 2
    spent = Mitigator("noisy-mps", precision=precision, seed=1).mitigate(circuit, observable).shots
    assert 0.5 < forecast.shots_for(precision) / spent < 2
    assert forecast.shots_for(forecast.bias / 2) is None


def test_unmeasured_terms_limit_the_precision_by_their_bound_alone():
    observable = SparsePauliOp(["ZZI", "IIX", "YYX"], [1, 0.0006, 0.0003])
    forecast = Mitigator("noisy-mps", shots=8000).plan(small_circuit(), observable).forecast
    assert 0.0003 / 1.96 <= forecast.bias < 0.002


def test_shots_per_circuit_are_forecast_at_their_bill():
    plan = Mitigator("noisy-mps", ansatz="twin", shots_per_circuit=500).plan(small_circuit(), OBSERVABLE)
    assert plan.forecast.shots == plan.shots


def test_a_circuit_that_noise_erases_is_called_hopeless():
    circuit = QuantumCircuit(2)
    for _ in range(400):
        circuit.ry(0.01, 0)
        circuit.cx(0, 1)
    plan = Mitigator("noisy-mps", shorten=False).plan(circuit, "IZ")
    assert plan.forecast.is_hopeless and "Hopeless" in str(plan)


def test_a_backend_is_forecast_from_its_calibration_and_a_function_is_not():
    forecast = Mitigator(FakeManilaV2()).plan(small_circuit(), OBSERVABLE).forecast
    simulated = Mitigator(NoisyMPS("fake_manila"), seed=1).mitigate(small_circuit(), OBSERVABLE)
    assert forecast.damping == pytest.approx(simulated.diagnostics["damping"], abs=0.02)
    function = Depolarising()
    assert Mitigator(function).plan(small_circuit(), OBSERVABLE).forecast is None and not function.calls


def test_a_plan_says_when_the_simulation_cannot_hold_the_circuit():
    circuit = hardware_efficient(16, 14, np.random.default_rng(0))
    with pytest.raises(CDRError, match="noisy-pauli"):
        Mitigator(NoisyMPS(max_bond=8)).plan(circuit, ising(16))


def test_a_plan_warns_where_only_a_long_simulation_could_tell(monkeypatch):
    monkeypatch.setattr(noisy_mps, "_MOST_WORK_OF_A_CHECK", 1e5)
    with pytest.warns(CDRWarning, match="may not hold"):
        Mitigator(NoisyMPS(max_bond=8), ansatz="linear").plan(
            trotter_ising(16, 20, np.random.default_rng(0)), ising(16)
        )


def test_a_simulation_that_has_lost_the_signal_says_what_is_not_known():
    """The value of an echo is 1. Both the twin and the rehearsal's device find next to nothing of it."""
    rng, half = np.random.default_rng(0), QuantumCircuit(10)
    for layer in range(6):
        for qubit in range(10):
            half.rx(rng.uniform(0.6, 1.1), qubit)
            half.rz(rng.uniform(0.6, 1.0), qubit)
        half.cz(range(layer % 2, 9, 2), range(layer % 2 + 1, 10, 2))
    echo, label = half.compose(half.inverse()), "IIZIZIIZII"
    (raw,) = noisy_values([Task(echo, label)], NoisyMPS(infinite_shots=True), shots=1)
    plan = Mitigator("noisy-mps", seed=1, classical_seconds=0.01).plan(echo, label)
    assert abs(plan.forecast.classical_value) < 0.2
    assert not plan.forecast.is_signal_known
    assert not plan.forecast.is_hopeless
    assert raw < plan.forecast.damping < raw**0.3
    assert "raw error     not known" in str(plan)
    assert "hardly shows" not in str(plan)


@pytest.mark.parametrize("max_paulis", [None, 4])
def test_a_stand_in_that_has_lost_its_paths_promises_no_more_than_a_run_gives(max_paulis, monkeypatch):
    monkeypatch.setattr(noisy_pauli, "ROUGH_PAULIS", 4)
    circuit, observable = swap_test(5, np.random.default_rng(0))
    mitigator = Mitigator("noisy-pauli", ansatz=Twin(max_paulis=max_paulis), twirls=2, seed=1)
    forecast, result = mitigator.plan(circuit, observable).forecast, mitigator.mitigate(circuit, observable)
    truth = np.cos(0.15) ** 10
    assert forecast.is_signal_known == (max_paulis is None)
    assert forecast.damping == pytest.approx(result.noisy / truth, abs=0.05)
    assert forecast.raw_error == pytest.approx(truth - result.noisy, abs=0.06)
    assert 0.5 < 1.96 * forecast.error / (result.interval[1] - result.value) < 2
