import math

import pytest

from cdrframework import Ansatz, Demand, Fit, Mitigator, mitigate
from tests.references import OBSERVABLE, Depolarising, small_circuit


class Particular(Ansatz):
    def fit(self, training):
        return Fit(lambda levels: levels[:, 0] / 0.8)

    def needs(self, outline):
        return Demand(circuits=outline.template.num_qubits + 4, noise_scales=(1, 2), target_share=0.8, twirls=4)

    def unseen_bias(self, *, is_twirled, is_folded):
        return 3.0


def test_an_ansatz_gets_what_it_asks_for_unless_the_caller_says_otherwise():
    result = mitigate(small_circuit(), OBSERVABLE, Depolarising(), ansatz=Particular(), seed=1)
    assert (len(result.training.angles), result.training.noise_scales, result.diagnostics["twirls"]) == (7, (1, 2), 4)
    assert result.training.target_shots[:, [0, 2]].sum() / result.shots == pytest.approx(0.8, abs=0.05)
    plan = Mitigator(Depolarising(), ansatz=Particular(), twirls=0, noise_scales=(1,)).plan(small_circuit(), OBSERVABLE)
    assert (plan.twirls, plan.noise_scales) == (0, (1,))


def test_the_interval_has_the_bias_that_the_ansatz_owns_to():
    result = mitigate(small_circuit(), "IIZ", Depolarising(), ansatz=Particular(), shots=10**8, seed=1)
    exponent = math.log(result.training.exact[0, 0] / result.training.noisy[0, 0])
    common = max(abs(result.value) * exponent, abs(result.value - result.noisy))
    assert result.interval[1] - result.value == pytest.approx(1.96 * 3 * math.hypot(common, exponent), rel=1e-2)
