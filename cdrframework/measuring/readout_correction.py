"""Undoes each qubit's readout error by itself, for the baseline, and says what error that leaves."""

from typing import NamedTuple, Self

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.measuring.measurement import Measurement, bits_of
from cdrframework.measuring.setting import Setting
from cdrframework.measuring.shot_noise import variance_of_mean

_WORST_CONTRAST = 0.05
_MEANS_ALONE = "The executor gave means alone, so terms on several qubits got only symmetric readout correction."


class CorrectedSum(NamedTuple):
    """`variance` is from its own shots. `shared` is what one standard deviation of each calibrated mean does."""

    value: float
    variance: float
    shared: FloatArray


class Readout(NamedTuple):
    """Each qubit's outcome, +1 or -1, has the mean offset + contrast * (its true one).

    `stds` are those of its mean outcomes in the states 0 and 1, by state and qubit.
    """

    offsets: FloatArray
    contrasts: FloatArray
    stds: FloatArray
    warnings: tuple[str, ...] = ()

    @classmethod
    def perfect(cls, width: int) -> Self:
        return cls(np.zeros(width), np.ones(width), np.zeros((2, width)))

    @classmethod
    def calibrated(cls, width: int, setting: Setting, in_zero: Measurement, in_one: Measurement) -> Self:
        """`setting` has Z on each qubit by itself."""
        (offsets, contrasts, stds, _), qubits = cls.perfect(width), list(setting.qubits)
        means = np.array([in_zero.term_means(setting), in_one.term_means(setting)])
        offsets[qubits], contrasts[qubits] = means.mean(axis=0), np.maximum((means[0] - means[1]) / 2, _WORST_CONTRAST)
        shots = np.array([[in_zero.shots], [in_one.shots]], dtype=float)
        stds[:, qubits] = np.sqrt(variance_of_mean(means, shots)) * in_zero.has_shot_noise
        blind = f"Qubit {contrasts.argmin()} reads out next to nothing, which cannot be corrected."
        warnings = (blind,) * bool(contrasts.min() <= _WORST_CONTRAST) + (_MEANS_ALONE,) * (in_zero.packed_bits is None)
        return cls(offsets, contrasts, stds, warnings)

    def corrected(self, outcome: Measurement, setting: Setting, weights: FloatArray) -> CorrectedSum:
        """A term is the mean of the product of (outcome - offset) / contrast over its qubits."""
        correct = self._from_means if outcome.packed_bits is None else self._from_bits
        terms, variance, of_offsets = correct(outcome, setting, weights)
        of_contrasts = (weights * terms) @ (setting.paulis.x | setting.paulis.z)
        # offset = (m0 + m1) / 2 and contrast = (m0 - m1) / 2, and each enters with a factor -1 / contrast.
        slopes = -np.array([of_offsets + of_contrasts, of_offsets - of_contrasts]) / (2 * self.contrasts)
        return CorrectedSum(float(weights @ terms), variance * outcome.has_shot_noise, (slopes * self.stds).ravel())

    def _from_means(
        self, outcome: Measurement, setting: Setting, weights: FloatArray
    ) -> tuple[FloatArray, float, FloatArray]:
        """As `_from_bits`, with the terms taken as independent."""
        acts, means = setting.paulis.x | setting.paulis.z, outcome.term_means(setting)
        alone, contrasts = acts * (acts.sum(axis=1, keepdims=True) == 1), np.where(acts, self.contrasts, 1).prod(axis=1)
        variance = (weights / contrasts) ** 2 @ variance_of_mean(means, np.asarray(float(outcome.shots)))
        return (means - alone @ self.offsets) / contrasts, float(variance), weights @ alone

    def _from_bits(
        self, outcome: Measurement, setting: Setting, weights: FloatArray
    ) -> tuple[FloatArray, float, FloatArray]:
        """The terms, their sum's variance, and for each qubit the sum of its terms without its own factor."""
        qubits = np.array(setting.qubits)
        signs = 1.0 - 2.0 * bits_of(outcome)
        unbiased = (signs - self.offsets[qubits, np.newaxis]) / self.contrasts[qubits, np.newaxis]
        terms, sums, of_offsets = np.zeros(len(weights)), np.zeros(outcome.shots), np.zeros(len(self.offsets))
        for term, support in enumerate(setting.supports):
            factors = unbiased[places := support[support < len(qubits)]]
            terms[term] = (products := factors.prod(axis=0)).mean()
            sums += weights[term] * products
            of_offsets[qubits[places]] += weights[term] * (products / np.where(factors, factors, np.inf)).mean(axis=1)
        # As in `variance_of_mean`, it stays positive where few shots happened to agree.
        return terms, float(sums.var() + 2 * weights @ weights / outcome.shots) / outcome.shots, of_offsets
