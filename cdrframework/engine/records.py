"""The driver's memory: what each stage made, kept in the run, so that resuming is replay."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.infer.combining import Combination
from cdrframework.engine.point import Place
from cdrframework.engine.train.pool import Pool
from cdrframework.engine.train.rows import Rows
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.store.files import Document
from cdrframework.store.run import Run


@attrs.frozen
class Records:
    run: Run
    _pools: dict[str, Pool] = attrs.field(factory=dict, init=False)

    def design(self, index: int) -> Design | None:
        stored = self.run.read(f"circuits/{index}/design.npz")
        return None if stored is None else Design.from_document(stored)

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

    def later_rounds(self, index: int) -> list[Budget]:
        stored = self.run.read(f"circuits/{index}/rounds.json")
        return [Budget(**one) for one in stored.content] if stored else []

    def add_round(self, index: int, budget: Budget) -> None:
        rounds = [attrs.asdict(one) for one in (*self.later_rounds(index), budget)]
        self.run.write(f"circuits/{index}/rounds.json", Document(rounds))

    def pool(self, index: int) -> Pool | None:
        """What the point learns from in place of its own training circuits."""
        stored = self.run.read(f"circuits/{index}/borrowed.npz")
        if stored is None or "pool" not in stored.content:
            return stored and Pool.from_document(stored)
        name = f"pools/{stored.content['pool']}.npz"
        if name not in self._pools and (document := self.run.read(name)):
            self._pools[name] = Pool.from_document(document)
        return self._pools.get(name)

    def keep_pools(self, pools: Mapping[int, Pool]) -> None:
        """Each is written once, under the first point that uses it."""
        first_user: dict[int, int] = {}
        for index in sorted(pools):
            if first_user.setdefault(id(pools[index]), index) == index:
                self._pools[f"pools/{index}.npz"] = pools[index]
                self.run.write(f"pools/{index}.npz", pools[index].to_document())
            self.run.write(f"circuits/{index}/borrowed.npz", Document({"pool": first_user[id(pools[index])]}))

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
        if lacking := {key: one for key, one in base.run.measurements.items() if key not in self.run.measurements}:
            self.run.record(lacking)
        rounds = [len(base.later_rounds(index)) for index in range(points)]
        self.run.write("base.json", Document({"name": name, "rounds": rounds}))

    def keep_combination(self, index: int, combination: Combination) -> None:
        self.run.write(f"instances/{index}.npz", combination.to_document())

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
    ) -> None:
        content = {
            "results": [[_as_stored(one) for one in group] for group in results],
            "instances": [one.to_dict() for one in solution.instances] if solution else None,
            "places": places,
        }
        self.run.write("result.json", Document(content))


def _as_stored(result: Result) -> dict[str, Any]:
    """Without what the run has elsewhere."""
    content = attrs.asdict(result, filter=attrs.filters.exclude("training", "provenance"))
    return content | {"ansatz": result.provenance.get("ansatz")}
