"""One run, from circuits to results. Whatever its records already have is not made, or paid for, again."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import attrs

from cdrframework.engine.decide.next_round import Decision, Standing, topped_up, towards
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.infer.answers import Answers
from cdrframework.engine.infer.batch import Unfitted, infer_all
from cdrframework.engine.infer.error_parts import Shortfall
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.measure.delivery import PlaceOrder, place_order
from cdrframework.engine.measure.probing import Prober
from cdrframework.engine.measure.stage import measure
from cdrframework.engine.point import Bill, Point, bills_of
from cdrframework.engine.progress import Progress
from cdrframework.engine.records import Records
from cdrframework.engine.share.cohort import Cohort
from cdrframework.engine.share.dividing import divided, without_training
from cdrframework.engine.share.memory import Memory, Trained
from cdrframework.engine.share.stage import cohorts_of
from cdrframework.engine.train.rows import Rows
from cdrframework.engine.train.stage import Trainer
from cdrframework.errors import CDRError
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
    memory: Memory
    progress: Progress
    answers: Answers | None = None

    def run(self, designs: Sequence[Design]) -> list[Inferred]:
        records = self.records
        records.keep_designs(designs)
        cohorts = records.cohorts(designs) or records.keep_cohorts(self._cohorts(designs))
        rows = records.rows(designs, self._train)
        while True:
            later_rounds = [records.later_rounds(index) for index in range(len(designs))]
            measured = measure(designs, cohorts, rows, later_rounds, self._order, self.entropy, self.progress)
            unfitted = [Unfitted(one, self.designer.plugins.ansatz_for(one.design.default_ansatz)) for one in measured]
            inferred = infer_all(unfitted, self.designer.pool, self.progress, records.references())
            budgets, warnings = self._decide(inferred, cohorts, [len(own) for own in later_rounds])
            if not budgets:
                self._remember(inferred)
                return [one.with_warning(warnings.get(index)) for index, one in enumerate(inferred)]
            growing = [point for one in cohorts if budgets.keys() & set(one.points) for point in one.points]
            records.add_round({point: budgets.get(point) for point in growing})

    def designs(self) -> list[Design]:
        """A stored design wins: compiling again, after a new calibration, could choose other qubits."""
        stored = [self.records.design(index) for index in range(len(self.points))]
        if all(stored):
            return list(filter(None, stored))
        points = self.answers.with_first_precisions(self.points) if self.answers else self.points
        designs = dict(enumerate(self.designer.designs(points, self.progress)))
        cohorts, to_measure = self._cohorts([*designs.values()]), _to_measure([*designs.values()])
        if self.memory.radius is None:
            designs |= divided(to_measure, cohorts, [_for_the_first_round(one, designs, points) for one in self._bills])
        else:
            designs |= without_training(to_measure, cohorts)
        return [design or designs[index] for index, design in enumerate(stored)]

    @cached_property
    def _bills(self) -> list[Bill]:
        return bills_of(self.points)

    @cached_property
    def _base(self) -> Mapping[str, Any] | None:
        return self.records.base()

    @cached_property
    def _was_finished(self) -> bool:
        return self.records.is_finished()

    @cached_property
    def _order(self) -> PlaceOrder:
        # A later round follows from the data of this one, so nobody may leave before those are there.
        return partial(
            place_order,
            self.executor,
            run=self.records.run,
            pool=self.designer.pool,
            progress=self.progress,
            must_wait=any(point.options.precision for point in self.points),
        )

    def _cohorts(self, designs: Sequence[Design]) -> list[Cohort]:
        """Training that a precision relies on has to grow with it, so such points keep to themselves."""
        sides: dict[bool, dict[int, Design]] = {False: {}, True: {}}
        for index, design in _to_measure(designs).items():
            sides[bool(self.points[index].options.precision)][index] = design
        cohorts = [cohort for own in sides.values() for cohort in cohorts_of(own, self.memory)]
        for points, lent in (part for cohort in cohorts for part in cohort.parts):
            if lent is None and not any(budget.circuits for point in points if (budget := designs[point].budget)):
                raise CDRError(
                    "The stored run borrowed training data from earlier calls of its estimator. Nothing was spent. "
                    "Make those calls first, as they were made then."
                )
        return cohorts

    def _train(self, designs: Mapping[int, Design]) -> Iterator[tuple[int, Rows]]:
        prober = Prober(designs, self._order, self.entropy)
        return prober.completed(Trainer(self.designer, prober.means_of, self.entropy, self.progress).train(designs))

    def _decide(self, inferred: Sequence[Inferred], cohorts: Sequence[Cohort], later_rounds: Sequence[int]) -> Decision:
        inherited = self._base["rounds"] if self._base else [0] * len(inferred)
        made = [1 + now - before for now, before in zip(later_rounds, inherited, strict=True)]
        shortfalls = self._shortfalls(inferred)
        standings = {
            index: Standing(one.measured.rounds, one.measured.shots, max(made) if self.answers else made[index])
            for index, one in enumerate(inferred)
            if one.measured.rounds
        }
        shortfalls = {index: one for index, one in shortfalls.items() if index in standings}
        budgets, warnings = towards(shortfalls, standings, cohorts, self._bills)
        if self._was_finished:
            # Another ansatz, or another release, may judge the same data differently.
            unmet = {index: f"{one}. {_FINISHED}" for index, one in shortfalls.items()}
            return Decision({}, {**unmet, **warnings})
        if self._base:
            waiting = {i: one for i, one in standings.items() if made[i] == 1 and not self.points[i].options.precision}
            budgets = {**budgets, **topped_up(waiting, self._bills)}
        return Decision(budgets, warnings)

    def _shortfalls(self, inferred: Sequence[Inferred]) -> Mapping[int, Shortfall]:
        if self.answers and (precision := self.points[0].options.precision):
            return self.answers.shortfalls(inferred, precision)
        return {
            index: shortfall
            for index, (point, one) in enumerate(zip(self.points, inferred, strict=True))
            if point.options.precision and (shortfall := one.shortfall(point.options.precision))
        }

    def _remember(self, inferred: Sequence[Inferred]) -> None:
        measured = [one.measured for one in inferred]
        trained = [Trained(one.design, one.own_data) for one in measured if one.own_data is not None]
        self.memory.remember(trained, [one.measured.design for one in inferred if one.is_outdated])


def _to_measure(designs: Sequence[Design]) -> dict[int, Design]:
    return {index: design for index, design in enumerate(designs) if design.budget}


def _for_the_first_round(bill: Bill, designs: Mapping[int, Design], points: Sequence[Point]) -> Bill:
    """Without what tuning takes. For a precision, it is what the pilots of its points would take by themselves."""
    if points[bill.points[0]].options.precision:
        budgets = [budget for point in bill.points if (budget := designs[point].budget)]
        return bill._replace(shots=sum(one.shots + one.probes * sum(one.training_shots[0]) for one in budgets))
    return bill._replace(shots=bill.shots - sum(designs[point].tuning_bill for point in bill.points))
