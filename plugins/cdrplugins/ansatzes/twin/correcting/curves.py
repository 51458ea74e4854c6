"""What the gap between the device and the twin may look like, as a curve over the noise levels.

Arrays *by point* start at no noise, where the gap is O - I, and go on with the levels. The gap is Gaussian in each
*case*: one exponent, bend and amount of the signal that the twin lacks, and one size of the errors outside its model.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants

BEND_SCORES = np.linspace(-2, 2.5, 7)
USUAL_BENDS = -(BEND_SCORES**2) / 2
_AMOUNTS, _SIZES = np.array([1 / 3, 1, 3]), np.array([1.0, 3, 9, 27])
# The grid of log x: its step, how far it reaches from the guess, and an exponent that it always includes.
_STEP, _REACH, _LARGE_EXPONENT = 0.08, 2.4, 3.0
# Priors of the value, over its noise. The narrower pulls it by 0.25% of the gap, and leaves the levels to fit a curve.
_NEARLY_FLAT, _FLAT = 20, 1e4
_NEGLIGIBLE = 0.03


class Cases(NamedTuple):
    """`covariances` are by case, point and point. The others are by case, in any shape."""

    covariances: FloatArray
    log_odds: FloatArray
    exponents: FloatArray
    bends: FloatArray
    sizes: FloatArray


def survival(exponents: FloatArray, bends: FloatArray | float) -> FloatArray:
    """g = (1 + b x)^(-1/b): the mean of exp(-E) over paths whose E has the mean x and the variance b x^2."""
    return np.asarray(np.exp(-np.log1p(bends * exponents) / bends))


@attrs.frozen(eq=False, kw_only=True)
class Curve:
    """What is known of one sum of terms before its levels are joined.

    Attributes:
        levels: What each level really is: the typical path's exponent there, over that without folding.
        exponent: A guess of x, that of the gates' damping.
        missing: How far the twin's value may be from the truth.
        dropped: The most that this can be.
        boosts: The mean product of the factors by which the twin's lines scale a damped signal, by point and point.
        signals: The size of the corrected value, by level.
        unseen: The share of the exponent that may lie outside the model.
        noise: The standard deviation from shots and rates, without folding.
        kept: The size of the twin's own signal, and of any gap that dropped paths cannot have made.
        last_change: What the twin's last refinement has changed, by point.
        spread: The share by which the terms' exponents are known to differ from x.
        branching: From 0 where the twin has lost much, to 1 where it lacks only branches off its main paths.
    """

    levels: FloatArray
    exponent: float
    missing: float
    dropped: float
    boosts: FloatArray
    signals: FloatArray
    unseen: float
    noise: float
    kept: float = 0.0
    last_change: FloatArray | float = 0.0
    spread: float = 0.0
    branching: float = 0.0

    @property
    def lacks_signal(self) -> bool:
        return self.missing > _NEGLIGIBLE * self.noise

    def cases(self, log_odds_of_bends: FloatArray = USUAL_BENDS) -> Cases:
        """By exponent, bend, amount and size."""
        if not self.lacks_signal:
            return self.cases_near(self.exponent, constants.BEND, 0.0, 0.0)
        steps = np.arange(-_REACH, max(_REACH, np.log(_LARGE_EXPONENT / self.exponent)), _STEP)
        steps, scores, amounts, sizes = np.ix_(steps, BEND_SCORES, _AMOUNTS, _SIZES)
        exponents, bends = self.exponent * np.exp(steps), constants.BEND * np.exp(constants.LOG_DOUBT * scores)
        of_missing = self._of_missing(exponents, bends, _STEP / 2, 0.0)
        of_missing = of_missing * _as_matrices(np.minimum(amounts * self.missing, self.dropped) ** 2)
        # The guess is of the main paths, and their branches can be far longer.
        doubts = constants.EXPONENT_DOUBT + constants.LOG_DOUBT * self.branching * (steps > 0)
        # log x has a Student distribution with four degrees of freedom. An amount a has the odds min(a, 1 / a).
        log_odds = -2.5 * np.log1p((steps / doubts) ** 2 / 4) - np.abs(np.log(amounts))
        log_odds = log_odds + log_odds_of_bends.reshape(scores.shape) - 3 * np.log(sizes)
        return Cases(np.add(of_missing, self._of_the_rest(sizes)), log_odds, exponents, bends, sizes)

    def cases_near(self, exponent: float, bend: float, exponent_doubt: float, bend_doubt: float) -> Cases:
        """By size alone, with straight tangents for the doubts of log x and log b. The first grows with the size."""
        exponents, bends = np.full(len(_SIZES), exponent), np.full(len(_SIZES), bend)
        of_missing = self.missing**2 * self._of_missing(
            exponents, bends, exponent_doubt * _SIZES + self.spread, bend_doubt
        )
        return Cases(np.add(of_missing, self._of_the_rest(_SIZES)), -3 * np.log(_SIZES), exponents, bends, _SIZES)

    @cached_property
    def _points(self) -> FloatArray:
        return np.append(0, self.levels)

    def _of_missing(
        self, exponents: FloatArray, bends: FloatArray, exponent_doubt: FloatArray | float, bend_doubt: float
    ) -> FloatArray:
        """For a signal of size 1: its mean curve g, the doubts of x and b, and the scatter of single paths."""
        losses, bends = exponents[..., np.newaxis] * self._points, bends[..., np.newaxis]
        shapes, slopes = survival(losses, bends), losses / (1 + bends * losses)
        of_exponent = _outer(shapes * slopes) * _as_matrices(np.square(exponent_doubt))
        of_bend = _outer(shapes * (np.log1p(bends * losses) / bends - slopes)) * bend_doubt**2
        # Two levels of one path have the mean product g(s + s').
        of_paths = survival(losses[..., np.newaxis] + losses[..., np.newaxis, :], bends[..., np.newaxis])
        scatter = constants.ROUGHNESS**2 * (of_paths - _outer(shapes))
        return np.asarray(self.boosts * (_outer(shapes) + of_exponent + of_bend + scatter))

    def _of_the_rest(self, sizes: FloatArray) -> FloatArray:
        errors = self.unseen * self.exponent * self._points * np.append(0, self.signals)
        outside = (_outer(errors) + np.diag(constants.ROUGHNESS * errors) ** 2) * _as_matrices(sizes**2)
        # The same at every point, so that the value follows the device even where the twin is sure.
        widths = _NEARLY_FLAT * np.hypot(self.noise, errors[1] * sizes)
        open_value = _as_matrices(widths if self.lacks_signal else _FLAT * np.hypot(self.noise, errors[1])) ** 2
        of_twin = constants.ROUGHNESS**2 * (self.kept**2 + np.outer(self.last_change, self.last_change))
        return np.asarray(of_twin + outside + open_value)


def _outer(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors[..., np.newaxis] * vectors[..., np.newaxis, :])


def _as_matrices(numbers: FloatArray) -> FloatArray:
    return np.asarray(numbers)[..., np.newaxis, np.newaxis]
