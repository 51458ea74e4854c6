"""Braket's package conflicts with Dask's, so these tests run through .ci/provider braket."""

import json
import pickle
import re
import warnings
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit

pytest.importorskip("qiskit_braket_provider")

from cdrframework import CDRError, CDRWarning, Mitigator, Template, mitigate
from cdrplugins.executors import IBMExecutor, SamplerExecutor
from tests.cdrplugins.executors.devices.braket_cloud import ARN, Cloud
from tests.cdrplugins.executors.devices.interrupting import assert_survives_every_interruption
from tests.cdrplugins.executors.devices.stand_ins import FEW, measured_by, requests_of, send
from tests.circuits import hardware_efficient
from tests.references import OBSERVABLE, exact, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)
both_kinds_of_task = pytest.mark.parametrize("program_sets", [False, True], ids=["circuits", "program-sets"])


def test_the_local_simulator():
    from qiskit_braket_provider import BraketLocalBackend

    result = mitigate(small_circuit(), OBSERVABLE, BraketLocalBackend(), shots=20_000, **FEW)
    assert result.noisy == pytest.approx(TRUTH, abs=0.07)


@pytest.mark.parametrize(
    ("gates", "program_sets"), [(["prx", "cz"], True), (["gpi", "gpi2", "ms"], False), (["gpi", "gpi2", "zz"], False)]
)
def test_a_device_gets_native_gates_in_a_verbatim_box(monkeypatch, gates, program_sets):
    cloud = Cloud(monkeypatch, gates, program_sets=program_sets)
    result = mitigate(small_circuit(), OBSERVABLE, cloud.backend, shots=40_000, **FEW)
    assert result.noisy == pytest.approx(TRUTH, abs=0.06)
    entanglers = []
    for action in (json.loads(task["action"]) for task in cloud.tasks):
        for program in action.get("programs", [action]):
            box = re.search(r"#pragma braket verbatim\nbox{\n(.*)}", program["source"], re.DOTALL)[1]
            names = re.findall(r"^\w+", box, re.MULTILINE)
            assert set(names) <= set(gates)
            entanglers.append(names.count(gates[-1]))
    # The others are the executor's checks: up to three chains of gates that cancel.
    assert 2 in entanglers and sum(count != 2 for count in entanglers) <= 3, entanglers


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("level", [0, 1])
def test_the_sampler_gets_a_warning_if_it_optimises(monkeypatch, level):
    from qiskit_braket_provider import BraketSampler

    sampler = BraketSampler(Cloud(monkeypatch, program_sets=True).backend, optimization_level=level)
    result = mitigate(small_circuit(), OBSERVABLE, sampler, shots=20_000, **FEW)
    assert result.noisy == pytest.approx(TRUTH, abs=0.08)
    assert any("may recompile" in warning for warning in result.warnings) == bool(level)


@both_kinds_of_task
def test_the_plan_is_the_bill_and_keeps_to_the_range_of_shots(monkeypatch, program_sets):
    cloud = Cloud(monkeypatch, shots_range=(100, 250), program_sets=program_sets)
    mitigator = Mitigator(cloud.backend, shots=12_000, seed=1)
    plan, result = mitigator.plan(small_circuit(), "ZIZ"), mitigator.mitigate(small_circuit(), "ZIZ")
    shots = [count for job in cloud.jobs for count in job]
    assert (plan.jobs, plan.sent_circuits, plan.shots) == (len(cloud.jobs), len(shots), sum(shots))
    assert 100 <= min(shots) <= max(shots) <= 250
    assert 10_000 < result.shots == sum(shots) <= 12_000


@both_kinds_of_task
def test_queued_tasks_are_not_waited_for_and_are_found_again(monkeypatch, program_sets):
    cloud, notes, requests = Cloud(monkeypatch, program_sets=program_sets), {}, requests_of([50] * 12)
    cloud.states = dict.fromkeys(range(12), "QUEUED")
    with pytest.raises(CDRError, match="live on: task/0, task/1"):
        measured_by(IBMExecutor(cloud.backend, timeout=0, run_options={"tags": {"mine": "yes"}}), requests, notes)
    assert {note["job_id"] for note in notes.values()} == {f"task/{at}" for at in range(2 if program_sets else 12)}
    assert all(task["tags"]["mine"] == "yes" for task in cloud.tasks)
    cloud.states = {}
    assert len(measured_by(IBMExecutor(cloud.backend), requests, notes)) == 12
    assert sum(map(sum, cloud.jobs)) == 600


def test_a_stored_job_of_several_tasks_is_collected(monkeypatch):
    cloud, requests = Cloud(monkeypatch), requests_of([50] * 3)
    measured_by(IBMExecutor(cloud.backend), requests)
    contents = [[[request.key, 1]] for request in requests]
    notes = {"cdr-1": {"contents": contents, "job_id": "task/0;task/1;task/2", "has_failed": False}}
    assert len(measured_by(IBMExecutor(cloud.backend), requests, notes)) == len(cloud.tasks) == 3


@pytest.mark.parametrize(
    ("program_sets", "message"), [(False, "task/0 failed: an ion was lost"), (True, "nothing for 1 of its circuits")]
)
def test_only_the_circuit_that_failed_is_sent_again(monkeypatch, program_sets, message):
    cloud, notes, delivered = Cloud(monkeypatch, program_sets=program_sets), {}, {}
    cloud.states[0], cloud.spoilt[0] = "FAILED", 2
    with pytest.raises(CDRError, match=message):
        measured_by(IBMExecutor(cloud.backend), requests_of([50] * 4), notes, delivered)
    assert len(measured_by(IBMExecutor(cloud.backend), requests_of([50] * 4), notes, delivered)) == 4
    assert sum(map(sum, cloud.jobs)) == 250


