"""Opens finished runs, with no device."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.data.dataset import Dataset
from cdrframework.engine.choose.design import designs_among
from cdrframework.engine.correct.combining import Combination
from cdrframework.engine.correct.corrected import budget_of
from cdrframework.engine.correct.mitigating import mitigate_targets
from cdrframework.engine.correct.raw_terms import raw_terms
from cdrframework.engine.documents import design_from, schedule_from
from cdrframework.engine.learn.reading import Measured, Reader
from cdrframework.engine.point import by_task
from cdrframework.engine.prepare.references import KnownValues
from cdrframework.engine.progress import silent
from cdrframework.engine.records import Records
from cdrframework.engine.tabulating import Grid
from cdrframework.errors import CDRError, unknown_name
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.measuring.measurement import Measurement
from cdrframework.results.complex_result import parts_of
from cdrframework.results.error_budget import ErrorBudget, Place
from cdrframework.results.result import Result, TermResult, noisy_sum
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table
from cdrframework.results.validation import Validation, validation_from
from cdrframework.store.files import Document
from cdrframework.store.folder import reading
from cdrframework.store.legacy import documents as any_format
from cdrframework.store.run import Run


class _Evidence(NamedTuple):
    """A run's shots, and what they show of each of its points."""

    data: Dataset
    targets: Mapping[int, Measured]

    @property
    def shots_of_checks(self) -> int:
        return sum(check.measured.shots for target in self.targets.values() for check in target.checks)


@attrs.frozen(eq=False, kw_only=True)
class StoredRun:
    """A finished run, from `load_run`.

    Attributes:
        name: Its folder under `runs/`.
        inputs: Its options, seed, starting time and library versions.
        results: One for each circuit and observable, in the order of the call.
        measurements: The raw data, by request key.
    """

    name: str
    inputs: Mapping[str, Any] = attrs.field(repr=False)
    results: tuple[Result, ...]
    measurements: Mapping[str, Measurement] = attrs.field(repr=False)
    _evidence: _Evidence = attrs.field(repr=False)
    _combinations: Sequence[Combination] = attrs.field(repr=False)
    _stored_instances: Sequence[Mapping[str, Any]] | None = attrs.field(repr=False)
    _places: Sequence[Place] | None = attrs.field(default=None, repr=False)
    _names: Mapping[str, Any] | None = attrs.field(default=None, repr=False)
    _errors: Sequence[ErrorBudget] = attrs.field(default=(), repr=False)
    _references: Sequence[KnownValues] = attrs.field(default=(), repr=False)

    @property
    def data(self) -> Dataset:
        """All its shots. `mitigate_data` puts other observables to them."""
        return self._evidence.data

    @cached_property
    def table(self) -> Table | None:
        """The table, or None if the run was neither of `mitigate_many` nor of a complex observable.

        Names other than numbers, None and tuples have become text.
        """
        if self._names is None or self._places is None:
            return None
        results: list[dict[int, Result]] = [{} for _ in self._errors]
        for (point, observable), part in zip(self._places, chain(*map(parts_of, self.results)), strict=True):
            results[point][observable] = part
        in_order = [[of_point[column] for column in sorted(of_point)] for of_point in results]
        return Grid.from_names(self._names).table(in_order, self._errors, self._places, self.data.shots)

    @cached_property
    def solution(self) -> Solution | None:
        """The problem's answers, or None if the run was not of a problem."""
        if not self._combinations:
            return None
        remaining = iter(self.results)
        answers = []
        for index, combination in enumerate(self._combinations):
            of_tasks = [next(remaining) for _ in range(combination.jacobian.shape[-1])]
            stored = self._stored_instances[index] if self._stored_instances else None
            answers.append(combination.apply(of_tasks, (stored["mitigated"], stored["noisy"]) if stored else None))
        return Solution(tuple(answers))

    def refit(self, ansatz: Ansatz | str) -> "StoredRun":
        """The same data under another ansatz. The store is not changed."""
        chosen = registry.installed().resolve("ansatz", ansatz)
        data, targets = self._evidence
        corrected = mitigate_targets(targets, dict.fromkeys(targets, chosen), self._references).values()
        by_point = [target.results(data, self.results[0].provenance) for target in corrected]
        errors = [target.budget for target in corrected] if self._names else ()
        results = _in_order(by_point[: len(by_point) - len(self._references)], self._places, self._names, errors)
        return attrs.evolve(self, results=results, stored_instances=None, errors=errors)


def list_runs(store: str | PathLike[str]) -> list[str]:
    """The names of a store's finished runs."""
    root = Path(store).expanduser()
    reading(root)
    return sorted(path.parent.name for path in root.glob("runs/*/result.json"))


