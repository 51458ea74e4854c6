"""Stores that a release wrote open, refit, and resume without paying again."""

import json
import shutil
from pathlib import Path

import pytest
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, NoisyExecutor, list_runs, load_run, mitigate, mitigate_data
from cdrframework.store.files import Document, read_document, write_document
from cdrplugins.executors import NoisyMPS
from tests.references import exact
from tests.release import calls
from tests.release.later_calls import LATER_CALLS
from tests.release.service import RecordingService

RELEASES = sorted(Path(__file__).parent.glob("*/stores.zip"))
BEFORE_FORMAT_3 = [path for path in RELEASES if path.parent.name in ("7483eda", "d8f45ba")]
every_call = pytest.mark.parametrize(
    ("way_in", "executor"), [(way_in, executor) for way_in in calls.WAYS_IN for executor in calls.EXECUTORS]
)


def of_releases(paths):
    return pytest.mark.parametrize("stores", paths, indirect=True, ids=lambda path: path.parent.name)


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def stores(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / "stores")
    return tmp_path / "stores"


@pytest.fixture
def ordered(monkeypatch):
    """The keys of all that functions and simulations are asked to measure."""
    keys = []
    for owner in (NoisyExecutor, NoisyMPS):

        def run(self, order, original=owner.run):
            keys.extend(request.key for request in order.requests)
            original(self, order)

        monkeypatch.setattr(owner, "run", run)
    return keys


def expected_of(folder):
    return json.loads((folder / "expected.json").read_text())


def is_by_the_twin(result):
    return "classical_value" in result.diagnostics


def assert_as_released(results, expected):
    """A line's value stays as it was. The twin's model may improve, within the interval that the release gave."""
    for result, released in zip(results, expected["results"], strict=True):
        room = released["interval"][1] - released["value"] if is_by_the_twin(result) else 0
        assert result.value == pytest.approx(released["value"], abs=1e-9 + room / 2)
        assert result.shots == released["shots"]


@every_call
def test_a_finished_run_opens_and_refits(stores, way_in, executor):
    folder = stores / f"{way_in}-{executor}"
    run, expected = load_run(folder / "finished"), expected_of(folder)
    assert [one.value for one in run.results] == [one["value"] for one in expected["results"]]
    assert [list(one.interval) for one in run.results] == [one["interval"] for one in expected["results"]]
    assert_as_released(run.refit("twin" if is_by_the_twin(run.results[0]) else "calibration").results, expected)
    assert [one.value for one in run.refit("linear").results] == pytest.approx(expected["linear"], abs=1e-9)
    if way_in == "solve":
        assert run.solution.instances[0].mitigated == pytest.approx(sum(one.value for one in run.results))


@every_call
@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_the_same_call_pays_only_for_what_is_missing(stores, ordered, way_in, executor, state):
    folder = stores / f"{way_in}-{executor}"
    expected, whole = expected_of(folder), set(load_run(folder / "finished").measurements)
    service = RecordingService(expected["submissions"], fates={job: ["Completed"] for job in range(9)})
    options = calls.options_of(executor) | {"store": folder / state}
    results = calls.WAYS_IN[way_in](calls.executor_of(executor, service), options)

    assert_as_released(results, expected)
    assert len(list((folder / state / "runs").iterdir())) == 1
    assert set(load_run(folder / state).measurements) == whole
    assert len(service.submissions) == len(expected["submissions"])
    if state == "finished" or executor == "ibm":
        assert not ordered
    else:
        assert 0 < len(ordered) < 2 / 3 * len(whole)


def test_a_release_ran_its_circuits_as_written_and_so_answers_a_call_that_asks_for_that(stores, ordered):
    folder = stores / "mitigate-simulation"
    options = calls.options_of("simulation") | {"store": folder / "finished", "shorten": False, "copies": 1}
    assert_as_released(calls.WAYS_IN["mitigate"](calls.executor_of("simulation", None), options), expected_of(folder))
    assert not ordered
    more = options | {"top_up": True, "shots": 2 * options["shots"]}
    (topped_up,) = calls.WAYS_IN["mitigate"](calls.executor_of("simulation", None), more)
    assert topped_up.diagnostics["rounds"] == 2


