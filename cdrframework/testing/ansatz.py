"""The suite for an `Ansatz`."""

import pickle
from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.template import Template
from cdrframework.engine.correct.cross_validation import checked_fit, checked_predictions, slopes_of
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Outline, may_run_in_pool
from cdrframework.extension.returns import returned
from cdrframework.extension.training_set import TrainingSet
from cdrframework.mitigator import mitigate
from cdrframework.results.result import Result
from cdrframework.testing.reference import OBSERVABLE, Depolarising, UnevenReadout, exact_value, lopsided_circuit

_DAMPINGS = np.array([0.9, 0.7, 0.55])
_TRUTH = np.array([0.6, -0.4, 0.1])
# One setting serves all three, and `UnevenReadout` damps each by another factor.
_EACH_QUBIT = SparsePauliOp(["IIZ", "IZI", "ZII"], [1.0, -0.5, 2.0])
_DEVICE, _NOISIER_DEVICE, _DEAD_DEVICE = UnevenReadout(0.97), UnevenReadout(0.8), UnevenReadout(0.0)


class AnsatzConformance(ABC):
    """Fits three terms that are damped by different factors, and mitigates a three-qubit circuit.

    The terms come as bare numbers. An ansatz whose values depend on `training.experiment` is put to the same checks
    again, on the circuits and shots of a simulated device.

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
        if measured := self._measured_if_it_matters():
            self._check_on_the_device(measured, 1.0, self.tolerance, "The damping was not undone.")
            if len(measured.noise_scales) == 1:
                folded = self._measured(_DEVICE, (1.0, 3.0))
                self._check_on_the_device(folded, 1.0, self.tolerance, "With folding, the damping was not undone.")

    def test_is_repeatable_and_predicts_row_by_row(self) -> None:
        self._check_repeats(_training(_spread_values(), (1.0,)))
        if measured := self._measured_if_it_matters():
            self._check_repeats(measured)

    def test_stays_finite_with_nothing_to_go_on(self) -> None:
        barren = [_training(exact, (1.0,)) for exact in (np.ones((8, 3)), np.zeros((8, 3)), _spread_values()[:1])]
        if measured := self._measured_if_it_matters():
            barren += [measured.subset(np.zeros(copies, dtype=int)) for copies in (1, 8)]
            barren.append(self._measured(_DEAD_DEVICE))
        for training in barren:
            predicted = self.make().fit(training).predict(training.target[np.newaxis])
            checked_floats(predicted, (1, 3), "Predictions from training values that are all alike")

    def test_predicts_from_the_values_that_it_is_given(self) -> None:
        training, other = _training(_spread_values(), (1.0,)), _TRUTH - 0.5 * np.sign(_TRUTH)
        predicted = checked_fit(self.make(), training).predict((other * _DAMPINGS).reshape(1, 1, -1))
        advice = "predict must correct its argument, and not training.target."
        assert_allclose(predicted[0], other, atol=3 * self.tolerance, err_msg=advice)
        if measured := self._measured_if_it_matters():
            self._check_on_the_device(measured, 0.5, 3 * self.tolerance, advice)

    def test_fits_do_not_disturb_each_other(self) -> None:
        training = _training(_spread_values(), (1.0,))
        self._check_apart(training, attrs.evolve(training, levels=training.levels / 2, target=training.target / 2))
        if measured := self._measured_if_it_matters():
            self._check_apart(measured, self._measured(_NOISIER_DEVICE))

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

    def _measured(self, device: UnevenReadout, scales: tuple[float, ...] | None = None) -> TrainingSet:
        """What the ansatz itself asks to have measured."""
        return mitigate(
            lopsided_circuit(), _EACH_QUBIT, device, ansatz=self.make(), noise_scales=scales, seed=1
        ).training

    def _measured_if_it_matters(self) -> TrainingSet | None:
        """None for an ansatz that fits the numbers alone. Made-up numbers test it better, having no shot noise."""
        measured = self._measured(_DEVICE)
        with_circuits, without = (
            checked_fit(self.make(), training).predict(measured.target[np.newaxis])
            for training in (measured, attrs.evolve(measured, experiment=None))
        )
        return None if np.array_equal(with_circuits, without) else measured

    def _check_on_the_device(self, training: TrainingSet, share: float, tolerance: float, advice: str) -> None:
        """That `share` of the target's measured values is corrected to that share of the exact ones."""
        ansatz, state = self.make(), Statevector(lopsided_circuit())
        truth = np.array([state.expectation_value(Pauli(label)).real for label in training.labels])
        fit = checked_fit(ansatz, training)
        errors = checked_predictions(ansatz, fit, share * training.target[np.newaxis])[0] - share * truth
        of_shots = (slopes_of(ansatz, fit, training) ** 2 / training.target_shots).sum(axis=0)
        # An ansatz may admit that its model does not suit this device.
        variances = [fit.assess(term).variance for term in np.eye(len(truth))] if fit.assess else of_shots
        assert (np.abs(errors) < tolerance + 3 * np.sqrt(variances)).all(), (
            f"On a simulated device, the terms {training.labels} are off by {errors.round(3)}. {advice}"
        )

    def _check_repeats(self, training: TrainingSet) -> None:
        first, second = self.make().fit(training), self.make().fit(training)
        together = first.predict(training.levels)
        assert_array_equal(second.predict(training.levels), together, "Two fits of the same data differ.")
        # A single row may be clipped to the same ±1 either way.
        alone = np.vstack([first.predict(row[np.newaxis]) for row in training.levels[:8]])
        assert_allclose(alone, together[:8], atol=1e-9, err_msg="Rows affect each other.")
        for name, values in first.parameters.items():
            checked_floats(values, training.coefficients.shape, f"The parameter {name}")

    def _check_apart(self, training: TrainingSet, noisier: TrainingSet) -> None:
        used, fresh = self.make(), self.make()
        first = checked_fit(used, training)
        before = np.array(first.predict(training.levels))
        second, alone = (checked_fit(ansatz, noisier).predict(noisier.levels) for ansatz in (used, fresh))
        advice = "Keep what a fit has learnt in its own predict, and not on the ansatz."
        assert_array_equal(first.predict(training.levels), before, f"A later fit changed an earlier one. {advice}")
        assert_allclose(second, alone, atol=1e-9, err_msg=f"An earlier fit changed a later one. {advice}")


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
