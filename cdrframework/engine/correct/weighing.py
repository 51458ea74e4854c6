"""Joins the fits of one target: those of its copies, and of each stretch of the noise."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.correct.fitted import Fitted
from cdrframework.engine.correct.votes import Votes
from cdrframework.extension.ansatz import Assessment

# With many copies one of them often warns by chance. Those that share a warning must have this much of the weight.
_WEIGHT_TO_WARN = 0.25
_FEWEST_TWIRLS_TO_COMPARE = 8
_MOST_TRUSTED = 2


class _Part(NamedTuple):
    """A fit's part of a sum is its `scale` times the sum with these `coefficients`. Warnings go by the sum's size."""

    fit: Fitted
    scale: float
    coefficients: FloatArray

    @property
    def assessment(self) -> Assessment:
        return self.fit.assess(self.coefficients) if self.scale else _leading(self.fit)

    def independent(self) -> float:
        """The variance that the fit's own shots cause. Its model's error is taken to be that of all other fits.

        So is the error from training, unless it comes from unknowns: the fits have the same training circuits.
        """
        found = self.assessment
        of_shots = self.fit.evidence.shots.variance(self.fit.slopes * self.coefficients)
        return min(
            of_shots + found.of_training * (found.shared_errors is not None), max(found.variance - found.lasting, 0)
        )


class Fits(NamedTuple):
    """Each fit, with its weight in each of its terms."""

    weighted: Sequence[tuple[Fitted, FloatArray]]
    are_copies: bool = False
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, fits: Sequence[Fitted], observables: FloatArray) -> "Fits":
        """A term's value is the mean over the fits that have it, each by its precision."""
        if len(fits) <= 1:
            return cls([(fit, np.ones(len(fit.values))) for fit in fits])
        are_copies = any(fit.evidence.setup.copy for fit in fits)
        dissents = Votes.of(fits, observables).dissents() if are_copies else []
        sizes = [np.square(fit.evidence.training.coefficients).sum() for fit in fits]
        variances = np.array([_leading(fit).variance for fit in fits]) / sizes + 1e-300
        if are_copies:
            # One that seems far surer than the others has more likely misjudged its error.
            variances = np.maximum(variances, np.median(variances) / _MOST_TRUSTED)
        precisions = np.zeros((len(fits), 1 + max(fit.evidence.columns[-1] for fit in fits)))
        for row, fit, variance in zip(precisions, fits, variances, strict=True):
            row[fit.evidence.columns] = variances.min() / variance
        # A fit that is overruled still has the terms that no other has.
        overruled = [dissent.fit for dissent in dissents if dissent.is_overruled]
        precisions[overruled] *= ~np.delete(precisions, overruled, axis=0).any(axis=0)
        totals = precisions.sum(axis=0)
        weighted = [
            (fit, row[fit.evidence.columns] / totals[fit.evidence.columns])
            for fit, row in zip(fits, precisions, strict=True)
        ]
        return cls(weighted, are_copies, tuple(dissent.warning(fits) for dissent in dissents))

    def assess(self, coefficients: FloatArray) -> Assessment:
        if not coefficients.any():
            return Assessment(variance=0.0, classical_value=0.0)
        if len(parts := self._parts(coefficients)) == 1:
            return parts[0].assessment
        used, found = [part for part in parts if part.scale], [part.assessment for part in parts]
        figures = [[fit.variance, fit.of_training, fit.lasting, fit.classical_error] for fit in found]
        (variances, of_training, lasting, classical_errors), scales = (
            np.array(figures).T,
            np.array([part.scale for part in parts]),
        )
        independent = np.array([part.independent() for part in parts])
        variance = float(scales**2 @ independent + (scales @ np.sqrt(np.maximum(variances - independent, 0))) ** 2)
        classical = [fit.classical_value for fit in found]
        shared = [
            scale * fit.shared_errors for scale, fit in zip(scales, found, strict=True) if fit.shared_errors is not None
        ]
        joined = attrs.evolve(
            max(used, key=lambda part: part.scale).assessment if self.are_copies else used[-1].assessment,
            variance=variance,
            of_training=float(scales**2 @ of_training),
            lasting=min(float(scales @ np.sqrt(lasting)) ** 2, variance),
            shared_errors=np.concatenate(shared) if len(shared) == len(parts) else None,
            classical_value=None if None in classical else float(scales @ classical),
            classical_error=float(scales @ classical_errors),
            classical_converged=used[-1].assessment.classical_converged
            and all(part.assessment.classical_converged for part in used),
            warnings=tuple(dict.fromkeys(warning for part in used for warning in part.assessment.warnings)),
        )
        return self._of_copies(joined, parts, coefficients) if self.are_copies else joined

    def error_bar(self, coefficients: FloatArray) -> float | None:
        bars = [fit.error_bar(weights * coefficients[fit.evidence.columns]) for fit, weights in self.weighted]
        return 0.0 if not coefficients.any() else None if None in bars else float(np.sum(np.array(bars)))

    def _parts(self, coefficients: FloatArray) -> list[_Part]:
        parts = []
        for fit, weights in self.weighted:
            on_its_terms = coefficients[fit.evidence.columns]
            scale = float(weights[on_its_terms != 0].max(initial=0))
            parts.append(_Part(fit, scale, on_its_terms * (weights / scale) if scale else on_its_terms))
        return parts

    def _of_copies(self, joined: Assessment, parts: Sequence[_Part], coefficients: FloatArray) -> Assessment:
        """Their shots may go together, and their scatter may show more error than each fit admits."""
        used = [part for part in parts if part.scale]
        (by_scatter,) = Votes.of([part.fit for part in used], coefficients[np.newaxis]).variance_by_scatter()
        return attrs.evolve(
            joined,
            variance=max(joined.variance + _between_copies(used), float(by_scatter)),
            warnings=(*self.warnings, *_common_warnings(used)),
            diagnostics={
                **joined.diagnostics,
                "copies": [_account_of(part) for part in parts if part.coefficients.any()],
            },
        )


