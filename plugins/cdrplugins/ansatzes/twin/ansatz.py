"""The default ansatz."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import attrs

from cdrframework import (
    Ansatz,
    Demand,
    Experiment,
    Fit,
    Outline,
    PauliNoise,
    TrainingSet,
    TrainingSetGenerator,
    is_clifford,
)
from cdrframework.validators import number, whole_number
from cdrplugins.ansatzes.calibration import Calibration
from cdrplugins.ansatzes.twin.by_noise import ByNoise
from cdrplugins.ansatzes.twin.correcting.correction import Correction
from cdrplugins.ansatzes.twin.correcting.held_out import Trial, misjudgement_of, placed_labels
from cdrplugins.ansatzes.twin.correcting.pooling import Measured, bends_beside, measured_bends
from cdrplugins.ansatzes.twin.correcting.unlearnt import at_measured_strength
from cdrplugins.ansatzes.twin.demand import demand_for, shot_noise
from cdrplugins.ansatzes.twin.learning.joint_model import TrainedCircuit
from cdrplugins.ansatzes.twin.learning.known_paulis import RecentCliffords
from cdrplugins.ansatzes.twin.learning.twin_noise import TwinNoise, learn
from cdrplugins.ansatzes.twin.predicting.angles import effects_of_angles
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import RecentRefinements, kept_norm
from cdrplugins.ansatzes.twin.trials import can_be_tried, trials_of, usual_path
from cdrplugins.generators.clifford_paths import CliffordPaths
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.target_paths import Truncation
from cdrplugins.kernels.threads import single_threaded_blas


@attrs.frozen(kw_only=True)
class Twin(Ansatz):
    """Learns Pauli noise from Clifford circuits, and follows the target through it to find each term's damping.

    The twin sets only a factor: the value stays proportional to what the target measured. What it misses shows
    in the noise levels, to which a bent curve is fitted. That curve needs no simulation of the target at all.

    Attributes:
        max_paulis: The most that are held for one term. By default as many as the shots can tell from fewer,
            within `classical_seconds` and 0.75 GB.
    """

    max_paulis: int | None = attrs.field(
        default=None, validator=[whole_number(1, optional=True), number(1, 1e8, optional=True)]
    )
    _refinements: RecentRefinements = attrs.field(factory=RecentRefinements, init=False, eq=False, repr=False)
    _cliffords: RecentCliffords = attrs.field(factory=RecentCliffords, init=False, eq=False, repr=False)
    _trials: ByNoise[list[Trial]] = attrs.field(factory=ByNoise, init=False, eq=False, repr=False)
    _bends: ByNoise[list[Measured]] = attrs.field(factory=ByNoise, init=False, eq=False, repr=False)

    weighs_noise_levels: ClassVar[bool] = True
    runs_in_pool: ClassVar[bool] = True

    def needs(self, outline: Outline) -> Demand:
        return demand_for(outline, self._refinements.of(outline.template, letters_of(outline.paulis), self.max_paulis))

    def preferred_generator(self) -> TrainingSetGenerator:
        return CliffordPaths()

    def learn(self, sets: Sequence[TrainingSet]) -> PauliNoise | None:
        return self._learnt(sets) if any(training.experiment for training in sets) else None

    def fit(self, training: TrainingSet) -> Fit:
        if (experiment := training.experiment) is None:
            fit = Calibration().fit(training)
            bare = "These data have no circuits with them, so the twin gave way to the calibration ansatz."
            return attrs.evolve(fit, warnings=(*fit.warnings, bare))
        truncations = self._refined(training, experiment)
        learnt = experiment.noise
        if not (isinstance(learnt, TwinNoise) and learnt.has(experiment)):
            learnt = self._learnt(experiment.related or [training])
        letters = letters_of(experiment.paulis)
        of_angles = effects_of_angles(experiment, letters, truncations[-1])
        with single_threaded_blas():
            noise, misjudged = learnt.of(experiment), None
            terms = Terms(training, letters, noise, truncations, noise.typical)
            trained = [circuit.training for circuit in learnt.circuits if len(circuit.training.angles)]
            if is_unlearnt := not trained and not experiment.readout and experiment.prior is None:
                terms = at_measured_strength(terms)
            elif can_be_tried(learnt, experiment):
                terms = attrs.evolve(terms, typical=usual_path(learnt, experiment))
                trials = self._trials.of(learnt, partial(trials_of, learn=self._learnt, refine=self._refined))
                misjudged = misjudgement_of(terms.replay, placed_labels(experiment), trials)
            teachers = [training] if len(training.angles) else trained
            correction = Correction(
                terms=terms,
                experiment=experiment,
                of_angles=of_angles,
                is_all_clifford=all(is_clifford(teacher.angles).all() for teacher in teachers),
                is_unlearnt=is_unlearnt,
                misjudged=misjudged,
                bends=lambda: bends_beside(training.target, self._bends.of(learnt, measured_bends)),
            )
            names = ["slope"] + [f"slope_at_{scale:g}" for scale in training.noise_scales[1:]]
            line = dict(zip(names, correction.slopes, strict=True)) | {"intercept": correction.intercepts}
        return Fit(
            correction.predict,
            {"damping": correction.dampings, "classical_value": truncations[-1].values, **line},
            warnings=learnt.warnings,
            assess=correction.assess,
            is_outdated=learnt.is_outdated,
            kept_norm=kept_norm(truncations[-1], training.coefficients),
        )

    def _refined(self, training: TrainingSet, experiment: Experiment) -> list[Truncation]:
        refinement = self._refinements.of(experiment.templates[0], letters_of(experiment.paulis), self.max_paulis)
        tolerance = shot_noise(training.coefficients, min(float(training.target_shots.sum(axis=0).mean()), 1e10))
        seconds, most_kept = experiment.classical_seconds, experiment.most_kept_norm
        return refinement.refine(training.coefficients, tolerance, seconds, experiment.pool, most_kept)

    def _learnt(self, sets: Sequence[TrainingSet]) -> TwinNoise:
        circuits = [
            TrainedCircuit(training, training.experiment, self._model_of(training.experiment))
            for training in sets
            if training.experiment
        ]
        with single_threaded_blas(), self._cliffords.in_use() as known:
            return learn(circuits, known)

    def _model_of(self, experiment: Experiment) -> ErrorModel:
        refinement = self._refinements.of(experiment.templates[0], letters_of(experiment.paulis), self.max_paulis)
        return refinement.target.model.with_levels(experiment.templates)
