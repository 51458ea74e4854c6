"""One mitigated expectation value."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.data.dataset import Dataset
from cdrframework.errors import CDRError
from cdrframework.extension.training_set import TrainingSet
from cdrframework.results.notebook import html_summary
from cdrframework.results.validation import Validation, validation_note

NORMAL_QUANTILE = 1.959964


@attrs.frozen
class TermResult:
    """One Pauli term of a `Result`.

    Attributes:
        label: The term, with qubit 0 on the right.
        coefficient: Its coefficient in the observable.
        value: Its mitigated value, without the coefficient.
        noisy: Its measured value, or NaN if no shots show it.
        fit: The ansatz's parameters, or None for a term that was not corrected: it is known exactly, or too small.
    """

    label: str
    coefficient: float
    value: float
    noisy: float
    fit: Mapping[str, float] | None


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result:
    """A mitigated value, how sure it is, and what it rests on.

    Attributes:
        value: The mitigated value.
        noisy: The value as measured, twirled if the run was. NaN if the device did not give it: if no shots show any
            of its terms, or none show one that is known and not 0.
        error_bar: Three standard deviations: the paper's, of the training residuals; or of the value, under an ansatz
            that finds its own error, as the twin does.
        interval: The ends of the 95% interval. Quote this one.
        shots: The shots that were spent. Observables of one circuit share theirs; one that was not measured has 0.
        warnings: Reasons for doubt, and notices, in plain words.
        terms: The values and fit of each term.
        training: The training circuits' `angles`, `exact` and `noisy` values.
        diagnostics: Figures from the plugins, such as the twin's `classical_value` and learnt `noise`; and the
            `variance` by its causes.
        provenance: The run's device, calibration, jobs, qubits, gates, bill, seed and library versions.
        validation: The checks of the circuits that learnt the noise with this one. None without `validate`, and for a
            call that needed no shots.
    """

    value: float
    noisy: float
    error_bar: float
    interval: tuple[float, float]
    shots: int
    warnings: tuple[str, ...]
    terms: tuple[TermResult, ...]
    training: TrainingSet
    diagnostics: Mapping[str, Any]
    provenance: Mapping[str, Any] = attrs.field(factory=dict)
    validation: Validation | None = None
    _data: Dataset | None = None

    @property
    def data(self) -> Dataset:
        """All shots of the call that this came from. `mitigate_data` puts other observables to them."""
        if self._data is None:
            raise CDRError("This Result was built without data. Give it a Dataset as data.")
        return self._data

    def report(self, path: str | PathLike[str]) -> Path:
        """Writes one HTML file that opens offline, with the value, its warnings and all that it rests on."""
        from cdrframework.report.contents import report_on

        return report_on(self, path)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON data, but for the provenance. What was not measured is None."""
        return {
            "value": self.value,
            "noisy": with_gaps(self.noisy),
            "error_bar": self.error_bar,
            "interval": list(self.interval),
            "shots": self.shots,
            "warnings": list(self.warnings),
            "terms": [attrs.asdict(term) | {"noisy": with_gaps(term.noisy)} for term in self.terms],
            "training": {
                "labels": list(self.training.labels),
                "noise_scales": list(self.training.noise_scales),
                "angles": self.training.angles.tolist(),
                "exact": self.training.exact.tolist(),
                "noisy": self.training.noisy.tolist(),
            },
            "diagnostics": dict(self.diagnostics),
            **({} if self.validation is None else {"validation": self.validation.to_dict()}),
        }

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._summary())

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"Result(value={self.value:.6g}, interval=({low:.6g}, {high:.6g}), noisy={self.noisy:.6g}, "
            f"shots={self.shots}, warnings={self.warnings!r})"
        )

    def _repr_html_(self) -> str:
        return html_summary(self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        fitted = sum(term.fit is not None for term in self.terms)
        origin = "of the value" if self.diagnostics.get("is_self_assessed") else "of the fit on its training circuits"
        training = f"{len(self.training.exact)} circuits, for {fitted} of {len(self.terms)} terms"
        return [
            *lines_on_the_value(self),
            *validation_note(self.validation),
            *[("error bar", f"{self.error_bar:.3g} (three standard deviations {origin})")] * bool(fitted),
            ("shots", f"{self.shots:,}"),
            ("training", training if fitted else "none"),
            *(("warning", warning) for warning in self.warnings),
        ]


def noisy_sum(terms: Sequence[TermResult]) -> float:
    """A term that no shots show may count as 0 beside measured ones, if it is 0: damping leaves it so."""
    if not (missing := [term for term in terms if math.isnan(term.noisy)]):
        return math.fsum(term.coefficient * term.noisy for term in terms)
    shown = [term for term in terms if not math.isnan(term.noisy)]
    is_whole = any(term.label.strip("I") for term in shown) and not any(term.value for term in missing)
    return noisy_sum(shown) if is_whole else math.nan


def with_gaps(noisy: ArrayLike) -> Any:
    """As JSON data, which have None and no NaN."""
    return np.where(np.isnan(noisy), np.array(None), noisy).tolist()


def lines_on_the_value(result: Result) -> list[tuple[str, str]]:
    if not math.isnan(result.noisy):
        zeros = _terms_taken_for_zero(result)
        noisy = f"{result.noisy:.6g}" + f" (of its terms, {zeros} went in unmeasured, as 0)" * bool(zeros)
    elif any(term.fit is not None for term in result.terms):
        noisy = "not measured as a whole: no shots show a term that is known exactly. The others are in terms."
    else:
        noisy = "not measured"
    form = "{name} is {exact:.4g}, was mitigated to {mitigated:.4g}, and added {change:z.2g}"
    return [
        ("value", f"{result.value:.6g}"),
        ("95% interval", f"{result.interval[0]:.6g} to {result.interval[1]:.6g}"),
        ("noisy", noisy),
        *classical_note(result),
        *(("known value", form.format_map(known)) for known in result.diagnostics.get("references", ())),
    ]


def classical_note(result: Result) -> list[tuple[str, str]]:
    if not {"classical_value", "classical_converged"} <= result.diagnostics.keys():
        return []
    has_converged = result.diagnostics["classical_converged"]
    verdict = "It has converged, so the device was not needed" if has_converged else "It has not converged"
    return [("classical", f"{result.diagnostics['classical_value']:.6g}, by simulation alone. {verdict}.")]


def unmeasured_note(results: Sequence[Result]) -> list[tuple[str, str]]:
    gaps, zeros = sum(math.isnan(result.noisy) for result in results), sum(map(_terms_taken_for_zero, results))
    return [
        *[("noisy", f"{gaps} of {len(results)} values are unmeasured, being known in whole or in part")] * bool(gaps),
        *[("noisy", f"of the terms, {zeros} went in unmeasured, as 0")] * bool(zeros),
    ]


def _terms_taken_for_zero(result: Result) -> int:
    return 0 if math.isnan(result.noisy) else sum(math.isnan(term.noisy) for term in result.terms)