@pytest.mark.parametrize(
    ("state", "first", "second", "more"),
    [
        ("finished", "tuned", None, {}),
        ("unfinished", "tuned", "retuned", {}),
        ("finished", None, "tuned", {}),
        ("finished", "tuned", None, {"top_up": True, "shots": 3600}),
    ],
)
@of_releases(BEFORE_FORMAT_3)
def test_a_run_that_names_no_calibration_goes_to_the_first_that_asks(stores, state, first, second, more):
    """The releases stored a run on any calibration just as they did these."""
    folder = stores / "mitigate-ibm"
    expected = expected_of(folder)
    service = RecordingService(expected["submissions"], fates={job: ["Completed"] for job in range(30)})

    def paid_on(calibration):
        service.backend._calibration_id, before = calibration, service.executions
        options = calls.options_of("ibm") | {"store": folder / state} | more
        (result,) = calls.by_mitigate(calls.executor_of("ibm", service), options)
        return service.executions - before, result.shots

    paid, shots = paid_on(first)
    assert paid == shots - expected["results"][0]["shots"]
    paid, shots = paid_on(second)
    assert paid == shots
    assert paid_on(first)[0] == paid_on(second)[0] == 0


def test_the_same_command_pays_nothing(stores, ordered, tmp_path):
    store = stores / "command" / "finished"
    assert calls.by_command(tmp_path, store) == pytest.approx(expected_of(stores / "command"), abs=1e-3)
    assert not ordered
    assert len(list_runs(store)) == 1


@pytest.mark.parametrize("kind", LATER_CALLS)
@of_releases([path for path in RELEASES if path not in BEFORE_FORMAT_3])
def test_the_later_kinds_of_run_open_and_pay_nothing(stores, ordered, kind):
    store, expected = stores / kind / "finished", expected_of(stores / kind)
    names = list_runs(store)
    stored = [result.value for name in names for result in load_run(store, name).results]
    assert sorted(stored) == sorted(result["value"] for result in expected["results"])
    assert_as_released(LATER_CALLS[kind](store), expected)
    assert not ordered
    assert list_runs(store) == names


@every_call
def test_a_finished_run_answers_a_new_observable(stores, way_in, executor):
    """Z on qubit 1 was never asked for, and only bits show it."""
    observable = SparsePauliOp(["IZ" if executor == "function" else "ZI", "XI"], [1.0, -2.0])
    data = load_run(stores / f"{way_in}-{executor}" / "finished").data
    table = mitigate_data(data, observable)
    angles = {"mitigate": [0.4], "solve": [0.4, 0.7], "estimator": [0.4, 0.45]}[way_in]
    truths = [exact(calls.circuit_at(angle), observable) for angle in angles]
    assert table.values.ravel() == pytest.approx(truths, abs=3 * table.stds.max())
    if executor != "function":
        in_z, in_x = (data.counts(0, basis) for basis in ("ZZ", "XZ"))
        z, x = (sum((-1) ** int(key[0]) * n for key, n in by.items()) / sum(by.values()) for by in (in_z, in_x))
        assert table.noisy[0, 0] == pytest.approx(z - 2 * x)
    with pytest.raises(CDRError, match="No setting measured the term Y0"):
        mitigate_data(data, "IY")


def as_format_3(store):
    """Its designs had the terms on the wires, and did not say where each qubit is."""
    (path,) = store.glob("runs/*/circuits/0/design.npz")
    content, arrays = read_document(path)
    wires = content.pop("qubits")["wires"]
    placed = SparsePauliOp(content["labels"]).apply_layout(wires, content["num_qubits"]).paulis.to_labels()
    write_document(path, Document(content | {"placed_labels": placed}, arrays))


def test_qubits_that_an_old_store_cannot_tell_apart_are_not_guessed_and_the_same_call_tells(tmp_path, ordered):
    def call():
        return mitigate(calls.circuit_at(0.4), "ZZ", NoisyMPS("fake_manila", layout=(3, 2)), seed=1, store=tmp_path)

    first = mitigate_data(call().data, "IZ").values
    as_format_3(tmp_path), ordered.clear()
    with pytest.raises(CDRError, match=r"which of the qubits \[0, 1\] is which.*Make the same call again"):
        mitigate_data(load_run(tmp_path).data, "IZ")
    call()
    assert mitigate_data(load_run(tmp_path).data, "IZ").values == first and not ordered


def test_where_they_look_unmoved_they_are_taken_so_with_a_warning(tmp_path):
    first = mitigate_data(mitigate(calls.circuit_at(0.4), "ZZ", "noisy-mps", seed=1, store=tmp_path).data, "IZ")
    as_format_3(tmp_path)
    table = mitigate_data(load_run(tmp_path).data, "IZ")
    assert table.values == first.values and "taken to be unmoved" in table.warnings[0] and not first.warnings
