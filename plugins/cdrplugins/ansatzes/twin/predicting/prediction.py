"""What the twin expects of one circuit, as plain numbers, and the damping that its terms have in common."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray

_WEAKEST_DAMPING, _LEAST_EXPONENT = 1e-4, 0.002


def variance_of_shots(values: FloatArray, shots: FloatArray) -> FloatArray:
    """It stays well above zero where few shots happened to agree."""
    return np.asarray(np.maximum(1 - values**2, 0.05) / shots)


def true_levels(typical_exponents: FloatArray, scales: Sequence[float]) -> tuple[FloatArray, float]:
    """A typical path's exponent at each level over the first, and that first. Without noise, the scales."""
    exponents = np.maximum.accumulate(np.maximum(typical_exponents, 0)) + _LEAST_EXPONENT * np.array(scales)
    return exponents / exponents[0], float(exponents[0])


class Prediction(NamedTuple):
    """I by term, and N, d and y by level and term.

    `of_shots` is the variance of y, and `of_rates` that of N. The rest is as in `Replay`.
    """

    ideal: FloatArray
    ideal_errors: FloatArray
    noisy: FloatArray
    dampings: FloatArray
    measured: FloatArray
    of_shots: FloatArray
    of_rates: FloatArray
    sizes: FloatArray
    backing: float
    typical_exponents: FloatArray

    @property
    def weights(self) -> FloatArray:
        return np.asarray(self.sizes * self.ideal)


@attrs.frozen(eq=False, kw_only=True)
class Replay:
    """Each term's paths under noise. `sizes` say how much each is asked for, and `dropped` is its lost squared norm.

    `of_rates` is the variance of N without folding. `typical_exponents` are those of the typical path, by level.
    """

    sizes: FloatArray
    ideal: FloatArray
    ideal_errors: FloatArray
    dropped: FloatArray
    before_readout: FloatArray
    readout: FloatArray
    of_rates: FloatArray
    typical_exponents: FloatArray
    measured: FloatArray
    of_shots: FloatArray

    @cached_property
    def prediction(self) -> Prediction:
        dampings = np.outer(np.exp(-self.exponents), self.readout)
        return Prediction(
            ideal=self.ideal,
            ideal_errors=self.ideal_errors,
            noisy=self.before_readout * self.readout,
            dampings=dampings,
            measured=self.measured,
            of_shots=self.of_shots,
            of_rates=self.of_rates * (dampings / dampings[0]) ** 2,
            sizes=self.sizes,
            backing=self.backing,
            typical_exponents=self.typical_exponents,
        )

    @cached_property
    def backing(self) -> float:
        """The typical path's weight against the terms' own paths: their squared blur."""
        return float(self.sizes @ (self.ideal_errors**2 + self.of_shots[0]) + 1e-12 * self.sizes.max())

    @cached_property
    def pooled(self) -> FloatArray:
        """By level: the sum of size I N before readout, and the typical path's share."""
        of_terms = self.before_readout @ (self.sizes * self.ideal)
        return np.asarray(of_terms + self.backing * np.exp(-self.typical_exponents))

    @cached_property
    def exponents(self) -> FloatArray:
        """Of the gates' damping of a typical term, by level."""
        usual = self.pooled / (self.ideal @ (self.sizes * self.ideal) + self.backing)
        weakest = np.maximum(np.exp(-4 * np.abs(self.typical_exponents) - 1), _WEAKEST_DAMPING)
        return np.asarray(-np.log(np.clip(usual, weakest, 1)))
