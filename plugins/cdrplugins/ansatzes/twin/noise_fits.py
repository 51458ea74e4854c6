"""Learns the noise once for all points that share their training data, and notices when it has moved on."""

from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.observations import observe
from cdrplugins.ansatzes.twin.posterior import LearntNoise
from cdrplugins.kernels.noise_learning.error_model import ErrorModel

_REMEMBERED = 4


class NoiseFit(NamedTuple):
    noise: LearntNoise
    is_outdated: bool


@attrs.define
class RecentNoiseFits:
    _recent: list[tuple[object, NoiseFit]] = attrs.field(factory=list)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return RecentNoiseFits, ()

    def of(self, training: TrainingSet, experiment: Experiment, unfolded: ErrorModel) -> NoiseFit:
        for outcomes, fit in self._recent:
            if outcomes is experiment.outcomes:
                return fit
        model = unfolded.with_levels(experiment.templates)
        noise = _learnt(training, model)
        fit = NoiseFit(noise, bool(experiment.earlier) and noise.is_outdated)
        if fit.is_outdated:
            latest = training.subset(np.arange(experiment.earlier, len(training.angles)))
            fit = fit._replace(noise=_learnt(latest, model))
        self._recent = [*self._recent[1 - _REMEMBERED :], (experiment.outcomes, fit)]
        return fit


def _learnt(training: TrainingSet, model: ErrorModel) -> LearntNoise:
    """The mean paths of circuits that keep rotations depend on the noise, so it is then learnt twice."""
    experiment = training.experiment
    assert experiment is not None
    by_code = np.zeros((len(model.counts), model.counts[0].shape[0]))
    for _ in range(1 if is_clifford(training.angles).all() else 2):
        noise = LearntNoise(model, observe(training, experiment, model, by_code), experiment.reported_errors)
        by_code = noise.by_code
    return noise
