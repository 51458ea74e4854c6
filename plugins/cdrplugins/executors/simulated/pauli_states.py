"""Density matrices as real tensors of Pauli expectation values, with I, X, Y, Z on each site."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Self

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.kernels.gate_program import Fused

ZERO_STATE = np.array([1.0, 0.0, 0.0, 1.0])
TRACE = np.array([[1.0, 0.0, 0.0, 0.0]])
FEW_SITES = 6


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
        return cls.all_evolved(Fused(fused.pairs, fused.blocks[np.newaxis], fused.last[np.newaxis]))[0]

    @classmethod
    def all_evolved(cls, fused: Fused) -> list[Self]:
        """For several rows that were fused together."""
        if (sites := fused.last.shape[1]) <= FEW_SITES:
            return [cls(values, sites) for values in _evolved_together(fused)]
        from cdrplugins.executors.simulated.dense_kernel import apply_blocks

        return [cls(apply_blocks(fused.pairs, *row), sites) for row in zip(fused.blocks, fused.last, strict=True)]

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


def _evolved_together(fused: Fused) -> FloatArray:
    """Each step brings its sites to the front, and is then one matrix product for each row."""
    rows, sites = fused.last.shape[:2]
    values = np.tile(reduce(np.kron, [ZERO_STATE] * sites), (rows, 1))
    order, shape = list(range(sites)), (rows, *[4] * sites)
    places = [*fused.pairs.tolist(), *([site] for site in reversed(range(sites)))]
    for place, matrices in zip(places, [*fused.blocks.swapaxes(0, 1), *fused.last.swapaxes(0, 1)[::-1]], strict=True):
        before, order = order, [*place, *(site for site in order if site not in place)]
        moved = values.reshape(shape).transpose(0, *(1 + before.index(site) for site in order))
        values = matrices @ moved.reshape(rows, 4 ** len(place), -1)
    return values.reshape(rows, -1)
