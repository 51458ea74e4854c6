"""The gap between the device and the twin for any sum of a target's terms, as measured and as expected."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.curves import Curve, survival
from cdrplugins.ansatzes.twin.correcting.held_out import Misjudged
from cdrplugins.ansatzes.twin.correcting.lines import Lines
from cdrplugins.ansatzes.twin.predicting.prediction import true_levels
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import truncation_error

_MOST_TERMS_AT_ONCE = 512
_LEAST_DAMPING = 0.01


class Sum(NamedTuple):
    """By level: the `gaps`, their variances from shots, and what each error of the rates does to them.

    `added` is the part of those errors that comes with folding. `of_misses` is the covariance that held-out
    circuits have shown.
    """

    gaps: FloatArray
    of_shots: FloatArray
    errors: FloatArray
    added: FloatArray
    of_misses: FloatArray

    @property
    def of_rates(self) -> FloatArray:
        """What folding adds counts twice: where training has not shown the pattern of errors, it may have another."""
        return np.asarray(self.errors @ self.errors.T + np.outer(self.added, self.added))

    @property
    def noise(self) -> FloatArray:
        return np.asarray(np.diag(self.of_shots) + self.of_rates + self.of_misses)


@attrs.frozen(eq=False, kw_only=True)
class Gaps:
    """`unseen` is the share of the exponent that may lie outside the model. The rest is as in `Correction`."""

    terms: Terms
    lines: Lines
    experiment: Experiment
    misjudged: Misjudged | None
    is_unlearnt: bool
    unseen: float

    @cached_property
    def corrected(self) -> FloatArray:
        """z, by level and term."""
        return np.asarray(self.terms.replay.ideal + self.lines.gaps)

    @cached_property
    def of_shots(self) -> FloatArray:
        """Its variance from shots."""
        return np.asarray(self.lines.factors**2 * self.terms.replay.of_shots)

    def of_sum(self, coefficients: FloatArray) -> Sum:
        weights, errors = self.lines.factors * coefficients, self._errors(coefficients)
        levels, value = np.eye(len(weights)), float(self.corrected[0] @ coefficients)
        return Sum(
            gaps=self.lines.gaps @ coefficients,
            of_shots=np.array([self.experiment.target_variance(level[:, np.newaxis] * weights) for level in levels]),
            errors=errors,
            added=np.linalg.norm(errors - errors[0], axis=1) * (not self.is_unlearnt),
            of_misses=self.misjudged.doubt(coefficients, value) if self.misjudged else 0 * levels,
        )

    def curve_of_sum(self, coefficients: FloatArray, total: Sum) -> Curve:
        """For terms that all miss the same way."""
        truncations, corrected = self.terms.truncations, self.corrected * coefficients
        likely = self._untested * truncation_error(truncations, coefficients)
        at_most, size = float(np.abs(coefficients) @ self._most_missing), float(np.abs(coefficients).sum())
        dropped = self._untested * at_most
        boosts, noise = self._boosts(coefficients), math.sqrt(total.noise[0, 0])
        # A gap that stands clear of its noise shows what is missing, as far as so much was dropped.
        seen = min(math.sqrt(max(total.gaps[0] ** 2 - (constants.CLEARANCE * noise) ** 2, 0)), dropped)
        missing = math.hypot(likely, seen)
        unexplained = max(abs(total.gaps[0]) - dropped * max(math.sqrt(boosts[1, 1]), 1), 0)
        return Curve(
            levels=self._levels,
            exponent=self._exponent,
            missing=missing,
            dropped=dropped,
            boosts=boosts,
            signals=np.hypot(corrected.sum(axis=1), np.linalg.norm(corrected, axis=1)),
            unseen=self.unseen,
            noise=noise,
            kept=math.hypot(coefficients @ self.terms.replay.ideal, unexplained),
            last_change=self._last_change(coefficients) if missing > noise else 0.0,
            branching=1 - (at_most / size) ** 2,
        )

    def curve_of_terms(self, squares: FloatArray, exponent: float, bend: float, noise: float) -> Curve:
        """For terms that miss by themselves, with these `squares` of coefficients, around the pooled curve."""
        replay = self.terms.replay
        boosts = np.vstack([np.ones(len(squares)), self.lines.factors * replay.readout])
        seen = np.maximum(self.lines.gaps[0] ** 2 - self.of_shots[0], 0) / (boosts[1] ** 2 + 1e-300)
        seen /= survival(np.array(exponent), bend) ** 2
        missing = self._untested**2 * squares * np.clip(seen, replay.ideal_errors**2, self._most_missing**2)
        dropped = self._untested * math.sqrt(squares @ self._most_missing**2)
        unexplained = np.maximum(self.lines.gaps[0] ** 2 - (self._untested * boosts[1] * self._most_missing) ** 2, 0)
        return Curve(
            levels=self._levels,
            exponent=self._exponent,
            missing=math.sqrt(missing.sum()),
            dropped=dropped,
            boosts=(missing * boosts) @ boosts.T / (missing.sum() + 1e-300),
            signals=np.sqrt(self.corrected**2 @ squares),
            unseen=self.unseen,
            noise=noise,
            kept=math.sqrt(squares @ (replay.ideal**2 + unexplained)),
            spread=math.sqrt(missing @ self._strays**2 / (missing.sum() + 1e-300)),
        )

    @cached_property
    def _most_missing(self) -> FloatArray:
        """By term. The dropped norm is no bound: small paths that were dropped one by one can all pull one way."""
        return np.asarray(np.minimum(constants.CLEARANCE * np.sqrt(self.terms.replay.dropped), 1))

    @cached_property
    def _levels(self) -> FloatArray:
        return true_levels(self.terms.replay.typical_exponents, self.terms.training.noise_scales)[0]

    @cached_property
    def _exponent(self) -> float:
        """Dropped paths are seldom shorter than those that were kept, or than those of the training circuits."""
        _, typical = true_levels(self.terms.replay.typical_exponents, self.terms.training.noise_scales)
        return max(float(self.terms.replay.exponents[0]), typical, self._of_lacking_terms)

    @cached_property
    def _in_training(self) -> FloatArray:
        """Each term's exponent in the training circuits. The typical path counts as one more of them."""
        training, replay = self.terms.training, self.terms.replay
        kept = (training.exact * training.noisy).sum(axis=0) / replay.readout + np.exp(-replay.typical_exponents[0])
        return np.asarray(-np.log(np.clip(kept / ((training.exact**2).sum(axis=0) + 1), _LEAST_DAMPING, 1)))

    @cached_property
    def _of_lacking_terms(self) -> float:
        """The mean of that where signal was dropped. Shallow terms beside these say nothing of it."""
        lacking = self.terms.replay.sizes * np.sqrt(self.terms.replay.dropped)
        return float(lacking @ self._in_training / (lacking.sum() + 1e-300))

    @cached_property
    def _strays(self) -> FloatArray:
        """The share by which each term's exponent differs from that mean, beyond the doubt of any guess."""
        shares = np.abs(self._in_training - self._of_lacking_terms) / self._exponent
        return np.asarray(np.maximum(shares - constants.EXPONENT_DOUBT, 0))

    @property
    def _untested(self) -> float:
        """What held-out circuits lacked as well is in the common miss, and must not be corrected twice."""
        return self.misjudged.untested_share if self.misjudged else 1.0

    def _last_change(self, coefficients: FloatArray) -> FloatArray:
        factors = np.vstack([np.ones(len(coefficients)), self.lines.factors])
        return np.asarray(self._untested * (factors * self.terms.last_changes) @ coefficients)

    def _boosts(self, coefficients: FloatArray) -> FloatArray:
        """Missing signal is spread over the terms as the dropped norm is, but for a scatter as large as that."""
        shares = np.abs(coefficients) * np.sqrt(self.terms.replay.dropped) + 1e-300
        shares /= shares.sum()
        boosts = np.vstack([np.ones(len(shares)), self.lines.factors * self.terms.replay.readout])
        scatter = (boosts - (means := boosts @ shares)[:, np.newaxis]) * shares
        return np.asarray(np.outer(means, means) + scatter @ scatter.T)

    def _errors(self, coefficients: FloatArray) -> FloatArray:
        # A table has many observables of few terms, and one product for all terms is far quicker than one for each.
        if 4 * np.count_nonzero(coefficients) <= len(coefficients) <= _MOST_TERMS_AT_ONCE:
            used = np.flatnonzero(coefficients)
            return np.tensordot(coefficients[used], self._errors_by_term[used], 1)
        return self.terms.errors(self._gradients(coefficients))

    @cached_property
    def _errors_by_term(self) -> FloatArray:
        gradients = np.vstack([self._gradients(unit) for unit in np.eye(len(self.terms.letters))])
        return self.terms.errors(gradients).reshape(*self.lines.gaps.T.shape, -1)

    def _gradients(self, coefficients: FloatArray) -> FloatArray:
        """Of the sum of I + k (y - N) in theta, by level: -k dN, and the gap times -d log d."""
        return self.terms.gradients(coefficients * self.lines.factors, coefficients * self.lines.gaps)
