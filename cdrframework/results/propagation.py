"""The errors of numbers that follow from a call's values. A complex number counts as two: real part, then imaginary."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cdrframework.arrays import FloatArray
from cdrframework.measuring.weights import squared_norms
from cdrframework.results.error_budget import Covariance, root_of

Numbers: TypeAlias = NDArray[Any]
"""Real or complex."""


def flattened(numbers: Numbers) -> FloatArray:
    return np.ascontiguousarray(numbers, complex if numbers.dtype.kind == "c" else float).ravel().view(float)


def shaped_like(model: Numbers, flat: FloatArray) -> Numbers:
    """The inverse of `flattened`."""
    return np.ascontiguousarray(flat).view(complex if model.dtype.kind == "c" else float).reshape(model.shape)


class Errors(NamedTuple):
    """By their sparse `slopes` in the values of `source`. `extra` has a column for each further, independent error."""

    source: Covariance
    slopes: Any
    extra: FloatArray

    def through(self, slopes: Any) -> Self:
        """Those of further numbers, with these slopes in the present ones."""
        return self._replace(slopes=slopes @ self.slopes, extra=slopes @ self.extra)

    def with_more(self, extra: FloatArray) -> Self:
        return self._replace(extra=np.hstack([self.extra, extra])) if extra.any() else self

    def variances(self) -> FloatArray:
        return self.source.variances_of(self.slopes) + squared_norms(self.extra)

    def covariance(self) -> FloatArray:
        return self.source.of(self.slopes) + self.extra @ self.extra.T

    def draws(self, count: int, stds: FloatArray) -> FloatArray:
        """Rows of errors that the numbers might have, always the same.

        Their mean squares are exactly those of the `stds`. So are their mean products, for up to `count` numbers.
        """
        rng = np.random.default_rng(0)
        if len(stds) <= count:
            draws = root_of(self.covariance()) @ np.linalg.qr(rng.standard_normal((count, len(stds))))[0].T
        else:
            draws = self.source.draws(self.slopes, count, rng)
            draws += self.extra @ rng.standard_normal((self.extra.shape[1], count))
        sizes = np.sqrt(squared_norms(draws) / count)
        return np.ascontiguousarray(draws.T * (stds / np.where(sizes > 0, sizes, 1)))
