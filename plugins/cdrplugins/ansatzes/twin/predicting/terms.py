"""The twin's value of each term at each noise level, with noise and without, and how it depends on the rates."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, TrainingSet
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise
from cdrplugins.ansatzes.twin.predicting.prediction import Replay, variance_of_shots
from cdrplugins.ansatzes.twin.predicting.truncations import shrinkage, term_errors
from cdrplugins.kernels.target_paths import Truncation


@attrs.frozen(eq=False)
class Terms:
    """Arrays are by level and term. I is the twin's value without noise, N that with noise, and y the measured one.

    `typical` has the codes of the path that stands in for lost ones. The gates have `strength` times the learnt rates.
    """

    training: TrainingSet
    letters: IntArray
    noise: LearntNoise
    truncations: list[Truncation]
    typical: FloatArray
    strength: float = 1.0

    @cached_property
    def replay(self) -> Replay:
        return Replay(
            sizes=np.abs(self.training.coefficients),
            ideal=self.truncations[-1].values,
            ideal_errors=term_errors(self.truncations),
            dropped=self.truncations[-1].paths.dropped,
            before_readout=self._with_gradients[0],
            readout=self._readout,
            of_rates=np.square(self.errors(self._losses[0])).sum(axis=1),
            typical_exponents=self.strength * self.noise.by_code @ self.typical,
            measured=self.training.target,
            of_shots=variance_of_shots(self.training.target, self.training.target_shots),
        )

    @cached_property
    def last_changes(self) -> FloatArray:
        """What the last refinement did to I, and to N at each level. Paths that are still missing are like those."""
        if len(self.truncations) == 1:
            return np.zeros((1 + len(self.noise.by_code), len(self.letters)))
        coarse, replay = self.truncations[-2], self.replay
        noisy = np.array([coarse.paths.values(np.exp(-self.strength * exponents)) for exponents in self.noise.by_code])
        changes = np.vstack([replay.ideal - coarse.values, (replay.before_readout - noisy) * replay.readout])
        return np.asarray(changes * shrinkage(self.truncations))

    @cached_property
    def untrained_share(self) -> float:
        """How much of the target passes pairs with letters that the training circuits carry past none."""
        pairs = self.noise.model.spans["pair"]
        passed = (np.abs(self.training.coefficients) @ np.abs(self._losses[0][:, pairs])).reshape(-1, 15).sum(axis=0)
        return float(passed @ ~self.noise.is_seen[pairs].reshape(-1, 15).any(axis=0) / (passed.sum() + 1e-300))

    def errors(self, gradients: FloatArray) -> FloatArray:
        """What each independent error of the rates does. Gates that are worse than thought are as much less known."""
        if self.strength > 1:
            gradients = gradients * np.where(self._final.sum(axis=0) > 0, 1, self.strength)
        return self.noise.errors(gradients)

    def gradients(self, of_values: FloatArray, of_dampings: FloatArray) -> FloatArray:
        """By level, minus the gradient in theta of a sum of N and log d, which have these weights."""
        replay, gradients = self.replay, []
        for level, (of_value, of_damping) in enumerate(zip(of_values, of_dampings, strict=True)):
            pooled = of_damping.sum() / max(replay.pooled[level], replay.backing * np.exp(-replay.exponents[level]))
            # One of a table's observables has few of its terms.
            used = np.flatnonzero(of_value)
            of_gates = of_value[used] @ self._losses[level, used]
            gradients.append(of_gates + self._to_readout @ of_damping + pooled * self._pooled_losses[level])
        return np.array(gradients)

    @cached_property
    def _pooled_losses(self) -> FloatArray:
        """By level, -d / d theta of the sum that the terms' dampings are pooled from."""
        replay, weights = self.replay, self.replay.prediction.weights
        typical = replay.backing * np.exp(-replay.typical_exponents)[:, np.newaxis] * self._typical_slopes
        of_readout = (weights * replay.before_readout) @ self._final
        return np.asarray((weights / self._readout) @ self._losses - of_readout + typical)

    @cached_property
    def _to_readout(self) -> Any:
        return self._final.T.tocsr()

    @cached_property
    def _losses(self) -> FloatArray:
        """-dN / d theta."""
        before_readout, gradients = self._with_gradients
        of_readout = (before_readout * self._readout)[:, :, np.newaxis] * self._final.toarray()
        return np.asarray(self._readout[:, np.newaxis] * gradients + of_readout)

    @cached_property
    def _with_gradients(self) -> tuple[FloatArray, FloatArray]:
        """N before readout, and minus its gradient in theta."""
        paths, experiment = self.truncations[-1].paths, self.training.experiment
        pool = experiment.pool if experiment else None
        return paths.with_gradients(np.exp(-self.strength * self.noise.by_code), self.noise.slopes.in_theta, pool)

    @cached_property
    def _typical_slopes(self) -> FloatArray:
        return self.noise.slopes.in_theta(np.tile(self.typical, (len(self.noise.by_code), 1)))

    @cached_property
    def _final(self) -> Any:
        counts = self.noise.model.final_counts(self.letters)
        counts.resize(len(self.letters), len(self.noise.theta))
        return counts

    @cached_property
    def _readout(self) -> FloatArray:
        """The data may fix only its sum with the last gates' exponent, so it must not be cut off at zero by itself."""
        return np.asarray(np.exp(-np.clip(self._final @ self.noise.theta, -1, 10)))
