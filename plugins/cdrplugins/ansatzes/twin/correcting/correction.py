"""The twin of one measured target: its correction, and its account of any observable on its terms."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import Assessment, Experiment, FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.extrapolation import Extrapolation
from cdrplugins.ansatzes.twin.correcting.gaps import Gaps
from cdrplugins.ansatzes.twin.correcting.held_out import Misjudged
from cdrplugins.ansatzes.twin.correcting.levels import Joined
from cdrplugins.ansatzes.twin.correcting.lines import Lines, lines_of
from cdrplugins.ansatzes.twin.correcting.pooling import Pooling
from cdrplugins.ansatzes.twin.correcting.verdicts import Findings, held_out_figures, learnt_noise, verdicts
from cdrplugins.ansatzes.twin.predicting.terms import Terms
from cdrplugins.ansatzes.twin.predicting.truncations import truncation_error


@attrs.frozen(eq=False, kw_only=True)
class Correction:
    """`misjudged` is None unless held-out circuits have tested the twin. It `is_unlearnt` without any training.

    `bends` gives the log odds of each bend, from the other circuits of a table.
    """

    terms: Terms
    experiment: Experiment
    of_angles: FloatArray
    is_all_clifford: bool
    is_unlearnt: bool
    misjudged: Misjudged | None
    bends: Callable[[], FloatArray]

    @cached_property
    def slopes(self) -> FloatArray:
        """By level and term. An estimate is its intercept plus the measured values times these."""
        slopes = self._trust * self._extrapolation.weights[:, np.newaxis] * self._lines.factors
        slopes[0] += 1 - self._trust
        return np.asarray(slopes)

    @cached_property
    def intercepts(self) -> FloatArray:
        joined = self._extrapolation.weights @ (self._lines.intercepts - self._ideal) + self._extrapolation.shifts
        return np.asarray(self._trust * (self._ideal + joined))

    @cached_property
    def dampings(self) -> FloatArray:
        """Of the lines and the curve together. Noise can lift a term, but that is no signal gained."""
        pooled, joined = self._extrapolation.pooling.coefficients, self._extrapolation.joined
        first, last = pooled @ self._gaps.corrected[0], pooled @ self._ideal + joined.value
        blur = constants.CLEARANCE**2 * joined.noise[0, 0] + 1e-300
        return np.asarray(1 / np.maximum(np.abs(self._lines.factors[0] * (first * last + blur) / (first**2 + blur)), 1))

    def predict(self, levels: FloatArray) -> FloatArray:
        """Where the terms' own misses are large, clipping would cut off those of one sign, and bias their sums."""
        estimates = self.intercepts + (self.slopes * levels).sum(axis=-2)
        return np.asarray(estimates if self.misjudged else np.clip(estimates, -1, 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        terms, noise, extrapolation = self.terms, self.terms.noise, self._extrapolation
        total = self._gaps.of_sum(coefficients)
        account, joined = extrapolation.account(coefficients, total), extrapolation.joined
        value, classical = float(coefficients @ self.predict(terms.training.target)), float(coefficients @ self._ideal)
        # The interval also spans the way from the posterior's mean to the value, which is held back and clipped.
        moved = float(value - classical - extrapolation.weights @ total.gaps - coefficients @ extrapolation.shifts) ** 2
        damping = float(np.exp(np.average(np.log(self.dampings), weights=coefficients**2)))
        of_rates, of_rzz = account.of_rates, self._of_rzz(coefficients)
        # A fit that is still moving has no posterior to speak of. Held-out circuits show its errors all the same.
        if not noise.has_settled and not self.misjudged:
            of_rates += (noise.misfit * math.log(damping + 1e-300) * max(abs(classical), abs(value))) ** 2
        variance = account.of_shots + of_rates + account.of_model + moved + of_rzz
        lasting = (account.lasting if len(total.gaps) > 1 else account.of_model) + of_rzz
        if extrapolation.curve.lacks_signal and len(total.gaps) > 2:
            # More shots also narrow the exponent and the bend, so a pilot cannot tell what will last.
            lasting = max(lasting - constants.CLEARANCE * (account.of_shots + of_rates), 0)
        findings = Findings(
            error=math.sqrt(variance),
            error_of_shots=math.sqrt(account.of_shots + of_rates * (not self.is_unlearnt)),
            value=value,
            size=float(np.abs(coefficients).sum()),
            classical_value=classical,
            classical_error=truncation_error(terms.truncations, coefficients),
            damping=damping,
            exponent=max(extrapolation.curve.exponent, joined.usual(joined.cases.exponents)),
            misfit=noise.misfit,
            has_settled=noise.has_settled,
            levels=len(total.gaps),
            is_twirled=self.experiment.is_twirled,
            is_unlearnt=self.is_unlearnt,
            misjudged=self.misjudged,
        )
        diagnostics = {
            "classical_error": findings.classical_error,
            "classical_converged": findings.has_converged,
            "paulis": terms.truncations[-1].paulis,
            "damping": damping,
            "extrapolation": 1 - float(joined.slopes @ extrapolation.curve.levels / joined.slopes.sum()),
            "levels": {
                "gaps": total.gaps,
                "errors": np.sqrt(total.of_shots + np.diag(total.of_rates)),
                "fit": account.fit,
                "true_levels": extrapolation.curve.levels,
            },
            "misfit": noise.misfit,
            "noise": self._learnt_noise,
            **({"held_out": held_out_figures(self.misjudged)} if self.misjudged else {}),
        }
        return Assessment(
            variance=variance,
            of_training=min(of_rates, max(variance - lasting, 0)),
            lasting=lasting,
            shared_errors=account.errors,
            classical_value=classical,
            warnings=verdicts(findings),
            diagnostics=diagnostics,
            damping=damping,
            classical_error=findings.classical_error,
            classical_converged=findings.has_converged,
        )

    def _of_rzz(self, coefficients: FloatArray) -> float:
        """No level shows how the noise of an rzz differs from that of its folds."""
        corrected = coefficients * self._gaps.corrected[0]
        signal = math.hypot(corrected.sum(), np.linalg.norm(corrected)) * bool(self.terms.noise.model.places["turn"])
        of_folds = constants.UNSEEN_IN_RZZ * self.terms.replay.exponents[0] * signal
        return float(np.square(self.of_angles @ coefficients).sum() + of_folds**2)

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
    def _gaps(self) -> Gaps:
        return Gaps(
            terms=self.terms,
            lines=self._lines,
            experiment=self.experiment,
            misjudged=self.misjudged,
            is_unlearnt=self.is_unlearnt,
            unseen=self._unseen,
        )

    @cached_property
    def _extrapolation(self) -> Extrapolation:
        gaps = self._gaps
        lacking = self.terms.replay.ideal_errors
        pooling = Pooling.of(self.terms.training.coefficients, gaps.corrected[0], gaps.of_shots[0], lacking)
        pooled = gaps.of_sum(pooling.coefficients)
        curve = gaps.curve_of_sum(pooling.coefficients, pooled)
        if not curve.lacks_signal:
            return Extrapolation(gaps, pooling, pooled, curve, Joined.of(curve.cases(), pooled.noise, pooled.gaps))
        ideal, size = float(pooling.coefficients @ self._ideal), float(np.abs(pooling.coefficients).sum())
        joined = Joined.of(curve.cases(self.bends()), pooled.noise, pooled.gaps).within(-size - ideal, size - ideal)
        return Extrapolation(gaps, pooling, pooled, curve, joined)

    @cached_property
    def _trust(self) -> float:
        """c^2 / (c^2 + v), for a correction c whose variance from the rates is v. Folded levels measure c."""
        training = self.terms.training
        if len(training.target) > 1:
            return 1.0
        correction = np.abs(training.coefficients) @ np.abs(self._gaps.corrected[0] - training.target[0])
        square = correction**2 + 1e-30 * np.square(training.coefficients).max()
        return float(square / (square + self._extrapolation.pooled.of_rates[0, 0]))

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
