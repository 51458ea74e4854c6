import numpy as np
import pytest

from cdrframework import CDRError, Mitigator
from cdrplugins.executors import NoisyMPS
from cdrplugins.executors.simulated import noisy_mps
from tests.circuits import hardware_efficient


def test_a_plan_gives_up_on_a_long_check_and_the_run_still_refuses(monkeypatch):
    mitigator = Mitigator(NoisyMPS(dense_qubits=0, max_bond=3), ansatz="calibration", twirls=0, shots=1000, seed=1)
    circuit = hardware_efficient(8, 3, np.random.default_rng(0))
    with pytest.raises(CDRError, match="too entangled"):
        mitigator.plan(circuit, "IIIZIIII")
    monkeypatch.setattr(noisy_mps, "_MOST_WORK_OF_A_CHECK", -1)
    assert mitigator.plan(circuit, "IIIZIIII").shots > 0
    with pytest.raises(CDRError, match="too entangled"):
        mitigator.mitigate(circuit, "IIIZIIII")