def _leading(fit: Fitted) -> Assessment:
    return fit.assess(fit.evidence.training.coefficients)


def _between_copies(parts: Sequence[_Part]) -> float:
    """The variance from copies that scatter together from twirl to twirl, beyond what chance gives."""
    together = defaultdict(list)
    for fit, scale, coefficients in parts:
        if len((shots := fit.evidence.shots).times) >= _FEWEST_TWIRLS_TO_COMPARE:
            sums = np.einsum("clt,lt->c", shots.readings.by_twirl, scale * fit.slopes * coefficients)
            together[len(sums)].append(sums)
    excess = 0.0
    for twirls, sums in together.items():
        of_all, of_each = np.sum(sums, axis=0).var(ddof=1), np.var(sums, axis=1, ddof=1).sum()
        excess += max(of_all - (1 + math.sqrt(2 / twirls)) * of_each, 0) / twirls
    return excess


def _common_warnings(parts: Sequence[_Part]) -> list[str]:
    """Each kind once, with the figures of the copy that weighs most."""
    texts, weights = dict[str, str](), defaultdict[str, float](float)
    for part in sorted(parts, key=lambda part: -part.scale):
        for kind, text in {re.sub(r"[-+]?\d[\d.,e+-]*", "", text): text for text in part.assessment.warnings}.items():
            texts.setdefault(kind, text)
            weights[kind] += part.scale
    return [text for kind, text in texts.items() if weights[kind] >= _WEIGHT_TO_WARN]


def _account_of(part: _Part) -> dict[str, Any]:
    """The value is that of the terms which were learnt."""
    found = part.fit.assess(part.coefficients)
    return {
        "qubits": list(part.fit.evidence.setup.device_qubits),
        "value": float(part.coefficients @ part.fit.values),
        "std": math.sqrt(found.variance),
        "weight": part.scale,
        "warnings": list(found.warnings),
    }
