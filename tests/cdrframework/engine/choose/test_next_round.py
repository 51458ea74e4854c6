import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, CDREstimator, Mitigator, load_run, mitigate
from tests.references import OBSERVABLE, Sampling, exact, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


def deviation(result):
    return (result.interval[1] - result.value) / 1.96


def paid(device):
    return sum(request.shots for batch in device.batches for request in batch)


@pytest.mark.parametrize("options", [{}, {"ansatz": "calibration"}])
def test_a_precision_is_met_in_a_few_rounds_and_the_interval_holds(options):
    results = [
        mitigate(small_circuit(), OBSERVABLE, "noisy-mps", precision=0.008, seed=seed, **options) for seed in range(8)
    ]
    assert all(deviation(one) <= 0.008 and one.diagnostics["rounds"] <= 4 for one in results)
    assert np.median([deviation(one) for one in results]) > 0.006
    assert sum(one.interval[0] < TRUTH < one.interval[1] for one in results) >= 7
    assert np.sqrt(np.mean([(one.value - TRUTH) ** 2 for one in results])) < 0.012


def test_shots_go_to_the_setting_that_scatters():
    """Qubit 0 is nearly in an eigenstate of Z, so its two terms, of one size, differ tenfold in their scatter."""
    circuit, device = QuantumCircuit(1), Sampling(flip=0.0)
    circuit.ry(0.1, 0)
    mitigate(circuit, SparsePauliOp(["Z", "X"]), device, precision=0.002, noise_scales=(1,), seed=1)
    shots = {"X": 0, "Z": 0}
    for request in device.batches[1]:
        if request.key.split("/")[2] == "0":
            shots[request.setting.paulis[0].to_label()] += request.shots
    assert shots["X"] > 3 * shots["Z"] > 0


def test_where_the_cap_is_in_the_way_spending_stops_and_the_need_is_named():
    stopped = mitigate(small_circuit(), OBSERVABLE, "noisy-mps", precision=0.003, shots=30_000, seed=1)
    (warning,) = stopped.warnings
    assert "cap is in the way" in warning and stopped.shots < 15_000
    needed = float(warning.split("take about ")[1].split()[0])
    assert 0.5 < needed / mitigate(small_circuit(), OBSERVABLE, "noisy-mps", precision=0.003, seed=1).shots < 2


def test_where_bias_is_in_the_way_only_the_pilot_is_spent():
    result = mitigate(small_circuit(), OBSERVABLE, "noisy-mps", precision=1e-5, shots=10**9, seed=1)
    assert any("Bias is in the way" in warning for warning in result.warnings)
    assert result.shots <= 500_000 and result.diagnostics["rounds"] == 1


def test_a_later_round_resumes_from_the_store(tmp_path):
    class Dying(Sampling):
        rounds_left = 1

        def fingerprint(self):
            return "device"

        def run(self, order):
            if len(self.batches) == self.rounds_left:
                raise ConnectionError("the device is down")
            super().run(order)

    call = {"circuit": small_circuit(), "observable": OBSERVABLE, "precision": 0.01, "twirls": 8, "seed": 1}
    first, second, undisturbed = Dying(), Dying(), Dying()
    second.rounds_left = undisturbed.rounds_left = 9
    with pytest.raises(ConnectionError):
        mitigate(**call, executor=first, store=tmp_path)
    result = mitigate(**call, executor=second, store=tmp_path)
    assert result.value == mitigate(**call, executor=undisturbed).value == load_run(tmp_path).results[0].value
    assert paid(first) + paid(second) == paid(undisturbed) == result.shots
    assert load_run(tmp_path).refit("twin").results[0].value == pytest.approx(result.value)


def test_the_estimator_delivers_a_precision_for_every_observable():
    observables = [OBSERVABLE, SparsePauliOp("IXI")]
    (result,) = (
        CDREstimator("noisy-mps", shots=1000, seed=1).run([(small_circuit(), observables)], precision=0.005).result()
    )
    assert 0.003 < result.data.stds.max() <= 0.005
    np.testing.assert_allclose(result.data.evs, [exact(small_circuit(), one) for one in observables], atol=0.015)


@pytest.mark.parametrize(
    "options",
    [{"precision": 0}, {"precision": -1}, {"precision": "0.1"}, {"precision": 0.1, "shots_per_circuit": 100}],
)
def test_a_bad_precision_is_refused(options):
    with pytest.raises(CDRError, match="precision"):
        Mitigator("noisy-mps", **options)
