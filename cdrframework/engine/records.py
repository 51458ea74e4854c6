"""The driver's memory: what each stage made, kept in the run, so that resuming is replay."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from cdrframework.engine.design.design import Design
from cdrframework.engine.infer.combining import Combination
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.point import Point
from cdrframework.engine.train.reuse import Loans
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

    def designs(self, points: Sequence[Point], make: Callable[[Point], Design]) -> list[Design]:
        """A stored design wins: compiling again, after a new calibration, could choose other qubits."""
        designs = []
        for index, point in enumerate(points):
            if (design := self.design(index)) is None:
                design = make(point)
                self.run.write(f"circuits/{index}/design.npz", design.to_document())
            designs.append(design)
        return designs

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

    def with_borrowed(self, measured: Sequence[Measured], loans: Loans) -> list[Measured]:
        """Gives the points that had no training rows of their own those of their lenders."""
        complete = []
        for index, one in enumerate(measured):
            name = f"circuits/{index}/borrowed.npz"
            if (lent := loans.settle(index, one)) is not None:
                self.run.write(name, lent)
            borrowed = self.run.read(name)
            complete.append(one if borrowed is None else one.with_borrowed(borrowed))
        return complete

    def keep_combination(self, index: int, combination: Combination) -> None:
        self.run.write(f"instances/{index}.npz", combination.to_document())

    def finish(self, results: Sequence[Sequence[Result]], solution: Solution | None) -> None:
        content = {
            "results": [[attrs.asdict(one, filter=_is_not_training) for one in group] for group in results],
            "instances": [one.to_dict() for one in solution.instances] if solution else None,
        }
        self.run.write("result.json", Document(content))


def _is_not_training(field: Any, value: Any) -> bool:
    return bool(field.name != "training")
