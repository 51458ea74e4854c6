import re

import pytest
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from cdrframework import CDRError, Mitigator, mitigate
from cdrplugins.executors import IBMExecutor
from tests.cdrplugins.executors.devices.scripted_service import Death, ScriptedService, http_error
from tests.references import OBSERVABLE, exact, small_circuit

TRUTH = exact(small_circuit(), OBSERVABLE)


def mitigator(script, store=None, mode=None, **options):
    executor = IBMExecutor(mode or script.backend, **{"retry_seconds": 0, "retries": 2, **options})
    return Mitigator(executor, shots=2400, seed=1, store=store, ansatz="calibration", twirls=0)


def run(script, store=None, **options):
    result = mitigator(script, store, **options).mitigate(small_circuit(), OBSERVABLE)
    assert result.value == pytest.approx(TRUTH, abs=0.2)
    return result


def test_one_job_with_a_parametrised_circuit_for_each_setting_and_the_users_options():
    script = ScriptedService()
    options = {"environment": {"job_tags": ["mine"]}, "max_execution_time": 300}
    plan = mitigator(script).plan(small_circuit(), OBSERVABLE)
    assert script.log == []
    result = run(script, options=options)
    (job,) = script.jobs.values()
    slots = [item.circuit.num_parameters for item in job.program.items]
    # The others are the chains that check the executor.
    assert set(slots) == {6, 1, 43} and slots.count(6) <= 9 and len(slots) - slots.count(6) <= 3
    assert (job.options["job_tags"][0], job.options["max_execution_time"]) == ("mine", 300)
    assert plan.shots == result.shots == script.executions


def test_jobs_keep_to_the_limit_and_are_all_submitted_before_any_wait():
    script = ScriptedService()
    run(script, max_executions=1000)
    assert 3 <= len(script.jobs) <= 4
    assert script.log[: 2 * len(script.jobs)] == ["submit", "reply"] * len(script.jobs)
    assert all(
        job.program.shots * sum(item.size() for item in job.program.items) <= 1000 for job in script.jobs.values()
    )


def test_the_shots_that_came_back_are_the_ones_counted():
    script = ScriptedService(shots_returned=0.6)
    assert run(script).shots == script.executions < 0.61 * 2400


@pytest.mark.parametrize("kind", [Batch, Session])
def test_the_users_batch_or_session_is_used_and_left_open(kind):
    script = ScriptedService()
    mode = kind(script.backend)
    run(script, mode=mode)
    assert script.jobs["job-0"].others["session_id"] == "held"
    assert not script.client.close_session.called


def test_a_name_goes_through_the_saved_account(monkeypatch):
    script = ScriptedService()
    script.service.backend.return_value = script.backend
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: script.service)
    run(script, mode="ibm_somewhere")
    script.service.backend.assert_called_once_with("ibm_somewhere", use_fractional_gates=None)


@pytest.mark.parametrize("call", ["submit", "reply", "status", "fetch"])
@pytest.mark.parametrize("fault", [http_error(503), RequestsApiError("too many", 429), ConnectionError("reset")])
def test_a_passing_fault_is_retried_without_a_second_job(call, fault):
    script = ScriptedService({call: [fault, fault]})
    assert run(script).shots == script.executions
    assert len(script.jobs) == 1


@pytest.mark.parametrize(("status", "attempts"), [(503, 3), (403, 1)])
def test_retries_are_bounded_and_a_refusal_is_not_retried(status, attempts):
    script = ScriptedService({"submit": [http_error(status)] * 9})
    with pytest.raises(CDRError, match="Could not submit"):
        run(script)
    assert script.log.count("submit") == attempts


def test_nothing_is_sent_again_while_it_is_unknown_whether_it_arrived(tmp_path):
    script = ScriptedService({"reply": [http_error(504)], "search": [ConnectionError("reset")] * 3})
    with pytest.raises(CDRError, match="Could not look for"):
        run(script, tmp_path)
    run(script, tmp_path)
    assert script.log.count("submit") == 1


@pytest.mark.parametrize(
    ("state", "message", "more"),
    [
        ("Failed", "failed.*cold fridge", [1]),
        ("Cancelled", "was cancelled", [1]),
        ("TooLong", "failed.*too long.*half", [2, 3]),
    ],
)
def test_a_failed_job_is_named_and_only_its_work_is_repeated(tmp_path, state, message, more):
    script = ScriptedService(fates={0: ["Queued", state]})
    with pytest.raises(CDRError, match=f"Job job-0 {message}"):
        run(script, tmp_path, max_executions=1000)
    before = len(script.jobs)
    assert len(list(tmp_path.rglob("measurements/*.npz"))) == before - 1 > 0
    result = run(script, tmp_path, max_executions=1000)
    assert len(script.jobs) - before in more
    del script.jobs["job-0"]
    assert script.executions == result.shots


