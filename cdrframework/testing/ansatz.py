"""The suite for an `Ansatz`."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.training_set import TrainingSet

_DAMPINGS = np.array([0.9, 0.7, 0.55])
_TRUTH = np.array([0.6, -0.4, 0.1])


class AnsatzConformance(ABC):
    """Fits three terms that are damped by different factors.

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
