"""Providers whose packages conflict with ours or with each other. Each test runs where its package is installed."""

import pytest

from cdrframework import CDRWarning, mitigate
from tests.cdrplugins.executors.devices.stand_ins import FEW
from tests.references import OBSERVABLE, exact, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


def test_aqts_offline_simulator_and_its_wire_format(monkeypatch):
    offline = pytest.importorskip("qiskit_aqt_provider._offline_sim.resource")
    from qiskit_aer import AerSimulator
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job

    backend = offline.OfflineSimulatorResource(offline.OfflineSimulatorResourceConfig("offline", 4, AerSimulator()))
    simulate = backend.run

    def run(circuits, shots):
        circuits_to_aqt_job(circuits, shots)
        return simulate(circuits, shots=shots)

    monkeypatch.setattr(backend, "run", run)
    with pytest.warns(CDRWarning, match="no switch"):
        assert mitigate(small_circuit(), OBSERVABLE, backend, **FEW).noisy == pytest.approx(TRUTH, abs=0.03)


def test_iqms_noisy_fake_device():
    backend = pytest.importorskip("iqm.qiskit_iqm").IQMFakeAdonis()
    with pytest.warns(CDRWarning, match="no switch"):
        result = mitigate(small_circuit(), OBSERVABLE, backend, **FEW)
    assert abs(result.value - TRUTH) < abs(result.noisy - TRUTH) / 2
