"""One mitigated expectation value."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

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
        noisy: Its measured value; or, where `fit` is None, `value` again.
        fit: The ansatz's parameters, or None for a term that was not measured: it is known exactly, or too small.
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
        noisy: The value as measured, twirled if the run was. Terms that were not measured enter unchanged.
        error_bar: Three standard deviations: the paper's, of the training residuals; or of the value, under an ansatz
            that finds its own error, as the twin does.
        interval: The ends of the 95% interval. Quote this one.
        shots: The shots that were spent. Observables of one circuit share theirs; one that was not measured has 0.
        warnings: Reasons for doubt, and notices, in plain words.
        terms: The values and fit of each term.
        training: The training circuits' `angles`, `exact` and `noisy` values.
        diagnostics: Figures from the plugins, such as the twin's `classical_value` and learnt `noise`; and the
            `variance` by its causes.
        provenance: The run's name, start, executor, seed and library versions.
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
        """The fields as JSON data, but for the provenance."""
        return {
            "value": self.value,
            "noisy": self.noisy,
            "error_bar": self.error_bar,
            "interval": list(self.interval),
            "shots": self.shots,
            "warnings": list(self.warnings),
            "terms": [attrs.asdict(term) for term in self.terms],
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
        measured, unmeasured = sum(term.fit is not None for term in self.terms), _unmeasured_terms(self)
        caveat = f" (of its terms, {unmeasured} went in unmeasured, without noise)" * bool(unmeasured)
        origin = "three standard deviations" if self.diagnostics.get("is_self_assessed") else "the paper's"
        training = f"{len(self.training.exact)} circuits, for {measured} of {len(self.terms)} terms"
        return [
            ("value", f"{self.value:.6g}"),
            ("95% interval", f"{self.interval[0]:.6g} to {self.interval[1]:.6g}"),
            ("noisy", f"{self.noisy:.6g}{caveat}" if measured else "not measured"),
            *classical_note(self),
            *(
                (
                    "known value",
                    "{name} is {exact:.4g}, was mitigated to {mitigated:.4g}, and added {change:z.2g}".format_map(
                        known
                    ),
                )
                for known in self.diagnostics.get("references", ())
            ),
            *validation_note(self.validation),
            ("error bar", f"{self.error_bar:.3g} ({origin})"),
            ("shots", f"{self.shots:,}"),
            ("training", training if measured else "none"),
            *(("warning", warning) for warning in self.warnings),
        ]


def classical_note(result: Result) -> list[tuple[str, str]]:
    if not {"classical_value", "classical_converged"} <= result.diagnostics.keys():
        return []
    has_converged = result.diagnostics["classical_converged"]
    verdict = "It has converged, so the device was not needed" if has_converged else "It has not converged"
    return [("classical", f"{result.diagnostics['classical_value']:.6g}, by simulation alone. {verdict}.")]


def unmeasured_note(results: Sequence[Result]) -> list[tuple[str, str]]:
    count = sum(map(_unmeasured_terms, results))
    return [("noisy", f"of the terms, {count} went in unmeasured, without noise")] * bool(count)


def _unmeasured_terms(result: Result) -> int:
    """How many terms are in `noisy` without the noise that a device would give them. The identity has none."""
    return sum(term.fit is None and bool(term.label.strip("I")) for term in result.terms)
