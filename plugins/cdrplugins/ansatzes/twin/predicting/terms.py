"""The twin's value of each term at each noise level, with noise and without, and how it depends on the rates."""

from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, TrainingSet
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise
from cdrplugins.ansatzes.twin.predicting.truncations import term_errors
from cdrplugins.kernels.target_paths import Truncation

_WEAKEST_DAMPING = 1e-4


class Prediction(NamedTuple):
    """What the twin expects of one circuit, beside what was `measured`. `ideal` and its errors are by term alone.

    `of_shots` is the variance of the measured values, and `of_rates` that of the noisy ones. A sum over the terms with
    the `weights` counts as much as `backing`, where the twin's values are as large as their blur.
    """

    ideal: FloatArray
    ideal_errors: FloatArray
    noisy: FloatArray
    dampings: FloatArray
    measured: FloatArray
    of_shots: FloatArray
    of_rates: FloatArray
    weights: FloatArray
    backing: float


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
    def prediction(self) -> Prediction:
        dampings = np.outer(np.exp(-self.exponents), self._readout)
        of_rates = np.square(self.errors(self._losses[0])).sum(axis=1) * (dampings / dampings[0]) ** 2
        ideal, measured = (self.truncations[-1].values, term_errors(self.truncations)), self.training.target
        return Prediction(*ideal, self._noisy, dampings, measured, self._shot_variances, of_rates, *self._pooling)

    @cached_property
    def exponents(self) -> FloatArray:
        """Of the gates' damping of a typical term, by level."""
        typical, (weights, backing) = self.typical_exponents, self._pooling
        usual = self._pooled / (self.truncations[-1].values @ weights + backing)
        return np.asarray(-np.log(np.clip(usual, np.maximum(np.exp(-4 * np.abs(typical) - 1), _WEAKEST_DAMPING), 1)))

    @cached_property
    def typical_exponents(self) -> FloatArray:
        """The same for the typical path."""
        return np.asarray(self.strength * self.noise.by_code @ self.typical)

    @cached_property
    def borrowed_share(self) -> float:
        """How much of the typical damping is that of the training circuits, since the target's own paths are lost."""
        borrowed = self._pooling[1] * np.exp(-self.typical_exponents[0])
        return float(borrowed / max(self._pooled[0], borrowed, 1e-300))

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
        (weights, backing), gradients = self._pooling, []
        for level, (of_value, of_damping) in enumerate(zip(of_values, of_dampings, strict=True)):
            pooled = of_damping.sum() / max(self._pooled[level], backing * np.exp(-self.exponents[level]))
            typical = backing * np.exp(-self.typical_exponents[level]) * self._typical_slopes[level]
            of_gates = (of_value + pooled * weights / self._readout) @ self._losses[level]
            of_readout = (of_damping - pooled * weights * self._before_readout[level]) @ self._final
            gradients.append(of_gates + of_readout + pooled * typical)
        return np.array(gradients)

    @cached_property
    def _shot_variances(self) -> FloatArray:
        return np.asarray(np.maximum(1 - self.training.target**2, 0.05) / self.training.target_shots)

    @cached_property
    def _noisy(self) -> FloatArray:
        return np.asarray(self._before_readout * self._readout)

    @cached_property
    def _losses(self) -> FloatArray:
        """-dN / d theta."""
        of_gates = self._readout[:, np.newaxis] * self._replayed[1]
        return np.asarray(of_gates + self._noisy[:, :, np.newaxis] * self._final.toarray())

    @cached_property
    def _replayed(self) -> tuple[FloatArray, FloatArray]:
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

    @property
    def _before_readout(self) -> FloatArray:
        return self._replayed[0]

    @cached_property
    def _readout(self) -> FloatArray:
        """The data may fix only its sum with the last gates' exponent, so it must not be cut off at zero by itself."""
        return np.asarray(np.exp(-np.clip(self._final @ self.noise.theta, -1, 10)))

    @cached_property
    def _pooling(self) -> tuple[FloatArray, float]:
        """The terms' weights in the typical damping, and that of the training circuits, for signal that is lost."""
        sizes, blur = np.abs(self.training.coefficients), term_errors(self.truncations) ** 2 + self._shot_variances[0]
        return sizes * self.truncations[-1].values, float(sizes @ blur) + 1e-12

    @cached_property
    def _pooled(self) -> FloatArray:
        weights, backing = self._pooling
        return np.asarray(self._before_readout @ weights + backing * np.exp(-self.typical_exponents))
