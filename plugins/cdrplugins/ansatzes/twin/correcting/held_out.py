"""What training circuits show of the twin's errors, when each is corrected as if it were the target.

A corrected term is z = O exp(r) + E e + noise, where O is its exact value and E the circuit's exponent. The *common*
miss r is one for all terms, and is taken out of the target. The term's *own* miss e only widens the interval.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.lines import Lines, in_proportion
from cdrplugins.ansatzes.twin.correcting.trend import Trend, learnt_variance
from cdrplugins.ansatzes.twin.predicting.terms import Prediction, Terms

_LARGEST_RATIO, _LEAST_EXPONENT = 5.0, 1e-3


class Trial(NamedTuple):
    """One training circuit, as the twin predicts it from all of them (`fitted`) and from the others (`held_out`).

    `exposures` are the exponents of the typical path, by level. `dropped` is as `mean_dropped` gives it.
    """

    labels: tuple[str, ...]
    is_asked: FloatArray
    exact: FloatArray
    fitted: Prediction
    held_out: Prediction
    exposures: FloatArray
    dropped: float


class Misses(NamedTuple):
    """One trial's, by level. `common` is r. `of_terms` is e, by term as well. Each has the variance of its noise."""

    common: FloatArray
    common_noise: FloatArray
    of_terms: FloatArray
    term_noise: FloatArray


