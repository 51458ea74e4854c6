"""A table in another order has the stored shots. Its values are compared by name with the state vector's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, Mitigator, list_runs, load_run, mitigate_many
from cdrplugins.executors import FunctionExecutor
from tests.references import Depolarising, exact, small_circuit

CIRCUITS = {"first": small_circuit(0.2), "second": small_circuit(0.9), "again": small_circuit(0.2)}
OBSERVABLES = {"z": "IIZ", "sum": SparsePauliOp(["ZZI", "IIZ"], [1, -0.5]), "zz": "ZZI"}
QUICK = {"ansatz": "calibration", "twirls": 0, "noise_scales": (1,), "shots": 1000}
BACKWARDS = list(CIRCUITS)[::-1], list(OBSERVABLES)[::-1]


def asked(rows=CIRCUITS, columns=OBSERVABLES):
    return {row: CIRCUITS[row] for row in rows}, {column: OBSERVABLES[column] for column in columns}


def table(device, store, *order, **options):
    return mitigate_many(*asked(*order), FunctionExecutor(device, name="device"), store=store, **QUICK | options)


def truths(rows, columns):
    return np.array([[exact(CIRCUITS[row], OBSERVABLES[column]) for column in columns] for row in rows])


@settings(max_examples=5)
@given(st.permutations(list(CIRCUITS)), st.permutations(list(OBSERVABLES)), st.sampled_from([1000, 3000]))
def test_any_order_builds_on_the_stored_shots(tmp_path_factory, rows, columns, shots):
    device, store = Depolarising(), tmp_path_factory.mktemp("store")
    table(device, store)
    later = table(device, store, rows, columns, shots=shots, top_up=shots > 1000)
    assert 0.9 * shots < later.shots == device.shots <= shots
    assert (later.circuits, later.observables) == (tuple(rows), tuple(columns))
    np.testing.assert_allclose(later.values, truths(rows, columns), atol=1e-6)
    stored = load_run(store, later.results[0][0].provenance["run"]).table
    np.testing.assert_allclose([stored.values, stored.stds], [later.values, later.stds])


def test_an_unfinished_run_goes_on_in_another_order(tmp_path):
    with pytest.raises(ConnectionError):
        table(device := Depolarising(fails_at=5), tmp_path)
    device.fails_at = None
    mitigator = Mitigator(FunctionExecutor(device, name="device"), store=tmp_path, **QUICK)
    assert mitigator.plan(*asked(*BACKWARDS)).stored_shots == device.shots > 0
    with pytest.raises(CDRError, match="is unfinished"):
        table(device, tmp_path, *BACKWARDS, shots=3000, top_up=True)
    resumed = table(device, tmp_path, *BACKWARDS)
    assert resumed.shots == device.shots and len(list_runs(tmp_path)) == 1
    np.testing.assert_allclose(resumed.values, truths(*BACKWARDS), atol=1e-6)


def test_a_changed_guess_at_the_executor_is_noticed_in_another_order(tmp_path):
    dying, healthy = Depolarising(fails_at=5), Depolarising()
    dying.started, healthy.started = 1.5, 2.5
    with pytest.raises(ConnectionError):
        mitigate_many(*asked(), dying, store=tmp_path, **QUICK)
    with pytest.raises(CDRError, match="take that run up"):
        mitigate_many(*asked(*BACKWARDS), healthy, store=tmp_path, **QUICK)
    taken_up = mitigate_many(*asked(*BACKWARDS), healthy, store=next(tmp_path.glob("runs/*")), **QUICK)
    assert taken_up.shots == dying.shots + healthy.shots


def test_references_keep_their_values_in_another_order(tmp_path):
    def with_a_reference(rows, columns):
        known = [exact(small_circuit(0.5), OBSERVABLES[column]) for column in columns]
        return table(device, tmp_path, rows, columns, references=[(small_circuit(0.5), known)])

    device = Depolarising()
    first, later = with_a_reference(CIRCUITS, OBSERVABLES), with_a_reference(*BACKWARDS)
    assert later.shots == device.shots
    known = [result.diagnostics["references"][0]["exact"] for result in later.results[0]]
    assert known == pytest.approx([exact(small_circuit(0.5), OBSERVABLES[column]) for column in later.observables])
    np.testing.assert_allclose(later.values, truths(*BACKWARDS), atol=1e-6)
    np.testing.assert_allclose(later.stds, first.stds[::-1, ::-1])


def test_a_reference_that_never_ran_does_not_rename_the_run(tmp_path):
    def kicked(angle):
        circuit = QuantumCircuit(3)
        circuit.rx(angle, 0)
        circuit.rzz(0, 0, 1)
        return circuit

    mitigator, circuits = Mitigator(Depolarising(), store=tmp_path, seed=1, **QUICK), [kicked(0), small_circuit()]
    for labels, values in ((["IIZ", "IZI"], [-1, 1]), (["IZI", "IIZ"], [1, -1])):
        mitigator.mitigate_many(circuits, labels, references=[(kicked(np.pi), values)])
    assert len(list_runs(tmp_path)) == 1
