"""The driver's memory: what each stage made, kept in the run, so that resuming is replay."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.infer.combining import Combination
from cdrframework.engine.infer.covariance import PointErrors
from cdrframework.engine.point import Place
from cdrframework.engine.share.cohort import Cohort, Part
from cdrframework.engine.share.training_data import TrainingData
from cdrframework.engine.train.rows import Rows
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.store.files import Document
from cdrframework.store.run import Run


@attrs.frozen
class Records:
    run: Run

    def design(self, index: int) -> Design | None:
        stored = self.run.read(f"circuits/{index}/design.npz")
        return None if stored is None else Design.from_document(stored)

    def has_designs(self) -> bool:
        return self.run.read("circuits/0/design.npz") is not None

    def keep_designs(self, designs: Sequence[Design]) -> None:
        for index, design in enumerate(designs):
            if self.run.read(f"circuits/{index}/design.npz") is None:
                self.run.write(f"circuits/{index}/design.npz", design.to_document())

    def rows(
        self, designs: Sequence[Design], make: Callable[[Mapping[int, Design]], Iterator[tuple[int, Rows]]]
    ) -> dict[int, Rows]:
        """For each design that has terms to learn."""
        rows, lacking = {}, {}
        for index, design in enumerate(designs):
            if stored := self.run.read(f"circuits/{index}/training.npz"):
                rows[index] = Rows.from_document(stored)
            elif design.budget:
                lacking[index] = design
        for index, made in make(lacking):
            rows[index] = made
            self.run.write(f"circuits/{index}/training.npz", made.to_document())
        return rows

    def later_rounds(self, index: int) -> list[Budget | None]:
        """None stands for a round of its cohort that the point sat out."""
        stored = self.run.read(f"circuits/{index}/rounds.json")
        return [one and Budget(**one) for one in (*(stored.content if stored else ()), *self._rounds_of(index))]

    def add_round(self, budgets: Mapping[int, Budget | None]) -> None:
        """For all its points in one file, so that an interruption cannot leave half a round."""
        stored = self.run.read("rounds.json")
        latest = {str(index): budget and attrs.asdict(budget) for index, budget in budgets.items()}
        self.run.write("rounds.json", Document([*(stored.content if stored else ()), latest]))

    def _rounds_of(self, index: int) -> list[Any]:
        stored = self.run.read("rounds.json")
        return [one[str(index)] for one in (stored.content if stored else ()) if str(index) in one]

    def cohorts(self, designs: Sequence[Design]) -> list[Cohort] | None:
        """What was lent to them may come from calls that this process has not seen."""
        if (stored := self.run.read("cohorts.json")) is None:
            return self._cohorts_of_format_2(designs)
        cohorts = []
        for parts in stored.content:
            lent = [self.run.read(f"circuits/{part['points'][0]}/lent.npz") for part in parts]
            if any(part["has_lent"] and not document for part, document in zip(parts, lent, strict=True)):
                return None
            own = (
                Part(tuple(part["points"]), TrainingData.from_document(document) if document else None)
                for part, document in zip(parts, lent, strict=True)
            )
            cohorts.append(Cohort(tuple(own)))
        return cohorts

    def keep_cohorts(self, cohorts: list[Cohort]) -> list[Cohort]:
        for points, lent in (part for cohort in cohorts for part in cohort.parts):
            if lent is not None:
                self.run.write(f"circuits/{points[0]}/lent.npz", lent.to_document())
        content = [[{"points": points, "has_lent": lent is not None} for points, lent in one.parts] for one in cohorts]
        self.run.write("cohorts.json", Document(content))
        return cohorts

    def _cohorts_of_format_2(self, designs: Sequence[Design]) -> list[Cohort] | None:
        """Those runs kept, once they were measured, all that a point learnt from. Format 1 kept it with the point."""
        users: dict[str, list[int]] = {}
        trainers, alone = set(), []
        for index in (index for index, design in enumerate(designs) if design.budget):
            if (rows := self.run.read(f"circuits/{index}/training.npz")) and len(rows.arrays["angles"]):
                trainers.add(index)
            if borrowed := self.run.read(name := f"circuits/{index}/borrowed.npz"):
                name = f"pools/{borrowed.content['pool']}.npz" if "pool" in borrowed.content else name
                users.setdefault(name, []).append(index)
            elif index in trainers:
                alone.append(Cohort((Part((index,)),)))
            else:
                return None
        shared = []
        for name, points in users.items():
            if (document := self.run.read(name)) is None:
                return None
            data = TrainingData.from_document(document)
            shared.append(Cohort((Part(tuple(points), data.without_the_fresh() if trainers & {*points} else data),)))
        return shared + alone if shared or self.is_finished() else None

    def references(self) -> list[float]:
        """The exact values of the points after the first, where those are references."""
        stored = self.run.read("references.json")
        return [] if stored is None else list(stored.content)

    def keep_references(self, values: Sequence[float]) -> None:
        """They do not name the run, so a value can be corrected at no cost."""
        if list(values) != self.references():
            self.run.write("references.json", Document(list(values)))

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
        for index in range(points):
            for part in ("design.npz", "training.npz", "rounds.json"):
                if document := base.run.read(f"circuits/{index}/{part}"):
                    self.run.write(f"circuits/{index}/{part}", document)
        if document := base.run.read("rounds.json"):
            self.run.write("rounds.json", document)
        if lacking := {key: one for key, one in base.run.measurements.items() if key not in self.run.measurements}:
            self.run.record(lacking)
        rounds = [len(base.later_rounds(index)) for index in range(points)]
        self.run.write("base.json", Document({"name": name, "rounds": rounds}))

    def keep_combination(self, index: int, combination: Combination) -> None:
        self.run.write(f"instances/{index}.npz", combination.to_document())

    def keep_errors(self, errors: Sequence[PointErrors]) -> None:
        for index, one in enumerate(errors):
            self.run.write(f"circuits/{index}/errors.npz", one.to_document())

    def provenance(self) -> dict[str, Any]:
        """What a result says of its run."""
        stored = self.run.read("run.json")
        assert stored is not None
        inputs = stored.content
        return {
            "run": self.run.name,
            "started": inputs["started"],
            "problem": inputs.get("problem", "").rpartition(".")[2] or None,
            "executor": inputs["executor"][0],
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
        content = {
            "results": [[_as_stored(one) for one in group] for group in results],
            "instances": [one.to_dict() for one in solution.instances] if solution else None,
            "places": places,
            "table": names,
        }
        self.run.write("result.json", Document(content))


def _as_stored(result: Result) -> dict[str, Any]:
    """Without what the run has elsewhere."""
    content = attrs.asdict(result, recurse=False, filter=attrs.filters.exclude("training", "provenance"))
    return content | {"terms": list(map(attrs.asdict, result.terms)), "ansatz": result.provenance.get("ansatz")}
