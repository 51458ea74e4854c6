"""Who pays for a job, and what is checked before the first one goes out."""

import pytest
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from cdrframework import CDRError, CDRWarning, Mitigator, mitigate
from cdrplugins.executors import IBMExecutor
from cdrplugins.executors.devices import runtime_route
from cdrplugins.executors.devices.provider_errors import is_about_size
from tests.cdrplugins.executors.devices.ibm_account import Account
from tests.cdrplugins.executors.devices.stand_ins import FEW, requests_of, send
from tests.cdrplugins.executors.devices.test_rzz_routes import NATIVE, kicked

MEMORY = {"status": "Failed", "reason_code": 6073, "reason": "The size of the job exceeds the memory limits"}
CHOSEN = ["crn:chosen"]


def test_the_backends_own_instance_pays_in_every_mode():
    account = Account()
    send(account.backend, requests_of([100]))
    assert not any(client.create_session.called for client in account.clients.values())
    send(Batch(account.backend), requests_of([100]))
    with Batch(account.backend):
        send(account.backend, requests_of([100]))
    assert [job.instance for job in account.jobs] == CHOSEN * 3
    assert [job.session for job in account.jobs] == [None, "held", "held"]


@pytest.mark.parametrize("has_its_id", [True, False])
def test_a_stored_job_in_the_default_instance_is_found_past_one_that_may_not_be_read(has_its_id):
    account = Account(("crn:default", "crn:theirs", "crn:chosen"))
    (note,) = (notes := send(account.backend, requests_of([100]))).values()
    account.jobs[0].instance, note["job_id"] = "crn:default", "0" if has_its_id else None
    theirs = account.clients["crn:theirs"]
    theirs.jobs_get.side_effect = theirs.job_get.side_effect = RequestsApiError("Forbidden", 403)
    account.service._active_api_client = theirs
    assert [note["job_id"] for note in send(account.backend, requests_of([100]), notes).values()] == ["0"]
    assert len(account.jobs) == 1


@pytest.mark.parametrize(
    ("instance", "status", "sent"), [("crn:default", 403, 2), ("crn:default", 503, 1), ("crn:chosen", 403, 1)]
)
def test_a_job_is_sent_again_only_if_it_cannot_be_in_an_instance_that_gave_no_answer(instance, status, sent):
    account = Account()
    account.clients[instance].jobs_get.side_effect = RequestsApiError("no answer", status)
    (submit := account.clients["crn:chosen"].program_run).side_effect = [
        RequestsApiError("Too Many Requests", 429),
        RequestsApiError("Bad Request", 400),
    ]
    with pytest.raises(CDRError, match="Could not submit" if sent == 2 else "Could not look for"):
        send(account.backend, requests_of([100]))
    assert (submit.call_count, account.service.active_instance()) == (sent, "crn:chosen")


@pytest.mark.parametrize("has_rzz", [True, False])
def test_a_device_by_name_has_its_rzz_and_its_runs_keep_their_names(monkeypatch, has_rzz):
    account = Account(has_rzz=has_rzz)
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: account.service)
    by_name = IBMExecutor("ibm_manila")
    compiled = by_name.compile_with_rzz(kicked())
    assert (compiled.count_ops()["rzz"] == 2) if has_rzz else compiled is None
    assert by_name.fingerprint() == IBMExecutor(account.service.backend("ibm_manila"), dry_run=False).fingerprint()


def test_jobs_keep_a_time_limit_on_a_device_with_a_fast_reset():
    account = Account(default_rep_delay=1.0)
    executor, requests = IBMExecutor(account.backend, options={"max_execution_time": 6}), requests_of([50_000] * 12)
    send(executor, requests)

    def billed(job):
        """As a user of ibm_phoenix was."""
        durations = (item.size() * item.circuit.estimate_duration(account.backend.target) for item in job.program.items)
        return 3 + job.program.shots * sum(durations) + (1e-6 + 6.5e-6) * job.executions

    assert 4.5 < max(map(billed, account.jobs)) < 6
    assert executor.qpu_seconds(requests) == pytest.approx(sum(billed(job) - 1 for job in account.jobs), rel=0.01)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Error code 6073; an error occurred", True),
        ("The size of the job exceeds the memory limits", True),
        ("Error code 5302; Failed to publish job: nats: maximum payload exceeded", True),
        ("TooManyGates", True),
        ("TooLongPredictedExecutionTime", True),
        ("429 Too Many Requests", False),
        ("QuotaExhaustedError: the usage limit is exceeded", False),
    ],
)
def test_the_providers_words_for_a_job_that_is_too_large(message, expected):
    assert is_about_size(message) == expected


def test_the_bytes_of_the_samplers_own_twirling_are_counted(monkeypatch):
    monkeypatch.setattr(runtime_route, "_MOST_BYTES", 100_000)
    account = Account()
    send(IBMExecutor(account.backend, options={"twirling": {"enable_gates": True}}), requests_of([64] * 8))
    sizes = [job.bytes for job in account.jobs]
    assert 40_000 < max(sizes) < 100_000 < sum(sizes)


