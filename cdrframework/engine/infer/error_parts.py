"""A variance, by what would reduce it."""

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
