"""Learns the noise once for all points that share their training data, and notices when it has moved on."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, TrainingSet
from cdrplugins.ansatzes.twin.observations import observe
from cdrplugins.ansatzes.twin.regression import LearntNoise
from cdrplugins.kernels.propagation.error_model import ErrorModel

_SURE_CHANGE, _REMEMBERED = 4.0, 4


class Lesson(NamedTuple):
    """`lag` is the share by which the noise may have changed since most of it was measured."""

    model: ErrorModel
    noise: LearntNoise
    lag: float
    is_outdated: bool


@attrs.define
class Lessons:
    _recent: list[tuple[object, Lesson]] = attrs.field(factory=list)

    def of(self, training: TrainingSet, experiment: Experiment, unfolded: ErrorModel) -> Lesson:
        for outcomes, lesson in self._recent:
            if outcomes is experiment.outcomes:
                return lesson
        model = unfolded.with_levels(experiment.templates)
        noise = LearntNoise(model, observe(training, experiment, model))
        change, error = noise.change() if experiment.earlier else (0.0, 0.0)
        lesson = Lesson(model, noise, math.sqrt(max(0.0, change**2 - 2 * error**2)), is_outdated=False)
        if abs(change) > _SURE_CHANGE * error + 1e-3:
            latest = training.subset(np.arange(experiment.earlier, len(training.angles)))
            assert latest.experiment is not None
            # Nothing tells the old readout data from the new, so they are left out too.
            seen = observe(latest, attrs.evolve(latest.experiment, readout=()), model)
            lesson = Lesson(model, LearntNoise(model, seen), 0.0, is_outdated=True)
        self._recent = [*self._recent[1 - _REMEMBERED :], (experiment.outcomes, lesson)]
        return lesson
