"""What each step has made, kept in the run, so that resuming is replay."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import attrs
import numpy as np

from cdrframework.data.dataset import Dataset, RecordedCircuit
from cdrframework.data.recording import Recording
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.checks import Checks
from cdrframework.engine.choose.cohorts import Cohort, Part
from cdrframework.engine.choose.design import Design
from cdrframework.engine.correct.combining import Combination
from cdrframework.engine.correct.corrected import Corrected
from cdrframework.engine.documents import (
    checks_document,
    checks_from,
    circuit_account,
    design_document,
    design_from,
    schedule_document,
    schedule_from,
)
from cdrframework.engine.measure.check_sweeps import check_rounds, with_checks
from cdrframework.engine.measure.orders import account_of_orders, inherit_orders
from cdrframework.engine.measure.recordings import never_run, recordings_of
from cdrframework.engine.measure.sweep import Schedule, Sweep
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.prepare.references import KnownValues
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.results.error_budget import Place
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.results.validation import Validation
from cdrframework.store.files import Document
from cdrframework.store.fingerprint import digest
from cdrframework.store.legacy import documents as any_format
from cdrframework.store.run import Run
from cdrframework.store.training_files import training_document


@attrs.frozen
class Records:
    run: Run

    def design(self, point: int) -> Prepared | None:
        stored = any_format.design(self.run, point)
        return None if stored is None else design_from(stored)

    def has_designs(self) -> bool:
        return self.run.read("circuits/0/design.npz") is not None

    def keep_designs(self, circuits: Sequence[Prepared]) -> None:
        for point, prepared in enumerate(circuits):
            if (stored := any_format.design(self.run, point)) is None:
                self.run.write(f"circuits/{point}/design.npz", design_document(prepared))
            elif stored.content["qubits"]["interchangeable"] and not prepared.qubits.interchangeable:
                any_format.keep_qubits(self.run, point, prepared.qubits)

    def schedule(self, point: int) -> Schedule | None:
        stored = self.run.read(f"circuits/{point}/training.npz")
        return None if stored is None else schedule_from(stored)

    def keep_schedule(self, point: int, schedule: Schedule) -> Schedule:
        self.run.write(f"circuits/{point}/training.npz", schedule_document(schedule))
        return schedule

    def checks(self, points: Iterable[int]) -> dict[int, Checks]:
        """By host."""
        stored = {point: self.run.read(f"circuits/{point}/checks.npz") for point in points}
        return {host: checks_from(document) for host, document in stored.items() if document}

    def keep_checks(self, host: int, checks: Checks) -> None:
        self.run.write(f"circuits/{host}/checks.npz", checks_document(checks))

    def later_rounds(self, point: int) -> list[Budget | None]:
        """None stands for a round of its cohort that the point sat out."""
        return [budget and Budget(**budget) for budget in any_format.later_rounds(self.run, point)]

    def add_round(self, budgets: Mapping[int, Budget | None]) -> None:
        """For all its points in one file, so that an interruption cannot leave half a round."""
        stored = self.run.read("rounds.json")
        latest = {str(point): budget and attrs.asdict(budget) for point, budget in budgets.items()}
        self.run.write("rounds.json", Document([*(stored.content if stored else ()), latest]))

    def cohorts(self, designs: Mapping[int, Design]) -> list[Cohort] | None:
        """Their earlier training circuits may come from calls that this process has not seen."""
        if (stored := self.run.read("cohorts.json")) is None:
            found = any_format.cohorts(self.run, {point: design.groups for point, design in designs.items()})
            return (
                None
                if found is None
                else [
                    Cohort(tuple(Part(points, None if earlier is None else (earlier,)) for points, earlier in parts))
                    for parts in found
                ]
            )
        cohorts = []
        for entries in stored.content:
            parts = []
            for entry in entries:
                design = designs[first := entry["points"][0]]
                lent = [self.run.read(_lent(first, copy)) for copy in range(1 + len(design.other_copies))]
                if entry["has_lent"] and None in lent:
                    return None
                earlier = tuple(any_format.earlier_training(document, design.groups) for document in lent if document)
                parts.append(Part(tuple(entry["points"]), earlier or None))
            cohorts.append(Cohort(tuple(parts)))
        return cohorts

    def keep_cohorts(self, cohorts: Sequence[Cohort]) -> None:
        for points, earlier in (part for cohort in cohorts for part in cohort.parts):
            for copy, training in enumerate(earlier or ()):
                self.run.write(_lent(points[0], copy), training_document(training))
        content = [
            [{"points": points, "has_lent": earlier is not None} for points, earlier in cohort.parts]
            for cohort in cohorts
        ]
        self.run.write("cohorts.json", Document(content))

    def sweeps(self, designs: Mapping[int, Design], schedules: Mapping[int, Schedule]) -> dict[int, list[Sweep]]:
        """Each point's rounds."""
        return {
            point: Sweep.rounds_of(point, design, schedules[point], self.later_rounds(point))
            for point, design in designs.items()
        }

    def check_sweeps(self, sweeps: Mapping[int, Sequence[Sweep]]) -> list[Sweep]:
        """All that run beside the points' `sweeps`."""
        rounds = (
            beside for host, checks in self.checks(sweeps).items() for beside in check_rounds(host, checks, sweeps)
        )
        return [sweep for beside in rounds for sweep in beside]

    def dataset(
        self,
        circuits: Sequence[Prepared],
        cohorts: Sequence[Cohort],
        schedules: Mapping[int, Schedule],
        sweeps: Mapping[int, Sequence[Sweep]],
        names: Mapping[Hashable, int] | None,
    ) -> Dataset:
        """All that the run has measured. Points are named by their numbers, unless they have `names`."""
        recordings: dict[int, list[Recording]] = {}
        for cohort in cohorts:
            recordings |= recordings_of(cohort, schedules, sweeps, self.run.measurements, self.run.accusation())
        for host, checks in self.checks(sweeps).items():
            by_round = dict(
                zip((sweep.round for sweep in sweeps[host]), check_rounds(host, checks, sweeps), strict=True)
            )
            recordings[host] = [
                with_checks(
                    recording, checks, by_round[recording.round] if recording.outcomes else (), self.run.measurements
                )
                for recording in recordings[host]
            ]
        recorded = tuple(
            RecordedCircuit(self._identity(point, prepared), tuple(recordings.get(point) or [never_run(prepared)]))
            for point, prepared in enumerate(circuits)
        )
        count = len(circuits) - len(references := self.references())
        numbers = dict(targets := names or {point: point for point in range(count)})
        for point, known in enumerate(references, count):
            name = f"reference {known.number}"
            while name in numbers:
                name += "'"
            numbers[name] = point
        is_numbered = list(targets) == list(range(len(targets)))
        return Dataset(recorded, numbers, tuple(targets), is_numbered)

    def references(self) -> list[KnownValues]:
        """Those of the run's last points."""
        stored = any_format.references(self.run)
        return [
            KnownValues(
                entry["number"], tuple(entry["targets"]), tuple(entry["values"]), entry.get("is_derived", False)
            )
            for entry in stored
        ]

    def keep_references(self, references: Sequence[KnownValues]) -> None:
        """Their values do not name the run, so one can be corrected at no cost."""
        if list(references) != self.references():
            self.run.write("references.json", Document([known._asdict() for known in references]))

    def prior(self) -> PauliNoise | None:
        stored = self.run.read("prior.json")
        return PauliNoise.from_dict(stored.content) if stored and stored.content else None

    def keep_prior(self, prior: PauliNoise | None) -> None:
        """Like the ansatz, it does not name the run, so another can be tried at no cost."""
        stored, content = self.run.read("prior.json"), None if prior is None else prior.to_dict()
        if content != (stored.content if stored else None):
            self.run.write("prior.json", Document(content))

    def base(self) -> Mapping[str, Any] | None:
        """The run that this one tops up: its `name`, and for each point the `rounds` that it had after the first."""
        stored = self.run.read("base.json")
        return None if stored is None else dict(stored.content)

    def being_copied(self) -> str | None:
        stored = self.run.read("copying.json")
        return None if stored is None else str(stored.content["name"])

    def build_on(self, name: str, base: "Records", points: int) -> None:
        """Copies all that the base has, so that each run stays whole by itself."""
        self.run.write("copying.json", Document({"name": name}))
        for point in range(points):
            if design := any_format.design(base.run, point):
                self.run.write(f"circuits/{point}/design.npz", design)
            for path in (f"circuits/{point}/training.npz", f"circuits/{point}/checks.npz"):
                if document := base.run.read(path):
                    self.run.write(path, document)
        by_point = [
            [(str(point), budget) for budget in any_format.later_rounds(base.run, point)] for point in range(points)
        ]
        self.run.write("rounds.json", Document([dict(filter(None, pairs)) for pairs in zip_longest(*by_point)]))
        inherit_orders(self.run, base.run)
        if accusation := base.run.accusation():
            self.run.accuse(accusation)
        if lacking := {key: paid for key, paid in base.run.measurements.items() if key not in self.run.measurements}:
            self.run.record(lacking)
        self.run.write("base.json", Document({"name": name, "rounds": list(map(len, by_point))}))

    def keep_combination(self, instance: int, combination: Combination) -> None:
        self.run.write(f"instances/{instance}.npz", combination.to_document())

    def keep_errors(self, points: Sequence[Corrected]) -> None:
        for number, point in enumerate(points):
            arrays = {name: getattr(point.budget, name) for name in ("variances", "lasting", "shared")}
            arrays |= {"values": point.estimate.values, "slopes": np.array(point.estimate.slopes)}
            self.run.write(f"circuits/{number}/errors.npz", Document({}, arrays))

    def provenance(self) -> dict[str, Any]:
        """What a result says of its run. A rehearsal has none."""
        if (stored := self.run.read("run.json")) is None:
            return {}
        inputs = stored.content
        designs = (self.run.read(f"circuits/{point}/design.npz") for point in range(len(inputs["circuits"])))
        circuits = [design and circuit_account(design) for design in designs]
        by_copy = zip_longest(*(circuit["qubits"] for circuit in circuits if circuit), fillvalue=())
        return {
            "run": self.run.name,
            "started": inputs["started"],
            "problem": inputs.get("problem", "").rpartition(".")[2] or None,
            "executor": inputs["executor"][0],
            **account_of_orders(self.run),
            "qubits": [sorted(set().union(*of_copy)) for of_copy in by_copy],
            "circuits": circuits,
            "generator": inputs["generator"] and inputs["generator"][0],
            "has_prior": bool((prior := self.run.read("prior.json")) and prior.content),
            "seed": inputs["circuits"][0]["options"]["seed"] if inputs["circuits"] else None,
            "versions": inputs["versions"],
        }

    def is_finished(self) -> bool:
        return self.run.read("result.json") is not None

    def finish(
        self,
        results: Sequence[Sequence[Result]],
        solution: Solution | None = None,
        places: Sequence[Place] | None = None,
        names: Mapping[str, Any] | None = None,
    ) -> None:
        shared = dict.fromkeys(of_point[0].validation for of_point in results)
        validations = [validation for validation in shared if validation is not None]
        content = {
            "results": [[_as_stored(result, validations) for result in of_point] for of_point in results],
            "validations": [validation.to_dict() for validation in validations],
            "instances": [instance.to_dict() for instance in solution.instances] if solution else None,
            "places": places,
            "table": names,
        }
        self.run.write("result.json", Document(content))

    def _identity(self, point: int, prepared: Prepared) -> str:
        """By the circuit as it was given, where the call's inputs have it."""
        stored = self.run.read("run.json")
        if stored is None or point >= len(given := stored.content["circuits"]):
            return digest([prepared.template.digest, prepared.template.angles.tolist()])
        return digest([given[point]["circuit"], given[point]["parameter_values"]])


def _lent(point: int, copy: int) -> str:
    return f"circuits/{point}/lent{copy or ''}.npz"


def _as_stored(result: Result, validations: Sequence[Validation]) -> dict[str, Any]:
    """Without what the run has elsewhere. Results share their validations, so each has only its place."""
    content = attrs.asdict(result, recurse=False, filter=attrs.filters.exclude("training", "provenance", "_data"))
    content["validation"] = None if result.validation is None else validations.index(result.validation)
    return content | {"terms": list(map(attrs.asdict, result.terms)), "ansatz": result.provenance.get("ansatz")}
