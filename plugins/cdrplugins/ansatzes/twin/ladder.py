"""The target's paths at finer and finer truncation, until they converge or the classical budget ends."""

import math
from collections import OrderedDict
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.kernels.propagation.error_model import ErrorModel
from cdrplugins.kernels.propagation.frame import Frame, Paths

_FIRST_RUNG, _STEP, _SMALLEST_STEP = 64, 4, 1.9
_CORES, _MOST_BYTES = 2, 800e6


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

    @property
    def nbytes(self) -> int:
        return sum(rung.paths.nbytes for rung in self._rungs)

    def climb(self, coefficients: FloatArray, tolerance: float, seconds: float) -> list[Rung]:
        """The rungs up to one at which the sum is steady to `tolerance`, or the last that `seconds` can pay for."""
        first = _FIRST_RUNG if self.max_paulis is None else -(-self.max_paulis // _STEP)
        while first > _FIRST_RUNG:
            first = -(-first // _STEP)
        rungs = [self._rung(first)]
        while unsteadiness(rungs, coefficients) > tolerance:
            last = rungs[-1]
            left = _CORES * seconds - sum(rung.paths.seconds for rung in rungs)
            step = min(_STEP, left / (1.2 * last.paths.seconds + 1e-9), 0.75 * _MOST_BYTES / (1.2 * last.paths.nbytes))
            paulis = min(int(step * last.paulis), self.max_paulis or 10**8)
            if step < _SMALLEST_STEP or paulis == last.paulis:
                break
            rungs.append(self._rung(paulis))
        return rungs

    def _rung(self, paulis: int) -> Rung:
        for rung in self._rungs:
            if rung.paulis == paulis:
                return rung
        paths = self.frame.paths(0.1 / max(paulis, 16), paulis)
        self._rungs.append(Rung(paulis, paths, paths.values()))
        return self._rungs[-1]


def term_doubts(rungs: list[Rung]) -> FloatArray:
    """How far each term's value may be from the truth."""
    dropped = rungs[-1].paths.dropped
    change = np.abs(rungs[-1].values - rungs[-2].values) if len(rungs) > 1 else np.sqrt(dropped)
    return np.asarray(np.minimum(np.hypot(change, 0.2 * dropped), np.sqrt(dropped)))


def unsteadiness(rungs: list[Rung], coefficients: FloatArray) -> float:
    """The same for a sum. What is dropped tends to pull all terms one way."""
    dropped, sizes = rungs[-1].paths.dropped, np.abs(coefficients)
    at_most = float(sizes @ np.sqrt(dropped))
    if len(rungs) == 1:
        return at_most
    change = float(coefficients @ (rungs[-1].values - rungs[-2].values))
    scatter = float(np.linalg.norm(coefficients * term_doubts(rungs)))
    return min(at_most, math.hypot(change, scatter, 0.2 * float(sizes @ dropped)))


@attrs.define
class Ladders:
    """Keeps recent ladders from the time that shots are divided until they are fitted."""

    _recent: OrderedDict[tuple[object, ...], Ladder] = attrs.field(factory=OrderedDict)

    def of(self, template: Template, letters: IntArray, max_paulis: int | None) -> Ladder:
        key = (template.digest, template.angles.tobytes(), letters.tobytes(), max_paulis)
        if key not in self._recent:
            alike = (one.model for other, one in self._recent.items() if other[0] == key[0])
            model = next(alike, None) or ErrorModel([template])
            self._recent[key] = Ladder(model, Frame.of(model.program, template.angles, letters), max_paulis)
        self._recent.move_to_end(key)
        while len(self._recent) > 1 and (
            len(self._recent) > 256 or sum(one.nbytes for one in self._recent.values()) > _MOST_BYTES / 2
        ):
            self._recent.popitem(last=False)
        return self._recent[key]
