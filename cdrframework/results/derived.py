"""Quantities that follow from a table's values, with their errors to first order."""

import warnings
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.results.error_budget import Covariance

_STEP, _SMALLEST_STEP = 1e-3, 1e-7
_DRAWS, _MOST_CURVATURE = 32, 0.5


class Cells(NamedTuple):
    """A table's numbers, by circuit and observable."""

    circuits: tuple[Hashable, ...]
    values: FloatArray
    stds: FloatArray
    noisy: FloatArray


@attrs.frozen(eq=False, kw_only=True)
class Derived:
    """What `Table.derive` returns. Its arrays have the shape of the function's answer.

    Attributes:
        values: The function of the mitigated values.
        stds: Their standard deviations.
        noisy: The function of the measured values; NaN where it has none.
        circuits: The table's names, where the first axis has an entry for each. Otherwise None.
    """

    values: FloatArray
    stds: FloatArray
    noisy: FloatArray = attrs.field(repr=False)
    circuits: tuple[Hashable, ...] | None = attrs.field(repr=False)
    _slopes: Any = attrs.field(repr=False)
    _errors: Covariance = attrs.field(repr=False)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of `values.ravel()`. It is built when first asked for."""
        return self._errors.of(self._slopes)


def derived(function: Callable[[FloatArray], ArrayLike], table: Cells, errors: Covariance) -> Derived:
    if not callable(function):
        raise CDRError(f"derive needs a function of the values, such as lambda values: values[:, 0], not {function!r}.")
    given = function(table.values.copy())
    if (values := np.asarray(given)).dtype.kind not in "fiu":
        raise CDRError(f"derive's function must return real numbers, not {type(given).__name__} of {values.dtype}.")

    def at(flat: FloatArray) -> FloatArray:
        """NaN outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                return np.array(function(flat.reshape(table.values.shape).copy()), dtype=float).reshape(values.size)
        except (ArithmeticError, ValueError):
            return np.full(values.size, np.nan)

    centre, flat = values.astype(float).ravel(), table.values.ravel()
    slopes = _slopes(at, flat, table.stds.ravel(), centre)
    stds = np.where(np.isfinite(centre), np.sqrt(errors.variances_of(slopes)), np.nan)
    draws = errors.draws(_DRAWS, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        misses = np.sqrt(np.mean([(at(flat + draw) - centre - slopes @ draw) ** 2 for draw in draws], axis=0))
    if count := int((~(misses <= _MOST_CURVATURE * stds + 1e-9 * (1 + np.abs(centre)))).sum()):
        warnings.warn(
            f"For {count} of {centre.size} derived values the function is far from a straight line within the errors, "
            "as a ratio is whose divisor could be zero. Their stds are rough. Take more shots.",
            CDRWarning,
            stacklevel=3,
        )
    return Derived(
        values=centre.reshape(values.shape),
        stds=stds.reshape(values.shape),
        noisy=at(table.noisy.ravel()).reshape(values.shape),
        circuits=table.circuits if values.shape[:1] == table.values.shape[:1] else None,
        slopes=slopes,
        errors=errors,
    )


def _slopes(at: Callable[[FloatArray], FloatArray], flat: FloatArray, stds: FloatArray, centre: FloatArray) -> Any:
    """By central differences, as a sparse matrix. At the edge of the function's domain, from the side within it."""
    from scipy import sparse

    rows, entries = [], []
    for column, step in enumerate(np.maximum(_STEP * stds, _SMALLEST_STEP * np.abs(flat)) * (stds > 0)):
        slopes = np.zeros(0)
        if step:
            nudge = step * (np.arange(len(flat)) == column)
            with np.errstate(all="ignore"):
                up, down = (at(flat + nudge) - centre) / step, (centre - at(flat - nudge)) / step
            slopes = np.nan_to_num(np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2)))
        rows.append(np.flatnonzero(slopes))
        entries.append(slopes[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(entries), np.concatenate(rows), starts), (len(centre), len(flat))).tocsr()
