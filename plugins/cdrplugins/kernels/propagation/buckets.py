"""Takes a large sum of Paulis through the rotations in buckets, which fit a core's cache and spread over cores."""

from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.threads import in_threads

_CROWD, _BUCKET, _FEWEST_BITS, _MOST_BITS = 30_000, 12_000, 3, 6


class Outcome(NamedTuple):
    value: float
    dropped: float


@attrs.frozen(eq=False)
class Propagation:
    """The buckets depend on the Paulis alone, so the outcome is the same with any number of `threads`."""

    rotations: Rotations
    fidelities: FloatArray
    cutoff: float
    most: int
    threads: int
    stop: IntArray

    def of(self, held: IntArray) -> Outcome:
        from cdrplugins.kernels.propagation.bucket_kernel import next_stretch

        held, start, value, dropped = self._advance(held, len(self.rotations.axes), 0, self.most, _CROWD)
        if not len(held):
            return Outcome(value, dropped)
        support = np.bitwise_or.reduce(held[:, :-2], axis=0)
        end, parities = next_stretch(self.rotations, support, start, _FEWEST_BITS)
        buckets = [[piece] for piece in _pieces(held, parities)]
        while (count := sum(len(piece) for bucket in buckets for piece in bucket)) and not self.stop[0]:
            bits = int(np.clip(np.ceil(np.log2(count / _BUCKET)), _FEWEST_BITS, _MOST_BITS))
            later_end, parities = next_stretch(self.rotations, support, end, bits)
            buckets, (value, lost) = self._stretch(buckets, start, end, parities, self.most / count)
            start, end, dropped = end, later_end, dropped + lost
        return Outcome(value, dropped)

    def _stretch(
        self, buckets: list[list[IntArray]], start: int, end: int, later_parities: IntArray, room: float
    ) -> tuple[list[list[IntArray]], Outcome]:
        """Each bucket may grow `room` times. It is freed as it is taken up, so that no Pauli is held twice."""

        def advance(pieces: list[IntArray]) -> tuple[list[IntArray], float, float]:
            held = np.concatenate(pieces)
            pieces.clear()
            held, _, value, dropped = self._advance(held, start, end, max(len(held), int(room * len(held))), 2**62)
            return _pieces(held, later_parities), value, dropped

        largest_first = sorted(buckets, key=lambda pieces: -sum(map(len, pieces)))
        done = in_threads(advance, largest_first, self.threads) if self.threads > 1 else map(advance, largest_first)
        pieces, values, dropped = zip(*done, strict=True)
        return list(map(list, zip(*pieces, strict=True))), Outcome(sum(values), sum(dropped))

    def _advance(
        self, held: IntArray, start: int, end: int, most: int, crowd: int
    ) -> tuple[IntArray, int, float, float]:
        from cdrplugins.kernels.propagation.propagation_kernel import propagate

        reached = propagate(
            self.rotations, held, start, end, self.fidelities, self.cutoff, most, crowd, False, self.stop
        )
        return reached.held, reached.rotation, reached.value, reached.dropped


def _pieces(held: IntArray, parities: IntArray) -> list[IntArray]:
    from cdrplugins.kernels.propagation.bucket_kernel import sort_into_buckets

    ordered, starts = sort_into_buckets(held, parities)
    return [ordered[first:last].copy() for first, last in pairwise(starts.tolist())]
