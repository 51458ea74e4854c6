"""Random Pauli paths of a target's terms: those that tracing has kept, and single walks where it has lost them.

A path is given by what it needs of a Clifford row, as in `path_kernel.py`. A term that is not zero has a path through
the target's own slots, also where fixed gates come first.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.bit_words import as_words
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.clifford.stabilisers import unpacked
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.propagation.paths.paths import Paths

if TYPE_CHECKING:
    from cdrplugins.generators.walk_kernel import Guide

_LOOKAHEAD, _WALKS_FOR_A_PATH = 12, 3
# For a term; and the rotations that the walks of all terms may pass.
_FEWEST_WALKS, _USUAL_WALKS, _MOST_WALKS, _MOST_STEPS = 32, 512, 16384, 3e7
# The ranges of the pulls' logarithms. The second goes from blind chance to greed, for where the first finds nothing.
_USUAL_PULLS, _ANY_PULLS = (-1, (1, 2.5, 2.5)), (-5, 4)
# Small paths count, since they are many: down to the square of the largest that was found, times e^-this.
_SLACK = 10


@attrs.frozen(eq=False)
class TermPaths:
    """It notes the terms that were `walked`, and those for which even that found no path."""

    frame: Frame
    traced: Paths
    rng: np.random.Generator
    walked: set[int] = attrs.field(factory=set, init=False)
    pathless: set[int] = attrs.field(factory=set, init=False)

    @property
    def may_have_paths(self) -> np.ndarray:
        """By term. One that has no path though nothing was dropped is zero at all angles."""
        is_possible = self._is_traced | (self.traced.dropped > 0)
        is_possible[list(self.pathless)] = False
        return np.asarray(is_possible)

    def draw_by_shares(self, shares: FloatArray, count: int) -> IntArray:
        """So many in all, unless no term has a path."""
        paths = np.zeros((0, 2, len(self.frame.slots) // 64 + 1), np.int64)
        while len(paths) < count and (left := shares * self.may_have_paths).any():
            numbers = self.rng.multinomial(count - len(paths), left / left.sum())
            paths = np.concatenate([paths, *(self.draw(term, number) for term, number in enumerate(numbers) if number)])
        return paths

    def draw(self, term: int, count: int) -> IntArray:
        """So many, or none. Walks take the place of traced paths that come up twice, as far as norm was dropped."""
        if not self._is_traced[term]:
            return self._walks(term, count)
        paths = paths_of_term(self.traced, term, count, self.rng)
        if missing := int(count * min(self.traced.dropped[term], 1)):
            repeats = np.setdiff1d(np.arange(count), np.unique(paths, axis=0, return_index=True)[1])[:missing]
            if len(repeats) and len(walks := self._walks(term, len(repeats))):
                paths[repeats] = walks
        return paths

    def _walks(self, term: int, count: int) -> IntArray:
        from cdrplugins.generators.walk_kernel import walk_paths

        steps = int(np.count_nonzero(self.traced.dropped)) * len(self.frame.slots)
        affordable = int(np.clip(_MOST_STEPS / max(1, steps), _FEWEST_WALKS, _MOST_WALKS))
        usual = min(max(_WALKS_FOR_A_PATH * count, _FEWEST_WALKS), _USUAL_WALKS, affordable)
        for walks, (weakest, strongest) in ((usual, _USUAL_PULLS), (affordable, _ANY_PULLS)):
            pulls = np.exp(self.rng.uniform(weakest, strongest, (walks, 3)))
            paths, log_sizes = walk_paths(self._guide, self.frame.terms[term], pulls, self.rng)
            if len(paths):
                self.walked.add(term)
                large = np.unique(paths[log_sizes >= 2 * log_sizes.max() - _SLACK], axis=0)
                return np.asarray(large[np.resize(self.rng.permutation(len(large)), count)])
        if not self._is_traced[term]:
            self.pathless.add(term)
        return paths

    @cached_property
    def _is_traced(self) -> np.ndarray:
        return np.array([graph.sign != 0 for graph in self.traced.graphs])

    @cached_property
    def _guide(self) -> "Guide":
        from cdrplugins.generators.walk_kernel import UNLISTED, Guide

        rotations = self.frame.rotations
        log_factors = np.log(np.abs(np.column_stack([rotations.cosines, rotations.sines])))
        ahead = np.full((len(rotations.axes), _LOOKAHEAD), UNLISTED)
        return Guide(rotations.axes, log_factors, *_last_chances(rotations), ahead)


def paths_of_term(paths: Paths, term: int, count: int, rng: np.random.Generator) -> IntArray:
    """So many of those that were traced, the large ones more often."""
    from cdrplugins.generators.path_kernel import draw_paths

    given, arrival = paths.replayed(term, np.zeros((1, 0)))
    # Paths may cancel exactly at their end, where only their Pauli shows that they have arrived.
    sizes = np.abs(arrival.coefficients[0]) + 1e-300 * arrival.words.any(axis=0)
    ends = rng.choice(len(sizes), count, p=sizes / sizes.sum())
    return draw_paths(paths.graphs[term], paths.rotations, given, arrival, ends, rng)


def _last_chances(rotations: Rotations) -> tuple[IntArray, IntArray]:
    """A `Guide`'s `check_of` and `checks`. Each qubit's Z is multiplied by others until its first rotation is new."""
    qubits = 32 * rotations.axes.shape[1]
    flips_by_qubit = np.packbits(unpacked(rotations.axes, qubits).T, axis=1, bitorder="little")
    by_first: dict[int, tuple[int, int]] = {}
    for qubit, flips in enumerate(flips_by_qubit):
        met, check = int.from_bytes(flips.tobytes(), "little"), 1 << qubit
        while (first := (met & -met).bit_length() - 1) in by_first:
            met, check = met ^ by_first[first][0], check ^ by_first[first][1]
        if met:
            by_first[first] = met, check
    check_of = np.full(len(rotations.axes), -1)
    check_of[list(by_first)] = np.arange(len(by_first))
    return check_of, as_words([check << qubits for _, check in by_first.values()], 2 * qubits)
