"""Corrects each term at each noise level by itself, from the twin's values with and without noise."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, TrainingSet
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise
from cdrplugins.ansatzes.twin.predicting.truncations import term_errors
from cdrplugins.kernels.target_paths import Truncation

_WEAKEST_DAMPING = 1e-4
_MOST_TERMS_AT_ONCE = 512


@attrs.frozen(eq=False)
class Terms:
    """Arrays are by level and term. I is the twin's value without noise, N that with noise, and y the measured one."""

    training: TrainingSet
    letters: IntArray
    noise: LearntNoise
    truncations: list[Truncation]

    @cached_property
    def shot_variances(self) -> FloatArray:
        return np.asarray(np.maximum(1 - self.training.target**2, 0.05) / self.training.target_shots)

    @cached_property
    def noisy(self) -> FloatArray:
        return np.asarray(self._before_readout * self._readout)

    @cached_property
    def exponents(self) -> FloatArray:
        """Of the gates' damping of a typical term, by level."""
        typical, (weights, backing) = self.typical_exponents, self._pooling
        usual = self._pooled / (self.truncations[-1].values @ weights + backing)
        return np.asarray(-np.log(np.clip(usual, np.maximum(np.exp(-4 * np.abs(typical) - 1), _WEAKEST_DAMPING), 1)))

    @cached_property
    def typical_exponents(self) -> FloatArray:
        """The same for a typical path of the training circuits."""
        return np.asarray(self.noise.by_code @ self.noise.typical)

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

    @cached_property
    def dampings(self) -> FloatArray:
        """d: that of signal which the twin does not have."""
        return np.outer(np.exp(-self.exponents), self._readout)

    @cached_property
    def factors(self) -> FloatArray:
        # k = (I N + U^2 d) / (N^2 + U^2 d^2). It is I / N, unless U, the doubt of I, y and N, could zero that divisor.
        of_rates = np.square(self.noise.errors(self._losses[0])).sum(axis=1) * (self.dampings / self.dampings[0]) ** 2
        of_data = self.shot_variances + constants.CLEARANCE**2 * of_rates
        blur = term_errors(self.truncations) ** 2 + of_data / self.dampings**2 + 1e-18
        ideal = self.truncations[-1].values
        return np.asarray((ideal * self.noisy + blur * self.dampings) / (self.noisy**2 + blur * self.dampings**2))

    @cached_property
    def gaps(self) -> FloatArray:
        """k (y - N): what the device adds to I."""
        return np.asarray(self.factors * (self.training.target - self.noisy))

    def errors(self, coefficients: FloatArray) -> FloatArray:
        """What each independent error of the rates does to the sum, by level."""
        # A table has many observables of few terms, and one product for all terms is far quicker than one for each.
        if 4 * np.count_nonzero(coefficients) <= len(coefficients) <= _MOST_TERMS_AT_ONCE:
            return np.tensordot(coefficients, self._errors_by_term, 1)
        return self.noise.errors(self.gradients(coefficients))

    @cached_property
    def _errors_by_term(self) -> FloatArray:
        gradients = np.vstack([self.gradients(one) for one in np.eye(len(self.letters))])
        return self.noise.errors(gradients).reshape(*self.gaps.T.shape, -1)

    def gradients(self, coefficients: FloatArray) -> FloatArray:
        """Of the sum of I + k (y - N) in theta, by level: -k dN, and the gap times -d log d."""
        (weights, backing), gradients = self._pooling, []
        for level, (gaps, factors) in enumerate(zip(self.gaps, self.factors, strict=True)):
            pooled = coefficients @ gaps / max(self._pooled[level], backing * np.exp(-self.exponents[level]))
            typical = backing * np.exp(-self.typical_exponents[level]) * self._typical_slopes[level]
            of_gates = (coefficients * factors + pooled * weights / self._readout) @ self._losses[level]
            of_readout = (coefficients * gaps - pooled * weights * self._before_readout[level]) @ self._final
            gradients.append(of_gates + of_readout + pooled * typical)
        return np.array(gradients)

    @cached_property
    def _losses(self) -> FloatArray:
        """-dN / d theta."""
        of_gates = self._readout[:, np.newaxis] * self._replayed[1]
        return np.asarray(of_gates + self.noisy[:, :, np.newaxis] * self._final.toarray())

    @cached_property
    def _replayed(self) -> tuple[FloatArray, FloatArray]:
        """N before readout, and minus its gradient in theta."""
        paths, experiment = self.truncations[-1].paths, self.training.experiment
        pool = experiment.pool if experiment else None
        return paths.with_gradients(np.exp(-self.noise.by_code), self.noise.slopes.in_theta, pool)

    @cached_property
    def _typical_slopes(self) -> FloatArray:
        return self.noise.slopes.in_theta(np.tile(self.noise.typical, (len(self.noise.by_code), 1)))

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
        sizes, blur = np.abs(self.training.coefficients), term_errors(self.truncations) ** 2 + self.shot_variances[0]
        return sizes * self.truncations[-1].values, float(sizes @ blur) + 1e-12

    @cached_property
    def _pooled(self) -> FloatArray:
        weights, backing = self._pooling
        return np.asarray(self._before_readout @ weights + backing * np.exp(-self.typical_exponents))
