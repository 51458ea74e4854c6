"""Takes a large sum of Paulis through the rotations in buckets, which fit a core's cache and spread over cores."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.propagation.sums.propagator import Propagator

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.sums.bucket_kernel import Buckets

_SPLIT_AT, _BUCKET, _SMALLEST_PIECE, _FEWEST_BITS, _MOST_BITS = 30_000, 16_000, 512, 3, 8
# How many times the Paulis are taken to multiply in a segment, until one has shown it.
_FIRST_GROWTH = 6.0


class Outcome(NamedTuple):
    value: float
    dropped: float


class _Underway(NamedTuple):
    """The `buckets` are those of the rotations from `start` - 1 down to `end`. `support` is for `next_segment`."""

    buckets: "Buckets"
    start: int
    end: int
    support: IntArray
    dropped: float
    growth: float


@attrs.frozen(eq=False)
class Propagation:
    """The buckets depend on the Paulis alone, so the outcome is the same on any number of threads."""

    propagator: Propagator
    cutoff: float
    most: int
    threads: int

    def of(self, piece: IntArray) -> Outcome:
        progress = self._begin(piece)
        with ThreadPoolExecutor(self.threads) as helpers:
            while isinstance(progress, _Underway):
                progress = self._segment(progress, helpers)
        return progress

    def _begin(self, piece: IntArray) -> _Underway | Outcome:
        """For as long as the Paulis are too few to share out."""
        from cdrplugins.kernels.propagation.sums.propagation_kernel import on_the_diagonal

        space, top, start, dropped, *_ = self.propagator.propagate(piece, self.cutoff, self.most, _SPLIT_AT)
        if not start:
            return Outcome(on_the_diagonal(space.paulis, top)[0], dropped)

        from cdrplugins.kernels.propagation.sums.bucket_kernel import empty_buckets, sort_into
        from cdrplugins.kernels.propagation.sums.segment_kernel import next_segment

        support = np.bitwise_or.reduce(space.paulis.words[:, :top], axis=1)
        end, parities = next_segment(self.propagator.rotations, support, start, self._bits_for(top * _FIRST_GROWTH))
        sort_into(buckets := empty_buckets(parities, 1), 0, space, top)
        return _Underway(buckets, start, end, support, dropped, _FIRST_GROWTH)

    def _segment(self, before: _Underway, helpers: Executor) -> _Underway | Outcome:
        from cdrplugins.kernels.propagation.sums.bucket_kernel import advance_buckets, empty_buckets
        from cdrplugins.kernels.propagation.sums.segment_kernel import next_segment

        (buckets, start, end, support, dropped, growth), propagator = before, self.propagator
        sizes = buckets.sizes.sum(axis=1)
        count = max(1, int(sizes.sum()))
        later_end, parities = next_segment(propagator.rotations, support, end, self._bits_for(count * growth**2))
        later, largest_first = empty_buckets(parities, len(sizes)), np.argsort(-sizes)
        tickets, outcomes = np.zeros(1, np.int64), np.zeros((len(sizes), 2))

        def work() -> None:
            kept = propagator.kept()
            kept.space = advance_buckets(
                propagator.rotations, buckets, later, start, end, propagator.fidelities, self.cutoff, self.most / count,
                largest_first, tickets, outcomes, kept.space, propagator.stop,
            )  # fmt: skip

        helping = [helpers.submit(work) for _ in range(self.threads - 1)]
        work()
        for helper in helping:
            helper.result()
        propagator.check()
        value, lost = outcomes.sum(axis=0).tolist()
        if not end:
            return Outcome(value, dropped + lost)
        return _Underway(later, end, later_end, support, dropped + lost, max(1.0, later.sizes.sum() / count))

    def _bits_for(self, expected: float) -> int:
        """For so many Paulis. There are as many pieces as the square of the buckets."""
        count = min(expected, self.most)
        buckets = min(count / _BUCKET, math.sqrt(count / _SMALLEST_PIECE))
        return min(max(round(math.log2(buckets)), _FEWEST_BITS), _MOST_BITS)
