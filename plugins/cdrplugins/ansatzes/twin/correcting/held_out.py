"""What training circuits show of the twin's errors, when each is corrected as if it were the target.

A corrected term is z = O exp(r) + E e + noise, where O is its exact value and E the circuit's exponent. The *common*
miss r is one for all terms, and is taken out of the target. The term's *own* miss e only widens the interval.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.lines import Lines, in_proportion
from cdrplugins.ansatzes.twin.correcting.trend import Trend, learnt_variance
from cdrplugins.ansatzes.twin.predicting.prediction import Prediction, Replay
from cdrplugins.kernels.propagation.circuit.program import letters_of

_LARGEST_RATIO, _LEAST_EXPONENT = 5.0, 1e-3
# The weight of a term that the target is not asked for.
_UNASKED = 0.1


class Trial(NamedTuple):
    """One training circuit, as the twin predicts it from all of them (`fitted`) and from the others (`held_out`)."""

    labels: tuple[str, ...]
    exact: FloatArray
    fitted: Replay
    held_out: Replay

    def asked_like(self, sizes_by_label: Mapping[str, float]) -> "Trial":
        """For the target's terms, as far as it has them: the pooled damping depends on which they are."""
        sizes = np.array([sizes_by_label.get(label, 0.0) for label in self.labels])
        if not sizes.any():
            return self
        fitted, held_out = (attrs.evolve(replay, sizes=sizes) for replay in (self.fitted, self.held_out))
        return self._replace(fitted=fitted, held_out=held_out)

    @property
    def counts(self) -> FloatArray:
        """How much each term says of the target's."""
        return np.where(self.fitted.sizes > 0, 1, _UNASKED)


class Misses(NamedTuple):
    """One trial's, by level. `common` is r. `of_terms` is e, by term as well. Each has the variance of its noise."""

    common: FloatArray
    common_noise: FloatArray
    of_terms: FloatArray
    term_noise: FloatArray


def placed_labels(experiment: Experiment) -> tuple[str, ...]:
    """Each term's letters on the device's qubits, which are the same however the user has numbered them."""
    return tuple(
        " ".join(sorted(f"{'IXYZ'[letters[wire]]}{experiment.qubits[wire]}" for wire in np.flatnonzero(letters)))
        for letters in letters_of(experiment.paulis)
    )


def misjudgement_of(target: Replay, labels: Sequence[str], trials: Sequence[Trial]) -> "Misjudged":
    sizes_by_label = dict(zip(labels, target.sizes.tolist(), strict=True))
    return _HeldOut([trial.asked_like(sizes_by_label) for trial in trials]).of(target, labels)


@attrs.frozen(eq=False)
class _HeldOut:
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
        variance = 0.0
        for _ in range(2):
            misses = [self._misses_of(trial, variance) for trial in self.trials]
            columns = [
                np.reshape(np.broadcast_arrays(miss.of_terms, miss.term_noise, trial.counts), (3, -1))
                for miss, trial in zip(misses, self.trials, strict=True)
            ]
            residuals, noise, counts = np.hstack(columns)
            variance = learnt_variance(residuals, noise, counts, constants.UNTWIRLED, constants.LOG_DOUBT)
        return variance

    def of(self, target: Replay, labels: Sequence[str]) -> "Misjudged":
        misses = [self._misses_of(trial, self.term_variance) for trial in self.trials]
        exposures = np.concatenate([trial.fitted.typical_exponents for trial in self.trials])
        # A twin that blames readout for nearly everything has not shown that the gates are harmless.
        exponents = np.concatenate([_exponents(trial.fitted.prediction) for trial in self.trials])
        stretch = max(1.0, exponents.mean() / 2 / max(exposures.mean(), 1e-12))
        trend = Trend(
            stretch * exposures,
            np.concatenate([miss.common for miss in misses]),
            np.concatenate([miss.common_noise for miss in misses]),
        )
        common, covariance = trend.at(stretch * target.typical_exponents)
        lines = in_proportion(self._blurred(target.prediction, self.term_variance), np.exp(-common))
        # The trials have tested the lack of paths as far as they had it themselves.
        tested = max(_mean_dropped(trial.fitted) for trial in self.trials) / (_mean_dropped(target) + 1e-300)
        return Misjudged(
            lines=lines,
            common=common,
            covariance=covariance,
            exponents=_exponents(target.prediction),
            residuals=self._on_terms(labels, [miss.of_terms for miss in misses]),
            noise=self._on_terms(labels, [miss.term_noise for miss in misses]),
            term_variance=self.term_variance,
            model_weight=self.model_weight,
            untested_share=max(0.0, 1 - tested),
            circuits=len(self.trials),
        )

    def _misses_of(self, trial: Trial, term_variance: float) -> Misses:
        """r is that of the twin which has learnt from all circuits, since that one corrects the target.

        Whatever it has fitted by chance shows in e, which is the held-out twin's.
        """
        exact, seen, unseen = trial.exact, trial.fitted.prediction, trial.held_out.prediction
        exponents = _exponents(seen)[:, np.newaxis]
        fitted = in_proportion(self._blurred(seen, term_variance), np.ones(len(exponents)))
        # exp(r) = sum of O z / sum of O^2
        weights = trial.counts * exact / (trial.counts @ exact**2)
        ratios = np.clip((seen.ideal + fitted.gaps) @ weights, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        of_ratios = (fitted.factors**2 * seen.of_shots) @ weights**2
        held_out = in_proportion(self._blurred(unseen, term_variance), 1 / ratios)
        of_terms = (unseen.ideal + held_out.gaps - exact) / exponents
        noise = held_out.factors**2 * (unseen.of_shots + unseen.of_rates) / exponents**2
        return Misses(np.log(ratios), of_ratios + 1e-12, of_terms, noise + 1e-18)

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
        correlations = 1 - constants.ROUGHNESS**2 * (1 - np.eye(len(self.exponents)))
        return np.asarray(value**2 * self.covariance + variance * np.outer(*2 * [self.exponents]) * correlations)


def _mean_dropped(replay: Replay) -> float:
    return float(np.average(replay.dropped, weights=replay.sizes + 1e-300))


def _exponents(prediction: Prediction) -> FloatArray:
    """E of gates and readout together, by level. Noise that lifts the terms leaves d at 1, and still does harm."""
    exponents = np.average(-np.log(prediction.dampings), axis=1, weights=prediction.sizes + 1e-300)
    return np.asarray(np.maximum(exponents, np.maximum(prediction.typical_exponents / 2, _LEAST_EXPONENT)))


def _beyond_one_damping(trial: Trial) -> FloatArray:
    """What the held-out twin expects beyond the best single damping, and what was measured beyond it, over d E."""
    twin, exact = trial.held_out.prediction, trial.exact
    expected = twin.noisy / twin.dampings + exact - twin.ideal
    both = np.array([expected, twin.measured / twin.dampings]) / _exponents(twin)[:, np.newaxis]
    return np.reshape(both - (both @ exact / (exact @ exact))[..., np.newaxis] * exact, (2, -1))
