import pytest
from qiskit_aer.noise import NoiseModel, ReadoutError

from cdrframework import CDRError
from cdrframework.zne import extrapolate
from cdrplugins.executors import NoisyMPS, NoisyPauli
from tests.references import OBSERVABLE, exact, exact_means, never, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


@pytest.mark.parametrize(
    ("damping", "fits"),
    [
        (lambda gates: 0.95**gates, {"exponential"}),
        (lambda gates: 1 - 0.02 * gates, {"linear", "quadratic", "cubic"}),
        (lambda gates: 1 - 0.002 * gates**2, {"quadratic", "cubic"}),
        (lambda gates: 1 - 0.0002 * gates**3, {"cubic"}),
    ],
)
def test_each_fit_is_exact_for_its_own_law(damping, fits):
    def device(circuit, paulis, shots):
        return damping(circuit.count_ops()["cx"]) * exact_means(circuit, paulis)

    outcome = extrapolate(small_circuit(), OBSERVABLE, device, noise_scales=(1, 3, 5, 7), correct_readout=False)
    assert {name for name, value in outcome.values.items() if abs(value - TRUTH) < 1e-9} == fits


def test_lopsided_readout_is_corrected():
    model = NoiseModel()
    for qubit in range(3):
        model.add_readout_error(ReadoutError([[0.98, 0.02], [0.1 + 0.05 * qubit, 0.9 - 0.05 * qubit]]), [qubit])
    corrected, raw = (
        extrapolate(
            small_circuit(), "ZZI", NoisyMPS(model), shots=10**6, noise_scales=(1, 3), correct_readout=choice, seed=1
        )
        for choice in (True, False)
    )
    truth = exact(small_circuit(), "ZZI")
    assert abs(corrected.noisy[0] - truth) < 0.01 < 0.02 < abs(raw.noisy[0] - truth)
    assert corrected.shots <= 10**6


def test_levels_that_folding_cannot_reach_are_refused():
    with pytest.raises(CDRError, match="distinct noise levels"):
        extrapolate(small_circuit(), OBSERVABLE, never)


def test_a_run_that_is_stored_on_the_qubits_of_qiskits_preset_is_not_paid_for_again(tmp_path, monkeypatch):
    def extrapolated(store):
        return extrapolate(small_circuit(), "IIZ", NoisyPauli("fake_kolkata"), noise_scales=(1, 3), seed=1, store=store)

    with monkeypatch.context() as patch:
        patch.setattr("cdrplugins.executors.devices.device.best_layout", lambda circuit, target: None)
        stored = extrapolated(tmp_path)
    monkeypatch.setattr("cdrplugins.executors.devices.device.best_layout", lambda circuit, target: [0, 1, 2])
    assert extrapolated(None) != stored
    assert extrapolated(tmp_path) == stored
    assert len(list((tmp_path / "runs").iterdir())) == 1
