import numpy as np
import pytest

from cdrframework import mitigate
from tests.references import OBSERVABLE, exact, exact_means, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


class Drifting:
    """Its noise grows by `growth` over `shots`, however they are divided into calls."""

    def __init__(self, shots, growth):
        self.budget, self.growth, self.spent, self.rng = shots, growth, 0, np.random.default_rng(0)

    def __call__(self, circuit, paulis, shots):
        times = (self.spent + np.linspace(0, shots, 9)) / self.budget
        self.spent += shots
        exponent = 0.25 * circuit.count_ops().get("cx", 0)
        damping = np.exp(-exponent * (1 + self.growth * times)).mean()
        return 2 * self.rng.binomial(shots, (1 + damping * exact_means(circuit, paulis)) / 2) / shots - 1


@pytest.mark.parametrize("options", [{}, {"ansatz": "calibration"}, {"twirls": 0}])
@pytest.mark.parametrize("growth", [0.0, 0.5])
def test_drift_cancels_and_is_reported(options, growth):
    device = Drifting(10**7, growth)
    result = mitigate(small_circuit(), OBSERVABLE, device, shots=10**7, noise_scales=(1,), seed=1, **options)
    assert abs(result.value - TRUTH) < min(0.01 * abs(TRUTH - 2), result.interval[1] - result.value)
    assert any("drifted" in warning for warning in result.warnings) == bool(growth)


@pytest.mark.parametrize("options", [{}, {"ansatz": "calibration"}, {"twirls": 0}])
@pytest.mark.parametrize("readout_factor", [1.0, 1.0137])
def test_a_function_that_always_takes_1024_shots_gets_the_interval_of_those(options, readout_factor):
    """Its means show the shots, unless it rescales them. Their scatter shows them either way."""
    rng = np.random.default_rng(0)

    def stubborn(circuit, paulis, shots):
        return readout_factor * (rng.binomial(1024, (1 + 0.8 * exact_means(circuit, paulis)) / 2) / 512 - 1)

    results = [mitigate(small_circuit(), "IIZ", stubborn, shots=500_000, seed=seed, **options) for seed in range(8)]
    errors = np.array([abs(one.value - exact(small_circuit(), "IIZ")) for one in results])
    assert (errors < [one.interval[1] - one.value for one in results]).sum() >= 6
    assert any("1024 shots" in warning for warning in results[0].warnings) == (readout_factor == 1)