def load_run(store: str | PathLike[str], name: str | None = None) -> StoredRun:
    """Opens a finished run. `name` is needed where the store has several; see `list_runs`."""
    names = list_runs(store)
    if not names:
        raise CDRError(f"The store {store} has no finished run. Make the same call again to finish one.")
    if name is None and len(names) > 1:
        raise CDRError(f"The store {store} has {len(names)} runs. Name one of them: {', '.join(names)}.")
    if name is not None and name not in names:
        raise unknown_name("finished run", name, names)
    name = name or names[0]
    return _Opening(Records(Run(reading(Path(store).expanduser()), name)), store).stored_run()


class _Opening(NamedTuple):
    records: Records
    store: str | PathLike[str]

    def stored_run(self) -> StoredRun:
        outcome, inputs = any_format.outcome(self._required("result.json")), self._required("run.json").content
        places, names, provenance = outcome["places"], outcome["table"], self.records.provenance()
        evidence = self._evidence(len(outcome["results"]), names and Grid.from_names(names).points_by_name(places))
        references, validations = self.records.references(), list(map(validation_from, outcome["validations"]))
        if sum(validation.shots for validation in validations) > evidence.shots_of_checks:
            raise self._lost("its checks. Restore them, or make the same call again.")
        results = [
            _stored_results(contents, measured, evidence.data, provenance, validations)
            for contents, measured in zip(outcome["results"], evidence.targets.values(), strict=True)
        ]
        errors = [self._budget(point, measured) for point, measured in evidence.targets.items()] if names else []
        return StoredRun(
            name=self.records.run.name,
            inputs=inputs,
            results=_in_order(results[: len(results) - len(references)], places, names, errors),
            names=names,
            errors=errors,
            places=places,
            references=references,
            measurements=self.records.run.measurements,
            evidence=evidence,
            combinations=[
                Combination.from_document(any_format.combination(self._required(f"instances/{index}.npz")))
                for index in range(len(outcome["instances"] or ()))
            ],
            stored_instances=outcome["instances"],
        )

    def _evidence(self, points: int, names: Mapping[Any, int] | None) -> _Evidence:
        records = self.records
        circuits = [
            design_from(any_format.design(records.run, point) or self._required(f"circuits/{point}/design.npz"))
            for point in range(points)
        ]
        designs = designs_among(circuits)
        schedules = {point: schedule_from(self._required(f"circuits/{point}/training.npz")) for point in designs}
        if (cohorts := records.cohorts(designs)) is None:
            raise self._lost("the training data that it shared. Make the same call again.")
        try:
            data = records.dataset(circuits, cohorts, schedules, records.sweeps(designs, schedules), names)
        except KeyError:
            raise self._lost("measurements. Restore them, or make the same call again.") from None
        questions = {point: prepared.question for point, prepared in enumerate(circuits)}
        seconds = max((design.classical_seconds for design in designs.values()), default=0.0)
        return _Evidence(data, Reader(data, questions, seconds, records.prior()).targets(silent))

    def _budget(self, point: int, measured: Measured) -> ErrorBudget:
        arrays = self._required(f"circuits/{point}/errors.npz").arrays
        return budget_of(measured, arrays, arrays["values"], arrays["slopes"], np.zeros(len(arrays["variances"])))

    def _required(self, path: str) -> Document:
        if (document := self.records.run.read(path)) is None:
            raise self._lost(f"{path}. Restore it, or make the same call again.")
        return document

    def _lost(self, what: str) -> CDRError:
        return CDRError(f"Run {self.records.run.name} of {self.store} has lost {what}")


def _in_order(
    results: Sequence[Sequence[Result]],
    places: Sequence[Place] | None,
    names: Mapping[str, Any] | None,
    errors: Sequence[ErrorBudget],
) -> tuple[Result, ...]:
    if places and names:
        return tuple(chain(*Grid.from_names(names).table(results, errors, places, 0).results))
    return tuple(by_task(results, places) if places else (result for group in results for result in group))


def _stored_results(
    contents: Sequence[Mapping[str, Any]],
    measured: Measured,
    data: Dataset,
    provenance: Mapping[str, Any],
    validations: Sequence[Validation],
) -> list[Result]:
    """Those of one point. The raw values of known terms come from the shots, whatever was stored for them."""
    raw, results = dict(zip(measured.question.terms.labels, raw_terms(measured).tolist(), strict=True)), []
    for content in contents:
        read = (term | {"noisy": raw[term["label"]]} if term["fit"] is None else term for term in content["terms"])
        terms = tuple(TermResult(**term) for term in read)
        result = Result(
            value=content["value"],
            noisy=noisy_sum(terms),
            error_bar=content["error_bar"],
            interval=tuple(content["interval"]),
            shots=content["shots"],
            warnings=tuple(content["warnings"]),
            terms=terms,
            training=measured.training,
            diagnostics=content["diagnostics"],
            provenance={**provenance, "ansatz": content["ansatz"]},
            validation=None if content["validation"] is None else validations[content["validation"]],
            data=data,
        )
        results.append(result)
    return results
