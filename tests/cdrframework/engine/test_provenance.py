import json

import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from cdrframework import Mitigator, NoisyExecutor, load_run, mitigate
from cdrframework.testing.reference import Depolarising, Rescaling
from cdrplugins.executors import IBMExecutor, NoisyMPS
from tests.cdrplugins.executors.devices.ibm_account import Account


def entangled():
    """The last gate cannot change Z on qubit 0."""
    circuit = QuantumCircuit(3)
    circuit.ry(0.6, range(3))
    circuit.rzz(0.4, 0, 1)
    circuit.rx(0.3, 0)
    circuit.cx(1, 2)
    return circuit


class Cloud(NoisyExecutor):
    """Takes a second for a thousand shots, is calibrated anew for each job, and may break down within one."""

    def __init__(self, breaks=False):
        self.breaks, self.jobs, self.shots = breaks, 0, 0

    def fingerprint(self):
        return "cloud"

    def describe_device(self):
        return {"name": "chip", "calibrated": f"2026-03-0{self.jobs + 1}"}

    def qpu_seconds(self, requests):
        return sum(request.shots for request in requests) / 1000

    def run(self, order):
        self.jobs += 1
        order.note(f"job{self.jobs}", {"job_id": f"arn:aws:braket:eu:123456789012:quantum-task/task{self.jobs}"})
        for request in order.requests:
            order.deliver({request.key: Depolarising().measure(request, request.rng())})
            self.shots += request.shots
            if self.breaks:
                self.breaks = False
                raise OSError


def test_the_provenance_has_the_qubits_and_gates_that_the_device_got(tmp_path):
    sent = []

    class Watched(NoisyMPS):
        place_copies = NoisyMPS.place_copies

        def run(self, order):
            sent.extend(order.requests)
            super().run(order)

    backend = FakeGuadalupeV2()
    result = mitigate(entangled(), "IIZ", Watched(backend), ansatz=Rescaling(), shots=8000, copies=3, store=tmp_path)
    about = result.provenance
    assert about == load_run(tmp_path).results[0].provenance == json.loads(json.dumps(about))
    assert (about["device"], about["is_simulated"]) == ("fake_guadalupe", True)
    assert [time[:10] for time in about["calibrations"]] == [str(backend.properties().last_update_date.date())]
    copies = [copy.circuit() for copy in max(sent, key=lambda request: len(request.template.gates)).copies]
    busy = [sorted({copy.find_bit(qubit).index for gate in copy.data for qubit in gate.qubits}) for copy in copies]
    assert about["qubits"] == busy and len(busy) == 3
    (circuit,) = about["circuits"]
    assert circuit["written"] == {"gates": {"cx": 1, "rx": 1, "ry": 3, "rzz": 1}, "entanglers": 3, "is_shortened": True}
    assert circuit["sent"]["gates"] == {name: copies[0].count_ops()[name] for name in ("cx", "rz", "sx")}
    assert circuit["sent"]["entanglers"] == circuit["sent"]["depth"] == copies[0].num_nonlocal_gates() < 3
    assert about["shots"] == sum(request.shots for request in sent) == result.shots
    assert about["qpu_seconds"] == pytest.approx(NoisyMPS(backend).qpu_seconds(sent))


def test_a_run_that_is_resumed_and_topped_up_counts_each_shot_and_job_once(tmp_path):
    cloud, options = Cloud(breaks=True), {"ansatz": Rescaling(), "seed": 1, "store": tmp_path}
    with pytest.raises(OSError):
        mitigate(entangled(), "IIZ", cloud, shots=2000, **options)
    first = mitigate(entangled(), "IIZ", cloud, shots=2000, **options).provenance
    assert (first["qpu_seconds"], first["job_ids"]) == (pytest.approx(cloud.shots / 1000), ["task1", "task2"])
    about = mitigate(entangled(), "IIZ", cloud, shots=5000, top_up=True, **options).provenance
    assert (about["shots"], about["qpu_seconds"]) == (cloud.shots, pytest.approx(cloud.shots / 1000))
    assert (about["job_ids"], about["calibrations"]) == (["task1", "task2", "task3"], ["2026-03-01", "2026-03-03"])
    assert "123456789012" not in json.dumps(about)
    assert load_run(tmp_path, first["run"]).results[0].provenance == first


def test_a_run_without_its_notes_or_an_estimate_states_no_device_time(tmp_path):
    class Unsure(Depolarising):
        def qpu_seconds(self, requests):
            raise NotImplementedError

    assert mitigate(entangled(), "IIZ", Unsure(), ansatz=Rescaling(), shots=2000).provenance["qpu_seconds"] is None
    mitigator = Mitigator(Cloud(breaks=True), ansatz=Rescaling(), shots=2000, seed=1, store=tmp_path)
    with pytest.raises(OSError):
        mitigator.mitigate(entangled(), "IIZ")
    next(tmp_path.glob("runs/*/orders.json")).unlink()
    about = mitigator.mitigate(entangled(), "IIZ").provenance
    assert (about["qpu_seconds"], about["calibrations"]) == (None, [])


def test_an_ibm_device_is_described_without_its_instance():
    described = IBMExecutor(Account().backend).describe_device()
    assert described.pop("calibrated").startswith("2024-05-2")
    assert described == {"name": "ibm_manila", "is_simulated": False, "is_decoupled": True}
