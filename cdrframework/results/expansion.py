"""A user's function to second order around uncertain values, found by calling it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray
from cdrframework.results.propagation import Numbers, flattened, shaped_like

_STEP, _SMALLEST_STEP = 1e-3, 1e-7
_TINY_STEP, _PROBES_OF_ROUNDING, _CLEAR_OF_ROUNDING = 1e-8, 8, 1e5
# By so much, a circuit must count more in its own entry than any other does.
_DOMINANCE = 1.5


class Curvature(NamedTuple):
    """What errors d add to f(x + d) beyond the slopes.

    `bends` has the quadratic term d' H d / 2, by draw and answer. `misses` is the size of all that is left, and
    `rounding` the size up to which that may be the computer's rounding.
    """

    bends: FloatArray
    misses: FloatArray
    rounding: FloatArray


class Expansion:
    """Of `function` around `values`, where it gives `answer`. Methods take and give `flattened` numbers."""

    def __init__(self, function: Callable[[Any], ArrayLike], values: Numbers, answer: Numbers) -> None:
        self._function, self._values, self._answer = function, values, answer
        self._origin, self.centre = flattened(values), flattened(answer)

    def slopes(self, stds: FloatArray) -> Any:
        """By central differences, as a sparse matrix. At the edge of the function's domain, from the side within it."""
        from scipy import sparse

        steps = np.maximum(_STEP * stds, _SMALLEST_STEP * np.abs(self._origin))
        steps[~(steps > 0)] = _SMALLEST_STEP
        rows, entries = [np.zeros(0, int)], [np.zeros(0)]
        for column, step in enumerate(steps.tolist()):
            above, below = self._nudged(column, step), self._nudged(column, -step)
            rows.append(moved := np.flatnonzero(above != below))
            slopes = (above[moved] - below[moved]) / (2 * step)
            if not np.isfinite(slopes).all():
                for side, distance in ((above, step), (below, -step)):
                    slopes = np.where(np.isfinite(slopes), slopes, (side[moved] - self.centre[moved]) / distance)
                slopes[~np.isfinite(slopes)] = 0
            entries.append(slopes)
        layout = np.concatenate(entries), np.concatenate(rows), np.cumsum(list(map(len, rows)))
        return sparse.csc_array(layout, (len(self.centre), len(steps))).tocsr()

    def curvature(self, slopes: Any, draws: FloatArray) -> Curvature:
        def beyond_slopes(errors: FloatArray) -> FloatArray:
            answers = np.array([self._at(self._origin + error) for error in errors])
            return np.asarray(answers - self.centre - (slopes @ errors.T).T)

        ahead, behind = beyond_slopes(draws), beyond_slopes(-draws)
        # A parabola has no odd part beyond its slope, and a quarter of its bend at half the distance.
        bends, odd = (ahead + behind) / 2, (ahead - behind) / 2
        unlike_a_square = bends - 2 * (beyond_slopes(draws / 2) + beyond_slopes(-draws / 2))
        misses = np.sqrt(np.mean(odd**2 + unlike_a_square**2, axis=0))
        # So near the values, nothing but rounding is left.
        dust = np.nan_to_num(np.abs(beyond_slopes(_TINY_STEP * draws[:_PROBES_OF_ROUNDING]))).max(axis=0)
        return Curvature(bends, misses, _CLEAR_OF_ROUNDING * np.maximum(dust, np.spacing(np.abs(self.centre))))

    def of_measured(self, noisy: FloatArray) -> FloatArray:
        """NaN for the answers that depend on a value that was not measured."""
        answers = self._at(noisy.copy())
        if not (is_missing := np.isnan(noisy)).any():
            return answers
        # 0 * NaN is NaN, so a matrix product also spoils answers that are the same whatever fills the gaps.
        moved = self._origin + np.random.default_rng(0).uniform(0.01, 0.02, len(noisy)) * np.abs(self._origin).max()
        first, second = (self._at(np.where(is_missing, filling, noisy)) for filling in (self._origin, moved))
        return np.where(np.isnan(answers) & (first == second), first, answers)

    def _nudged(self, column: int, step: float) -> FloatArray:
        point = self._origin.copy()
        point[column] += step
        return self._at(point)

    def _at(self, point: FloatArray) -> FloatArray:
        """NaN outside the function's domain. The function may change `point`."""
        try:
            answer = np.asarray(self._function(shaped_like(self._values, point)))
            return np.array(flattened(answer.astype(self._answer.dtype, casting="same_kind"))).reshape(len(self.centre))
        except (ArithmeticError, TypeError, ValueError):
            return np.full(len(self.centre), np.nan)


def goes_circuit_by_circuit(slopes: Any, circuits: int) -> bool:
    """Whether an answer's first axis runs over the circuits, given that it is as long.

    Wrong names would mislead, so each entry must lean most on its own circuit; or on that and earlier ones, or one
    other; or on its neighbours alone, as a derivative does.
    """
    listed, weights = slopes.tocoo(), np.zeros((circuits, circuits))
    places = listed.row * circuits // max(slopes.shape[0], 1), listed.col * circuits // slopes.shape[1]
    np.add.at(weights, places, np.abs(listed.data))
    leans, is_used = weights > 0, weights.any(axis=1)
    on_itself, on_others = np.diag(weights), (weights * ~np.eye(circuits, dtype=bool)).max(axis=1)
    has_itself, counts = (on_itself > 0)[is_used].all(), leans.sum(axis=1)
    is_local = not (np.triu(leans, 2).any() or np.tril(leans, -2).any()) and (counts[is_used] > 1).all()
    return bool(
        (on_itself > _DOMINANCE * on_others)[is_used].all()
        or (has_itself and (not np.triu(leans, 1).any() or counts.max() <= 2 < circuits - 1))
        or (is_local and circuits > 3)
    )
