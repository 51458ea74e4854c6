"""Tries the twin on its own training circuits: some are left out of the learning, and predicted like a target."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from cdrframework import Experiment, FloatArray, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.correcting.held_out import Trial, placed_labels
from cdrplugins.ansatzes.twin.learning.joint_model import TrainedCircuit
from cdrplugins.ansatzes.twin.learning.observations import path_on_one_qubit
from cdrplugins.ansatzes.twin.learning.twin_noise import TwinNoise
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.target_paths import Truncation

# The noise is learnt once more for each batch.
_MOST_BATCHES, _MOST_TRIALS, _LEAST_SIGNAL = 4, 16, 0.1
Learn: TypeAlias = Callable[[Sequence[TrainingSet]], TwinNoise]
Refine: TypeAlias = Callable[[TrainingSet, Experiment], list[Truncation]]


class Row(NamedTuple):
    circuit: TrainedCircuit
    number: int

    def as_target(self, classical_seconds: float) -> tuple[TrainingSet, Experiment]:
        training, experiment, _ = self.circuit
        templates = tuple(template.with_angles(training.angles[self.number]) for template in experiment.templates)
        experiment = attrs.evolve(experiment, templates=templates, classical_seconds=classical_seconds)
        coefficients = training.coefficients if training.coefficients.any() else np.ones(len(training.labels))
        measured, shots = training.levels[self.number], training.shots[self.number]
        return attrs.evolve(
            training, coefficients=coefficients, target=measured, target_shots=shots, experiment=experiment
        ), experiment


def can_be_tried(noise: TwinNoise, target: Experiment) -> bool:
    """Whether the training circuits can show what the twin misses in this target.

    A coherent error moves a Clifford circuit's values only in second order, and the target's in first. So they have
    to keep rotations about as the target does. Where Clifford circuits were twirled, the model is to be believed.
    """
    sets = [circuit.training for circuit in noise.circuits]
    if target.is_twirled and any(is_clifford(training.angles).all(axis=1).any() for training in sets):
        return False
    kept = [np.mean(~is_clifford(row.circuit.training.angles[row.number])) for row in _rows_with_rotations(noise)]
    return len(kept) > 1 and bool(np.mean(kept) > np.mean(~is_clifford(target.templates[0].angles)) / 2)


def usual_path(noise: TwinNoise, experiment: Experiment) -> FloatArray:
    """The typical path of a circuit as if it had no training circuits, so that trials and targets are treated alike."""
    trained = [noise.of(circuit.experiment) for circuit in noise.circuits if len(circuit.training.angles)]
    width = np.mean([learnt.typical.sum() / path_on_one_qubit(learnt.model).sum() for learnt in trained])
    return np.asarray(width * path_on_one_qubit(noise.of(experiment).model))


def trials_of(noise: TwinNoise, learn: Learn, refine: Refine) -> list[Trial]:
    rows = sorted(_rows_with_rotations(noise), key=lambda row: len(row.circuit.experiment.templates[0].gates))
    chosen = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_TRIALS)).round().astype(int)
    trials = []
    # Circuits of about one size are left out together, so that the others have to reach them.
    for numbers in np.array_split(chosen, min(len(chosen), _MOST_BATCHES)):
        batch = [rows[number] for number in numbers]
        blind = learn([_without(batch, circuit) for circuit in noise.circuits if len(circuit.training.angles)])
        for row in batch:
            training, experiment = row.as_target(row.circuit.experiment.classical_seconds / len(chosen))
            letters, truncations = letters_of(experiment.paulis), refine(training, experiment)
            fitted, held_out = (
                Terms(training, letters, learnt.of(experiment), truncations, usual_path(learnt, experiment))
                for learnt in (noise, blind)
            )
            trials.append(Trial(placed_labels(experiment), training.exact[row.number], fitted.replay, held_out.replay))
    return trials


def _rows_with_rotations(noise: TwinNoise) -> list[Row]:
    rows = []
    for circuit in noise.circuits:
        angles, exact = circuit.training.angles, circuit.training.exact
        is_of_use = ~is_clifford(angles).all(axis=1) & (np.abs(exact) > _LEAST_SIGNAL).any(axis=1)
        rows += [Row(circuit, int(number)) for number in np.flatnonzero(is_of_use)]
    return rows


def _without(batch: Sequence[Row], circuit: TrainedCircuit) -> TrainingSet:
    left_out = [row.number for row in batch if row.circuit is circuit]
    return circuit.training.subset(np.setdiff1d(np.arange(len(circuit.training.angles)), left_out))
