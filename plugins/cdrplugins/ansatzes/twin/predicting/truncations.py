"""The target's paths at finer and finer truncation, until they converge or the classical budget ends."""

import math
from collections import OrderedDict
from concurrent.futures import Executor
from itertools import pairwise

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.ansatzes.twin import constants
from cdrplugins.kernels.propagation.frame import JITTER
from cdrplugins.kernels.propagation.paths.paths import Paths
from cdrplugins.kernels.propagation.sums.truncation_error import UNTRIED_SHARE
from cdrplugins.kernels.target_paths import TargetPaths, Truncation

_FEWEST_PAULIS, _STEP, _SMALLEST_STEP = 64, 4, 1.5
# The cost grows a little faster than the Paulis.
_GROWTH, _SAMPLE = 1.2, 3
_CORES, _MOST_BYTES = 2, 7.5e8
# A twentieth of the time is spent in any case, since even a few paths show the damping.
_ROOM_FOR_A_TRIAL, _NORM_WORTH_KEEPING = 20, 0.1
_NEXT_TO_NO_SECONDS, _DEAR_SECONDS = 0.02, 0.5
# Damping and training about double the shot noise at least, so a dear truncation may be off by that much.
_LEEWAY, _MOST_SHARE_OFF = 2, 0.002


@attrs.frozen(eq=False)
class Refinement:
    target: TargetPaths
    max_paulis: int | None
    _growths: dict[int, float] = attrs.field(factory=dict, init=False)

    def refine(
        self,
        coefficients: FloatArray,
        tolerance: float,
        seconds: float,
        pool: Executor | None = None,
        most_kept: float = 1.0,
    ) -> list[Truncation]:
        """Up to a truncation at which the sum is steady to `tolerance`, or the last that `seconds` can pay for.

        The last keeps no more of the squared norm than `most_kept`.
        """
        first = _FEWEST_PAULIS if self.max_paulis is None else -(-self.max_paulis // _STEP)
        while first > _FEWEST_PAULIS:
            first = -(-first // _STEP)
        truncations = [self.target.truncation(first)]
        while kept_norm(last := truncations[-1], coefficients) <= most_kept:
            if not _is_worth_refining(truncations, coefficients, tolerance):
                break
            left = _CORES * seconds - sum(truncation.paths.seconds.sum() for truncation in truncations)
            room = min(left / last.paths.seconds.sum(), _MOST_BYTES / _peak_bytes(last.paths))
            if _is_hopeless(last, coefficients, room):
                break
            # The growth seldom falls by more than half in one step, and a sample of the next is dear.
            before = last.paths.seconds.sum() / truncations[-2:][0].paths.seconds.sum()
            is_worth_a_sample = room > np.clip(before / 2, 1, _GROWTH * _SMALLEST_STEP)
            is_affordable = room >= _GROWTH * _STEP or (is_worth_a_sample and self._growth(last) <= room)
            step = _STEP if is_affordable else room / _GROWTH
            paulis = min(int(step * last.paulis), self.max_paulis or 10**8)
            if step < _SMALLEST_STEP or paulis == last.paulis:
                break
            truncations.append(self.target.truncation(paulis, pool, step * last.paths.seconds.sum()))
        else:
            return self._held_back(last.paulis, coefficients, most_kept)
        return truncations

    def _held_back(self, paulis: int, coefficients: FloatArray, most_kept: float) -> list[Truncation]:
        """With half as many Paulis, again and again. Where even one keeps too much, no path is left."""
        while paulis > 1:
            if kept_norm(self.target.truncation(paulis := paulis // 2), coefficients) <= most_kept:
                return [self.target.truncation(count) for count in sorted({-(-paulis // _STEP), paulis})]
        paths = self.target.truncation(1).paths
        graphs = [graph._replace(sign=0.0) for graph in paths.graphs]
        return [Truncation(1, paths._replace(graphs=graphs, dropped=np.ones(len(graphs))), np.zeros(len(graphs)))]

    def _growth(self, last: Truncation) -> float:
        """How much dearer the next one is, from a few terms. Far less than four times, if they need no more Paulis."""
        some = np.unique(np.linspace(0, len(last.values) - 1, _SAMPLE + 2).astype(int)[1:-1])
        if 4 * len(some) > len(last.values):
            return _GROWTH * _STEP
        if last.paulis not in self._growths:
            finer, coarser = self.target.of_terms(some).truncation(_STEP * last.paulis).paths, last.paths
            ratios = finer.seconds.sum() / coarser.seconds[some].sum(), finer.nbytes.sum() / coarser.nbytes[some].sum()
            self._growths[last.paulis] = float(max(ratios))
        return self._growths[last.paulis]


def _peak_bytes(paths: Paths) -> float:
    """With the coarser truncations. To trace or replay a term takes several times the memory of its graph."""
    return float(4 / 3 * paths.nbytes.sum() + 6 * paths.nbytes.max())


def _is_worth_refining(truncations: list[Truncation], coefficients: FloatArray, tolerance: float) -> bool:
    """At small angles several truncations can share one error, so their agreement is trusted only where it saves time.

    Paths that cancel show with only a small share of the size that noise can give them, so cheap ones go much further.
    """
    if (seconds := truncations[-1].paths.seconds.sum()) < _NEXT_TO_NO_SECONDS:
        return dropped_norm(truncations[-1], coefficients) > JITTER**4 * tolerance
    if seconds > _DEAR_SECONDS:
        tolerance = max(tolerance, min(_LEEWAY * tolerance, _MOST_SHARE_OFF * float(np.abs(coefficients).sum())))
    return truncation_error(truncations, coefficients) > tolerance


def _is_hopeless(last: Truncation, coefficients: FloatArray, room: float) -> bool:
    """The squared norm that is kept grows about as the Paulis do, of which `room` times as many can be paid for."""
    return bool(room < _ROOM_FOR_A_TRIAL and kept_norm(last, coefficients) * room < _NORM_WORTH_KEEPING)


def kept_norm(truncation: Truncation, coefficients: FloatArray) -> float:
    """The share of the squared norm that is left of a typical term."""
    return float(np.clip(1 - np.average(truncation.paths.dropped, weights=np.abs(coefficients) + 1e-300), 0, 1))


def shrinkage(truncations: list[Truncation]) -> FloatArray:
    """A change from the truncation before the last counts for less where the last drops far less than that one."""
    coarse, fine = truncations[-2:]
    return np.asarray(np.minimum(1, 2 * np.sqrt(fine.paths.dropped / (coarse.paths.dropped + 1e-300))))


def _changes(truncations: list[Truncation]) -> FloatArray:
    return np.asarray((truncations[-1].values - truncations[-2].values) * shrinkage(truncations))


def term_errors(truncations: list[Truncation]) -> FloatArray:
    """How far each term's value may be from the truth."""
    dropped = truncations[-1].paths.dropped
    change = np.abs(_changes(truncations)) if len(truncations) > 1 else np.sqrt(dropped)
    return np.asarray(np.minimum(np.hypot(change, constants.DROPPED_SHARE * dropped), np.sqrt(dropped)))


def truncation_error(truncations: list[Truncation], coefficients: FloatArray) -> float:
    """The same for a sum. What is dropped tends to pull all terms one way."""
    at_most = dropped_norm(truncations[-1], coefficients)
    if len(truncations) == 1:
        return at_most
    change = float(coefficients @ _changes(truncations))
    scatter = float(np.linalg.norm(coefficients * term_errors(truncations)))
    pull = constants.DROPPED_SHARE * float(np.abs(coefficients) @ truncations[-1].paths.dropped)
    # The last two truncations can agree by chance, so earlier ones have a say.
    as_before = _share_that_mattered(truncations[:-1], coefficients) * at_most
    return min(at_most, max(math.hypot(change, scatter, pull), as_before))


def dropped_norm(truncation: Truncation, coefficients: FloatArray) -> float:
    return float(np.abs(coefficients) @ np.sqrt(truncation.paths.dropped))


def _share_that_mattered(truncations: list[Truncation], coefficients: FloatArray) -> float:
    """The largest change of the sum from one truncation to the next, over the norm that the coarser had dropped."""
    shares = (
        abs(float(coefficients @ (fine.values - coarse.values))) / (dropped_norm(coarse, coefficients) + 1e-300)
        for coarse, fine in pairwise(truncations)
    )
    return max(shares, default=UNTRIED_SHARE)


@attrs.define
class RecentRefinements:
    """Keeps recent refinements from the time that shots are divided until they are fitted."""

    _recent: OrderedDict[tuple[object, ...], Refinement] = attrs.field(factory=OrderedDict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return RecentRefinements, ()

    def of(self, template: Template, letters: IntArray, max_paulis: int | None) -> Refinement:
        key = (template.digest, template.angles.tobytes(), letters.tobytes(), max_paulis)
        if key not in self._recent:
            self._recent[key] = Refinement(TargetPaths.of(template, letters), max_paulis)
        self._recent.move_to_end(key)
        while len(self._recent) > 1 and (
            len(self._recent) > 256 or sum(kept.target.nbytes for kept in self._recent.values()) > _MOST_BYTES / 2
        ):
            self._recent.popitem(last=False)
        return self._recent[key]
