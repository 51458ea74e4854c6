"""Opens finished runs, with no device."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from cdrframework.engine.design.design import Design
from cdrframework.engine.infer.batch import Unfitted, infer_all
from cdrframework.engine.infer.combining import Combination
from cdrframework.engine.infer.covariance import PointErrors
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.together import read_together
from cdrframework.engine.point import Place, by_task
from cdrframework.engine.progress import silent
from cdrframework.engine.records import Records
from cdrframework.engine.tabulating import Grid
from cdrframework.engine.train.rows import Rows
from cdrframework.errors import CDRError, unknown_name
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.measuring.measurement import Measurement
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table
from cdrframework.store.files import Document
from cdrframework.store.folder import reading
from cdrframework.store.run import Run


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
    _measured: Sequence[Measured] = attrs.field(repr=False, alias="evidence")
    _combinations: Sequence[Combination] = attrs.field(repr=False)
    _stored_instances: Sequence[Mapping[str, Any]] | None = attrs.field(repr=False)
    _places: Sequence[Place] | None = attrs.field(default=None, repr=False)
    _names: Mapping[str, Any] | None = attrs.field(default=None, repr=False)
    _errors: Sequence[PointErrors] = attrs.field(default=(), repr=False)
    _references: Sequence[float] = attrs.field(default=(), repr=False)

    @cached_property
    def table(self) -> Table | None:
        """The table, or None if the run was not of `mitigate_many`. Names other than numbers have become text."""
        if self._names is None or self._places is None:
            return None
        by_point: dict[int, dict[int, Result]] = defaultdict(dict)
        for (point, observable), result in zip(self._places, self.results, strict=True):
            by_point[point][observable] = result
        results = [[own[column] for column in sorted(own)] for _, own in sorted(by_point.items())]
        grid = Grid(tuple(self._names["circuits"]), tuple(self._names["observables"]))
        return grid.table(results, self._errors, self._places)

    @cached_property
    def solution(self) -> Solution | None:
        """The problem's answers, or None if the run was not of a problem."""
        if not self._combinations:
            return None
        remaining = iter(self.results)
        answers = []
        for index, combination in enumerate(self._combinations):
            own = [next(remaining) for _ in range(combination.jacobian.shape[-1])]
            stored = self._stored_instances[index] if self._stored_instances else None
            answers.append(combination.apply(own, (stored["mitigated"], stored["noisy"]) if stored else None))
        return Solution(tuple(answers))

    def refit(self, ansatz: Ansatz | str) -> "StoredRun":
        """The same data under another ansatz. The store is not changed."""
        chosen = registry.installed().resolve("ansatz", ansatz)
        fitted = infer_all([Unfitted(one, chosen) for one in self._measured], None, silent, self._references)
        refitted = [attrs.evolve(one, provenance=self.results[0].provenance) for one in fitted]
        results = _in_order([one.results for one in refitted], self._places, is_table=self._names is not None)
        errors = [one.errors for one in refitted] if self._names else ()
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
    run = Run(reading(Path(store).expanduser()), name)

    def required(path: str) -> Document:
        if (document := run.read(path)) is None:
            raise CDRError(f"Run {name} of {store} has lost {path}. Restore it, or make the same call again.")
        return document

    outcome = required("result.json").content
    records = Records(run)
    designs = [Design.from_document(required(f"circuits/{n}/design.npz")) for n in range(len(outcome["results"]))]
    rows = {
        n: Rows.from_document(required(f"circuits/{n}/training.npz")) for n, one in enumerate(designs) if one.budget
    }
    if (cohorts := records.cohorts(designs)) is None:
        raise CDRError(f"Run {name} of {store} has lost the training data that it shared. Make the same call again.")
    sweeps = {n: Sweep.rounds_of(n, designs[n], rows[n], records.later_rounds(n)) for n in rows}
    try:
        read = {n: one for own in cohorts for n, one in read_together(own, sweeps, rows, run.measurements).items()}
    except KeyError:
        raise CDRError(
            f"Run {name} of {store} has lost measurements. Restore them, or make the same call again."
        ) from None
    measured = [read.get(index) or Measured.unneeded(design) for index, design in enumerate(designs)]
    places, inputs, provenance = outcome.get("places"), required("run.json").content, records.provenance()
    names = outcome.get("table")
    stored = [
        [_stored_result(content, one, provenance) for content in group]
        for group, one in zip(outcome["results"], measured, strict=True)
    ]
    return StoredRun(
        name=name,
        inputs=inputs,
        results=_in_order(stored, places, is_table=names is not None),
        names=names,
        errors=[
            PointErrors.from_document(one, required(f"circuits/{index}/errors.npz"))
            for index, one in enumerate(measured if names else ())
        ],
        places=places,
        references=records.references(),
        measurements=run.measurements,
        evidence=measured,
        combinations=[
            Combination.from_document(required(f"instances/{index}.npz"))
            for index in range(len(outcome["instances"] or ()))
        ],
        stored_instances=outcome["instances"],
    )


def _in_order(
    results: Sequence[Sequence[Result]], places: Sequence[Place] | None, *, is_table: bool
) -> tuple[Result, ...]:
    if places and is_table:
        return tuple(results[point][observable] for point, observable in places)
    return tuple(by_task(results, places) if places else (result for group in results for result in group))


def _stored_result(content: Mapping[str, Any], measured: Measured, provenance: Mapping[str, Any]) -> Result:
    diagnostics, error_bar = content["diagnostics"], content["error_bar"]
    if "classical_converged" in diagnostics and "is_self_assessed" not in diagnostics:
        # Earlier releases stored the residuals of the twin's factor on circuits that it is not meant for.
        diagnostics = {**diagnostics, "is_self_assessed": True}
        error_bar = 3 * (content["interval"][1] - content["value"]) / NORMAL_QUANTILE
    return Result(
        value=content["value"],
        noisy=content["noisy"],
        error_bar=error_bar,
        interval=tuple(content["interval"]),
        shots=content["shots"],
        warnings=tuple(content["warnings"]),
        terms=tuple(TermResult(**term) for term in content["terms"]),
        training=measured.training,
        diagnostics=diagnostics,
        provenance={**provenance, "ansatz": content.get("ansatz")},
    )
