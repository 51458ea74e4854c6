"""A variance, by what would reduce it."""

from collections.abc import Sequence
from typing import NamedTuple

from cdrframework.arrays import FloatArray


class ErrorParts(NamedTuple):
    """`target` falls with the target's shots, by level and setting, and `training` with the others. `lasting` stays."""

    target: FloatArray
    training: float
    lasting: float

    @property
    def total(self) -> float:
        return float(self.target.sum() + self.training + self.lasting)


class Shortfall(NamedTuple):
    """The errors that a point must bring down to the precision, and the largest standard deviation behind them."""

    errors: Sequence[ErrorParts]
    deviation: float
    precision: float
    is_of_an_answer: bool = False

    def __str__(self) -> str:
        subject = " of the answer" * self.is_of_an_answer
        return f"One standard deviation{subject} is {self.deviation:.2g}, not {self.precision:.2g}"
