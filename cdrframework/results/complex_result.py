"""The mitigated value of an observable with complex coefficients."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray
from cdrframework.results.derived import Derived, derived
from cdrframework.results.error_budget import Covariance
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult, lines_on_the_value
from cdrframework.results.validation import validation_note


@attrs.frozen(eq=False, kw_only=True, repr=False)
class ComplexResult(Result):
    """The `Result` for an observable A + iB, such as a Green's function. A and B are measured in the same shots.

    `value`, `noisy`, `error_bar`, the ends of `interval` and the terms' coefficients are complex: that of A, plus i
    times that of B. The parts have the diagnostics.

    Attributes:
        real: The result for A.
        imag: The result for B.
    """

    real: Result
    imag: Result
    _errors: Covariance

    @classmethod
    def of(cls, real: Result, imag: Result, errors: Covariance) -> Self:
        def joined(number: Callable[[Result], float]) -> Any:
            return complex(number(real), number(imag))

        measured = real if real.shots else imag
        return cls(
            value=joined(lambda part: part.value),
            noisy=joined(lambda part: part.noisy),
            error_bar=joined(lambda part: part.error_bar),
            interval=(joined(lambda part: part.interval[0]), joined(lambda part: part.interval[1])),
            shots=measured.shots,
            warnings=tuple(dict.fromkeys(text for part in (real, imag) for text in part.warnings)),
            terms=_joined_terms(real, imag),
            training=measured.training,
            diagnostics={key: figure for key, figure in measured.diagnostics.items() if key == "noise"},
            provenance=measured.provenance,
            validation=measured.validation,
            data=measured.data,
            real=real,
            imag=imag,
            errors=errors,
        )

    @cached_property
    def covariance(self) -> FloatArray:
        """Of the real and the imaginary part, as a 2 by 2 matrix."""
        return self._errors.of(np.eye(2))

    def derive(self, function: Callable[[Any], ArrayLike]) -> Derived:
        """A function of `value`, such as `abs` or `numpy.angle`, as in `Table.derive`."""
        from scipy import sparse

        std = (self.interval[1] - self.value) / NORMAL_QUANTILE
        values, stds, noisy = (np.array(number) for number in (self.value, std, self.noisy))
        slopes = sparse.eye_array(2, format="csr")
        return derived(
            function, Derived(values=values, stds=stds, noisy=noisy, circuits=None, slopes=slopes, errors=self._errors)
        )

    def to_dict(self) -> dict[str, Any]:
        """Both parts and their covariance, as JSON data."""
        return {"real": self.real.to_dict(), "imag": self.imag.to_dict(), "covariance": self.covariance.tolist()}

    def _summary(self) -> list[tuple[str, str]]:
        of_both = [*validation_note(self.validation), ("shots", f"{self.shots:,}")]
        of_both += [("warning", warning) for warning in self.warnings]
        product = float(np.sqrt(np.diag(self.covariance)).prod())
        correlation = [("correlation", f"{self.covariance[0, 1] / product:z.2f}, of the two parts")] if product else []
        parts = [*_lines_on("real", self.real), *_lines_on("imag", self.imag)]
        return [("value", f"{self.value:z.6g}"), *parts, *correlation, *of_both]


def parts_of(result: Result) -> tuple[Result, ...]:
    return (result.real, result.imag) if isinstance(result, ComplexResult) else (result,)


def _lines_on(title: str, part: Result) -> list[tuple[str, str]]:
    (_, value), (_, interval), *others = lines_on_the_value(part)
    return [(title, f"{value}, with the 95% interval {interval}"), *((f"  {name}", text) for name, text in others)]


def _joined_terms(real: Result, imag: Result) -> tuple[TermResult, ...]:
    terms = {term.label: term for term in real.terms}
    for term in imag.terms:
        coefficient: Any = complex(terms[term.label].coefficient if term.label in terms else 0, term.coefficient)
        terms[term.label] = attrs.evolve(term, coefficient=coefficient)
    return tuple(terms.values())
