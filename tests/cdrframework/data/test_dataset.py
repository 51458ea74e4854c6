"""A run's bit strings, and sums of datasets."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import CDRError, CDREstimator, CDRWarning, Dataset, load_run, mitigate, mitigate_data, mitigate_many
from cdrplugins.executors import NoisyMPS
from tests.own_counts import device, measured, pair
from tests.references import OBSERVABLE, Depolarising, Sampling, chain, exact, small_circuit

EVERY_Z = SparsePauliOp(["IIZ", "IZI", "ZII"])


def distance(counts, chances):
    shots = sum(counts.values())
    return sum(abs(counts.get(key, 0) / shots - chances.get(key, 0)) for key in {*counts, *chances}) / 2


def test_a_runs_counts_are_unfolded_untwirled_and_on_the_users_qubits(tmp_path):
    circuit = small_circuit()
    circuit.cx(0, 2)
    executor = NoisyMPS("fake_manila", alpha=0, layout=(4, 1, 2))
    result = mitigate(circuit, EVERY_Z, executor, noise_scales=(1, 3), shots=40_000, seed=1, store=tmp_path)
    counts = result.data.counts(0)
    assert distance(counts, Statevector(circuit).probabilities_dict()) < 0.02
    assert sum(counts.values()) == result.training.target_shots[0, 0] < result.data.shots == result.shots
    assert load_run(tmp_path).data.counts(0) == counts == pickle.loads(pickle.dumps(result)).data.counts(0)


def test_each_basis_has_its_counts_over_the_qubits_that_it_measured():
    data = mitigate(small_circuit(), OBSERVABLE, Sampling(0.0), shots=20_000, twirls=4, seed=1).data
    assert data.bases(0) == ("ZZZ", "XIX") and data.counts(0) == data.counts(0, "ZZZ")
    in_x = measured(small_circuit(), "XZX").remove_final_measurements(inplace=False)
    assert distance(data.counts(0, "XIX"), Statevector(in_x).probabilities_dict([0, 2])) < 0.03
    with pytest.raises(CDRError, match=r"'ZZZ', 'XIX'\. Give one of these"):
        data.counts(0, "YYY")
    with pytest.raises(CDRError, match=r"no circuit named 'a'\. Its names are 0"):
        data.counts("a")


def test_a_run_without_bit_strings_says_why():
    with pytest.raises(CDRError, match="only the mean of each term"):
        mitigate(small_circuit(), "IIZ", Depolarising(), shots=4000, seed=1).data.counts(0)
    with pytest.raises(CDRError, match="never run"):
        mitigate(QuantumCircuit(1), "Z", Depolarising()).data.counts(0)


def test_a_table_and_an_estimator_have_the_data_of_their_whole_call():
    table = mitigate_many({"a": chain(1), "b": chain(2), "c": chain(1)}, EVERY_Z, "noisy-mps", shots=20_000, seed=1)
    assert (table.data.names, table.data.shots) == (("a", "b", "c"), table.shots)
    assert table.data.counts("a") == table.data.counts("c") != table.data.counts("b")
    assert mitigate_data(table.data, EVERY_Z, ["c", "b", "a"]).values[::-1] == pytest.approx(table.values, abs=1e-12)
    estimator = CDREstimator("noisy-mps", shots=8000, seed=1)
    for _ in range(2):
        result = estimator.run([(chain(2), EVERY_Z)]).result()[0].metadata["results"].item()
    assert result.training.experiment.earlier
    assert mitigate_data(result.data, EVERY_Z).values.item() == pytest.approx(result.value, abs=1e-12)


def test_two_runs_of_one_circuit_add_up_to_a_smaller_error():
    first, second = (mitigate(chain(3), EVERY_Z, "noisy-mps", shots=20_000, seed=seed) for seed in (1, 2))
    data = first.data + second.data
    assert (data.names, data.shots) == ((0,), first.shots + second.shots)
    assert sum(data.counts(0).values()) == sum(sum(run.data.counts(0).values()) for run in (first, second))
    both = mitigate_data(data, EVERY_Z).results[0][0]
    assert min(first.value, second.value) < both.value < max(first.value, second.value)
    assert np.diff(both.interval) == pytest.approx(np.diff(first.interval) / 2**0.5, rel=0.15)


def test_runs_in_other_bases_answer_an_observable_together():
    in_z, in_x = (mitigate(chain(2), term, "noisy-mps", shots=40_000, seed=1) for term in ("IZZ", "XXI"))
    observable = SparsePauliOp(["IZZ", "XXI"], [2, -1])
    result = mitigate_data(in_z.data + in_x.data, observable).results[0][0]
    assert result.value == pytest.approx(2 * in_z.value - in_x.value)
    assert result.noisy == pytest.approx(2 * in_z.noisy - in_x.noisy)
    assert result.interval[0] < exact(chain(2), observable) < result.interval[1]
    apart = np.hypot(2 * np.diff(in_z.interval), np.diff(in_x.interval))
    assert np.diff(result.interval) == pytest.approx(apart, rel=0.05)


def test_numbered_circuits_are_numbered_on_and_a_name_means_one_circuit():
    first, second = (mitigate(chain(depth), "IIZ", "noisy-mps", shots=8000, seed=1) for depth in (1, 2))
    assert mitigate_data(first.data + second.data, "IIZ").values.ravel() == pytest.approx([first.value, second.value])
    shallow, deep = (Dataset.from_counts({"a": pair(chain(depth), device(), 10)}) for depth in (1, 2))
    with pytest.raises(CDRError, match="'a' stands for another circuit"):
        shallow + deep


def test_shots_that_both_datasets_hold_count_once(tmp_path):
    options = {"seed": 1, "store": tmp_path, "top_up": True}
    first, more = (mitigate(chain(2), "IIZ", "noisy-mps", shots=shots, **options) for shots in (8000, 16_000))
    with pytest.warns(CDRWarning, match="count once"):
        twice, overlapping = first.data + first.data, first.data + more.data
    assert mitigate_data(twice, "IIZ").results[0][0].interval == pytest.approx(first.interval)
    assert (overlapping.shots, overlapping.counts(0)) == (more.shots, more.data.counts(0))


def test_a_users_batches_add_up_unless_the_device_has_changed_between_them():
    def batch(error, seed):
        return Dataset.from_counts({depth: pair(chain(depth), device(error, seed=seed)) for depth in (1, 2, 3, 5)})

    first, again, worse = batch(0.02, 1), batch(0.02, 10**6), batch(0.06, 2 * 10**6)
    assert sum((first + again).counts(5).values()) == 40_000
    steady, changed = (mitigate_data(first + other, "IZZ", [5]).results[0][0] for other in (again, worse))
    assert "noise changed" not in str(steady) and "corrected by its own training data" in str(changed)
    assert all(result.interval[0] < exact(chain(5), "IZZ") < result.interval[1] for result in (steady, changed))
