"""Learns the noise once for all points that share their training data, and notices when it has moved on."""

from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, TrainingSet
from cdrplugins.ansatzes.twin.observations import observe
from cdrplugins.ansatzes.twin.regression import LearntNoise
from cdrplugins.kernels.propagation.error_model import ErrorModel

_REMEMBERED = 4


class Lesson(NamedTuple):
    model: ErrorModel
    noise: LearntNoise
    is_outdated: bool


@attrs.define
class Lessons:
    _recent: list[tuple[object, Lesson]] = attrs.field(factory=list)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return Lessons, ()

    def of(self, training: TrainingSet, experiment: Experiment, unfolded: ErrorModel) -> Lesson:
        for outcomes, lesson in self._recent:
            if outcomes is experiment.outcomes:
                return lesson
        model = unfolded.with_levels(experiment.templates)
        noise = LearntNoise(model, observe(training, experiment, model))
        lesson = Lesson(model, noise, noise.is_outdated)
        if noise.is_outdated:
            latest = training.subset(np.arange(experiment.earlier, len(training.angles)))
            assert latest.experiment is not None
            lesson = lesson._replace(noise=LearntNoise(model, observe(latest, latest.experiment, model)))
        self._recent = [*self._recent[1 - _REMEMBERED :], (experiment.outcomes, lesson)]
        return lesson
