"""Compares the values that the copies of a circuit gave, each after its own correction."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.correct.fitted import Fitted

_FALSE_ALARM = 1e-3
# Among fewer, the majority does not show which copy is wrong.
_FEWEST_TO_OVERRULE = 3


class Dissent(NamedTuple):
    """A fit, by its number, that is so many standard deviations from the others."""

    fit: int
    deviations: float
    is_overruled: bool

    def warning(self, fits: Sequence[Fitted]) -> str:
        qubits = [", ".join(map(str, fit.evidence.setup.device_qubits)) for fit in fits]
        others = f"the one on {qubits[1 - self.fit]}" if len(fits) == 2 else "the others"
        outcome = (
            "It was left out. Those qubits have a fault that the correction does not remove."
            if self.is_overruled
            else "The interval was widened by their scatter. Some of them have a fault that the correction does not "
            "remove, so do not trust this value before you have tried other qubits."
        )
        return (
            f"The copy on qubits {qubits[self.fit]} disagrees with {others} by {self.deviations:.1f} standard "
            f"deviations. {outcome}"
        )


class Votes(NamedTuple):
    """By fit and observable. A fit that lacks some of an observable's terms has no precision in it."""

    values: FloatArray
    precisions: FloatArray

    @classmethod
    def of(cls, fits: Sequence[Fitted], observables: FloatArray) -> "Votes":
        values, precisions = np.zeros((2, len(fits), len(observables)))
        sizes = np.count_nonzero(observables, axis=1)
        for number, fit in enumerate(fits):
            on_its_terms = observables[:, fit.evidence.columns]
            values[number] = on_its_terms @ fit.values
            for observable in np.flatnonzero((np.count_nonzero(on_its_terms, axis=1) == sizes) & (sizes > 0)):
                precisions[number, observable] = 1 / (fit.assess(on_its_terms[observable]).variance + 1e-100)
        return cls(values, precisions)

    def variance_by_scatter(self) -> FloatArray:
        """Of the weighted mean, as the differences between the fits show it."""
        totals, voters = self.precisions.sum(axis=0) + 1e-300, np.count_nonzero(self.precisions, axis=0)
        means = (self.precisions * self.values).sum(axis=0) / totals
        return np.asarray(
            (self.precisions * (self.values - means) ** 2).sum(axis=0) / totals / np.maximum(voters - 1, 1)
        )

    def dissents(self) -> list[Dissent]:
        """The worst first. At most a third of the fits are overruled."""
        limit = -NormalDist().inv_cdf(_FALSE_ALARM / 2 / self.values.size)
        precisions, dissents = self.precisions.copy(), list[Dissent]()
        while (deviations := _deviations(self.values, precisions)).max() > limit:
            worst, left = int(deviations.argmax()), len(deviations) - len(dissents) - 1
            is_overruled = left >= _FEWEST_TO_OVERRULE and 3 * (len(dissents) + 1) <= len(deviations)
            dissents.append(Dissent(worst, float(deviations[worst]), is_overruled))
            if not is_overruled:
                return [dissent._replace(is_overruled=False) for dissent in dissents]
            precisions[worst] = 0
        return dissents


def _deviations(values: FloatArray, precisions: FloatArray) -> FloatArray:
    """By fit: its largest distance from the weighted mean of the others."""
    others = 1 - np.eye(len(values))
    of_others = others @ precisions
    gaps = values - others @ (precisions * values) / (of_others + 1e-300)
    return np.asarray(
        (np.abs(gaps) * np.sqrt(precisions * (of_others / (precisions + of_others + 1e-300)))).max(axis=1)
    )
