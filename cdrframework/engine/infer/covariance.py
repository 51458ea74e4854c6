"""How the errors of a call's values go together. The ansatz gives each variance, and this divides it three ways.

What the learnt noise leaves is shared by a cohort, as the ansatz says. What falls with shots is correlated between a
point's observables as its measured shots are. A lasting error is half a common factor on all signal of the cohort,
and half each term's own.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.point import Place
from cdrframework.store.files import Document

_ARRAYS = ("variances", "lasting", "shared", "values", "slopes")
# A wide device has some ten thousand unknown rates, and each quantity has an error from each.
_ROWS_AT_ONCE = 1000


@attrs.frozen(eq=False)
class PointErrors:
    """`variances`, their `lasting` parts and the `shared` errors are by observable.

    `values` are those of the learnt terms, and `slopes` theirs in the measured ones, by epoch, level and term.
    """

    measured: Measured
    variances: FloatArray
    lasting: FloatArray
    shared: FloatArray
    values: FloatArray
    slopes: FloatArray

    @cached_property
    def common(self) -> FloatArray:
        """A column for each error that the cohort shares."""
        return np.hstack([self.shared, self._of_bias[:, :1]])

    @cached_property
    def own(self) -> FloatArray:
        """The covariance of all else."""
        of_shots = np.zeros((len(self.variances),) * 2)
        for epoch, slopes in zip(self.measured.epochs or [self.measured], self.slopes, strict=False):
            assert epoch.target is not None
            of_shots += epoch.target.covariance(slopes * self._coefficients[:, np.newaxis])
        scales = np.sqrt(np.diag(of_shots))
        correlations = of_shots / np.maximum(np.outer(scales, scales), 1e-300)
        np.fill_diagonal(correlations, 1)
        of_bias = self._of_bias[:, 1:]
        left = np.sqrt(np.maximum(self.variances - np.square(self.common).sum(axis=1) - (of_bias**2).sum(axis=1), 0))
        return np.asarray(correlations * np.outer(left, left) + of_bias @ of_bias.T)

    def to_document(self) -> Document:
        return Document({}, {name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def from_document(cls, measured: Measured, document: Document) -> Self:
        return cls(measured, *(document.arrays[name] for name in _ARRAYS))

    @property
    def _coefficients(self) -> FloatArray:
        return np.asarray(self.measured.design.terms.coefficients[:, self.measured.design.learnt])

    @cached_property
    def _of_bias(self) -> FloatArray:
        signals = self._coefficients * self.values
        directions = np.column_stack([signals.sum(axis=1), signals])
        lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        return np.asarray(directions / lengths * np.sqrt(self.lasting)[:, np.newaxis])


@attrs.frozen(eq=False)
class Covariance:
    """Of the values at the `places`. Only `of` makes a matrix that grows with their square."""

    points: Sequence[PointErrors]
    places: Sequence[Place]

    def of(self, slopes: Any) -> FloatArray:
        """Of quantities with these slopes in the values, which may be a sparse matrix."""
        covariance = np.zeros((slopes.shape[0],) * 2)
        for rows, own, point in self._by_point(slopes):
            covariance[np.ix_(rows, rows)] += own @ point.own @ own.T
        for errors in self._by_cohort(slopes):
            covariance += errors @ errors.T
        return covariance

    def variances_of(self, slopes: Any) -> FloatArray:
        variances = np.zeros(slopes.shape[0])
        for rows, own, point in self._by_point(slopes):
            variances[rows] += ((own @ point.own) * own).sum(axis=1)
        for start in range(0, len(variances), _ROWS_AT_ONCE):
            for errors in self._by_cohort(slopes[start : start + _ROWS_AT_ONCE]):
                variances[start : start + _ROWS_AT_ONCE] += np.einsum("ij,ij->i", errors, errors)
        return np.maximum(variances, 0)

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Rows of errors that the values might have."""
        scores: dict[Hashable, FloatArray] = {}
        errors = []
        for index, point in enumerate(self.points):
            common = scores.setdefault(self._cohort(index), rng.standard_normal((point.common.shape[1], count)))
            sizes, axes = np.linalg.eigh(point.own)
            errors.append(point.common @ common + axes * np.sqrt(sizes.clip(0)) @ rng.normal(size=(len(sizes), count)))
        return np.array([errors[point][observable] for point, observable in self.places]).T

    def _cohort(self, index: int) -> Hashable:
        """An ansatz that has other unknowns at each point shares none of them."""
        point = self.points[index]
        return index if point.measured.cohort is None else (point.measured.cohort, point.shared.shape[1])

    def _by_point(self, slopes: Any) -> Iterator[tuple[Any, FloatArray, PointErrors]]:
        """The quantities that lean on each point, and their slopes in its observables."""
        from scipy import sparse

        starts = np.cumsum([0, *(len(point.variances) for point in self.points)])
        columns = [starts[point] + observable for point, observable in self.places]
        gathering = sparse.csr_array(
            (np.ones(len(columns)), (range(len(columns)), columns)), (len(columns), starts[-1])
        )
        whole = (sparse.csr_array(slopes) @ gathering).tocsc()
        for index, point in enumerate(self.points):
            own = whole[:, starts[index] : starts[index + 1]]
            yield (rows := np.unique(own.indices)), own.tocsr()[rows].toarray(), point

    def _by_cohort(self, slopes: Any) -> Iterator[FloatArray]:
        cohorts = defaultdict(list)
        for index, part in enumerate(self._by_point(slopes)):
            cohorts[self._cohort(index)].append(part)
        for parts in cohorts.values():
            errors = np.zeros((slopes.shape[0], parts[0][2].common.shape[1]))
            for rows, own, point in parts:
                errors[rows] += own @ point.common
            yield errors
