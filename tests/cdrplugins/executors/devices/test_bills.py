"""On each provider's mock, the plan is what is sent, and an interruption costs nothing."""

import json

import numpy as np
import pytest
from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from cdrframework import CountsNeeded, Mitigator
from cdrplugins.executors import CountsExecutor, FileExecutor, IBMExecutor, SamplerExecutor
from tests.cdrplugins.executors.devices.interrupting import assert_survives_every_interruption
from tests.cdrplugins.executors.devices.ionq_cloud import Cloud, backend_of
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW, Elsewhere, counts_of
from tests.references import OBSERVABLE, Sampling, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")


def ibm(step, monkeypatch, **options):
    script = ScriptedService(fates={job: ["Completed"] for job in range(9)})
    script._step = step

    def jobs():
        programs = (job.program for job in script.jobs.values())
        return [[one.shots] * sum(item.size() for item in one.items) for one in programs]

    return IBMExecutor(script.backend, **options), jobs


def ionq(step, monkeypatch):
    cloud = Cloud().install(monkeypatch)
    cloud.step = step
    executor = IBMExecutor(backend_of("ionq_qpu.aria-1"))
    return executor, lambda: [[job["shots"]] * len(job["input"].get("circuits", [None])) for job in cloud.jobs]


def without_retrieval(step, monkeypatch):
    class Stepping(Elsewhere):
        def run(self, circuits, shots, verbatim=False):
            step("submit")
            job = super().run(circuits, shots)
            status, result = job.status, job.result
            job.status, job.result = (lambda: step("status") or status()), (lambda: step("fetch") or result())
            step("reply")
            return job

    backend = Stepping(max_circuits=20, max_shots=301)
    return IBMExecutor(backend), lambda: [[shots] * len(circuits) for circuits, shots, _ in backend.calls]


def sampler(step, monkeypatch):
    jobs = []

    class Recording(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            step("submit")
            jobs.append([shots] * sum(len(rows) for _, rows in pubs))
            job = StatevectorSampler(seed=np.random.default_rng(0)).run(pubs, shots=shots)
            step("reply")
            return job

    return SamplerExecutor(Recording(), max_executions=900), lambda: jobs


def function(step, monkeypatch):
    jobs = []

    def run(circuits, shots):
        step("submit")
        jobs.append([shots] * len(circuits))
        step("reply")
        return [counts_of(circuit, shots, np.random.default_rng(0)) for circuit in circuits]

    return CountsExecutor(run, max_circuits=20, max_shots=301, name="counts"), lambda: jobs


def assert_planned(plan, jobs):
    assert (plan.jobs, plan.sent_circuits, plan.shots) == (len(jobs), sum(map(len, jobs)), sum(map(sum, jobs)))
    assert f"{plan.jobs:,}, with {plan.sent_circuits:,} circuits" in str(plan)


@pytest.mark.parametrize("provider", [ibm, ionq, without_retrieval, sampler, function])
def test_the_plan_has_the_jobs_circuits_and_shots_that_are_sent(provider, monkeypatch):
    executor, jobs = provider(lambda call: None, monkeypatch)
    mitigator = Mitigator(executor, shots=4001, twirls=4, ansatz="calibration", seed=1)
    plan = mitigator.plan(small_circuit(), OBSERVABLE)
    assert not jobs()
    assert mitigator.mitigate(small_circuit(), OBSERVABLE).shots == plan.shots
    assert_planned(plan, jobs())


def test_the_plan_of_a_default_run_has_the_circuits_that_are_written_to_files(tmp_path):
    mitigator = Mitigator(FileExecutor(tmp_path, format="qpy"), shots=4000, store=tmp_path, seed=1)
    plan = mitigator.plan(small_circuit(), "ZIZ")
    with pytest.raises(CountsNeeded) as needed:
        mitigator.mitigate(small_circuit(), "ZIZ")
    manifest = json.loads((needed.value.folder / "manifest.json").read_text())
    assert_planned(plan, [[entry["shots"] for entry in manifest["circuits"]]])


def test_the_plan_knows_what_the_runtimes_twirling_leaves_unspent(monkeypatch):
    executor, jobs = ibm(lambda call: None, monkeypatch, options={"twirling": {"enable_measure": True}})
    mitigator = Mitigator(executor, shots_per_circuit=131, **FEW)
    plan = mitigator.plan(small_circuit(), "IIZ")
    mitigator.mitigate(small_circuit(), "IIZ")
    assert plan.shots == sum(map(sum, jobs())) == 129 * plan.sent_circuits


def test_a_plan_gives_no_jobs_that_it_cannot_know(monkeypatch):
    executor, _ = function(lambda call: None, monkeypatch)
    for one, options in ((Sampling(), {}), (executor, {"precision": 0.1}), (executor, {"generator": "mcmc"})):
        assert Mitigator(one, ansatz="linear", **options).plan(small_circuit(), "IIZ").jobs is None


@pytest.mark.parametrize(
    ("provider", "unrecoverable"),
    [(ibm, ()), (ionq, ()), (without_retrieval, ["reply"]), (sampler, ["reply"]), (function, ["reply"])],
)
def test_no_interruption_loses_a_job(provider, unrecoverable, tmp_path, monkeypatch):
    def connect(step):
        executor, jobs = provider(step, monkeypatch)
        return executor, lambda: sum(map(sum, jobs()))

    assert_survives_every_interruption(connect, tmp_path, monkeypatch, unrecoverable)
