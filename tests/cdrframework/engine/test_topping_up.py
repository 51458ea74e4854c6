import warnings

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes

from cdrframework import CDRError, CDREstimator, CDRWarning, Mitigator, list_runs, load_run, mitigate
from cdrplugins.executors import FunctionExecutor
from tests.references import OBSERVABLE, exact, exact_means, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


class Device:
    def __init__(self):
        self.fidelity, self.spent, self.limit, self.rng = 0.8, 0, np.inf, np.random.default_rng(0)
        self.executor = FunctionExecutor(self, name="device")

    def __call__(self, circuit, paulis, shots):
        if self.spent > self.limit:
            raise ConnectionError("the device is down")
        self.spent += shots
        return 2 * self.rng.binomial(shots, (1 + self.fidelity * exact_means(circuit, paulis)) / 2) / shots - 1


def run(device, store, **options):
    return mitigate(small_circuit(), OBSERVABLE, device.executor, store=store, seed=1, **options)


def width(result):
    return result.interval[1] - result.value


@pytest.mark.parametrize("ansatz", [None, "calibration"])
def test_stored_shots_count_towards_a_larger_budget(tmp_path, ansatz):
    device = Device()
    first = run(device, tmp_path, shots=50_000, ansatz=ansatz)
    mitigator = Mitigator(device.executor, shots=200_000, top_up=True, store=tmp_path, seed=1, ansatz=ansatz)
    plan = mitigator.plan(small_circuit(), OBSERVABLE)
    second = mitigator.mitigate(small_circuit(), OBSERVABLE)
    assert 190_000 < second.shots == device.spent <= 200_000 and plan.stored_shots == first.shots
    assert plan.shots == pytest.approx(second.shots, rel=0.05)
    assert abs(second.value - TRUTH) < width(second) < (0.9 if ansatz else 0.6) * width(first)
    assert mitigator.mitigate(small_circuit(), OBSERVABLE).value == second.value and device.spent == second.shots
    stored = {load_run(tmp_path, name).results[0].value for name in list_runs(tmp_path)}
    assert stored == {first.value, second.value}


def test_a_precision_builds_on_a_budget_and_needs_nothing_if_that_has_met_it(tmp_path):
    device = Device()
    first = run(device, tmp_path, shots=50_000)
    assert run(device, tmp_path, precision=0.1, top_up=True).value == pytest.approx(first.value)
    assert device.spent == first.shots
    finer = run(device, tmp_path, precision=width(first) / 4, top_up=True)
    assert finer.shots == device.spent > first.shots and width(finer) < width(first) / 2


def test_data_of_another_day_are_corrected_by_themselves(tmp_path):
    device = Device()
    run(device, tmp_path, shots=200_000)
    device.fidelity = 0.5
    result = run(device, tmp_path, shots=600_000, top_up=True)
    assert any("noise changed" in warning for warning in result.warnings)
    assert abs(result.value - TRUTH) < width(result) < 0.02


@pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning")
@pytest.mark.parametrize("more", [{"precision": 0.003}, {"shots": 400_000}])
def test_a_sweep_that_shares_training_is_topped_up_under_other_noise(tmp_path, more):
    device, ansatz = Device(), real_amplitudes(2, reps=1)
    points = np.add.outer([0, 0.05, 0.1, 0.3], [0.4, 0.3, 0.5, 0.2])
    for device.fidelity, options in ((0.9, {"shots": 50_000}), (0.8, more | {"top_up": True})):
        estimator = CDREstimator(device.executor, store=tmp_path, seed=1, **options)
        (result,) = estimator.run([(ansatz, "ZZ", points)]).result()
    truths = [exact(ansatz.assign_parameters(point), "ZZ") for point in points]
    assert (np.abs(result.data.evs - truths) < 3 * result.data.stds).all() and result.data.stds.max() < 0.005
    assert result.metadata["shots"] == device.spent


def test_a_run_that_is_paid_for_is_kept_and_a_smaller_request_pays_nothing(tmp_path):
    device = Device()
    run(device, tmp_path, shots=100_000)
    run(device, tmp_path, shots=150_000, top_up=True)
    plain, spent = run(device, tmp_path, shots=200_000), device.spent
    for shots in (200_000, 50_000):
        again = run(device, tmp_path, shots=shots, top_up=True)
        assert (again.value, again.shots, device.spent) == (plain.value, plain.shots, spent)


def test_an_interrupted_top_up_resumes(tmp_path):
    device = Device()
    run(device, tmp_path, shots=50_000)
    device.limit = 70_000
    with pytest.raises(ConnectionError):
        run(device, tmp_path, shots=100_000, top_up=True)
    device.limit = np.inf
    with pytest.raises(CDRError, match="with shots=100000, and is unfinished"):
        run(device, tmp_path, shots=300_000, top_up=True)
    assert run(device, tmp_path, shots=100_000, top_up=True).shots == device.spent <= 100_000


def test_it_needs_a_store():
    with pytest.raises(CDRError, match="needs the store"):
        Mitigator(Device().executor, top_up=True)


def test_a_top_up_with_nothing_to_build_on_says_what_differs_before_it_pays(tmp_path):
    device, quick = Device(), {"ansatz": "calibration", "twirls": 0, "top_up": True}
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "top_up")
        run(device, tmp_path, shots=1000, **quick)
        estimator = CDREstimator(device.executor, store=tmp_path, shots=1000, **quick)
        for observable in "IIZ", "IZI":
            estimator.run([(small_circuit(), observable)]).result()
        spent = device.spent
        with pytest.raises(CDRWarning, match=r"no run to build on.* differs in its observables, seed\."):
            mitigate(small_circuit(), "IIZ", device.executor, store=tmp_path, shots=2000, seed=2, **quick)
    assert device.spent == spent
