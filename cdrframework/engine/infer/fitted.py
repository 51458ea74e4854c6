"""An ansatz's fit of one point, and what follows from it for any observable on its terms."""

import math
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.engine.infer.cross_validation import CrossValidation, checked_fit, checked_predictions, slopes_of
from cdrframework.engine.infer.diagnosis import diagnose
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.train.generating import as_json
from cdrframework.extension.ansatz import Ansatz, Assessment, Fit
from cdrframework.extension.returns import returned
from cdrframework.per_process import LentPool


class Summary(NamedTuple):
    """All that results need of a fit. Unlike the fit, it is small, and can be sent between processes.

    A fit that assesses itself has no `residuals`: its map may hold for the target alone.
    """

    values: FloatArray
    parameters: list[dict[str, float]]
    residuals: FloatArray | None
    is_outdated: bool
    assessments: dict[bytes, Assessment]
    slopes: FloatArray | None = None


@attrs.frozen(eq=False)
class Fitted:
    """Without its `kept` fit, it fits again if it is asked about an observable that the summary lacks."""

    measured: Measured
    ansatz: Ansatz
    summary: Summary
    kept: Fit | None = None

    @classmethod
    def of(cls, measured: Measured, ansatz: Ansatz, pool: Executor | None = None) -> Self:
        training = measured.training
        if pool is not None and training.experiment is not None:
            training = attrs.evolve(training, experiment=attrs.evolve(training.experiment, workers=LentPool(pool)))
        fit = checked_fit(ansatz, training)
        values = checked_predictions(ansatz, fit, training.target[np.newaxis]).ravel()
        arrays = {
            name: checked_floats(array, values.shape, f"{type(ansatz).__name__}'s parameter {name}")
            for name, array in fit.parameters.items()
        }
        summary = Summary(
            values=values,
            parameters=[{name: float(array[term]) for name, array in arrays.items()} for term in range(len(values))],
            residuals=None if fit.assess else training.exact - checked_predictions(ansatz, fit, training.levels),
            is_outdated=fit.is_outdated,
            assessments={},
        )
        return cls(measured, ansatz, summary, fit)

    def whole_summary(self) -> Summary:
        return self.summary._replace(slopes=self.slopes)

    def error_bar(self, coefficients: FloatArray) -> float | None:
        """The paper's 3 sqrt(C / (L - 1)), from the residuals of the whole sum."""
        if self.summary.residuals is None:
            return None
        residuals = self.summary.residuals @ coefficients
        return 3 * math.sqrt(residuals @ residuals / (len(residuals) - 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        if (key := coefficients.tobytes()) not in self.summary.assessments:
            self.summary.assessments[key] = self._with_drift(self._of_ansatz(coefficients), coefficients)
        return self.summary.assessments[key]

    def of_target(self, coefficients: FloatArray) -> FloatArray:
        """The variance that more shots for the target would reduce, by level and setting."""
        assessment = self.assess(coefficients)
        of_shots = self._target.of_shots(self.slopes * coefficients)
        whole = max(assessment.variance - assessment.of_training - assessment.lasting, 0.0)
        return of_shots * whole / of_shots.sum() if of_shots.any() else of_shots

    def shot_variance(self, coefficients: FloatArray) -> float:
        return float(self._target.of_shots(self.slopes * coefficients).sum())

    def _of_ansatz(self, coefficients: FloatArray) -> Assessment:
        training = self.measured.training
        if self._fit.assess is None:
            variances = self._validation.variances(coefficients, self._target, self.measured.twirl_noise)
            doubts = diagnose(
                training, coefficients, float(coefficients @ (self.summary.values - training.target[0])), variances
            )
            return Assessment(
                variance=variances.statistical + variances.systematic,
                of_training=variances.of_fit + variances.doubtful,
                lasting=variances.systematic - variances.doubtful,
                warnings=tuple(doubts),
            )
        return returned(self.ansatz, "ansatz.assess", self._fit.assess(coefficients))

    def _with_drift(self, assessment: Assessment, coefficients: FloatArray) -> Assessment:
        warnings = (*self._fit.warnings, *assessment.warnings)
        if self.measured.design.native_rzz and self._fit.assess is None:
            warnings += (
                "The noise of an rzz depends on its angle, which differs in the training circuits, and the interval of "
                f"{type(self.ansatz).__name__} does not allow for that. Use the twin, or native_rzz=False.",
            )
        elif self.measured.design.tuning_bill and len(self.measured.training.noise_scales) == 1:
            warnings += (
                "Only folds show the noise of an rzz at the target's angle, and this run has none, so that noise is a "
                "guess. Give noise_scales=(1, 3), or native_rzz=False.",
            )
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
    def _fit(self) -> Fit:
        return self.kept or checked_fit(self.ansatz, self.measured.training)

    @cached_property
    def slopes(self) -> FloatArray:
        known = self.summary.slopes
        return slopes_of(self.ansatz, self._fit, self.measured.training) if known is None else known

    @cached_property
    def _validation(self) -> CrossValidation:
        return CrossValidation(self.ansatz, self.measured.training, self._fit)
