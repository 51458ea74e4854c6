"""The default ansatz."""

from typing import ClassVar

import attrs

from cdrframework import Ansatz, Demand, Experiment, Fit, Outline, TrainingSet, TrainingSetGenerator
from cdrframework.validators import number, whole_number
from cdrplugins.ansatzes.calibration import Calibration
from cdrplugins.ansatzes.twin.correcting.correction import Correction
from cdrplugins.ansatzes.twin.demand import demand_for, shot_noise
from cdrplugins.ansatzes.twin.learning.noise_fits import RecentNoiseFits
from cdrplugins.ansatzes.twin.predicting.angles import effects_of_angles
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import RecentRefinements
from cdrplugins.generators.clifford_paths import CliffordPaths
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.threads import single_threaded_blas

_OUTDATED = "The noise has changed since the earlier calls, so this value rests on its own few training circuits alone."


@attrs.frozen(kw_only=True)
class Twin(Ansatz):
    """Learns Pauli noise from Clifford circuits, and follows the target through it to find each term's damping.

    The twin sets only a factor: the value stays proportional to what the target measured. What it misses shows
    as a trend over the noise levels, which is extrapolated away. Without any usable twin that is exponential ZNE.

    Attributes:
        max_paulis: The most that are held for one term. By default as many as the shots can tell from fewer,
            within `classical_seconds` and 0.75 GB.
    """

    max_paulis: int | None = attrs.field(
        default=None, validator=[whole_number(1, optional=True), number(1, 1e8, optional=True)]
    )
    _refinements: RecentRefinements = attrs.field(factory=RecentRefinements, init=False, eq=False, repr=False)
    _noise_fits: RecentNoiseFits = attrs.field(factory=RecentNoiseFits, init=False, eq=False, repr=False)

    weighs_noise_levels: ClassVar[bool] = True
    runs_in_pool: ClassVar[bool] = True

    def needs(self, outline: Outline) -> Demand:
        return demand_for(outline, self._refinements.of(outline.template, letters_of(outline.paulis), self.max_paulis))

    def preferred_generator(self) -> TrainingSetGenerator:
        generator = CliffordPaths()
        return attrs.evolve(generator, max_paulis=min(generator.max_paulis, self.max_paulis or generator.max_paulis))

    def fit(self, training: TrainingSet) -> Fit:
        if (experiment := training.experiment) is None:
            fit = Calibration().fit(training)
            bare = "These data have no circuits with them, so the twin gave way to the calibration ansatz."
            return attrs.evolve(fit, warnings=(*fit.warnings, bare))
        letters, coefficients = letters_of(experiment.paulis), training.coefficients
        refinement = self._refinements.of(experiment.templates[0], letters, self.max_paulis)
        shots = min(float(training.target_shots.sum(axis=0).mean()), 1e10)
        tolerance = shot_noise(coefficients, shots)
        truncations = refinement.refine(coefficients, tolerance, experiment.classical_seconds, experiment.pool)
        of_angles = effects_of_angles(experiment, letters, truncations[-1])
        with single_threaded_blas():
            noise, is_outdated = self._noise_fits.of(training, self._unfolded_model)
            correction = Correction(Terms(training, letters, noise, truncations), experiment, of_angles)
            names = ["slope"] + [f"slope_at_{scale:g}" for scale in training.noise_scales[1:]]
            line = dict(zip(names, correction.slopes, strict=True)) | {"intercept": correction.intercepts}
        return Fit(
            correction.predict,
            {"damping": correction.dampings, "classical_value": truncations[-1].values, **line},
            warnings=(_OUTDATED,) * is_outdated,
            assess=correction.assess,
            is_outdated=is_outdated,
        )

    def _unfolded_model(self, experiment: Experiment) -> ErrorModel:
        letters = letters_of(experiment.paulis)
        return self._refinements.of(experiment.templates[0], letters, self.max_paulis).target.model
