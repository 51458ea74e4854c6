"""`validate=True`. Truths are from Qiskit's state vector, and the devices are not the twin's model."""

import json
import math
from typing import ClassVar

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Parameter
from scipy import stats

from cdrframework import (
    CDRError,
    CDREstimator,
    Mitigator,
    Task,
    is_clifford,
    learn_noise,
    load_run,
    mitigate,
    mitigate_data,
    mitigate_many,
)
from cdrframework.cli import main
from cdrframework.data.dataset import circuits_of
from cdrframework.engine.choose.check_rows import known_rows
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.correct.validating import limit_for
from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import points_of
from cdrplugins.ansatzes import Twin
from cdrplugins.problems import IsingQAOA
from tests.benchmarks.judge.noise import with_rzz
from tests.cdrframework.test_references import BLIND, MEAN_Z, NOISE, device_with, run, steps
from tests.references import chain, exact, never

TARGET = steps(0.5)
TRUTH = exact(TARGET, MEAN_Z)


def half_width(result):
    return result.interval[1] - result.value


def failures(result):
    return [warning for warning in result.warnings if "Validation failed" in warning]


def circuits_of_checks(result):
    (recording, *_), *_ = (circuit.recordings for circuit in circuits_of(result.data))
    return [recording.setup.template.bind(check.row.angles) for check in recording.checks]


@attrs.frozen(kw_only=True)
class Watched(Twin):
    """Keeps all that it is shown."""

    shown: ClassVar[list] = []

    def fit(self, training):
        self.shown.append((training, fit := super().fit(training)))
        return fit


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store, device = tmp_path_factory.mktemp("validated"), device_with()
    return run(TARGET, device, store=store, validate=True), device, store


def test_each_kind_of_check_has_its_true_value_and_passes_on_a_sound_device(stored):
    result, circuits = stored[0], circuits_of_checks(stored[0])
    assert [check.kind for check in result.validation] == ["early depth", "patch", "clifford"]
    assert [check.truth for check in result.validation] == pytest.approx([exact(row, MEAN_Z) for row in circuits])
    assert result.validation.passed and not failures(result)
    for check in result.validation:
        assert abs(check.value - check.truth) < abs(check.noisy - check.truth) / 3
        assert check.miss == pytest.approx(1.96 * abs(check.value - check.truth) / half_width(check), rel=0.02)
        assert f"{check.truth:.5g}" in str(result.validation)
    assert "3 of 3 checks passed" in str(result)


def test_checks_take_a_sixth_of_the_bill_at_most_and_run_among_the_others_as_planned(stored):
    result, device, _ = stored
    plan = Mitigator(device_with(), ansatz=BLIND, shots=10**6, validate=True).plan(TARGET, MEAN_Z)
    requests = [request for order in device.orders for request in order]
    is_check = np.array(["check" in request.key for request in requests])
    shots = np.array([request.shots for request in requests])
    assert plan.shots == result.shots == result.data.shots == shots.sum() <= 10**6
    assert 10**6 / 8 < plan.validation_shots == result.validation.shots == shots[is_check].sum() <= plan.shots / 6
    assert f"{plan.validation_shots:,} of those shots" in str(plan)
    assert math.gcd(*shots) == math.gcd(*shots[~is_check])
    assert np.flatnonzero(is_check).mean() == pytest.approx(len(requests) / 2, rel=0.2)
    larger = Mitigator(device_with(), ansatz=BLIND, shots=10**6, validate=0.4).plan(TARGET, MEAN_Z)
    assert 0.3 < larger.validation_shots / larger.shots <= 0.4


def test_the_ansatz_meets_no_truth_and_no_easier_simulation_than_on_the_target(stored):
    result = load_run(stored[2]).refit(Watched(max_paulis=8)).results[0]
    (target, of_target), *checks = Watched.shown
    assert len(checks) == 3
    assert of_target.kept_norm < 0.99
    for (training, fit), check in zip(checks, result.validation, strict=True):
        angles = training.experiment.templates[0].angles
        assert training.noise_scales == target.noise_scales
        assert np.array_equal(training.angles, target.angles) and np.array_equal(training.levels, target.levels)
        assert not training.experiment.related
        assert np.abs(np.sin(training.angles - angles)).max(axis=1).min() > 0.1
        assert (~is_clifford(angles)).sum() <= len(angles) / 2
        assert fit.kept_norm <= of_target.kept_norm
        assert check.classical_value != pytest.approx(check.truth, abs=1e-3)
    assert result.validation[2].classical_value == 0


