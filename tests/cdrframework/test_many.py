"""`mitigate_many`: one bill, one layout, one noise model, and the store."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from cdrframework import CDRError, CDREstimator, Mitigator, is_clifford, load_run, mitigate, mitigate_many
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import IBMExecutor, NoisyMPS
from tests.references import Depolarising, chain, exact, exact_means, never
from tests.release.calls import circuit_at
from tests.release.service import RecordingService

DEPTHS, LABELS = (1, 2, 4), ("IIZ", "IZZ", "IXI")
CIRCUITS = {depth: chain(depth) for depth in DEPTHS}
TRUTHS = np.array([[exact(circuit, label) for label in LABELS] for circuit in CIRCUITS.values()])
QUICK = {"twirls": 16, "noise_scales": (1,), "seed": 1}


class Logged(NoisyMPS):
    """It is cut off once `most` requests have been ordered."""

    def __init__(self, noise="fake_manila", most=np.inf):
        super().__init__(noise)
        vars(self).update(orders=[], most=most)

    def fingerprint(self):
        return "device"

    def run(self, order):
        if sum(map(len, self.orders)) >= self.most:
            raise ConnectionError("the device is down")
        self.orders.append(order.requests)
        super().run(order)

    @property
    def paid(self):
        return sum(request.shots for requests in self.orders for request in requests)


def assert_right(table):
    assert np.abs((table.values - TRUTHS) / table.stds).max() < 3.5


def test_a_series_is_right_on_the_planned_bill_and_its_circuits_take_turns():
    device = Logged()
    table = mitigate_many(CIRCUITS, LABELS, device, shots=200_000, seed=1)
    assert_right(table)
    assert np.abs(table.values - TRUTHS).mean() < 0.3 * np.abs(table.noisy - TRUTHS).mean()
    assert 190_000 < table.shots == device.paid <= 200_000
    assert Mitigator(device, shots=200_000).plan(CIRCUITS, LABELS).shots == table.shots
    (requests,) = device.orders
    for part in np.array_split([request.key.partition("/")[0] for request in requests], 6):
        assert set(part) == {"0", "1", "2"}
    noises = [row[0].diagnostics["noise"] for row in table.results]
    assert noises[0]["pairs"] == noises[2]["pairs"]
    shots = [row[0].diagnostics["target_shots"] for row in table.results]
    assert shots[0] < shots[2]


def test_one_circuit_is_the_smallest_table():
    alone = mitigate(chain(2), "IZZ", "noisy-mps", shots=20_000, **QUICK)
    assert mitigate_many(chain(2), "IZZ", "noisy-mps", shots=20_000, **QUICK).values.tolist() == [[alone.value]]


def test_circuits_keep_one_layout():
    narrow = QuantumCircuit(3)
    narrow.ry(0.4, [0, 1, 2])
    narrow.cx(1, 2)
    narrow.rx(0.3, 2)
    device = Logged("fake_guadalupe")
    mitigate_many([narrow, chain(2)], "ZZI", device, shots=20_000, **QUICK)
    rows = [request for request in device.orders[0] if not re.search("readout|chain", request.key)]
    assert len({request.setting.qubits for request in rows}) == 1


def test_every_job_has_every_circuit_and_its_training(tmp_path):
    service = RecordingService(fates={job: ["Completed"] for job in range(9)})
    device = IBMExecutor(service.backend, max_executions=1500)
    mitigate_many([circuit_at(0.4), circuit_at(0.4).repeat(2)], "IZ", device, shots=2800, twirls=4, store=tmp_path)
    jobs = [re.findall(r'"(\d+)/\w+/(\w+)/', note.read_text()) for note in tmp_path.glob("runs/*/notes/*")]
    assert len(jobs) > 1
    for requests in jobs:
        assert len({(point, row == "0") for point, row in requests}) == 4


def test_a_forecast_is_for_one_cell_and_the_whole_bill():
    mitigator = Mitigator("noisy-mps", shots=60_000, **QUICK)
    plan, table = mitigator.plan(CIRCUITS, LABELS), mitigator.mitigate_many(CIRCUITS, LABELS)
    assert (plan.forecast.cell[0], plan.forecast.shots) == (2, 60_000) and "For values[2, " in str(plan)
    assert 0.8 < plan.forecast.error / table.stds[plan.forecast.cell] < 1.7


@pytest.mark.parametrize("unseen", [0, 0.02])
def test_depths_that_simulation_settles_check_the_others(unseen):
    """The `unseen` noise strikes only circuits with rotations, so no training circuit shows it."""

    def device(circuit, paulis, shots):
        rotates = not is_clifford(np.array([one.params[0] for one in circuit.get_instructions("rz")], float)).all()
        return exact_means(circuit, paulis) * np.exp(-(0.02 + unseen * rotates) * circuit.count_ops().get("cx", 0))

    options = {"shots": 10**6, "twirls": 2, "noise_scales": (1,), "ansatz": Twin(max_paulis=3), "seed": 1}
    table = mitigate_many([chain(1), chain(8)], "IIZ", device, **options)
    (early,), (late,) = table.results
    assert early.diagnostics["classical_converged"] and not late.diagnostics["classical_converged"]
    assert ("too small" in " ".join(late.warnings)) == bool(unseen) and "check: " in str(table)
    assert late.interval[0] < exact(chain(8), "IIZ") < late.interval[1]


def test_repeated_and_exactly_known_circuits_cost_nothing_more():
    circuits = {"none": QuantumCircuit(3), "one": chain(1), "again": chain(1)}
    table = mitigate_many(circuits, {"z": "IIZ", "unit": "III"}, "noisy-mps", shots=20_000, **QUICK)
    assert table.values[0].tolist() == [1, 1] and not table.stds[0].any() and not table.stds[:, 1].any()
    assert (
        table.stds[1, 0] > 0 == pytest.approx(table.derive(lambda values: values[1, 0] - values[2, 0]).stds, abs=1e-9)
    )
    assert 19_000 < table.shots <= 20_000


@pytest.mark.parametrize("options", [{"ansatz": "linear"}, {"shots_per_circuit": 500}])
def test_other_ansatzes_fit_each_circuit_by_its_own_training(options):
    table = mitigate_many(CIRCUITS, LABELS[:2], Depolarising(), twirls=0, seed=1, **options)
    np.testing.assert_allclose(table.values, TRUTHS[:, :2], atol=0.02)


def test_a_precision_is_met_for_every_value_and_an_interrupted_run_resumes(tmp_path):
    call = {"circuits": CIRCUITS, "observables": LABELS, "precision": 0.012, "shots": 600_000, **QUICK}
    first, second = Logged(most=1), Logged()
    with pytest.raises(ConnectionError):
        mitigate_many(**call, executor=first, store=tmp_path)
    table = mitigate_many(**call, executor=second, store=tmp_path)
    assert_right(table)
    assert 0.008 < table.stds.max() <= 0.012 and first.paid + second.paid == table.shots < 600_000
    assert mitigate_many(**call, executor=Logged(most=0), store=tmp_path).values.tolist() == table.values.tolist()


def test_a_cap_is_for_the_whole_table():
    table = mitigate_many(CIRCUITS, LABELS, "noisy-mps", precision=0.004, shots=40_000, **QUICK)
    assert table.shots <= 40_000 and any("shots in all" in warning for warning in table.warnings)


def test_a_stored_table_is_topped_up_opened_and_refitted(tmp_path):
    small = mitigate_many(CIRCUITS, LABELS, Logged(), shots=30_000, store=tmp_path, **QUICK)
    stored = load_run(tmp_path)
    assert (stored.table.circuits, stored.table.shots) == (DEPTHS, small.shots)
    for again in (stored.table, stored.refit("twin").table):
        np.testing.assert_allclose(again.values, small.values)
        np.testing.assert_allclose(again.covariance, small.covariance, atol=1e-10)
    assert not np.allclose(stored.refit("linear").table.values, small.values)

    device = Logged()
    large = mitigate_many(CIRCUITS, LABELS, device, shots=120_000, store=tmp_path, top_up=True, **QUICK)
    assert_right(large)
    assert 110_000 < large.shots == small.shots + device.paid <= 120_000
    assert np.median(large.stds / small.stds) < 0.65


def test_an_estimators_pubs_of_different_depths_learn_one_noise():
    (first, last) = CDREstimator("noisy-mps", shots=20_000, **QUICK).run([(chain(n), "IZZ") for n in (2, 4)]).result()
    noises = [one.metadata["results"].item().diagnostics["noise"]["pairs"] for one in (first, last)]
    assert noises[0] == noises[1]


def unbound():
    circuit = chain(1)
    circuit.rx(Parameter("a"), 0)
    return circuit


@pytest.mark.parametrize(
    ("circuits", "observables", "options", "message"),
    [
        ([], "IIZ", {}, "no circuits"),
        ([chain(1)], [], {}, "no observables"),
        ({"a": chain(1), "b": 7}, "IIZ", {}, "Circuit 'b'"),
        ([chain(1), unbound()], "IIZ", {}, "Circuit 1"),
        ([chain(1)], {"z": "IIZ", "wide": "ZZZZ"}, {}, "observable 'wide'"),
        (CIRCUITS, LABELS, {"shots": 60}, "60 shots are too few for 3 circuits"),
    ],
)
def test_bad_input_is_named_before_any_shot(circuits, observables, options, message):
    with pytest.raises(CDRError, match=message):
        mitigate_many(circuits, observables, never, **options)


def test_mitigate_points_a_list_to_mitigate_many():
    with pytest.raises(CDRError, match="mitigate_many"):
        mitigate([chain(1), chain(2)], "IIZ", never)
