"""The twin of one measured target: its correction, and its account of any observable on its terms."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework import Assessment, Experiment, FloatArray, is_clifford
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.levels import Cases, Doubts, Missing, at_each_size, cases_of
from cdrplugins.ansatzes.twin.correcting.verdicts import Findings, learnt_noise, verdicts
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import dropped_norm, truncation_error


class _Sum(NamedTuple):
    """One observable at each level: its `gaps`, and the covariances of their errors by cause."""

    gaps: FloatArray
    errors: FloatArray
    of_shots: FloatArray
    of_truncation: FloatArray
    doubts: Doubts

    @property
    def of_rates(self) -> FloatArray:
        """What folding adds counts twice: where training has not shown the pattern of errors, it may have another."""
        added = np.linalg.norm(self.errors - self.errors[0], axis=1)
        return np.asarray(self.errors @ self.errors.T + np.outer(added, added))


@attrs.frozen(eq=False)
class Correction:
    terms: Terms
    experiment: Experiment
    of_angles: FloatArray

    @cached_property
    def slopes(self) -> FloatArray:
        """By level and term. An estimate is its intercept plus the measured values times these."""
        slopes = self._trust * self._weights[:, np.newaxis] * self.terms.factors
        slopes[0] += 1 - self._trust
        return np.asarray(slopes)

    @cached_property
    def intercepts(self) -> FloatArray:
        return np.asarray(self._trust * (self._ideal - self._weights @ (self.terms.factors * self.terms.noisy)))

    @property
    def dampings(self) -> FloatArray:
        """Noise can lift a term whose paths cancel, but that is no signal gained."""
        return np.asarray(1 / np.maximum(np.abs(self.terms.factors[0] * self._weights.sum()), 1))

    def predict(self, levels: FloatArray) -> FloatArray:
        return np.asarray(np.clip(self.intercepts + (self.slopes * levels).sum(axis=-2), -1, 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        terms, cases, noise = self.terms, self._cases, self.terms.noise
        own = self._leading if np.array_equal(coefficients, terms.training.coefficients) else self._sum(coefficients)
        value, classical = float(coefficients @ self.predict(terms.training.target)), float(coefficients @ self._ideal)
        # The interval also spans the way from the posterior's mean to the value, which is held back and clipped.
        mean, spread = cases.scatter(own.gaps)
        moved, doubts = (value - classical - mean) ** 2, own.of_truncation + at_each_size(own.doubts.covariances)
        of_rates, of_twin = cases.variance(own.of_rates), cases.variance(doubts)
        # No level shows how the noise of an rzz differs from that of its folds.
        of_folds = constants.UNSEEN_IN_RZZ * own.doubts.exponent * own.doubts.signal * bool(noise.model.places["turn"])
        of_rzz = float(np.square(self.of_angles @ coefficients).sum()) + of_folds**2
        damping = float(np.exp(np.average(np.log(self.dampings), weights=coefficients**2)))
        # A fit that is still moving has no posterior to speak of.
        of_rates += (not noise.has_settled) * (
            noise.misfit * math.log(damping + 1e-300) * max(abs(classical), abs(value))
        ) ** 2
        variance = cases.variance(own.of_shots) + of_rates + of_twin + spread + moved + of_rzz
        at_best = cases.at_best(own.of_shots + own.of_rates, doubts)
        lasting = min(of_twin, at_best) + spread * (len(own.gaps) == 1) + of_rzz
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
            is_folded=len(own.gaps) > 1,
            is_twirled=self.experiment.is_twirled,
        )
        diagnostics = {
            "classical_error": findings.classical_error,
            "classical_converged": findings.has_converged,
            "paulis": terms.truncations[-1].paulis,
            "damping": damping,
            "extrapolation": 1 - float(self._weights @ own.doubts.scales / self._weights.sum()),
            "levels": {
                "gaps": own.gaps,
                "errors": np.sqrt(np.diag(own.of_shots + own.of_rates)),
                "fit": own.gaps - cases.luck(own.gaps, own.of_shots + own.of_rates, doubts),
            },
            "misfit": noise.misfit,
            "noise": self._learnt_noise,
        }
        return Assessment(
            variance=variance,
            of_training=min(of_rates + max(of_twin - lasting, 0) / 2, max(variance - lasting, 0)),
            lasting=lasting,
            shared_errors=self._weights @ own.errors,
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
    def _leading(self) -> _Sum:
        return self._sum(self.terms.training.coefficients)

    @cached_property
    def _cases(self) -> Cases:
        own, ideal = self._leading, float(self.terms.training.coefficients @ self._ideal)
        return cases_of(own.gaps, own.of_shots + own.of_rates + own.of_truncation, own.doubts, ideal)

    @cached_property
    def _weights(self) -> FloatArray:
        return np.tensordot(self._cases.odds, self._cases.weights)

    @cached_property
    def _trust(self) -> float:
        """c^2 / (c^2 + v), for a correction c whose variance from the rates is v. Unknown rates make it small."""
        training = self.terms.training
        correction = np.abs(training.coefficients) @ np.abs(self._ideal + self.terms.gaps[0] - training.target[0])
        return float((correction**2 + 1e-30) / (correction**2 + self._leading.of_rates[0, 0] + 1e-30))

    def _sum(self, coefficients: FloatArray) -> _Sum:
        terms, noise, truncations = self.terms, self.terms.noise, self.terms.truncations
        gaps, weights = terms.gaps * coefficients, terms.factors * coefficients
        errors = terms.errors(coefficients)
        of_shots = np.diag([self.experiment.target_variance(own[:, None] * weights) for own in np.eye(len(gaps))])

        # The gap is signal that the twin lacks, as far as it stands above the noise and can have been dropped.
        gap, most = float(gaps[0].sum()), dropped_norm(truncations[-1], coefficients)
        blur = of_shots[0, 0] + errors[0] @ errors[0]
        share = max(0.0, min(1 - blur / (gap**2 + 1e-300), most / (abs(gap) + 1e-300)))
        of_terms = np.minimum(
            gaps[0] ** 2 - weights[0] ** 2 * terms.shot_variances[0], coefficients**2 * truncations[-1].paths.dropped
        )
        seen = math.sqrt(max((share * gap) ** 2, float(of_terms.sum())))
        missing = Missing(share, seen, truncation_error(truncations, coefficients), terms.borrowed_share, most)
        # Missing signal u is corrected by k where 1 / d would do, which leaves u (k d - 1).
        lost = np.abs(coefficients) * np.sqrt(truncations[-1].paths.dropped)
        left = np.sqrt((terms.factors * terms.dampings - 1) ** 2 @ lost / (lost.sum() + 1e-300))
        left *= max(seen, missing.likely)

        corrected = coefficients * self._ideal + gaps[0]
        scales = 1 + np.maximum(noise.fold_factors, 0.3) * (np.array(noise.model.scales) - 1)
        exponent, is_all_clifford = float(terms.exponents[0]), bool(is_clifford(terms.training.angles).all())
        unseen = (
            unseen_share(noise.misfit, is_all_clifford)
            if self.experiment.is_twirled
            else max(noise.misfit, constants.UNTWIRLED)
        )
        # Real devices favour some letters by more than the prior of the rates allows.
        unseen = math.hypot(unseen, constants.USUAL_WIDTH * terms.untrained_share)
        depth = max(exponent, float(terms.typical_exponents[0]))
        signal = math.hypot(corrected.sum(), np.linalg.norm(corrected))
        doubts = Doubts(scales, exponent, depth, signal, float(np.abs(coefficients).sum()), unseen, missing)
        return _Sum(gaps.sum(axis=1), errors, of_shots, np.outer(left, left), doubts)


def unseen_share(misfit: float, is_all_clifford: bool) -> float:
    """Of the exponent. The misfit of pure Clifford circuits comes from their few twirls, and mostly averages out."""
    return math.hypot(constants.UNSEEN, misfit * (constants.UNSEEN_PER_MISFIT if is_all_clifford else 1))
