"""IonQ's own backend, job and client. Their HTTP calls are answered in this process, from the API's JSON."""

import json
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RGate
from qiskit.quantum_info import Statevector
from qiskit_ionq import ionq_backend, ionq_client

TOKEN = "a-made-up-ionq-token"


def probabilities(gates, qubits, shots):
    """Exact, but for whole numbers of shots."""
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
    counts = np.diff(np.round(np.cumsum(Statevector(circuit).probabilities()) * shots), prepend=0)
    return {str(state): count / shots for state, count in enumerate(counts)}


class Cloud:
    exceptions = SimpleNamespace(RequestException=OSError)

    def __init__(self):
        self.jobs, self.states, self.step = [], {}, lambda call: None

    def post(self, url, data, **_):
        self.step("submit")
        self.jobs.append(json.loads(data))
        self.step("reply")
        return self._reply({"id": str(len(self.jobs) - 1)})

    def get(self, url, params=None, **_):
        self.step("ask")
        if url.endswith("/jobs"):
            at = int(params.get("next", 0))
            listed = [{"id": str(at), "name": job["name"]} for job in self.jobs[at : at + 1]]
            return self._reply({"jobs": listed, "next": str(at + 1) if listed else None})
        name, *rest = url.partition("jobs/")[2].split("/")
        job = self.jobs[int(name)]
        circuits, qubits = job["input"].get("circuits", [job["input"]]), job["input"]["qubits"]
        if rest and len(circuits) == 1:
            return self._reply(probabilities(circuits[0]["circuit"], qubits, job["shots"]))
        if rest:
            return self._reply(
                {f"c{at}": probabilities(one["circuit"], qubits, job["shots"]) for at, one in enumerate(circuits)}
            )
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

    def install(self, monkeypatch):
        monkeypatch.setattr(ionq_client, "requests", self)
        monkeypatch.setattr(ionq_backend, "get_n_qubits", lambda name: 4)
        return self


def backend_of(name, gateset="qis"):
    provider = SimpleNamespace(credentials={"token": TOKEN, "url": "mock:/v0.4"}, custom_headers=None)
    kind = ionq_backend.IonQSimulatorBackend if "simulator" in name else ionq_backend.IonQQPUBackend
    return kind(provider, name, gateset)
