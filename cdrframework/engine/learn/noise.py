"""Has the ansatz learn the noise, once for all the targets that share it."""

from collections.abc import Sequence
from concurrent.futures import Executor

import attrs

from cdrframework.engine.learn.training_sets import Evidence, with_experiment
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.returns import returned
from cdrframework.extension.training_set import TrainingSet
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.per_process import LentPool


def learnt_by(ansatz: Ansatz, sets: Sequence[TrainingSet]) -> PauliNoise | None:
    return returned(ansatz, "ansatz.learn", ansatz.learn(sets))


@attrs.define
class Learner:
    """A learnt noise can be large, so it holds only those of the latest target. Targets come cohort by cohort."""

    pool: Executor | None = None
    _held: dict[tuple[int, int], PauliNoise | None] = attrs.field(factory=dict, init=False)

    def to_fit(self, ansatz: Ansatz, stretches: Sequence[Evidence]) -> list[TrainingSet]:
        """The target's training set in each stretch, with the noise and the caller's pool."""
        keys = [(id(ansatz), id(evidence.sets)) for evidence in stretches]
        self._held = {key: noise for key, noise in self._held.items() if key in keys}
        for key, evidence in zip(keys, stretches, strict=True):
            if key not in self._held:
                self._held[key] = learnt_by(ansatz, evidence.sets) if _fits_what_it_learnt(ansatz) else None
        return [
            with_experiment(evidence.training, {"noise": self._held[key], "workers": LentPool(self.pool)})
            for key, evidence in zip(keys, stretches, strict=True)
        ]


def _fits_what_it_learnt(ansatz: Ansatz) -> bool:
    """A subclass that overrides only `fit` may change the data there, so it must not be handed noise from the old."""
    return "learn" in next(vars(kind) for kind in type(ansatz).__mro__ if vars(kind).keys() & {"fit", "learn"})