@attrs.frozen(eq=False)
class HeldOut:
    trials: Sequence[Trial]

    @cached_property
    def model_weight(self) -> float:
        """Against one damping for all terms: the mix of the two that best predicts the held-out circuits."""
        patterns, residuals = np.hstack([_beyond_one_damping(trial) for trial in self.trials])
        # Least squares, with the prior 1 +- 1 for where the two hardly differ.
        squares = patterns @ patterns + 1e-300
        scatter = np.mean((residuals - patterns @ residuals / squares * patterns) ** 2)
        return float(np.clip((patterns @ residuals + scatter) / (squares + scatter), 0, 1))

    @cached_property
    def term_variance(self) -> float:
        """Of e. It blurs the twin, which changes e, so it is found twice."""
        variance, weights = 0.0, [trial.is_asked + np.abs(trial.exact) for trial in self.trials]
        for _ in range(2):
            misses = [self._misses_of(trial, variance) for trial in self.trials]
            columns = [
                np.reshape(np.broadcast_arrays(miss.of_terms, miss.term_noise, weight / weight.max()), (3, -1))
                for miss, weight in zip(misses, weights, strict=True)
            ]
            residuals, noise, counts = np.hstack(columns)
            variance = learnt_variance(residuals, noise, counts, constants.UNTWIRLED, constants.MISS_DOUBT)
        return variance

    def of(self, terms: Terms) -> "Misjudged":
        """What all this means for a target."""
        misses = self._misses
        trend = Trend(
            np.concatenate([trial.exposures for trial in self.trials]),
            np.concatenate([miss.common for miss in misses]),
            np.concatenate([miss.common_noise for miss in misses]),
        )
        common, covariance = trend.at(terms.typical_exponents)
        lines = in_proportion(self._blurred(terms.prediction, self.term_variance), np.exp(-common))
        # The trials have tested the lack of paths as far as they had it themselves.
        tested = max(trial.dropped for trial in self.trials) / (mean_dropped(terms) + 1e-300)
        return Misjudged(
            lines=lines,
            common=common,
            covariance=covariance,
            exponents=_exponents(terms.prediction),
            residuals=self._on_terms(terms.training.labels, [miss.of_terms for miss in misses]),
            noise=self._on_terms(terms.training.labels, [miss.term_noise for miss in misses]),
            term_variance=self.term_variance,
            model_weight=self.model_weight,
            untested_share=max(0.0, 1 - tested),
            circuits=len(self.trials),
        )

    @cached_property
    def _misses(self) -> list[Misses]:
        return [self._misses_of(trial, self.term_variance) for trial in self.trials]

    def _misses_of(self, trial: Trial, term_variance: float) -> Misses:
        """r is that of the twin which has learnt from all circuits, since that one corrects the target.

        Whatever it has fitted by chance shows in e, which is the held-out twin's.
        """
        exact, exponents = trial.exact, _exponents(trial.fitted)[:, np.newaxis]
        fitted = in_proportion(self._blurred(trial.fitted, term_variance), np.ones(len(exponents)))
        # exp(r) = sum of O z / sum of O^2
        weights = exact / (exact @ exact)
        ratios = np.clip((trial.fitted.ideal + fitted.gaps) @ weights, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        of_ratios = (fitted.factors**2 * trial.fitted.of_shots) @ weights**2
        held_out = in_proportion(self._blurred(trial.held_out, term_variance), 1 / ratios)
        of_terms = (trial.held_out.ideal + held_out.gaps - exact) / exponents
        noise = held_out.factors**2 * (trial.held_out.of_shots + trial.held_out.of_rates) / exponents**2
        return Misses(np.log(ratios), of_ratios, of_terms, noise + 1e-18)

    def _blurred(self, prediction: Prediction, term_variance: float) -> Prediction:
        """N moves towards d I, and the terms' own misses add to its doubt."""
        plain = prediction.dampings * prediction.ideal
        missed = term_variance * (_exponents(prediction)[:, np.newaxis] * prediction.dampings) ** 2
        return prediction._replace(
            noisy=plain + self.model_weight * (prediction.noisy - plain), of_rates=prediction.of_rates + missed
        )

    def _on_terms(self, labels: Sequence[str], by_trial: Sequence[FloatArray]) -> FloatArray:
        """A row for each trial and level, with 0 for the terms that it does not have."""
        rows = []
        for trial, values in zip(self.trials, by_trial, strict=True):
            columns = {label: column for column, label in enumerate(trial.labels)}
            rows.append(np.pad(values, ((0, 0), (0, 1)))[:, [columns.get(label, -1) for label in labels]])
        return np.vstack(rows)


@attrs.frozen(eq=False, kw_only=True)
class Misjudged:
    """One target, in the light of the trials. `common` is its r by level, with that `covariance`.

    `residuals` are the trials' e for its terms, and `noise` their variances. `untested_share` is the share of its lack
    of paths that no trial had.
    """

    lines: Lines
    common: FloatArray
    covariance: FloatArray
    exponents: FloatArray
    residuals: FloatArray
    noise: FloatArray
    term_variance: float
    model_weight: float
    untested_share: float
    circuits: int

    def doubt(self, coefficients: FloatArray, value: float) -> FloatArray:
        """The covariance between the levels, for a sum of terms with this corrected `value`."""
        # The sum's own misses in the trials say whether it is better or worse than as many average terms.
        present = (self.noise > 0) @ coefficients**2
        known = present > 0
        residuals = (self.residuals @ coefficients)[known] / np.sqrt(present[known])
        noise = (self.noise @ coefficients**2)[known] / present[known]
        usual = np.sqrt(self.term_variance) * np.exp(-(constants.WIDTH_DOUBT**2))
        counts = present[known] / (squares := coefficients @ coefficients)
        variance = squares * learnt_variance(residuals, noise, counts, usual, constants.WIDTH_DOUBT)
        correlations = 1 - constants.STRAY**2 * (1 - np.eye(len(self.exponents)))
        return np.asarray(value**2 * self.covariance + variance * np.outer(*2 * [self.exponents]) * correlations)


def mean_dropped(terms: Terms) -> float:
    """The squared norm that the truncation has dropped from a typical term."""
    return float(np.average(terms.truncations[-1].paths.dropped, weights=np.abs(terms.training.coefficients) + 1e-300))


def _exponents(prediction: Prediction) -> FloatArray:
    """E of gates and readout together, by level."""
    return np.asarray(np.maximum(-np.log(prediction.dampings).mean(axis=1), _LEAST_EXPONENT))


def _beyond_one_damping(trial: Trial) -> FloatArray:
    """What the held-out twin expects beyond the best single damping, and what was measured beyond it, over d E."""
    twin, exact = trial.held_out, trial.exact
    expected = twin.noisy / twin.dampings + exact - twin.ideal
    both = np.array([expected, twin.measured / twin.dampings]) / _exponents(twin)[:, np.newaxis]
    return np.reshape(both - (both @ exact / (exact @ exact))[..., np.newaxis] * exact, (2, -1))
