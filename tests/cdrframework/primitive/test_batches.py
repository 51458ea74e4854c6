import tempfile
from pathlib import Path

import pytest
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, CDREstimator
from cdrplugins.executors import IBMExecutor
from cdrplugins.generators import MCMC
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW
from tests.references import exact, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning")
ANGLES = (0.4, 1.2)
PUBS = [[(small_circuit(angle), "IIZ")] for angle in ANGLES]
TRUTHS = [exact(small_circuit(angle), "IIZ") for angle in ANGLES]


def estimator_on(mode, **options):
    return CDREstimator(IBMExecutor(mode, timeout=5), shots=8000, **FEW | options)


def value_of(job):
    return float(job.result()[0].data.evs)


@pytest.mark.parametrize(("kind", "is_named", "is_stored"), [(Batch, 0, 0), (Batch, 1, 1), (Session, 1, 0)])
def test_jobs_are_submitted_inside_the_block_and_collected_after_it(tmp_path, kind, is_named, is_stored):
    script = ScriptedService(fates={0: ["Queued"], 1: ["Queued"]})
    with kind(script.backend) as mode:
        estimator = estimator_on(mode if is_named else script.backend, store=tmp_path if is_stored else None)
        jobs = [estimator.run(pubs) for pubs in PUBS]
        assert [job.others["session_id"] for job in script.jobs.values()] == ["held", "held"]
    assert not jobs[0].cancel()
    for job in script.jobs.values():
        job.states = ["Completed"]
    assert [value_of(job) for job in jobs[::-1]] == pytest.approx(TRUTHS[::-1], abs=0.08)
    assert len(script.jobs) == 2
    assert not list(Path(tempfile.gettempdir()).glob("cdr-batch-*"))


def test_a_generators_probes_stay_in_the_batch_too():
    script = ScriptedService()
    with Batch(script.backend):
        job = estimator_on(script.backend, generator=MCMC(max_steps=100, circuits=6)).run(PUBS[0])
    assert value_of(job) == pytest.approx(TRUTHS[0], abs=0.08)
    assert len(script.jobs) > 1
    assert all(job.others["session_id"] == "held" for job in script.jobs.values())


def test_a_session_reuses_fits_across_calls():
    script = ScriptedService()
    with Session(script.backend):
        estimator = estimator_on(script.backend, reuse_radius=0.1)
        first, second = (estimator.run([(small_circuit(angle), "IIZ")]).result() for angle in (0.4, 0.45))
    assert second.metadata["shots"] < 0.65 * first.metadata["shots"]
    assert script.executions == first.metadata["shots"] + second.metadata["shots"]


def test_a_failed_call_resumes_after_the_block_without_repeating_the_others():
    script = ScriptedService(fates={1: ["Failed"]})
    estimator = CDREstimator(IBMExecutor(script.backend, max_executions=4500), shots=8000, **FEW)
    with Batch(script.backend):
        job = estimator.run(PUBS[0])
    with pytest.raises(CDRError, match="job-1 failed"):
        job.result()
    result = estimator.run(PUBS[0]).result()
    del script.jobs["job-1"]
    assert script.executions == result.metadata["shots"]


def test_a_local_batch_is_collected_after_the_block():
    with Batch(FakeManilaV2()) as batch:
        job = estimator_on(batch).run(PUBS[0])
    assert value_of(job) == pytest.approx(TRUTHS[0], abs=0.08)
