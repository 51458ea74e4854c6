import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeMiami, FakeTorino

from cdrframework import CDRError, Mitigator, Order, Template, mitigate
from cdrplugins.executors import IBMExecutor, NoisyMPS
from cdrplugins.executors.devices import runtime_route
from tests.cdrplugins.executors.devices.scripted_service import Death, ScriptedService, http_error
from tests.cdrplugins.executors.devices.stand_ins import FEW, measured_by, requests_of
from tests.circuits import hardware_efficient
from tests.references import OBSERVABLE, exact, small_circuit


def submitted(script, requests, **options):
    notes = {}
    order = Order(requests=requests, deliver=None, notes=notes, note=notes.__setitem__, must_wait=False)
    IBMExecutor(script.backend, **options).run(order)
    return list(script.jobs.values())


def seconds_of(job, backend, rep_delay):
    """IBM's formula, with Qiskit's own estimate of each circuit's duration, and 6.5 us more for a shot."""
    each = [item.size() * (rep_delay + item.circuit.estimate_duration(backend.target)) for item in job.program.items]
    return 2 + job.program.shots * (sum(each) + 6.5e-6 * sum(item.size() for item in job.program.items))


@pytest.mark.parametrize(("options", "rep_delay"), [({}, 4e-3), ({"execution": {"rep_delay": 1e-3}}, 1e-3)])
def test_the_plan_follows_the_repetition_delay(options, rep_delay):
    plan = Mitigator(IBMExecutor(FakeMiami(), options=options), **FEW).plan(small_circuit(), OBSERVABLE)
    assert plan.qpu_seconds == pytest.approx(2 + (rep_delay + 6.5e-6) * plan.shots, rel=0.01)


def test_the_plan_counts_the_circuits_duration_and_so_does_a_rehearsal():
    script, deep = ScriptedService(), hardware_efficient(3, 150, np.random.default_rng(0))
    requests = requests_of([5000] * 4, template=Template.from_circuit(deep))
    (job,) = submitted(script, requests)
    expected = seconds_of(job, script.backend, 250e-6)
    assert expected > 2 + 20_000 * 350e-6
    for executor in (IBMExecutor(script.backend), NoisyMPS("fake_manila")):
        assert executor.qpu_seconds(requests) == pytest.approx(expected, rel=1e-3)


def test_jobs_are_cut_by_time_even_inside_one_request():
    script = ScriptedService()
    executor = IBMExecutor(script.backend, options={"max_execution_time": 5, "execution": {"rep_delay": 5e-4}})
    result = mitigate(small_circuit(), "IIZ", executor, shots=16_000, **FEW)
    assert len(script.jobs) > 3
    assert max(seconds_of(job, script.backend, 5e-4) for job in script.jobs.values()) < 5
    assert result.shots == script.executions > 15_900
    assert result.noisy == pytest.approx(exact(small_circuit(), "IIZ"), abs=0.03)
    with pytest.raises(CDRError, match="Raise max_execution_time"):
        mitigate(small_circuit(), "IIZ", IBMExecutor(script.backend, options={"max_execution_time": 1}))


def test_jobs_are_cut_by_instructions():
    script, weights = ScriptedService(), {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10}
    deep = QuantumCircuit(3)
    deep.ry(0.3, 1)
    for _ in range(400):
        deep.cx(1, [0, 2])
    jobs = submitted(script, requests_of([8] * 8000, ["IZI"], Template.from_circuit(deep)), decoupling=False)
    totals = [
        sum(item.size() * weights[one.name] for item in job.program.items for one in item.circuit.data) for job in jobs
    ]
    assert max(totals) < 26.8e6 < sum(totals)


def test_jobs_are_cut_by_the_bytes_that_the_runtime_sends(monkeypatch):
    monkeypatch.setattr(runtime_route, "_MOST_BYTES", 400_000)
    script, rng = ScriptedService(), np.random.default_rng(0)
    requests = requests_of([8] * 500, template=Template.from_circuit(hardware_efficient(3, 20, rng)))
    for request in requests:
        request.angles[:] = rng.normal(size=len(request.angles))
    sizes = [len(json.dumps(job.inputs)) for job in submitted(script, requests)]
    assert max(sizes) < 400_000 < sum(sizes)


@pytest.mark.parametrize(
    "trouble",
    [{"fates": {0: ["TooLong"]}}, {"faults": {"submit": [http_error(413)]}}, {"fates": {0: ["Failed"], 1: ["Failed"]}}],
    ids=["cancelled for its time", "refused for its bytes", "failed twice"],
)
def test_what_failed_for_its_size_is_sent_again_in_halves(trouble):
    script, notes, requests = ScriptedService(**trouble), {}, requests_of([400])
    for _ in trouble.get("fates", [0]):
        with pytest.raises(CDRError) as failure:
            measured_by(IBMExecutor(script.backend), requests, notes)
    assert "half as large" in str(failure.value)
    before = len(script.jobs)
    assert measured_by(IBMExecutor(script.backend), requests, notes)["0/0"].shots == 400
    assert [job.program.shots for job in list(script.jobs.values())[before:]] == [200, 200]


def test_a_request_over_several_jobs_repeats_only_the_part_that_failed():
    script, notes, requests = ScriptedService(fates={1: ["Failed"]}), {}, requests_of([900])
    executor = IBMExecutor(script.backend, max_executions=300)
    with pytest.raises(CDRError, match="job-1 failed"):
        measured_by(executor, requests, notes)
    script.log.clear()
    assert measured_by(executor, requests, json.loads(json.dumps(notes)))["0/0"].shots == 900
    assert (script.log.count("submit"), script.log.count("fetch")) == (1, 1)


@pytest.mark.parametrize("call", ["reply", "status"])
def test_a_job_in_another_instance_is_found_and_the_active_one_stays(call):
    script, notes, requests = ScriptedService({call: [Death()]}), {}, requests_of([100])
    with pytest.raises(Death):
        measured_by(IBMExecutor(script.backend), requests, notes)
    script.active = "crn:paid"
    assert measured_by(IBMExecutor(script.backend), requests, notes)["0/0"].shots == 100
    assert (len(script.jobs), script.active) == (1, "crn:paid")


@pytest.mark.parametrize("kind", [IBMExecutor, NoisyMPS])
def test_a_compiled_circuit_over_a_dead_coupler_is_refused(kind):
    backend, circuit = FakeTorino(), QuantumCircuit(2)
    circuit.ry(0.4, [0, 1])
    circuit.cz(0, 1)
    compiled = transpile(circuit, backend, initial_layout=[15, 19], optimization_level=0)
    with pytest.raises(CDRError, match=r"cz on qubits \[15, 19\] of fake_torino is out of order"):
        Mitigator(kind(backend)).plan(compiled, "XZ")


@pytest.mark.parametrize(("gate", "places", "named"), [("cz", [(1, 2), (2, 1)], "1-2 "), ("sx", [(1,)], "0-1, 1-2 ")])
def test_couplers_that_were_left_out_are_named_where_they_split_the_device(gate, places, named):
    backend = GenericBackendV2(5, ["rz", "sx", "x", "cz"], coupling_map=CouplingMap.from_line(5), seed=1)
    for qubits in places:
        backend.target.update_instruction_properties(gate, qubits, InstructionProperties(68e-9, 1.0))
    chain = QuantumCircuit(4)
    chain.rxx(0.3, [0, 1, 2], [1, 2, 3])
    with pytest.raises(CDRError, match=f"couplers {named}were left out.*At most 3 qubits"):
        Mitigator(backend, shorten=False).plan(chain, "IIIZ")
