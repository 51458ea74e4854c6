"""Carries the values and errors of an instance's tasks through a problem's `combine`."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.errors import CDRError
from cdrframework.extension.problem import Instance, ProblemSpec
from cdrframework.results.error_budget import Covariance
from cdrframework.results.result import NORMAL_QUANTILE, Result
from cdrframework.results.solution import InstanceResult
from cdrframework.store.files import Document


@attrs.frozen(eq=False)
class Combination:
    """`combine` to first order around the mitigated values. A stored run keeps this in place of the problem.

    `widening` is how much wider each entry's interval is than if the tasks' errors were independent.
    """

    about: dict[str, Any]
    offset: FloatArray
    jacobian: FloatArray
    is_linear: bool
    widening: FloatArray

    @classmethod
    def of(
        cls,
        problem: ProblemSpec,
        instance: Instance,
        results: Sequence[Result],
        covariance: Covariance,
    ) -> Self:
        combine = _checked_combine(problem, instance)
        values, noisy = _values_and_noisy(results)
        jacobian = _jacobian(combine, values)
        offset = combine(values) - jacobian @ values
        is_linear = np.allclose(combine(noisy), offset + jacobian @ noisy, rtol=1e-9, atol=1e-9)
        about = {
            "exact": None if instance.exact is None else np.asarray(instance.exact, dtype=float).tolist(),
            "axis": None if instance.axis is None else np.asarray(instance.axis, dtype=float).tolist(),
            "details": dict(instance.details),
        }
        rows = jacobian.reshape(-1, len(results))
        independent, widening = _independent(rows, results), np.ones(len(rows))
        if (is_sum := (np.count_nonzero(rows, axis=1) > 1) & (independent > 0)).any():
            widening[is_sum] = NORMAL_QUANTILE * np.sqrt(covariance.variances_of(rows[is_sum])) / independent[is_sum]
        return cls(about, np.asarray(offset), jacobian, bool(is_linear), widening.reshape(np.shape(offset)))

    def apply(self, results: Sequence[Result], answers: tuple[Any, Any] | None) -> InstanceResult:
        """`answers` are the mitigated and the noisy one, where the problem itself has given them."""
        if answers is None and not self.is_linear:
            raise CDRError(
                "This problem combines its values in a way that is not linear, which a store cannot repeat. "
                "Use the run's results one by one, or solve the problem again with the same store: it is free."
            )
        linear = [self.offset + self.jacobian @ values for values in _values_and_noisy(results)]
        mitigated, noisy = (np.asarray(answer, dtype=float) for answer in answers or linear)
        is_unmeasured = np.isnan([result.noisy for result in results])
        noisy = np.where(self.jacobian[..., is_unmeasured].any(axis=-1), np.nan, noisy)
        half_width = self.widening * _independent(self.jacobian, results)
        return InstanceResult(
            exact=None if self.about["exact"] is None else _plain(self.about["exact"]),
            noisy=_plain(noisy),
            mitigated=_plain(mitigated),
            error_bar=_plain(np.sqrt(self.jacobian**2 @ [result.error_bar**2 for result in results])),
            interval=(_plain(mitigated - half_width), _plain(mitigated + half_width)),
            axis=None if self.about["axis"] is None else np.array(self.about["axis"]),
            details=self.about["details"],
            results=tuple(results),
        )

    def to_document(self) -> Document:
        return Document(
            {**self.about, "is_linear": self.is_linear},
            {"offset": self.offset, "jacobian": self.jacobian, "widening": self.widening},
        )

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(
            document.content,
            document.arrays["offset"],
            document.arrays["jacobian"],
            document.content["is_linear"],
            document.arrays["widening"],
        )


def combine_results(problem: ProblemSpec, instance: Instance, results: Sequence[Result]) -> tuple[Any, Any]:
    """The mitigated answer and the noisy one."""
    values, noisy = _values_and_noisy(results)
    combine = _checked_combine(problem, instance)
    return combine(values), combine(noisy)


def slopes_if_linear(problem: ProblemSpec, instance: Instance) -> FloatArray | None:
    """Of the answer in the tasks' values, before there are any."""
    combine = _checked_combine(problem, instance)
    here, there = np.random.default_rng(0).uniform(0.1, 0.9, (2, len(instance.tasks)))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            jacobian = _jacobian(combine, here)
            return jacobian if np.allclose(combine(there) - combine(here), jacobian @ (there - here)) else None
    except Exception:  # These values are made up, so a sound problem may refuse them in any way.
        return None


def _jacobian(combine: Callable[[FloatArray], FloatArray], values: FloatArray) -> FloatArray:
    step = 1e-3 * max(np.abs(values).max(), 1e-3)
    slopes = [(combine(values + nudge) - combine(values - nudge)) / (2 * step) for nudge in step * np.eye(len(values))]
    return np.moveaxis(np.array(slopes), 0, -1)


def _checked_combine(problem: ProblemSpec, instance: Instance) -> Callable[[FloatArray], FloatArray]:
    def combine(values: FloatArray) -> FloatArray:
        answer = problem.combine(instance, values.copy())
        shape = np.shape(np.asarray(answer, dtype=object) if instance.exact is None else instance.exact)
        return checked_floats(answer, shape, f"The answer of {type(problem).__name__}.combine")

    return combine


def _independent(jacobian: FloatArray, results: Sequence[Result]) -> FloatArray:
    return np.asarray(np.sqrt(jacobian**2 @ [(result.interval[1] - result.value) ** 2 for result in results]))


def _values_and_noisy(results: Sequence[Result]) -> tuple[FloatArray, FloatArray]:
    """`combine` is never given a NaN. Answers that depend on what stands in for one are struck out afterwards."""
    values, noisy = np.array([result.value for result in results]), np.array([result.noisy for result in results])
    return values, np.where(np.isnan(noisy), values, noisy)


def _plain(values: Any) -> float | FloatArray:
    return float(values) if np.ndim(values) == 0 else np.asarray(values)
