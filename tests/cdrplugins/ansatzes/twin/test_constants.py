import re
from functools import cache, partial

import attrs
import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import PauliLindbladMap

from cdrframework import CDREstimator, mitigate, mitigate_data
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin import constants
from cdrplugins.executors import NoisyPauli
from tests.benchmarks.given_counts import Series, with_early_depths, with_folds_alone
from tests.benchmarks.judge.problems import draw_problem
from tests.cdrframework.test_native_rzz import depolarising, faulty, floquet
from tests.circuits import ising, two_turns
from tests.shared_data import ROOT

CONSTANTS = {name: value for name, value in vars(constants).items() if name.isupper() and isinstance(value, float)}


@attrs.frozen(kw_only=True)
class Watched(Twin):
    fitted: list = attrs.field(factory=list, eq=False)

    def fit(self, training):
        self.fitted.append(training)
        return Twin.fit(self, training)


def drawn(twin, **options):
    problem = draw_problem(3, "small")
    mitigate(problem.circuit, problem.observable, problem.executor, ansatz=twin, shots=10**5, seed=0, **options)


def with_faulty_rzz(twin):
    mitigate(floquet(), "IZI", faulty(0.06, -0.03), ansatz=twin, shots=10**5, native_rzz=True, seed=0)


def with_many_shots(twin, native_rzz=False):
    mitigate(floquet(), "IZI", NoisyPauli(depolarising()), ansatz=twin, shots=10**8, native_rzz=native_rzz, seed=0)


def with_paths_that_cancel(twin):
    device = NoisyPauli(None, lindblad=PauliLindbladMap.from_sparse_list([("Z", [0], 0.05)], 2))
    mitigate(two_turns(np.pi / 4 - 0.03), "IZ", device, ansatz=twin, shots=10**5, seed=0)


def with_folds(twin):
    series = Series.drawn(0)
    mitigate_data(with_folds_alone(series, 4), series.observables[0], ansatz=twin)


def after_earlier_calls(twin):
    circuit, estimator = efficient_su2(3, reps=1), CDREstimator("noisy-pauli", ansatz=twin, seed=0)
    for point in np.random.default_rng(0).uniform(-1, 1, (3, circuit.num_parameters)):
        estimator.run([(circuit, ising(3), point)]).result()


def with_held_out_circuits(twin):
    series = Series.drawn(9)
    mitigate_data(with_early_depths(series, 8), series.observables[0], [8], ansatz=twin)


# Each has its run, the twin's most Paulis, and the constants that act in it.
CASES = {
    "converged": (drawn, None, "PAIR_ERROR READOUT_ERROR MINOR_SHARE KIND_WIDTH USUAL_WIDTH UNSEEN_PER_MISFIT"),
    "many shots": (with_many_shots, None, "UNSEEN OWN_NOISE"),
    "cancelling": (with_paths_that_cancel, None, "CLEARANCE"),
    "capped": (drawn, 8, "EXPONENT_DOUBT ROUGHNESS DROPPED_SHARE"),
    "lost": (with_many_shots, 1, "EXPONENT_DOUBT BEND LOG_DOUBT ROUGHNESS"),
    "untwirled": (partial(drawn, twirls=0), None, "UNTWIRLED ROUGHNESS"),
    "faulty rzz": (with_faulty_rzz, None, "GROWING_SHARE OUTLIER_SHARE"),
    "rzz": (partial(with_many_shots, native_rzz=True), None, "UNSEEN_IN_RZZ"),
    "earlier calls": (after_earlier_calls, None, "CHANGE_WIDTH"),
    "held out": (
        with_held_out_circuits,
        None,
        "UNTWIRLED LOG_DOUBT SLOPE_WIDTH REACH SCATTER WIDTH_DOUBT USUAL_MISFIT",
    ),
    "folds alone": (with_folds, None, "READOUT_ERROR KIND_WIDTH"),
}
TRIED = [(name, case) for case, (*_, names) in CASES.items() for name in names.split()]
# The manual's exceptions. There the interval is as wide as the constant says.
LARGER_CHANGES = {
    ("EXPONENT_DOUBT", "capped"): 3.5,
    ("EXPONENT_DOUBT", "lost"): 3.5,
    ("BEND", "lost"): 2,
    ("READOUT_ERROR", "folds alone"): 2.5,
}


@cache
def training_for(case):
    run, max_paulis, _ = CASES[case]
    run(twin := Watched(max_paulis=max_paulis))
    # The noise has to be learnt again, under the other constant.
    return attrs.evolve(twin.fitted[-1], experiment=attrs.evolve(twin.fitted[-1].experiment, noise=None))


def value_and_deviation(case):
    training = training_for(case)
    fit = Twin(max_paulis=CASES[case][1]).fit(training)
    return training.coefficients @ fit.predict(training.target), np.sqrt(fit.assess(training.coefficients).variance)


as_it_is = cache(value_and_deviation)


def test_the_manual_has_every_constant():
    rows = re.findall(r"^\| ([A-Z_]{4,}) \| ([\d.]+) \|", (ROOT / "docs/theory/model.md").read_text(), re.MULTILINE)
    assert {name: float(value) for name, value in rows} == CONSTANTS


def test_every_constant_is_tried():
    assert {name for name, _ in TRIED} == set(CONSTANTS)


@pytest.mark.parametrize(("name", "case"), TRIED)
def test_halving_or_doubling_a_constant_acts_but_no_more_than_the_manual_says(name, case, monkeypatch):
    (value, deviation), shifts, changes = as_it_is(case), [], []
    for factor in (0.5, 2):
        monkeypatch.setattr(constants, name, factor * CONSTANTS[name])
        other_value, other_deviation = value_and_deviation(case)
        shifts.append(abs(other_value - value) / (1.96 * deviation))
        changes.append(max(other_deviation / deviation, deviation / other_deviation))
    assert max(shifts) > 0.001 or max(changes) > 1.001, "The constant does not act here."
    assert max(shifts) < 1 / 3
    assert max(changes) < LARGER_CHANGES.get((name, case), 1.6)
