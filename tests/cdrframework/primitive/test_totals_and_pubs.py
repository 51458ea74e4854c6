import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers import SamplerPub

from cdrframework import CDRError, CDREstimator
from tests.references import Sampling, never

CIRCUIT = QuantumCircuit(1)
CIRCUIT.ry(ANGLE := Parameter("angle"), 0)


class Slow(Sampling):
    def qpu_seconds(self, requests):
        return 5 + sum(request.shots for request in requests) / 100


def test_the_totals_are_what_the_device_was_sent():
    estimator = CDREstimator(device := Slow(), shots=2000, twirls=2, noise_scales=(1,), seed=1)
    assert (estimator.total_shots, estimator.total_qpu_seconds) == (0, 0)
    for angles in ([[0.3], [0.5]], [[0.0]], [[0.4]]):
        estimator.run([(CIRCUIT, [["Z"], [{"Z": 2}]], angles)]).result()
    assert estimator.total_shots == sum(request.shots for batch in device.batches for request in batch) > 5000
    assert estimator.total_qpu_seconds == pytest.approx(5 * 2 + estimator.total_shots / 100)


@pytest.mark.parametrize(
    "pub",
    [
        CIRCUIT,
        (CIRCUIT,),
        (CIRCUIT, [0.3]),
        (CIRCUIT, np.array([[0.3]]), 100),
        (CIRCUIT, {ANGLE: 0.3}),
        (CIRCUIT, None, 100),
        SamplerPub.coerce((CIRCUIT, [0.3])),
    ],
)
def test_a_samplers_pub_is_told_that_this_is_no_sampler(pub):
    with pytest.raises(CDRError, match="no sampler"):
        CDREstimator(never).run([pub])
