"""An ansatz's fit of one target under one noise, and what follows from it for any observable on its terms."""

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.engine.correct.cross_validation import CrossValidation, checked_fit, checked_predictions, slopes_of
from cdrframework.engine.correct.diagnosis import diagnose
from cdrframework.engine.learn.training_sets import Evidence
from cdrframework.extension.ansatz import Ansatz, Assessment, Fit
from cdrframework.extension.returns import as_json, returned
from cdrframework.extension.training_set import TrainingSet


@attrs.frozen(eq=False)
class Fitted:
    """`values` and each of the `parameters` are by term."""

    evidence: Evidence
    ansatz: Ansatz
    fit: Fit
    values: FloatArray
    parameters: dict[str, FloatArray]
    _assessments: dict[bytes, Assessment] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, evidence: Evidence, ansatz: Ansatz, training: TrainingSet) -> Self:
        """`training` is that of the evidence, with the noise that was learnt."""
        fit = checked_fit(ansatz, training)
        values = checked_predictions(ansatz, fit, training.target[np.newaxis]).ravel()
        parameters = {
            name: checked_floats(array, values.shape, f"{type(ansatz).__name__}'s parameter {name}")
            for name, array in fit.parameters.items()
        }
        return cls(evidence, ansatz, fit, values, parameters)

    @cached_property
    def slopes(self) -> FloatArray:
        """Of each value in its measured ones, by level and term."""
        return slopes_of(self.ansatz, self.fit, self.evidence.training)

    def error_bar(self, coefficients: FloatArray) -> float | None:
        """The paper's 3 sqrt(C / (L - 1)), from the residuals of the whole sum.

        None for a fit that assesses itself: its map may hold for the target alone.
        """
        if self.fit.assess is not None:
            return None
        residuals = self._residuals @ coefficients
        return 3 * math.sqrt(residuals @ residuals / (len(residuals) - 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        if (key := coefficients.tobytes()) not in self._assessments:
            self._assessments[key] = self._with_doubts(self._of_ansatz(coefficients), coefficients)
        return self._assessments[key]

    def _of_ansatz(self, coefficients: FloatArray) -> Assessment:
        if self.fit.assess is not None:
            return returned(self.ansatz, "ansatz.assess", self.fit.assess(coefficients))
        training = self.evidence.training
        variances = self._validation.variances(coefficients, self.evidence.shots, self.evidence.twirl_noise)
        correction = float(coefficients @ (self.values - training.target[0]))
        return Assessment(
            variance=variances.statistical + variances.systematic,
            of_training=variances.of_fit + variances.doubtful,
            lasting=variances.systematic - variances.doubtful,
            warnings=tuple(diagnose(training, coefficients, correction, variances)),
        )

    def _with_doubts(self, assessment: Assessment, coefficients: FloatArray) -> Assessment:
        """Those that no ansatz can see: of a native rzz, and of drift."""
        warnings, setup = (*self.fit.warnings, *assessment.warnings), self.evidence.setup
        experiment = self.evidence.training.experiment
        if setup.has_native_rzz and self.fit.assess is None:
            warnings += (
                "The noise of an rzz depends on its angle, which differs in the training circuits, and the interval of "
                f"{type(self.ansatz).__name__} does not allow for that. Use the twin, or native_rzz=False.",
            )
        elif experiment and experiment.angle_errors is not None and len(setup.noise_scales) == 1:
            warnings += (
                "Only folds show the noise of an rzz at the target's angle, and this run has none, so that noise is a "
                "guess. Give noise_scales=(1, 3), or native_rzz=False.",
            )
        diagnostics = as_json(assessment.diagnostics, type(self.ansatz).__name__)
        if drift := self.evidence.shots.drift(np.outer(np.eye(len(setup.noise_scales))[0], coefficients)):
            diagnostics["drift"] = drift
            warnings += (
                f"The noise drifted: the measured value changed by {drift:.2g} over the run. Steady drift cancels, "
                "because all circuits took turns, and the interval allows for the rest.",
            )
        return attrs.evolve(assessment, warnings=warnings, diagnostics=diagnostics)

    @cached_property
    def _residuals(self) -> FloatArray:
        training = self.evidence.training
        return np.asarray(training.exact - checked_predictions(self.ansatz, self.fit, training.levels))

    @cached_property
    def _validation(self) -> CrossValidation:
        return CrossValidation(self.ansatz, self.evidence.training, self.fit)
