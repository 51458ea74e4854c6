"""Replacing rotations by Cliffords. A choice is 0 to 3 quarter turns for each slot, or KEPT."""

import math
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from cdrframework import FloatArray, is_clifford

KEPT = 4
Choices: TypeAlias = NDArray[np.int8]


@attrs.frozen(eq=False)
class Replacements:
    """By slot: the angle of each of the five choices, and the running sum of the four Cliffords' weights."""

    angles: FloatArray
    cumulative_weights: FloatArray
    may_be_kept: NDArray[np.bool_]

    @classmethod
    def of(cls, original: FloatArray, sigma: float | None) -> Self:
        """With `sigma` None, all weight is on the nearest Clifford."""
        cliffords = np.arange(4) * (math.pi / 2)
        # The copy of each Clifford angle that is nearest the original, as autocorrelations need.
        cliffords = cliffords + 2 * math.pi * np.round((original[:, np.newaxis] - cliffords) / (2 * math.pi))
        # The Frobenius distance, minimised over the global phase.
        squared = 4 - 4 * np.abs(np.cos((original[:, np.newaxis] - cliffords) / 2))
        excess = squared - squared.min(axis=1, keepdims=True)
        weights = (excess < 1e-12).astype(float) if sigma is None else np.exp(-excess / sigma**2)
        cumulative = np.cumsum(weights, axis=1)
        return cls(np.column_stack([cliffords, original]), cumulative / cumulative[:, -1:], ~is_clifford(original))

    def draw_cliffords(self, count: int, rng: np.random.Generator) -> Choices:
        draws = rng.random((count, len(self.angles), 1))
        return np.asarray((draws >= self.cumulative_weights[:, :3]).sum(axis=2, dtype=np.int8))

    def keep(self, choices: Choices, kept: int, reluctance: FloatArray) -> Choices:
        """Restores, in each row, the `kept` rotations of least reluctance."""
        ranked = np.argsort(np.where(self.may_be_kept, reluctance, np.inf), axis=1)
        restored = choices.copy()
        np.put_along_axis(restored, ranked[:, :kept], KEPT, axis=1)
        return restored

    def draw(self, count: int, kept: int, rng: np.random.Generator) -> Choices:
        cliffords = self.draw_cliffords(count, rng)
        return self.keep(cliffords, kept, rng.random(cliffords.shape))

    def rows(self, choices: Choices) -> FloatArray:
        return np.asarray(self.angles[np.arange(len(self.angles)), choices])
