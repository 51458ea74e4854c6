"""Learns the noise once for all points that share their training data, and notices when it has moved on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.learning.joint_model import JointModel
from cdrplugins.ansatzes.twin.learning.known_paulis import KnownCliffords
from cdrplugins.ansatzes.twin.learning.observations import joined, observe
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise, Posterior
from cdrplugins.kernels.noise_learning.error_model import ErrorModel

_REMEMBERED = 4


class NoiseFit(NamedTuple):
    noise: LearntNoise
    is_outdated: bool


@attrs.define
class RecentNoiseFits:
    _recent: list[list[tuple[object, NoiseFit]]] = attrs.field(factory=list)
    _known: KnownCliffords = attrs.field(factory=lambda: KnownCliffords({}))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return RecentNoiseFits, ()

    def of(self, training: TrainingSet, unfolded: Callable[[Experiment], ErrorModel]) -> NoiseFit:
        sets = _experiment(training).related or [training]
        for fits in self._recent:
            if len(fits) == len(sets) and all(fits[n][0] is _experiment(one).outcomes for n, one in enumerate(sets)):
                break
        else:
            self._known = known = KnownCliffords(self._known.now)
            fitted = _fitted(sets, unfolded, known)
            known.before = {}
            fits = list(zip((_experiment(one).outcomes for one in sets), fitted, strict=True))
            self._recent = [*self._recent[1 - _REMEMBERED :], fits]
        return next(fit for outcomes, fit in fits if outcomes is _experiment(training).outcomes)


def _fitted(
    sets: Sequence[TrainingSet], unfolded: Callable[[Experiment], ErrorModel], known: KnownCliffords
) -> list[NoiseFit]:
    experiments = list(map(_experiment, sets))
    joint = JointModel([unfolded(one).with_levels(one.templates) for one in experiments], sets)
    noises = _learnt(sets, joint, known)
    if is_outdated := any(one.earlier for one in experiments) and noises[0].posterior.is_outdated:
        latest = [one.subset(np.arange(_experiment(one).earlier, len(one.angles))) for one in sets]
        noises = _learnt(latest, joint, known)
    return [NoiseFit(noise, is_outdated) for noise in noises]


def _learnt(sets: Sequence[TrainingSet], joint: JointModel, known: KnownCliffords) -> list[LearntNoise]:
    """The mean paths of circuits that keep rotations depend on the noise, so it is then learnt twice."""
    by_code = [np.zeros((len(model.counts), model.counts[0].shape[0])) for model in joint.models]
    for _ in range(1 if all(is_clifford(one.angles).all() for one in sets) else 2):
        seen = [
            observe(one, _experiment(one), model, known.by_circuit(one, _experiment(one), model, own))
            for one, model, own in zip(sets, joint.models, by_code, strict=True)
        ]
        posterior = Posterior(joint, joined(seen, joint))
        noises = [LearntNoise(posterior, joint, number, own.typical) for number, own in enumerate(seen)]
        by_code = [noise.by_code for noise in noises]
    return noises


def _experiment(training: TrainingSet) -> Experiment:
    assert training.experiment is not None
    return training.experiment
