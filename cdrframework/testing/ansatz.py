"""The suite for an `Ansatz`."""

import pickle
from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.template import Template
from cdrframework.engine.infer.cross_validation import checked_fit, slopes_of
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Outline, may_run_in_pool
from cdrframework.extension.returns import returned
from cdrframework.extension.training_set import TrainingSet
from cdrframework.mitigator import mitigate
from cdrframework.results.result import Result
from cdrframework.testing.reference import OBSERVABLE, Depolarising, exact_value, lopsided_circuit

_DAMPINGS = np.array([0.9, 0.7, 0.55])
_TRUTH = np.array([0.6, -0.4, 0.1])


class AnsatzConformance(ABC):
    """Fits three terms that are damped by different factors, and mitigates a three-qubit circuit.

    Attributes:
        tolerance: How far the corrected values may be from the truth.
    """

    tolerance = 0.05

    @abstractmethod
    def make(self) -> Ansatz:
        """The ansatz to test."""

    def test_undoes_damping_term_by_term(self) -> None:
        for scales in ((1.0,), (1.0, 3.0)):
            training = _training(_spread_values(), scales)
            predicted = self.make().fit(training).predict(training.target[np.newaxis])
            assert_allclose(predicted, _TRUTH[np.newaxis], atol=self.tolerance, strict=True)

    def test_is_repeatable_and_predicts_row_by_row(self) -> None:
        training = _training(_spread_values(), (1.0,))
        first, second = self.make().fit(training), self.make().fit(training)
        together = first.predict(training.levels)
        assert_array_equal(second.predict(training.levels), together, "Two fits of the same data differ.")
        assert_allclose(
            first.predict(training.levels[3:4]), together[3:4], atol=1e-9, err_msg="Rows affect each other."
        )
        for name, values in first.parameters.items():
            checked_floats(values, _TRUTH.shape, f"The parameter {name}")

    def test_stays_finite_with_nothing_to_go_on(self) -> None:
        for exact in (np.ones((8, 3)), np.zeros((8, 3)), _spread_values()[:1]):
            training = _training(exact, (1.0,))
            predicted = self.make().fit(training).predict(training.target[np.newaxis])
            checked_floats(predicted, (1, 3), "Predictions from training values that are all alike")

    def test_predicts_from_the_values_that_it_is_given(self) -> None:
        training, other = _training(_spread_values(), (1.0,)), _TRUTH - 0.5 * np.sign(_TRUTH)
        predicted = checked_fit(self.make(), training).predict((other * _DAMPINGS).reshape(1, 1, -1))
        advice = "predict must correct its argument, and not training.target."
        assert_allclose(predicted[0], other, atol=3 * self.tolerance, err_msg=advice)

    def test_fits_do_not_disturb_each_other(self) -> None:
        ansatz, training = self.make(), _training(_spread_values(), (1.0,))
        noisier = attrs.evolve(training, levels=training.levels / 2, target=training.target / 2)
        first = checked_fit(ansatz, training)
        before = np.array(first.predict(training.levels))
        second, alone = (checked_fit(one, noisier).predict(noisier.levels) for one in (ansatz, self.make()))
        advice = "Keep what a fit has learnt in its own predict, and not on the ansatz."
        assert_array_equal(first.predict(training.levels), before, f"A later fit changed an earlier one. {advice}")
        assert_allclose(second, alone, atol=1e-9, err_msg=f"An earlier fit changed a later one. {advice}")

    def test_states_its_needs_for_any_budget(self) -> None:
        ansatz, template = self.make(), Template.from_circuit(lopsided_circuit())
        for shots, takes_sweeps in ((1000, False), (10**9, True)):
            outline = Outline(
                template=template,
                paulis=OBSERVABLE.paulis,
                coefficients=OBSERVABLE.coeffs.real,
                settings=1,
                shots=shots,
                takes_sweeps=takes_sweeps,
                classical_seconds=1.0,
            )
            try:
                demand = ansatz.needs(outline)
            except CDRError:
                # Refusing a budget is its right. A faulty Demand shows in the run below.
                continue
            returned(ansatz, "ansatz.needs", demand)
            assert demand == self.make().needs(outline), (
                "The same outline gave another Demand, so plans would be wrong."
            )
        returned(ansatz, "ansatz.preferred_generator", ansatz.preferred_generator())
        if may_run_in_pool(ansatz):
            try:
                pickle.dumps(ansatz)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise AssertionError(f"An ansatz that runs_in_pool must pickle: {error}") from None

    def test_mitigates_with_a_sound_error(self) -> None:
        result = mitigate(lopsided_circuit(), OBSERVABLE, Depolarising(), ansatz=(ansatz := self.make()), seed=1)
        error, half_width = abs(result.value - exact_value()), result.interval[1] - result.value
        assert error < self.tolerance + 2 * half_width, f"In a run, the value is off by {error:.2g}."
        if result.diagnostics.get("is_self_assessed"):
            _check_assessment(ansatz, result)
            assert error < 2.5 * half_width, f"The value is off by {error:.2g}, far beyond the variance of assess."


def _check_assessment(ansatz: Ansatz, result: Result) -> None:
    training = result.training
    fit, coefficients = checked_fit(ansatz, training), training.coefficients
    assert fit.assess is not None and training.experiment is not None
    once, thrice = (fit.assess(factor * coefficients) for factor in (1, 3))
    advice = (
        "Thrice the coefficients must give nine times the variance. It is that of the sum, and no standard deviation."
    )
    assert_allclose(thrice.variance, 9 * once.variance, rtol=0.2, err_msg=advice)
    of_shots = training.experiment.target_variance(slopes_of(ansatz, fit, training) * coefficients)
    assert once.variance > of_shots / 2, (
        f"The variance is {once.variance:.2g}, but the target's shots alone give {of_shots:.2g}. "
        "Add experiment.target_variance of the coefficients times the slopes."
    )
    assert max(once.of_training, once.lasting) <= 1.001 * once.variance, "A part of the variance exceeds the whole."


def _spread_values() -> FloatArray:
    return np.random.default_rng(1).uniform(-1, 1, (60, 3))


def _training(exact: FloatArray, scales: tuple[float, ...]) -> TrainingSet:
    dampings = _DAMPINGS ** np.array(scales)[:, np.newaxis]
    levels = exact[:, np.newaxis] * dampings
    return TrainingSet(
        labels=("IZ", "XI", "ZZ"),
        coefficients=np.array([1.0, -0.5, 2.0]),
        noise_scales=scales,
        angles=np.zeros((len(exact), 2)),
        exact=exact,
        levels=levels,
        shots=np.full(levels.shape, np.inf),
        target=_TRUTH * dampings,
        target_shots=np.full(dampings.shape, np.inf),
    )