def test_checks_that_pass_leave_the_target_as_it_would_be_without_them(stored):
    result, without = stored[0], run(TARGET, shots=10**6 * 5 // 6)
    assert without.validation is None and "validation" not in without.to_dict()
    assert result.interval == pytest.approx(without.interval, rel=1e-9)
    assert learn_noise(result.data).to_dict() == learn_noise(without.data).to_dict()


@pytest.mark.parametrize("ansatz", [BLIND, "calibration"])
def test_a_device_that_harms_only_circuits_like_the_target_is_caught(ansatz):
    # A line trains on circuits that keep rotations, so it is only fooled if it is given Clifford ones.
    options = {"ansatz": ansatz} | ({} if ansatz is BLIND else {"generator": "clifford-paths"})
    fooled, caught = (run(TARGET, device_with(weakened=0.25), validate=asked, **options) for asked in (False, True))
    assert fooled.interval[1] < TRUTH
    assert [check.passed for check in caught.validation] == [False, False, True]
    assert len(failures(caught)) == 1 and "2 of 3 checks FAILED" in str(caught)
    assert caught.interval[0] < TRUTH < caught.interval[1]
    assert caught.value == pytest.approx(fooled.value, abs=0.03)


def test_a_sound_device_does_not_fail_and_its_misses_are_of_the_stated_size():
    results = [mitigate(chain(4), "IZZ", "noisy-pauli", validate=True, shots=30_000, seed=seed) for seed in range(12)]
    misses = np.array([check.miss for result in results for check in result.validation])
    assert len(misses) >= 24
    assert all(result.validation.passed for result in results)
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.4


@given(st.integers(1, 10**5))
def test_one_call_in_500_has_a_false_alarm_at_most(checks):
    assert 1 / 501 < 1 - (1 - 2 * stats.norm.sf(limit_for(checks))) ** checks <= 1 / 500 + 1e-12


def test_validation_survives_the_store_a_refit_new_observables_and_a_top_up(stored):
    (result, _, store), device = stored, device_with()
    opened = load_run(store, result.provenance["run"])
    assert opened.results[0].validation == result.validation
    assert json.loads(json.dumps(result.to_dict()))["validation"]["checks"][1]["truth"] == result.validation[1].truth
    for again in opened.refit(BLIND).results[0], run(TARGET, device, store=store, validate=True):
        assert [check.value for check in again.validation] == pytest.approx([c.value for c in result.validation])
    assert not device.orders
    new = mitigate_data(opened.data, {"pair": "IIIIZZ"}, ansatz=BLIND).validation
    assert [check.truth for check in new] == pytest.approx([exact(row, "IIIIZZ") for row in circuits_of_checks(result)])
    larger = run(TARGET, device, store=store, validate=True, shots=2 * 10**6, top_up=True)
    assert sum(request.shots for order in device.orders for request in order) == larger.shots - result.shots
    assert 1.6 * result.validation.shots < larger.validation.shots <= larger.shots / 6 <= 2 * 10**6 / 6
    assert [check.truth for check in larger.validation] == [check.truth for check in result.validation]
    next(store.glob(f"runs/{opened.name}/circuits/0/checks.npz")).unlink()
    with pytest.raises(CDRError, match="lost its checks"):
        load_run(store, opened.name)


def test_a_failure_widens_a_table_and_what_is_derived_from_it(tmp_path):
    circuits, observables = {count: steps(0.5, count) for count in (2, 3, 4)}, {"mean": MEAN_Z, "<first>": "IIIIIZ"}
    options = {"ansatz": BLIND, "shots": 10**6, "seed": 1, "validate": True, "store": tmp_path}
    table = mitigate_many(circuits, observables, device_with(weakened=0.25), **options)
    truths = np.array([[exact(circuit, asked) for asked in observables.values()] for circuit in circuits.values()])
    for found in table, load_run(tmp_path).table:
        assert {(check.circuit, check.observable) for check in found.validation} == {(4, "mean"), (4, "<first>")}
        assert not found.validation.passed and "FAILED" in str(found)
        assert (np.abs(found.values - truths) < 1.96 * found.stds).all()
        mean = found.derive(np.mean)
        assert 0.1 < truths.mean() - mean.values < 1.96 * mean.stds
    assert sum(row[0].shots for row in table.results) == table.shots <= 10**6
    assert json.loads(json.dumps(table.to_dict()))["validation"]["passed"] is False
    page = table.report(tmp_path / "run.html").read_text(encoding="utf-8")
    assert "How far each check is from its truth" in page and "observable &lt;first&gt;" in page and ">NO<" in page


def test_checks_run_on_native_gates_beside_a_reference():
    device, known = device_with(with_rzz(NOISE, np.random.default_rng(0))), [(steps(0.4), exact(steps(0.4), MEAN_Z))]
    result = run(TARGET, device, native_rzz=True, references=known, validate=True)
    assert all(request.template.rzz_slots for request in device.orders[-1] if "check" in request.key)
    assert result.validation.passed and len(result.validation) == 3
    assert result.shots == sum(request.shots for order in device.orders for request in order) <= 10**6


def test_the_points_of_an_estimator_share_their_checks_and_keep_their_bills():
    circuit = QuantumCircuit(3).compose(chain(2))
    circuit.rx(Parameter("angle"), range(3))
    estimator = CDREstimator("noisy-pauli", shots=20_000, seed=1, validate=True)
    for _ in range(2):
        (pub,) = estimator.run([(circuit, "IZZ", [[0.1], [0.3], [0.5]])]).result()
        (validation,) = {result.validation for result in pub.metadata["results"]}
        assert validation.passed
        assert all(result.shots <= 20_000 for result in pub.metadata["results"])
        assert 60_000 / 9 < validation.shots <= pub.metadata["shots"] / 6


def test_checks_grow_with_the_rounds_of_a_precision():
    result = mitigate(chain(4), "IZZ", "noisy-pauli", precision=0.004, validate=True, seed=1)
    assert result.diagnostics["rounds"] > 1
    # A request has whole units of its round, which may be as little as half of its share.
    assert result.shots / 11 < result.validation.shots <= result.shots / 6


def test_a_problem_and_the_command_are_validated(tmp_path):
    solution = Mitigator("noisy-pauli", shots=30_000, seed=1, validate=True).solve(IsingQAOA(qubits=4, instances=2))
    assert solution.validation.passed and "checks passed" in str(solution)
    assert solution.to_dict()["validation"]["shots"] <= sum(instance.shots for instance in solution.instances) / 6
    words = ["mitigate", qasm2.dumps(chain(3)), "Z0", "--validate", "--shots", "2e4", "--seed", "1", "--store"]
    made = json.loads(CliRunner().invoke(main, [*words, str(tmp_path), "--json"]).stdout)
    shown = CliRunner().invoke(main, ["show", str(tmp_path)]).stdout
    assert all(check["name"] in shown for check in made["validation"]["checks"]) and made["validation"]["passed"]


def test_no_check_is_the_target_without_the_rotations_that_do_nothing():
    circuit = QuantumCircuit(2)
    circuit.rz(0.3, 0)
    circuit.ry(0.6, 0)
    circuit.cx(0, 1)
    circuit.rz(0.7, 0)
    circuit.rx(0.2, 1)
    designer = Designer(Plugins.of(executor=never, generator=None, simulator=None, ansatz=None, noise=None), None)
    design = designer.design(*points_of([Task(circuit, "IZ")], Options()))
    assert [rows[0].kind for rows in known_rows(design, designer.simulations)] == ["clifford"]


def one_rotation():
    circuit = QuantumCircuit(1)
    circuit.ry(0.6, 0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (chain(3), {"shots": 1000}, "has 165 shots for its checks, and one check takes 300. Give at least 2000,"),
        (chain(3), {"shots": 30}, r"30 shots are too few.*Give at least \d{4}\."),
        (one_rotation(), {}, "found no circuit to check the method on"),
        (chain(3), {"validate": "yes"}, "validate must be True, False, or the checks' share"),
        (chain(3), {"validate": 1}, "up to 0.5"),
    ],
)
def test_what_cannot_be_validated_is_refused_before_any_shot(circuit, options, message):
    with pytest.raises(CDRError, match=message):
        mitigate(circuit, "Z".rjust(circuit.num_qubits, "I"), never, **{"validate": True} | options)
