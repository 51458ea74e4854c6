"""The target's paths at finer and finer truncation, until they converge or the classical budget ends."""

import math
from collections import OrderedDict
from concurrent.futures import Executor
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.ansatzes.twin import constants
from cdrplugins.kernels.propagation.error_model import ErrorModel
from cdrplugins.kernels.propagation.frame import JITTER, Frame, Paths
from cdrplugins.kernels.propagation.truncation import UNTRIED_SHARE

_FIRST_RUNG, _STEP, _SMALLEST_STEP = 64, 4, 1.5
# The cost grows a little faster than the Paulis.
_GROWTH, _SAMPLE = 1.2, 3
_CORES, _MOST_BYTES = 2, 1e9
_NEXT_TO_NO_SECONDS, _SECONDS_WORTH_A_POOL = 0.02, 0.5


class Rung(NamedTuple):
    paulis: int
    paths: Paths
    values: FloatArray


@attrs.define(eq=False)
class Ladder:
    model: ErrorModel
    frame: Frame
    max_paulis: int | None
    _rungs: list[Rung] = attrs.field(factory=list, init=False)
    _growths: dict[int, float] = attrs.field(factory=dict, init=False)

    @property
    def nbytes(self) -> int:
        return sum(int(rung.paths.nbytes.sum()) for rung in self._rungs)

    def climb(
        self, coefficients: FloatArray, tolerance: float, seconds: float, pool: Executor | None = None
    ) -> list[Rung]:
        """The rungs up to one at which the sum is steady to `tolerance`, or the last that `seconds` can pay for."""
        first = _FIRST_RUNG if self.max_paulis is None else -(-self.max_paulis // _STEP)
        while first > _FIRST_RUNG:
            first = -(-first // _STEP)
        rungs = [self._rung(first, None)]
        while _is_worth_refining(rungs, coefficients, tolerance):
            last = rungs[-1]
            left = _CORES * seconds - sum(rung.paths.seconds.sum() for rung in rungs)
            room = min(left / last.paths.seconds.sum(), 0.75 * _MOST_BYTES / last.paths.nbytes.sum())
            is_affordable = room >= _GROWTH * _STEP or (room > 1 and self._growth(last) <= room)
            step = _STEP if is_affordable else room / _GROWTH
            paulis = min(int(step * last.paulis), self.max_paulis or 10**8)
            if step < _SMALLEST_STEP or paulis == last.paulis:
                break
            rungs.append(self._rung(paulis, pool if last.paths.seconds.sum() > _SECONDS_WORTH_A_POOL else None))
        return rungs

    def _growth(self, last: Rung) -> float:
        """How much dearer the next rung is, from a few terms. Far less than four times, if they need no more Paulis."""
        some = np.unique(np.linspace(0, len(self.frame.terms) - 1, _SAMPLE + 2).astype(int)[1:-1])
        if 4 * len(some) > len(self.frame.terms):
            return _GROWTH * _STEP
        if last.paulis not in self._growths:
            finer, coarser = _traced(self.frame.of_terms(some), _STEP * last.paulis, None), last.paths
            ratios = finer.seconds.sum() / coarser.seconds[some].sum(), finer.nbytes.sum() / coarser.nbytes[some].sum()
            self._growths[last.paulis] = float(max(ratios))
        return self._growths[last.paulis]

    def _rung(self, paulis: int, pool: Executor | None) -> Rung:
        for rung in self._rungs:
            if rung.paulis == paulis:
                return rung
        paths = _traced(self.frame, paulis, pool)
        self._rungs.append(Rung(paulis, paths, paths.values()))
        return self._rungs[-1]


def _traced(frame: Frame, paulis: int, pool: Executor | None) -> Paths:
    cutoff = 0.1 / max(paulis, 16)
    return frame.paths(cutoff, paulis) if pool is None else frame.paths_in_pool(cutoff, paulis, pool)


def _is_worth_refining(rungs: list[Rung], coefficients: FloatArray, tolerance: float) -> bool:
    """At small angles several rungs can share one error, so their agreement is trusted only where it saves time.

    Paths that cancel show with only a small share of the size that noise can give them.
    """
    if rungs[-1].paths.seconds.sum() < _NEXT_TO_NO_SECONDS:
        return dropped_norm(rungs[-1], coefficients) > JITTER * tolerance
    return unsteadiness(rungs, coefficients) > tolerance


def _changes(rungs: list[Rung]) -> FloatArray:
    """From the rung before the last. They count for less where the last drops far less than that one."""
    coarse, fine = rungs[-2:]
    shrinkage = np.minimum(1, 2 * np.sqrt(fine.paths.dropped / (coarse.paths.dropped + 1e-300)))
    return np.asarray((fine.values - coarse.values) * shrinkage)


def term_doubts(rungs: list[Rung]) -> FloatArray:
    """How far each term's value may be from the truth."""
    dropped = rungs[-1].paths.dropped
    change = np.abs(_changes(rungs)) if len(rungs) > 1 else np.sqrt(dropped)
    return np.asarray(np.minimum(np.hypot(change, constants.DROPPED_SHARE * dropped), np.sqrt(dropped)))


def unsteadiness(rungs: list[Rung], coefficients: FloatArray) -> float:
    """The same for a sum. What is dropped tends to pull all terms one way."""
    at_most = dropped_norm(rungs[-1], coefficients)
    if len(rungs) == 1:
        return at_most
    change = float(coefficients @ _changes(rungs))
    scatter = float(np.linalg.norm(coefficients * term_doubts(rungs)))
    pull = constants.DROPPED_SHARE * float(np.abs(coefficients) @ rungs[-1].paths.dropped)
    # The last two rungs can agree by chance, so earlier ones have a say.
    as_before = _share_that_mattered(rungs[:-1], coefficients) * at_most
    return min(at_most, max(math.hypot(change, scatter, pull), as_before))


def dropped_norm(rung: Rung, coefficients: FloatArray) -> float:
    return float(np.abs(coefficients) @ np.sqrt(rung.paths.dropped))


def _share_that_mattered(rungs: list[Rung], coefficients: FloatArray) -> float:
    """The largest change of the sum from one rung to the next, over the norm that the coarser had dropped."""
    shares = (
        abs(float(coefficients @ (fine.values - coarse.values))) / (dropped_norm(coarse, coefficients) + 1e-300)
        for coarse, fine in pairwise(rungs)
    )
    return max(shares, default=UNTRIED_SHARE)


@attrs.define
class Ladders:
    """Keeps recent ladders from the time that shots are divided until they are fitted."""

    _recent: OrderedDict[tuple[object, ...], Ladder] = attrs.field(factory=OrderedDict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return Ladders, ()

    def of(self, template: Template, letters: IntArray, max_paulis: int | None) -> Ladder:
        key = (template.digest, template.angles.tobytes(), letters.tobytes(), max_paulis)
        if key not in self._recent:
            alike = (one.model for other, one in self._recent.items() if other[0] == key[0])
            model = next(alike, None) or ErrorModel([template])
            model = model.with_levels([template]) if template.rzz_slots else model
            self._recent[key] = Ladder(model, Frame.of(model.program, template.angles, letters), max_paulis)
        self._recent.move_to_end(key)
        while len(self._recent) > 1 and (
            len(self._recent) > 256 or sum(one.nbytes for one in self._recent.values()) > _MOST_BYTES / 2
        ):
            self._recent.popitem(last=False)
        return self._recent[key]