@pytest.mark.parametrize("call", ["submit", "reply", "status", "fetch"])
@pytest.mark.parametrize("job", [0, 1])
def test_a_death_at_any_step_never_pays_twice(tmp_path, call, job):
    script = ScriptedService({call: [None] * job + [Death()]})
    with pytest.raises(Death):
        run(script, tmp_path, max_executions=1500)
    result = run(script, tmp_path, max_executions=1500)
    assert (len(script.jobs), script.executions) == (2, result.shots)
    script.log.clear()
    assert run(script, tmp_path).value == result.value
    assert script.log == []


@pytest.mark.parametrize(
    ("trouble", "message"),
    [({"fates": {0: ["Queued"]}}, "live on: job-0"), ({"fates": {0: ["Empty"]}}, "job-0 is done.*empty")],
)
def test_a_job_that_is_late_or_empty_is_collected_later_even_without_a_store(trouble, message):
    script = ScriptedService(**trouble)
    with pytest.raises(CDRError, match=message) as failure:
        run(script, timeout=0.05)
    script.jobs["job-0"].states = ["Completed"]
    run(script, re.search(r"saved in (\S+)\. ", failure.value.__notes__[0])[1])
    assert len(script.jobs) == 1


def test_a_recorded_job_that_cannot_be_found_is_not_paid_for_again(tmp_path):
    with pytest.raises(Death):
        run(ScriptedService({"status": [Death()]}), tmp_path)
    other_account = ScriptedService()
    with pytest.raises(CDRError, match=r"job-0.*Check the account"):
        run(other_account, tmp_path)
    assert not other_account.jobs


def test_a_new_calibration_does_not_move_a_run_to_other_qubits(tmp_path, monkeypatch):
    script = ScriptedService({"status": [Death()]})
    with pytest.raises(Death):
        run(script, tmp_path)
    monkeypatch.setattr(IBMExecutor, "compile", lambda self, circuit: pytest.fail("compiled again"))
    assert run(script, tmp_path).shots == script.executions


def test_the_runtimes_own_twirling_stays_within_the_budget():
    script = ScriptedService()
    executor = IBMExecutor(script.backend, options={"twirling": {"enable_measure": True}})
    result = mitigate(
        small_circuit(), "IIZ", executor, shots_per_circuit=131, generator="clifford-swap", ansatz="calibration", seed=1
    )
    assert result.shots == script.executions == 49 * 129
    assert result.value == pytest.approx(exact(small_circuit(), "IIZ"), abs=0.2)


def test_jobs_that_exist_are_collected_whatever_has_become_of_the_device(tmp_path):
    script = ScriptedService({"submit": [None, Death()]}, fates={0: ["Completed"]})
    with pytest.raises(Death):
        run(script, tmp_path, max_executions=1500)
    working = dict(script.backend.target["cx"])

    def calibrate(error):
        for pair, old in working.items():
            script.backend.target.update_instruction_properties("cx", pair, InstructionProperties(old.duration, error))

    calibrate(1.0)
    with pytest.raises(CDRError, match=r"rest of this run cannot be sent now.*out of order"):
        run(script, tmp_path, max_executions=1500)
    assert len(list(tmp_path.rglob("measurements/*.npz"))) == len(script.jobs) == 1
    calibrate(0.01)
    script.faults["status"] = [Death()]
    with pytest.raises(Death):
        run(script, tmp_path, max_executions=1500)
    calibrate(1.0)
    assert run(script, tmp_path, max_executions=1500).shots == script.executions


@pytest.mark.parametrize("calibrations", [(None, "tuned"), ("tuned", None), ("tuned", "retuned")])
def test_another_calibration_is_another_device(tmp_path, calibrations):
    script = ScriptedService({"status": [Death()]})
    script.backend._calibration_id = calibrations[0]
    with pytest.raises(Death):
        run(script, tmp_path)
    for calibration in (calibrations[1], *calibrations):
        script.backend._calibration_id = calibration
        run(script, tmp_path)
    assert tuple(job.others["calibration_id"] for job in script.jobs.values()) == calibrations


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_time_limit_is_read_where_the_runtime_reads_it():
    def jobs(**options):
        executor = IBMExecutor(ScriptedService().backend, options=options)
        return Mitigator(executor, shots=200_000, ansatz="linear").plan(small_circuit(), "ZZI").jobs

    assert jobs(environment={"max_execution_time": 10}) == jobs(max_execution_time=10) > 5
    assert jobs(environment={"max_execution_time": 10}, max_execution_time=1000) == 1


def test_the_devices_ranges_of_delays_and_of_shots_are_kept():
    script = ScriptedService()
    longest = script.backend.configuration().rep_delay_range[1]
    with pytest.raises(CDRError, match=r"takes a rep_delay from 0 to 0\.0005 seconds"):
        run(script, options={"execution": {"rep_delay": 2 * longest}})
    script.backend.configuration().max_shots = 20
    run(script, options={"execution": {"rep_delay": 5e-4}})
    assert max(job.program.shots for job in script.jobs.values()) <= 20
