"""One run, from circuits to results. Whatever its records already have is not made, or paid for, again."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import attrs

from cdrframework.engine.design.design import Design
from cdrframework.engine.design.next_round import Decision, Shortfall, topped_up, towards
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.infer.answers import Answers
from cdrframework.engine.infer.batch import Unfitted, infer_all
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.measure.delivery import place_order
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.stage import measure
from cdrframework.engine.options import Options
from cdrframework.engine.point import Point
from cdrframework.engine.progress import Progress
from cdrframework.engine.records import Records
from cdrframework.engine.train.reuse import Loans, Reuse
from cdrframework.engine.train.stage import Trainer
from cdrframework.extension.executor import NoisyExecutor

_FINISHED = "The stored run is finished, so no more was spent. To go on from it, give top_up=True and a larger shots."


@attrs.frozen(kw_only=True)
class Course:
    """With `answers`, a precision is theirs, and not that of each observable."""

    points: Sequence[Point]
    designer: Designer
    executor: NoisyExecutor
    records: Records
    entropy: int
    reuse: Reuse
    progress: Progress
    answers: Answers | None = None

    def run(self, designs: Sequence[Design]) -> list[Inferred]:
        records, loans = self.records, Loans.of(self.reuse, designs)
        # A later round follows from the data of this one, so nobody may leave before those are there.
        order = partial(
            place_order,
            self.executor,
            run=records.run,
            pool=self.designer.pool,
            progress=self.progress,
            must_wait=self._has_precision,
        )
        trainer = Trainer(self.designer, order, self.entropy, self.progress)

        records.keep_designs(designs)
        rows = records.rows(designs, partial(trainer.train, borrowers=loans.borrowers))
        while True:
            later_rounds = [records.later_rounds(index) for index in range(len(designs))]
            measured = measure(designs, rows, later_rounds, order, self.entropy, self.progress)
            inferred = self._infer(measured, loans)
            decisions = self._in_step(self._decisions(inferred), inferred)
            if not any(decision.budget for decision in decisions):
                self.reuse.sharing.remember(measured, {index for index, one in enumerate(inferred) if one.is_outdated})
                return [one.with_warning(decision.warning) for one, decision in zip(inferred, decisions, strict=True)]
            for index, decision in enumerate(decisions):
                if decision.budget:
                    records.add_round(index, decision.budget)

    def designs(self) -> list[Design]:
        """A stored design wins: compiling again, after a new calibration, could choose other qubits."""
        stored = [self.records.design(index) for index in range(len(self.points))]
        points = self.answers.with_first_precisions(self.points) if self.answers and not all(stored) else self.points
        new = iter(
            self.designer.designs([point for index, point in enumerate(points) if not stored[index]], self.progress)
        )
        designs = [design or next(new) for design in stored]
        if self.reuse.radius is not None:
            return [attrs.evolve(design, shares_training=False) for design in designs]
        return designs if any(stored) else self.reuse.sharing.with_shared_budgets(designs)

    @cached_property
    def _base(self) -> Mapping[str, Any] | None:
        return self.records.base()

    @cached_property
    def _was_finished(self) -> bool:
        return self.records.is_finished()

    @property
    def _has_precision(self) -> bool:
        return any(point.options.precision for point in self.points)

    def _infer(self, measured: Sequence[Measured], loans: Loans) -> list[Inferred]:
        records, sharing = self.records, self.reuse.sharing
        offered = loans.pools(measured) | sharing.pools(measured)
        # What a point was given before may come from calls that this process has not seen.
        may_grow = self._base is not None or self._has_precision
        records.keep_pools({index: pool for index, pool in offered.items() if may_grow or records.pool(index) is None})
        return infer_all(
            [self._unfitted(index, one) for index, one in enumerate(measured)], self.designer.pool, self.progress
        )

    def _unfitted(self, index: int, measured: Measured) -> Unfitted:
        ansatz = self.designer.plugins.ansatz_for(measured.design.default_ansatz)
        return Unfitted(measured.learning_from(self.records.pool(index)), ansatz)

    def _in_step(self, decisions: list[Decision], inferred: Sequence[Inferred]) -> list[Decision]:
        """Points that share training all grow by one factor. If the noise has changed, all then have the same mix."""
        growths: dict[int, float] = {}
        sharers = {
            index: one.measured
            for index, one in enumerate(inferred)
            if one.measured.design.shares_training and one.measured.pool and self.points[index].options.precision
        }
        for index, measured in sharers.items():
            if budget := decisions[index].budget:
                growths[id(measured.pool)] = max(growths.get(id(measured.pool), 0), 1 + budget.shots / measured.shots)
        for index, measured in sharers.items():
            if growth := growths.get(id(measured.pool)):
                shots = min(round(growth * measured.shots), self.points[index].options.bill)
                decisions[index] = decisions[index]._replace(budget=topped_up(measured.rounds, measured.shots, shots))
        return decisions

    def _decisions(self, inferred: Sequence[Inferred]) -> list[Decision]:
        inherited = self._base["rounds"] if self._base else [0] * len(inferred)
        made = [len(one.measured.rounds) - own for one, own in zip(inferred, inherited, strict=True)]
        if self.answers and (precision := self.points[0].options.precision):
            shortfalls, made = self.answers.shortfalls(inferred, precision), [max(made)] * len(made)
        else:
            shortfalls = {
                index: _shortfall(one) for index, one in enumerate(inferred) if self.points[index].options.precision
            }
        return [
            self._decide(point.options, one.measured, made[index], shortfalls.get(index))
            for index, (point, one) in enumerate(zip(self.points, inferred, strict=True))
        ]

    def _decide(self, options: Options, measured: Measured, made: int, shortfall: Shortfall | None) -> Decision:
        if not measured.rounds:
            return Decision()
        if options.precision and shortfall:
            decision = towards(options.precision, options.bill, measured.rounds, made, measured.shots, shortfall)
            # Another ansatz, or another release, may judge the same data differently.
            if decision.budget and self._was_finished:
                return Decision(warning=f"{shortfall.beside(options.precision)}. {_FINISHED}")
            return decision
        if self._base and made == 1 and not options.precision:
            return Decision(topped_up(measured.rounds, measured.shots, options.bill))
        return Decision()


def _shortfall(inferred: Inferred) -> Shortfall:
    errors = [inferred.error_parts(one) for one in inferred.measured.design.terms.coefficients]
    return Shortfall(errors, math.sqrt(max(one.total for one in errors)))
