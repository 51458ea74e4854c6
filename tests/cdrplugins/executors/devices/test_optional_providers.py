"""Providers whose packages conflict with ours or with each other. Each test runs where its package is installed."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from cdrframework import CDRWarning, mitigate
from tests.cdrplugins.executors.devices.stand_ins import FEW
from tests.references import OBSERVABLE, exact, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


def test_brakets_local_simulator():
    backend = pytest.importorskip("qiskit_braket_provider").BraketLocalBackend()
    assert mitigate(small_circuit(), OBSERVABLE, backend, shots=20_000, **FEW).noisy == pytest.approx(TRUTH, abs=0.07)


@pytest.mark.parametrize("gates", [["prx", "cz"], ["gpi", "gpi2", "ms"], ["gpi", "gpi2", "zz"]], ids="-".join)
def test_a_braket_device_gets_native_gates_in_a_verbatim_box(gates):
    provider = pytest.importorskip("qiskit_braket_provider")
    import networkx
    from braket.aws import AwsDeviceType
    from braket.devices import LocalSimulator

    sent = []

    def run_batch(circuits, shots):
        assert shots <= 1000
        sent.extend(circuits)
        return SimpleNamespace(tasks=[LocalSimulator().run(circuit, shots=shots) for circuit in circuits])

    action = SimpleNamespace(supportedOperations=gates, supportedModifiers=[])
    properties = SimpleNamespace(
        action={"braket.ir.openqasm.program": action},
        paradigm=SimpleNamespace(nativeGateSet=gates),
        service=SimpleNamespace(shotsRange=(1, 1000)),
        standardized=None,
    )
    graph = networkx.DiGraph([(1, 2), (2, 3)])
    device = Mock(properties=properties, type=AwsDeviceType.QPU, topology_graph=graph, gate_calibrations=None)
    device.run_batch = run_batch
    backend = provider.BraketAwsBackend(device=device, name="mock")
    assert mitigate(small_circuit(), OBSERVABLE, backend, shots=40_000, **FEW).noisy == pytest.approx(TRUTH, abs=0.05)
    for circuit in sent:
        names = [one.operator.name.lower() for one in circuit.instructions]
        assert names[0] == "startverbatimbox"
        assert set(names[1 : names.index("endverbatimbox")]) <= set(gates)
        assert names.count(gates[-1]) == 2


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
