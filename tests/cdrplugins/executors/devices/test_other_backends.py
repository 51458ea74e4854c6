import json

import numpy as np
import pytest
from qiskit.providers import JobStatus

from cdrframework import CDRError, CDRWarning, Mitigator, mitigate
from cdrframework.store.fingerprint import digest
from cdrplugins.executors import IBMExecutor, NoisyMPS
from tests.cdrplugins.executors.devices.stand_ins import FEW, Elsewhere, measured_by, requests_of
from tests.references import OBSERVABLE, exact, small_circuit


class Finding(Elsewhere):
    def retrieve_job(self, job_id):
        return self.jobs[int(job_id)]

    def run(self, circuits, shots, verbatim=False):
        job = super().run(circuits, shots, verbatim)
        job.state = JobStatus.QUEUED
        return job


def test_limits_are_kept_and_options_passed_on():
    backend = Elsewhere(max_circuits=3, max_shots=700)
    executor = IBMExecutor(backend, run_options={"priority": "low"})
    result = mitigate(small_circuit(), OBSERVABLE, executor, shots=30_000, **FEW)
    assert result.shots == backend.shots > 29_000
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=0.06)
    assert all(options == {"verbatim": True, "priority": "low"} for _, _, options in backend.calls)
    assert not any("compile" in warning for warning in result.warnings)


def test_a_backend_that_may_recompile_warns_before_spending_and_in_the_result():
    class Silent(Elsewhere):
        def run(self, circuits, shots):
            return super().run(circuits, shots)

    for executor in (IBMExecutor(Silent()), IBMExecutor(Elsewhere(), run_options={"verbatim": False})):
        with pytest.warns(CDRWarning, match="cancels folds"):
            Mitigator(executor, shots=1000, **FEW).plan(small_circuit(), "IIZ")
        assert not executor.backend.calls
        with pytest.warns(CDRWarning):
            assert "cancels folds" in mitigate(small_circuit(), "IIZ", executor, shots=1000, **FEW).warnings[0]


def test_running_jobs_are_found_again():
    backend, notes, requests = Finding(max_circuits=2), {}, requests_of([50] * 6)
    with pytest.raises(CDRError, match="live on: 0, 1, 2"):
        measured_by(IBMExecutor(backend, timeout=0), requests, notes)
    for job in backend.jobs:
        job.state = JobStatus.DONE
    assert len(measured_by(IBMExecutor(backend), requests, notes)) == 6
    assert backend.shots == 300


def test_without_retrieval_what_has_ended_is_kept_even_of_half_a_request():
    backend, notes, delivered = Elsewhere(max_circuits=2, max_shots=100, dies_at=2), {}, {}
    requests = requests_of([100, 700, 100])
    with pytest.raises(CDRError, match="the line is down"):
        measured_by(IBMExecutor(backend), requests, notes, delivered)
    backend.dies_at = None
    measured_by(IBMExecutor(backend), requests, json.loads(json.dumps(notes)), delivered)
    assert [delivered[request.key].shots for request in requests] == [100, 700, 100]
    assert backend.shots == 900
    ones = sum(
        count * (key[0] == "1") for job in backend.jobs for c in job.counts for key, count in c.items() if key[1:]
    )
    assert np.unpackbits(delivered["0/1"].packed_bits[1]).sum() == ones > 0


def test_a_circuit_that_failed_among_others_is_the_only_one_repeated():
    class Patchy(Elsewhere):
        def run(self, circuits, shots, verbatim=False):
            job = super().run(circuits, shots)
            if len(circuits) > 1:
                job.counts[1] = None
            return job

    backend, notes, delivered = Patchy(), {}, {}
    with pytest.raises(CDRError, match="nothing for 1 of its circuits"):
        measured_by(IBMExecutor(backend), requests_of([50] * 4), notes, delivered)
    assert len(measured_by(IBMExecutor(backend), requests_of([50] * 4), notes, delivered)) == 4
    assert backend.shots == 250


@pytest.mark.parametrize(
    ("backend", "options", "message"),
    [
        (Elsewhere(), {"run_options": {"shots": 5}}, "Leave shots out"),
        (Elsewhere(), {"run_options": "fast"}, "must be a dict"),
        (Elsewhere(), {"idle_noise": True}, "fake devices"),
        ("fake_manila", {"run_options": {"a": 1}}, "other providers"),
    ],
)
def test_options_that_would_be_ignored_are_refused(backend, options, message):
    with pytest.raises(CDRError, match=message):
        IBMExecutor(backend, **options)


def test_the_samplers_options_are_not_ignored_in_silence():
    with pytest.warns(CDRWarning, match="as run_options"):
        IBMExecutor(Elsewhere(), options={"twirling": {"enable_gates": True}})


def test_options_that_change_the_data_rename_the_run():
    choices = [{}, {"idle_noise": True}, {"idle_noise": True, "decoupling": False}]
    executors = [kind("fake_manila", **options) for kind in (IBMExecutor, NoisyMPS) for options in choices]
    executors += [IBMExecutor(Elsewhere(), run_options=options) for options in (None, {"a": 1}, {"a": 2})]
    assert len({digest(one.fingerprint()) for one in executors}) == len(executors)
