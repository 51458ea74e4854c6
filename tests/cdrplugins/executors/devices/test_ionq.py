"""IonQ's own backend, job and client. Their HTTP calls are answered in this process, from the API's JSON."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ionq import ionq_backend, ionq_client

from cdrframework import CDRError, CDRWarning, mitigate
from cdrplugins.executors import IBMExecutor
from tests.cdrplugins.executors.devices.stand_ins import FEW, measured_by, requests_of
from tests.references import exact, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")


def probabilities(gates, qubits):
    circuit = QuantumCircuit(qubits)
    for gate in gates:
        name, wires = gate["gate"], gate.get("controls", []) + gate.get("targets", [gate.get("target")])
        if name in ("gpi", "gpi2"):
            circuit.append(RGate(np.pi if name == "gpi" else np.pi / 2, 2 * np.pi * gate["phase"]), wires)
        elif name == "ms":
            for sign in (-1, 1):
                for wire, phase in zip(wires, gate["phases"], strict=True):
                    circuit.rz(sign * 2 * np.pi * phase, wire)
                circuit.rxx(2 * np.pi * gate["angle"] * (sign < 0), *wires)
        elif name == "zz":
            circuit.rzz(2 * np.pi * gate["angle"], *wires)
        elif name == "rz":
            circuit.rz(gate["rotation"], wires)
        else:
            {"v": circuit.sx, "x": circuit.cx if len(wires) == 2 else circuit.x}[name](*wires)
    return {str(state): chance for state, chance in enumerate(Statevector(circuit).probabilities())}


class Cloud:
    def __init__(self):
        self.jobs, self.states = [], {}

    def post(self, url, data, **_):
        self.jobs.append(json.loads(data))
        return self._reply({"id": str(len(self.jobs) - 1)})

    def get(self, url, **_):
        name, *rest = url.partition("jobs/")[2].split("/")
        job = self.jobs[int(name)]
        circuits, qubits = job["input"]["circuits"], job["input"]["qubits"]
        if rest:
            return self._reply({f"c{at}": probabilities(one["circuit"], qubits) for at, one in enumerate(circuits)})
        return self._reply(
            {
                "status": self.states.get(int(name), "completed"),
                "failure": {"code": "QuantumComputerError", "error": "an ion was lost"},
                "metadata": job["metadata"],
                "stats": {"qubits": qubits, "circuits": len(circuits)},
                "results": {"probabilities": {"url": f"/v0.4/jobs/{name}/results/probabilities"}},
            }
        )

    def _reply(self, content):
        return SimpleNamespace(status_code=200, json=lambda **_: content, text=json.dumps(content))


@pytest.fixture
def cloud(monkeypatch):
    cloud = Cloud()
    monkeypatch.setattr(ionq_client, "requests", cloud)
    monkeypatch.setattr(ionq_backend, "get_n_qubits", lambda name: 4)
    return cloud


def backend_of(name, gateset="qis"):
    provider = SimpleNamespace(credentials={"token": "none", "url": "mock:/v0.4"}, custom_headers=None)
    kind = ionq_backend.IonQSimulatorBackend if name == "simulator" else ionq_backend.IonQQPUBackend
    return kind(provider, name, gateset)


@pytest.mark.parametrize(
    ("name", "gateset", "gates"),
    [
        ("ionq_qpu.aria-1", "qis", {"gpi2", "ms"}),
        ("ionq_qpu.forte-1", "native", {"gpi2", "zz"}),
        ("simulator", "qis", {"v", "rz", "x"}),
    ],
)
@pytest.mark.parametrize("observable", [SparsePauliOp(["ZII", "IIZ"]), "ZZZ"], ids=["ZII+IIZ", "ZZZ"])
def test_bits_are_read_right_and_a_device_gets_its_native_gates(cloud, name, gateset, gates, observable):
    result = mitigate(small_circuit(), observable, backend_of(name, gateset), shots=200_000, **FEW)
    truth = exact(small_circuit(), observable)
    assert (result.noisy, result.value) == pytest.approx((truth, truth), abs=0.02)
    sent = {gate["gate"] for job in cloud.jobs for one in job["input"]["circuits"] for gate in one["circuit"]}
    assert sent - {"gpi"} == gates
    if name != "simulator":
        assert all(job["shots"] <= 10_000 for job in cloud.jobs)
        assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in cloud.jobs)


def test_a_backend_sampler_gives_way_to_its_backend(cloud):
    result = mitigate(small_circuit(), "ZZZ", BackendSamplerV2(backend=backend_of("ionq_qpu.aria-1")), **FEW)
    assert result.noisy == pytest.approx(exact(small_circuit(), "ZZZ"), abs=0.002)


def test_a_noisy_simulator_keeps_its_model_and_gets_its_native_gates(cloud):
    backend = backend_of("simulator")
    backend.set_options(noise_model="forte-1")
    measured_by(IBMExecutor(backend), requests_of([100]))
    assert (cloud.jobs[0]["noise"]["model"], cloud.jobs[0]["input"]["gateset"]) == ("forte-1", "native")
    assert "zz" in {gate["gate"] for gate in cloud.jobs[0]["input"]["circuits"][0]["circuit"]}


def test_the_default_gates_can_be_insisted_on_with_a_warning(cloud):
    executor = IBMExecutor(backend_of("ionq_qpu.aria-1"), run_options={"verbatim": False})
    with pytest.warns(CDRWarning, match="free to recompile"):
        mitigate(small_circuit(), "ZZZ", executor, **FEW)
    assert cloud.jobs[0]["input"]["gateset"] == "qis"


@pytest.mark.parametrize(("fate", "jobs"), [("completed", 1), ("failed", 2)])
def test_a_job_is_found_again_and_repeated_only_if_it_failed(cloud, fate, jobs):
    notes, requests, cloud.states[0] = {}, requests_of([100] * 3), "submitted"
    with pytest.raises(CDRError, match="live on: 0"):
        measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1"), timeout=0), requests, notes)
    cloud.states[0] = fate
    assert len(measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1")), requests, notes)) == 3
    assert len(cloud.jobs) == jobs


def test_a_failure_is_named(cloud):
    cloud.states[0] = "failed"
    with pytest.raises(CDRError, match=r"Job 0 failed.*an ion was lost"):
        measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1")), requests_of([100]))
