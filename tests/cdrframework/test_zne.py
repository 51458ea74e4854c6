import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, ReadoutError

from cdrframework import CDRError, Measurement, NoisyExecutor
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


class Fading(NoisyExecutor):
    """Two spins that agree, and fade with each cx. A 1 is misread far more often than a 0."""

    def __init__(self, gives_bits):
        self.gives_bits = gives_bits

    def measure(self, request, rng):
        names = [gate.name for gate in request.template.gates]
        mean = 0.9 * 0.93 ** names.count("cx") if "cx" in names else 1 - 2 * ("x" in names)
        ones = np.tile(rng.random((request.shots, 1)) > (1 + mean) / 2, len(request.setting.qubits))
        outcome = Measurement.from_bits(ones ^ (rng.random(ones.shape) < np.where(ones, 0.25, 0.1)))
        return (
            outcome if self.gives_bits else Measurement.from_means(outcome.term_means(request.setting), request.shots)
        )


@pytest.mark.parametrize(("gives_bits", "observable"), [(True, {"IZ": 1, "ZI": 2, "ZZ": -0.5}), (False, "IZ")])
def test_the_error_bars_are_the_scatter_of_repeated_runs(gives_bits, observable):
    """Most of the first level's error is that of the readout's calibration."""
    circuit, device = QuantumCircuit(2), Fading(gives_bits)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    runs = [extrapolate(circuit, observable, device, shots=8000, noise_scales=(1, 3, 5), seed=n) for n in range(80)]
    values = np.array([[*run.values.values(), *run.noisy] for run in runs])
    stds = np.array([[*run.stds.values(), *run.noisy_stds] for run in runs])
    assert values.shape == (80, 6)
    np.testing.assert_allclose(stds.mean(axis=0), values.std(axis=0, ddof=1), rtol=0.25)


@pytest.mark.parametrize(("observable", "at_zero", "warned"), [("IZZ", 0.98, 0), ("IZZ", 1.1, 1), ("I00", -0.5, 1)])
def test_a_value_that_the_observable_cannot_have_is_warned_of(observable, at_zero, warned):
    """The projector comes to (1 - 1.5) / 4, which its coefficients alone would allow."""

    def device(circuit, paulis, shots):
        return np.full(len(paulis), at_zero * (1 - 0.1 * circuit.count_ops()["cx"]))

    outcome = extrapolate(small_circuit(), observable, device, noise_scales=(1, 3), correct_readout=False)
    assert sum("The linear fit gives" in warning for warning in outcome.warnings) == warned
