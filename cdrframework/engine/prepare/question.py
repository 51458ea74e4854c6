"""What is asked of one circuit."""

from functools import cached_property

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.measuring.observables import Terms, require_workable_sizes

NOTHING_SPENT = "so the value is exact and no shots were spent"


@attrs.frozen(eq=False)
class Question:
    """`fixed` has the terms' exact values where no rotation can change them, and NaN for those to learn.

    The `neglected` terms are too small to measure, and are fixed at 0.
    """

    terms: Terms
    fixed: FloatArray
    neglected: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        require_workable_sizes(self.learnt_coefficients)

    @cached_property
    def learnt(self) -> IntArray:
        return np.flatnonzero(np.isnan(self.fixed))

    @cached_property
    def learnt_coefficients(self) -> FloatArray:
        """By observable and term to learn."""
        return np.asarray(self.terms.coefficients[:, self.learnt])

    @cached_property
    def leading_coefficients(self) -> FloatArray:
        """For each term, its largest coefficient in any of the observables."""
        coefficients = self.terms.coefficients
        return np.asarray(coefficients[np.abs(coefficients).argmax(axis=0), np.arange(len(self.fixed))])

    @cached_property
    def offsets(self) -> FloatArray:
        """The part of each observable that is known exactly."""
        return np.asarray(np.nansum(self.terms.coefficients * self.fixed, axis=1))

    @cached_property
    def bounds(self) -> FloatArray:
        """For each observable, the most that its neglected terms can add up to."""
        return np.asarray(np.abs(self.terms.coefficients[:, list(self.neglected)]).sum(axis=1))