@pytest.mark.parametrize(
    ("usage", "is_sent"),
    [
        ({"usage_limit_seconds": 600}, False),
        ({"usage_limit_seconds": 610}, True),
        ({"usage_allocation_seconds": 600}, True),
    ],
)
def test_a_run_needs_the_time_for_all_its_jobs_and_not_only_for_its_tuning(usage, is_sent):
    """40000 shots take 11 s, and each of three jobs 2 s. The tuning by itself would fit."""
    account = Account(has_rzz=True)
    account.clients["crn:chosen"].cloud_usage.return_value = usage | {"usage_consumed_seconds": 590}
    with pytest.raises(CDRError, match="live on" if is_sent else "about 17 s of QPU time.* has 10 s left"):
        mitigate(kicked(), "ZX", IBMExecutor(account.backend, timeout=0), **NATIVE)
    assert len(account.jobs) == is_sent


@pytest.mark.parametrize("first", [NATIVE, FEW | {"generator": "mcmc"}], ids=["tuning", "probes"])
def test_nothing_is_paid_for_a_run_whose_folded_circuits_are_too_long(monkeypatch, first):
    monkeypatch.setattr(runtime_route, "_MOST_ENTANGLERS", 40)
    account = Account(has_rzz=True)
    with pytest.raises(CDRError, match="limit is 32 entanglers"):
        mitigate(kicked(), "ZX", IBMExecutor(account.backend, timeout=0), **first, noise_scales=(1, 21))
    assert not account.jobs


def test_all_jobs_are_tried_on_the_mock_first_and_only_once():
    account = Account(with_mock=CHOSEN)
    executor = IBMExecutor(account.backend, max_executions=300)
    for _ in range(2):
        notes = send(executor, requests_of([100] * 4))
    sent = [(job.backend.partition("_")[0], job.executions) for job in account.jobs]
    assert sent == [("mock", 300), ("mock", 100), *[("ibm", 300), ("ibm", 100)] * 2]
    assert {job.instance for job in account.jobs} == set(CHOSEN)
    assert [note["job_id"] for note in notes.values()] == ["4", "5"]
    assert not any(tag.startswith("cdr-") for job in account.on("mock_manila") for tag in job.tags)


def test_no_dry_run_in_a_session_or_a_plan_or_where_it_is_turned_off():
    account = Account(with_mock=CHOSEN)
    Mitigator(account.backend, **FEW).plan(kicked(), "ZX")
    send(Session(account.backend), requests_of([100]))
    with Session(account.backend):
        send(account.backend, requests_of([100]))
    send(IBMExecutor(account.backend, dry_run=False), requests_of([100]))
    with Batch(account.backend):
        send(account.backend, requests_of([100]))
    assert [job.session for job in account.on("mock_manila")] == [None]
    assert [job.session for job in account.on("ibm_manila")] == ["held", "held", None, "held"]


@pytest.mark.parametrize("limit", ["memory", "time"])
def test_jobs_that_the_mock_finds_too_large_are_halved_before_any_is_paid_for(limit):
    account = Account(with_mock=CHOSEN)
    if limit == "memory":
        account.verdict = lambda job: MEMORY if job.executions > 200 else {"status": "Completed"}
    else:
        account.billed = lambda job: job.executions / 4
    send(IBMExecutor(account.backend, options={"max_execution_time": 60}), requests_of([100] * 8))
    assert [job.executions for job in account.on("ibm_manila")] == [200] * 4


@pytest.mark.parametrize(
    ("state", "message"),
    [(MEMORY, "6073.*shorter circuit"), ({"status": "Failed", "reason": "a bad delay"}, "a bad delay.*dry_run=False")],
)
def test_a_main_job_that_fails_its_dry_run_stops_the_tuning_too(state, message):
    account = Account(with_mock=CHOSEN, has_rzz=True)
    account.verdict = lambda job: state if job.executions > 2000 else {"status": "Completed"}
    with pytest.raises(CDRError, match=message):
        mitigate(kicked(), "ZX", IBMExecutor(account.backend, timeout=0), **NATIVE)
    assert not account.on("ibm_manila")


def test_a_mock_that_is_slow_or_out_of_reach_holds_nothing_up(caplog):
    account = Account(with_mock=CHOSEN)
    account.verdict = lambda job: {"status": "Queued"}
    send(IBMExecutor(account.backend, timeout=0), requests_of([100]))
    account.clients["crn:chosen"].job_cancel.assert_called_once_with("0")
    account.verdict = lambda job: (_ for _ in ()).throw(RequestsApiError("Bad Gateway", 502))
    send(account.backend, requests_of([100]))
    assert len(account.on("ibm_manila")) == caplog.text.count("gave no verdict") == 2


def test_a_mock_as_the_device_gets_a_warning():
    mock = Account(with_mock=CHOSEN).service.backend("mock_manila", instance="crn:chosen")
    with pytest.warns(CDRWarning, match="random bits"):
        Mitigator(mock, **FEW).plan(kicked(), "ZX")
