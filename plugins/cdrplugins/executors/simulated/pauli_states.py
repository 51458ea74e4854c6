"""Density matrices as real tensors of Pauli expectation values, with I, X, Y, Z on each site."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.kernels.gate_program import Fused

ZERO_STATE = np.array([1.0, 0.0, 0.0, 1.0])
TRACE = np.array([[1.0, 0.0, 0.0, 0.0]])


class PauliState(ABC):
    """`effects` have, for each measured site, two rows that give the probabilities of its outcomes."""

    @abstractmethod
    def means(self, effects: Mapping[int, FloatArray], supports: Sequence[Sequence[int]]) -> FloatArray:
        """The mean parity of the outcomes on each set of sites."""

    @abstractmethod
    def sample(self, effects: Mapping[int, FloatArray], shots: int, rng: np.random.Generator) -> Any:
        """Joint outcomes, with a row for each measured site in rising order."""


@attrs.frozen(eq=False)
class DenseState(PauliState):
    """All 4^n values, with site 0 as the highest index."""

    values: FloatArray
    sites: int

    @classmethod
    def evolved(cls, fused: Fused) -> Self:
        from cdrplugins.executors.simulated.dense_kernel import apply_blocks

        return cls(apply_blocks(*fused), len(fused.last))

    def means(self, effects: Mapping[int, FloatArray], supports: Sequence[Sequence[int]]) -> FloatArray:
        transformed = {site: np.array([rows[0] + rows[1], rows[0] - rows[1]]) for site, rows in effects.items()}
        bit_of = {site: 1 << position for position, site in enumerate(sorted(effects, reverse=True))}
        return self._contract(transformed)[[sum(bit_of[site] for site in support) for support in supports]]

    def sample(self, effects: Mapping[int, FloatArray], shots: int, rng: np.random.Generator) -> Any:
        # Rounded, so that the last bits of a sum, which differ between machines, cannot change a draw.
        probabilities = np.round(np.maximum(self._contract(effects), 0), 12)
        counts = rng.multinomial(shots, probabilities / probabilities.sum())
        seen = np.flatnonzero(counts)
        outcomes = (seen >> np.arange(len(effects) - 1, -1, -1)[:, np.newaxis]) & 1
        return np.repeat(outcomes.astype(bool), counts[seen], axis=1)

    def _contract(self, effects: Mapping[int, FloatArray]) -> FloatArray:
        values = self.values.reshape(1, -1)
        for site in range(self.sites):
            rest = values.shape[-1] // 4
            values = (effects.get(site, TRACE) @ values.reshape(-1, 4, rest)).reshape(-1, rest)
        return values.ravel()
