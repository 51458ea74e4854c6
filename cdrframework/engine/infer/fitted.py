"""An ansatz's fit of one point, and what follows from it for any observable on its terms."""

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.engine.infer.cross_validation import CrossValidation, checked_fit, checked_predictions, slopes_of
from cdrframework.engine.infer.diagnosis import diagnose
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.train.generating import as_json
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Assessment, Fit


@attrs.frozen(eq=False)
class Fitted:
    measured: Measured
    ansatz: Ansatz
    fit: Fit
    _assessments: dict[bytes, Assessment] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, measured: Measured, ansatz: Ansatz) -> Self:
        return cls(measured, ansatz, checked_fit(ansatz, measured.training))

    @cached_property
    def values(self) -> FloatArray:
        return checked_predictions(self.ansatz, self.fit, self.measured.training.target[np.newaxis]).ravel()

    def parameters(self) -> list[dict[str, float]]:
        arrays = {
            name: checked_floats(array, self.values.shape, f"{type(self.ansatz).__name__}'s parameter {name}")
            for name, array in self.fit.parameters.items()
        }
        return [{name: float(array[term]) for name, array in arrays.items()} for term in range(len(self.values))]

    def error_bar(self, coefficients: FloatArray) -> float:
        """The paper's 3 sqrt(C / (L - 1)), from the residuals of the whole sum."""
        residuals = self._residuals @ coefficients
        return 3 * math.sqrt(residuals @ residuals / (len(residuals) - 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        if (key := coefficients.tobytes()) not in self._assessments:
            self._assessments[key] = self._with_drift(self._of_ansatz(coefficients), coefficients)
        return self._assessments[key]

    def of_target(self, coefficients: FloatArray) -> FloatArray:
        """The variance that more shots for the target would reduce, by level and setting."""
        assessment = self.assess(coefficients)
        of_shots = self._target.of_shots(self._slopes * coefficients)
        whole = max(assessment.variance - assessment.of_training - assessment.lasting, 0.0)
        return of_shots * whole / of_shots.sum() if of_shots.any() else of_shots

    def _of_ansatz(self, coefficients: FloatArray) -> Assessment:
        training = self.measured.training
        if self.fit.assess is None:
            variances = self._validation.variances(coefficients, self._target, self.measured.twirl_noise)
            doubts = diagnose(
                training, coefficients, float(coefficients @ (self.values - training.target[0])), variances
            )
            return Assessment(
                variance=variances.statistical + variances.systematic,
                of_training=variances.of_fit + variances.doubtful,
                lasting=variances.systematic - variances.doubtful,
                warnings=tuple(doubts),
            )
        if not isinstance(assessment := self.fit.assess(coefficients), Assessment):
            name = type(self.ansatz).__name__
            raise CDRError(f"{name}'s assess must return an Assessment, not {type(assessment).__name__}.")
        return assessment

    def _with_drift(self, assessment: Assessment, coefficients: FloatArray) -> Assessment:
        warnings = (*self.fit.warnings, *assessment.warnings)
        diagnostics = as_json(dict(assessment.diagnostics), type(self.ansatz).__name__)
        if drift := self._target.drift(np.outer(np.eye(len(self.measured.training.target))[0], coefficients)):
            diagnostics["drift"] = drift
            warnings += (
                f"The noise drifted: the measured value changed by {drift:.2g} over the run. Steady drift cancels, "
                "because all circuits took turns, and the interval allows for the rest.",
            )
        return attrs.evolve(assessment, warnings=warnings, diagnostics=diagnostics)

    @property
    def _target(self) -> TargetShots:
        assert self.measured.target is not None
        return self.measured.target

    @cached_property
    def _slopes(self) -> FloatArray:
        return slopes_of(self.ansatz, self.fit, self.measured.training)

    @cached_property
    def _residuals(self) -> FloatArray:
        training = self.measured.training
        return training.exact - checked_predictions(self.ansatz, self.fit, training.levels)

    @cached_property
    def _validation(self) -> CrossValidation:
        return CrossValidation(self.ansatz, self.measured.training, self.fit)
