"""The twin of one measured target: its correction, and its account of any observable on its terms."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework import Assessment, Experiment, FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.held_out import Misjudged
from cdrplugins.ansatzes.twin.correcting.levels import Cases, Doubts, Missing, at_each_size, cases_of
from cdrplugins.ansatzes.twin.correcting.lines import Lines, lines_of
from cdrplugins.ansatzes.twin.correcting.verdicts import Findings, held_out_figures, learnt_noise, verdicts
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import dropped_norm, truncation_error

_MOST_TERMS_AT_ONCE = 512


class _Sum(NamedTuple):
    """One observable at each level: its `gaps`, and the covariances of their errors by cause."""

    gaps: FloatArray
    errors: FloatArray
    of_shots: FloatArray
    of_rates: FloatArray
    of_truncation: FloatArray
    of_misses: FloatArray
    doubts: Doubts


@attrs.frozen(eq=False, kw_only=True)
class Correction:
    """`misjudged` is None unless held-out circuits have tested the twin. It `is_unlearnt` without any training."""

    terms: Terms
    experiment: Experiment
    of_angles: FloatArray
    is_all_clifford: bool
    is_unlearnt: bool
    misjudged: Misjudged | None

    @cached_property
    def slopes(self) -> FloatArray:
        """By level and term. An estimate is its intercept plus the measured values times these."""
        slopes = self._trust * self._weights[:, np.newaxis] * self._lines.factors
        slopes[0] += 1 - self._trust
        return np.asarray(slopes)

    @cached_property
    def intercepts(self) -> FloatArray:
        return np.asarray(self._trust * (self._ideal + self._weights @ (self._lines.intercepts - self._ideal)))

    @property
    def dampings(self) -> FloatArray:
        """Noise can lift a term whose paths cancel, but that is no signal gained."""
        return np.asarray(1 / np.maximum(np.abs(self._lines.factors[0] * self._weights.sum()), 1))

    def predict(self, levels: FloatArray) -> FloatArray:
        """Where the terms' own misses are large, clipping would cut off those of one sign, and bias their sums."""
        estimates = self.intercepts + (self.slopes * levels).sum(axis=-2)
        return np.asarray(estimates if self.misjudged else np.clip(estimates, -1, 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        terms, cases, noise = self.terms, self._cases, self.terms.noise
        is_leading = np.array_equal(coefficients, terms.training.coefficients)
        total = self._leading if is_leading else self._sum(coefficients)
        value, classical = float(coefficients @ self.predict(terms.training.target)), float(coefficients @ self._ideal)
        # The interval also spans the way from the posterior's mean to the value, which is held back and clipped.
        mean, spread = cases.scatter(total.gaps)
        moved, within_model = (value - classical - mean) ** 2, total.of_shots + total.of_rates
        doubts = total.of_truncation + total.of_misses + at_each_size(total.doubts.covariances)
        of_rates, of_twin = cases.variance(total.of_rates), cases.variance(doubts)
        # No level shows how the noise of an rzz differs from that of its folds.
        has_rzz = bool(noise.model.places["turn"])
        of_folds = constants.UNSEEN_IN_RZZ * total.doubts.exponent * total.doubts.signal * has_rzz
        of_rzz = float(np.square(self.of_angles @ coefficients).sum()) + of_folds**2
        damping = float(np.exp(np.average(np.log(self.dampings), weights=coefficients**2)))
        # A fit that is still moving has no posterior to speak of. Held-out circuits show its errors all the same.
        if not noise.has_settled and not self.misjudged:
            of_rates += (noise.misfit * math.log(damping + 1e-300) * max(abs(classical), abs(value))) ** 2
        variance = cases.variance(total.of_shots) + of_rates + of_twin + spread + moved + of_rzz
        lasting = min(of_twin, cases.at_best(within_model, doubts)) + spread * (len(total.gaps) == 1) + of_rzz
        findings = Findings(
            error=math.sqrt(variance),
            error_of_twin=math.sqrt(of_twin + spread),
            value=value,
            size=float(np.abs(coefficients).sum()),
            classical_value=classical,
            classical_error=truncation_error(terms.truncations, coefficients),
            damping=damping,
            misfit=noise.misfit,
            has_settled=noise.has_settled,
            is_folded=len(total.gaps) > 1,
            is_twirled=self.experiment.is_twirled,
            is_unlearnt=self.is_unlearnt,
            misjudged=self.misjudged,
        )
        diagnostics = {
            "classical_error": findings.classical_error,
            "classical_converged": findings.has_converged,
            "paulis": terms.truncations[-1].paulis,
            "damping": damping,
            "extrapolation": 1 - float(self._weights @ total.doubts.scales / self._weights.sum()),
            "levels": {
                "gaps": total.gaps,
                "errors": np.sqrt(np.diag(within_model)),
                "fit": total.gaps - cases.luck(total.gaps, within_model, doubts),
            },
            "misfit": noise.misfit,
            "noise": self._learnt_noise,
            **({"held_out": held_out_figures(self.misjudged)} if self.misjudged else {}),
        }
        return Assessment(
            variance=variance,
            of_training=min(of_rates + max(of_twin - lasting, 0) / 2, max(variance - lasting, 0)),
            lasting=lasting,
            shared_errors=self._weights @ total.errors,
            classical_value=classical,
            warnings=verdicts(findings),
            diagnostics=diagnostics,
            damping=damping,
            classical_error=findings.classical_error,
            classical_converged=findings.has_converged,
        )

    @cached_property
    def _learnt_noise(self) -> dict[str, Any]:
        return learnt_noise(self.terms.noise, self.experiment)

    @property
    def _ideal(self) -> FloatArray:
        return self.terms.truncations[-1].values

    @cached_property
    def _lines(self) -> Lines:
        return self.misjudged.lines if self.misjudged else lines_of(self.terms.replay.prediction)

    @cached_property
    def _leading(self) -> _Sum:
        return self._sum(self.terms.training.coefficients)

    @cached_property
    def _cases(self) -> Cases:
        total, ideal = self._leading, float(self.terms.training.coefficients @ self._ideal)
        noise = total.of_shots + total.of_rates + total.of_truncation + total.of_misses
        return cases_of(total.gaps, noise, total.doubts, ideal)

    @cached_property
    def _weights(self) -> FloatArray:
        return np.tensordot(self._cases.odds, self._cases.weights)

    @cached_property
    def _trust(self) -> float:
        """c^2 / (c^2 + v), for a correction c whose variance from the rates is v. Unknown rates make it small."""
        training = self.terms.training
        if self.is_unlearnt and len(training.target) > 1:
            # The levels have measured the correction, however little is known of the rates.
            return 1.0
        correction = np.abs(training.coefficients) @ np.abs(self._ideal + self._lines.gaps[0] - training.target[0])
        return float((correction**2 + 1e-30) / (correction**2 + self._leading.of_rates[0, 0] + 1e-30))

    def _errors(self, coefficients: FloatArray) -> FloatArray:
        """What each independent error of the rates does to the sum, by level."""
        # A table has many observables of few terms, and one product for all terms is far quicker than one for each.
        if 4 * np.count_nonzero(coefficients) <= len(coefficients) <= _MOST_TERMS_AT_ONCE:
            return np.tensordot(coefficients, self._errors_by_term, 1)
        return self.terms.errors(self._gradients(coefficients))

    @cached_property
    def _errors_by_term(self) -> FloatArray:
        gradients = np.vstack([self._gradients(unit) for unit in np.eye(len(self._ideal))])
        return self.terms.errors(gradients).reshape(*self._lines.gaps.T.shape, -1)

    def _gradients(self, coefficients: FloatArray) -> FloatArray:
        """Of the sum of I + k (y - N) in theta, by level: -k dN, and the gap times -d log d."""
        return self.terms.gradients(coefficients * self._lines.factors, coefficients * self._lines.gaps)

    def _sum(self, coefficients: FloatArray) -> _Sum:
        terms, noise, truncations = self.terms, self.terms.noise, self.terms.truncations
        gaps, weights = self._lines.gaps * coefficients, self._lines.factors * coefficients
        errors, levels = self._errors(coefficients), np.eye(len(gaps))
        of_shots = np.diag([self.experiment.target_variance(level[:, np.newaxis] * weights) for level in levels])
        # What folding adds counts twice: where training has not shown the pattern of errors, it may have another.
        added = np.linalg.norm(errors - errors[0], axis=1) * (not self.is_unlearnt)
        of_rates = errors @ errors.T + np.outer(added, added)

        # The gap is signal that the twin lacks, as far as it stands above the noise and can have been dropped.
        gap, most = float(gaps[0].sum()), dropped_norm(truncations[-1], coefficients)
        share = max(0.0, min(1 - (of_shots[0, 0] + of_rates[0, 0]) / (gap**2 + 1e-300), most / (abs(gap) + 1e-300)))
        beyond_shots = gaps[0] ** 2 - weights[0] ** 2 * terms.replay.of_shots[0]
        of_terms = np.minimum(beyond_shots, coefficients**2 * truncations[-1].paths.dropped)
        seen = math.sqrt(max((share * gap) ** 2, float(of_terms.sum())))
        # What held-out circuits lacked as well is in the common miss, and must not be corrected twice.
        untested = self.misjudged.untested_share if self.misjudged else 1.0
        likely = truncation_error(truncations, coefficients)
        missing = Missing(untested * share, seen, likely, untested * terms.replay.borrowed_share, most)
        # Missing signal u is corrected by k where 1 / d would do, which leaves u (k d - 1).
        lost = np.abs(coefficients) * np.sqrt(truncations[-1].paths.dropped)
        left = np.sqrt((self._lines.factors * terms.replay.prediction.dampings - 1) ** 2 @ lost / (lost.sum() + 1e-300))
        left *= max(seen, likely)

        corrected = coefficients * self._ideal + gaps[0]
        of_misses = self.misjudged.doubt(coefficients, float(corrected.sum())) if self.misjudged else 0 * levels
        scales = 1 + np.maximum(noise.fold_factors, 0.3) * (np.array(noise.model.scales) - 1)
        exponent = float(terms.replay.exponents[0])
        depth = max(exponent, float(terms.replay.typical_exponents[0]))
        signal = math.hypot(corrected.sum(), np.linalg.norm(corrected))
        doubts = Doubts(scales, exponent, depth, signal, float(np.abs(coefficients).sum()), self._unseen, missing)
        return _Sum(gaps.sum(axis=1), errors, of_shots, of_rates, np.outer(left, left), of_misses, doubts)

    @cached_property
    def _unseen(self) -> float:
        """The share of the exponent that may lie outside the model, beyond what held-out circuits have shown."""
        misfit = self.terms.noise.misfit
        if self.misjudged:
            unseen = constants.UNSEEN
        elif self.experiment.is_twirled:
            unseen = unseen_share(misfit, self.is_all_clifford)
        else:
            unseen = max(misfit, constants.UNTWIRLED)
        # Real devices favour some letters by more than the prior of the rates allows.
        return math.hypot(unseen, constants.USUAL_WIDTH * self.terms.untrained_share)


def unseen_share(misfit: float, is_all_clifford: bool) -> float:
    """Of the exponent. The misfit of pure Clifford circuits comes from their few twirls, and mostly averages out."""
    return math.hypot(constants.UNSEEN, misfit * (constants.UNSEEN_PER_MISFIT if is_all_clifford else 1))
