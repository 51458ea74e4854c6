import re
import shutil

import pytest

from cdrframework import CDRError, CDREstimator, Mitigator, list_runs, mitigate
from cdrplugins.executors import FunctionExecutor, NoisyMPS
from tests.references import OBSERVABLE, Depolarising, exact, small_circuit
from tests.release import calls
from tests.release.test_stores import RELEASES

OPTIONS = {"shots": 2000, "ansatz": "calibration", "twirls": 0}


def timed(started, fails_at=None):
    device = Depolarising(fails_at=fails_at)
    device.started = started
    return device


def run(executor, store, **options):
    return mitigate(small_circuit(), OBSERVABLE, executor, store=store, **OPTIONS | options)


def way_on(stop):
    return re.search(r"by giving (\S+) as the store", str(stop.value))[1]


@pytest.fixture
def dying(tmp_path):
    device = timed(1.5, fails_at=7)
    with pytest.raises(ConnectionError):
        run(device, tmp_path)
    return device


def test_a_changed_timer_stops_the_call_and_the_run_can_be_taken_up(tmp_path, dying):
    healthy = timed(2.5)
    with pytest.raises(CDRError, match=r"Nothing was spent.*take that run up.*start anew") as stop:
        run(healthy, tmp_path)
    assert (healthy.calls, len(list(tmp_path.glob("runs/*")))) == ([], 1)
    plan = Mitigator(healthy, store=way_on(stop), **OPTIONS).plan(small_circuit(), OBSERVABLE)
    assert plan.stored_shots == dying.shots
    result = run(healthy, way_on(stop))
    assert result.shots == dying.shots + healthy.shots
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE))
    assert len(list_runs(tmp_path)) == 1


def test_what_is_surely_another_call_goes_ahead_and_cannot_take_the_run_up(tmp_path, dying):
    (folder,) = tmp_path.glob("runs/*")
    for executor, options in [
        (timed(2.5), {"seed": 3}),
        (FunctionExecutor(timed(2.5), name="new"), {}),
        (NoisyMPS(), {}),
    ]:
        with pytest.raises(CDRError, match="is another call"):
            run(executor, folder, **options)
        run(executor, tmp_path, **options)
    assert len(list_runs(tmp_path)) == 3
    with pytest.raises(CDRError, match="has no run 'typo'"):
        run(timed(2.5), tmp_path / "runs" / "typo")


def test_a_run_that_spent_nothing_stops_nobody(tmp_path):
    with pytest.raises(ConnectionError):
        run(timed(1.5, fails_at=0), tmp_path)
    run(timed(2.5), tmp_path)


def test_an_optimiser_stops_at_its_first_call_and_then_replays_all_of_them(tmp_path):
    def program(device, store):
        estimator = CDREstimator(device, store=store, **OPTIONS)
        return sum(
            estimator.run([(small_circuit(angle), "IIZ")]).result().metadata["shots"] for angle in (0.3, 0.4, 0.5)
        )

    whole = timed(0.5)
    program(whole, None)
    dying, healthy = timed(1.5, fails_at=len(whole.calls) // 2), timed(2.5)
    with pytest.raises(ConnectionError):
        program(dying, tmp_path)
    with pytest.raises(CDRError, match="unfinished run") as stop:
        program(healthy, tmp_path)
    assert not healthy.calls
    assert program(healthy, way_on(stop)) == dying.shots + healthy.shots


def test_a_released_run_is_taken_up_too(tmp_path):
    shutil.unpack_archive(RELEASES[0], tmp_path)
    store, device = tmp_path / "mitigate-function" / "unfinished", calls.Damped()
    device.started = 2.5
    with pytest.raises(CDRError, match="unfinished run") as stop:
        calls.by_mitigate(device, {"shots": 2400, "store": store})
    calls.by_mitigate(device, {"shots": 2400, "store": way_on(stop)})
    assert list_runs(store) == [path.name for path in store.glob("runs/*")]


def test_a_run_stays_taken_up_where_the_circuit_names_the_executors_qubits(tmp_path):
    cirq = pytest.importorskip("cirq")
    qubit = cirq.GridQubit(0, 0)
    call = cirq.Circuit(cirq.ry(0.4)(qubit)), cirq.PauliSum.wrap(cirq.Z(qubit)), cirq.Simulator(seed=1)
    mitigate(*call, shots=500, store=tmp_path)
    (folder,) = tmp_path.glob("runs/*")
    with pytest.raises(CDRError, match="another call"):
        mitigate(*call, shots=600, store=folder)
