"""What an estimator's calls have cost."""

import math
from collections.abc import Sequence

import attrs

from cdrframework.results.result import Result


@attrs.define
class Totals:
    shots: int = 0
    qpu_seconds: float = 0.0

    def add(self, results: Sequence[Sequence[Result]]) -> None:
        """One call's, by point and observable."""
        if shots := sum(map(bill_of, results)):
            seconds = results[0][0].provenance["qpu_seconds"]
            self.shots += shots
            self.qpu_seconds += math.nan if seconds is None else seconds


def bill_of(point: Sequence[Result]) -> int:
    """Its observables were measured in the same shots, or not at all."""
    return max(result.shots for result in point)
