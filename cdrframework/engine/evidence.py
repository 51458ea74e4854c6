"""All that is known about one circuit once it is measured, whether just now or in a stored run."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cdrframework.ansatz import TrainingSet
from cdrframework.arrays import FloatArray
from cdrframework.engine.design import Design
from cdrframework.engine.schedule import Schedule
from cdrframework.engine.shot_noise import TargetShots
from cdrframework.engine.training import Training
from cdrframework.measurement import Measurement
from cdrframework.store.files import Document

_BORROWED_ARRAYS = ("angles", "exact", "levels", "shots")


@attrs.frozen(eq=False)
class Evidence:
    design: Design
    training: TrainingSet
    target_shots: Sequence[TargetShots] = ()
    twirl_noise: FloatArray | None = None
    shots: int = 0
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()


def gather(
    job: int,
    design: Design,
    training: Training | None,
    measurements: Mapping[str, Measurement],
    borrowed: Document | None = None,
) -> Evidence:
    """`borrowed` stands in for the training circuits of a job that had none of its own."""
    if design.budget is None or training is None:
        return Evidence(design, _no_training(design), warnings=design.warnings)
    schedule = Schedule.of(job, design, design.budget, training)
    training_set = schedule.training_set(training.exact, measurements)
    if borrowed is not None:
        training_set = attrs.evolve(training_set, **{name: borrowed.arrays[name] for name in _BORROWED_ARRAYS})
    spent = [measurements[key] for key in (*training.probe_keys, *schedule.keys())]
    from_executor = dict.fromkeys(warning for measurement in spent for warning in measurement.warnings)
    return Evidence(
        design,
        training_set,
        schedule.target_shots(measurements),
        schedule.twirl_noise(measurements),
        sum(measurement.shots for measurement in spent),
        {**training.diagnostics, "twirls": design.budget.target_twirls},
        (*design.warnings, *training.warnings, *from_executor),
    )


def lend(training: TrainingSet) -> Document:
    return Document({}, {name: getattr(training, name) for name in _BORROWED_ARRAYS})


def _no_training(design: Design) -> TrainingSet:
    return TrainingSet(
        labels=(),
        coefficients=np.zeros(0),
        angles=np.zeros((0, len(design.template.angles))),
        exact=np.zeros((0, 0)),
        levels=np.zeros((0, 1, 0)),
        shots=np.zeros((0, 1, 0)),
        target=np.zeros((1, 0)),
        target_shots=np.zeros((1, 0)),
    )