@pytest.mark.parametrize(("status", "attempts"), [(400, 1), (429, 3)])
def test_a_refusal_is_not_retried_and_throttling_is(monkeypatch, status, attempts):
    from botocore.exceptions import ClientError

    def refuse(call):
        if call == "submit":
            raise ClientError({"ResponseMetadata": {"HTTPStatusCode": status}}, "CreateQuantumTask")

    cloud = Cloud(monkeypatch)
    cloud.step = refuse
    with pytest.raises(CDRError, match=f"attempts: {attempts}"):
        measured_by(IBMExecutor(cloud.backend, retries=2, retry_seconds=0), requests_of([50]))


@both_kinds_of_task
def test_no_interruption_loses_a_task(monkeypatch, tmp_path, program_sets):
    def connect(step):
        cloud = Cloud(monkeypatch, program_sets=program_sets)
        cloud.step = step
        return IBMExecutor(cloud.backend), lambda: sum(map(sum, cloud.jobs))

    assert_survives_every_interruption(connect, tmp_path, monkeypatch)


def test_a_pickle_has_the_devices_address_and_no_session(monkeypatch):
    here, there = Cloud(monkeypatch), Cloud(monkeypatch)
    written = pickle.dumps(IBMExecutor(here.backend))
    monkeypatch.setattr(
        "braket.aws.aws_device.AwsSession",
        Mock(return_value=there.backend._device.aws_session, copy_session=lambda session, **_: session),
    )
    measured_by(pickle.loads(written), requests_of([50]))
    assert (here.jobs, there.jobs) == ([], [[50]])


@pytest.mark.parametrize("gates", [["prx", "cz"], ["gpi", "gpi2", "ms"], ["rz", "rx", "cz"]])
def test_tasks_are_cut_by_the_bytes_of_their_text(monkeypatch, gates):
    cloud, rng = Cloud(monkeypatch, gates, program_sets=True, executables=100), np.random.default_rng(0)
    executor = IBMExecutor(cloud.backend)
    assert executor._provider.max_bytes == 5e6
    object.__setattr__(executor, "_provider", executor._provider._replace(max_bytes=100_000))
    plain = Template.from_circuit(hardware_efficient(3, 12, rng))
    steps = [gate._replace(name="cz") if gate.name == "cx" and "cz" in gates else gate for gate in plain.gates]
    requests = requests_of([50] * 40, template=Template(3, steps, plain.angles))
    for request in requests:
        request.angles[:] = -1e-7 * rng.random(len(request.angles))
    send(executor, requests)
    sizes = [len(task["action"].encode()) for task in cloud.tasks]
    assert 50_000 < max(sizes) < 100_000 < sum(sizes)


def pulses(count):
    circuit = QuantumCircuit(3)
    circuit.rz(0.3, 0)
    for _ in range(count):
        circuit.sx(0)
    return requests_of([100], ["IIZ"], Template.from_circuit(circuit))


@pytest.mark.parametrize(("options", "most"), [(None, 2000), ({"reservation_arn": "mine"}, 5000)])
def test_ionq_takes_so_many_gates_and_no_task_goes_out_before_one_with_more(monkeypatch, options, most):
    cloud = Cloud(monkeypatch, ["gpi", "gpi2", "zz"])
    executor = IBMExecutor(cloud.backend, run_options=options)
    with pytest.raises(CDRError, match=f"has {most + 1} of the device's gates.*takes {most}"):
        send(executor, [*requests_of([100] * 2, ["IIZ"], pulses(1)[0].template)[1:], *pulses(most + 1)])
    assert not cloud.tasks
    send(executor, pulses(most))
    assert json.loads(cloud.tasks[0]["action"])["source"].count("gpi2(") == most


def test_other_makers_take_more_gates_and_a_sampler_has_its_devices_limit(monkeypatch):
    from qiskit_braket_provider import BraketSampler

    iqm = Cloud(monkeypatch, ["prx", "cz"], arn=ARN.replace("ionq", "iqm"))
    assert IBMExecutor(iqm.backend).jobs_for(pulses(2001)) == [[100]]
    ionq = Cloud(monkeypatch, ["gpi", "gpi2", "zz"], program_sets=True)
    with pytest.raises(CDRError, match="takes 2000"):
        send(SamplerExecutor(BraketSampler(ionq.backend)), pulses(2001))


@pytest.mark.parametrize("verbatim", [False, True])
def test_pennylanes_device_gets_a_warning_without_a_verbatim_box(monkeypatch, verbatim):
    plugin = pytest.importorskip("braket.pennylane_plugin")
    session = Cloud(monkeypatch, ["rz", "v", "x", "cnot"]).backend._device.aws_session
    remote = plugin.BraketAwsQubitDevice(
        3, ARN, ("bucket", "folder"), shots=100, aws_session=session, verbatim=verbatim
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for device in (remote, plugin.BraketLocalQubitDevice(3, shots=100)):
            Mitigator(device, **FEW).plan(small_circuit(), "ZIZ")
    assert sum(warning.category is CDRWarning and "recompile" in str(warning.message) for warning in caught) == (
        not verbatim
    )
