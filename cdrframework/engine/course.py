"""One run through the five steps. Whatever its records already have is not made, or paid for, again."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, count
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.data.dataset import Dataset, circuits_of
from cdrframework.engine.choose.checks import NO_CHECK, Checks, Offer, host_among, offer_for
from cdrframework.engine.choose.cohorts import Cohort, cohorts_of
from cdrframework.engine.choose.design import Design, designs_among
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.choose.dividing import divided, without_training
from cdrframework.engine.choose.generating import Rows
from cdrframework.engine.choose.memory import Memory, Trained
from cdrframework.engine.choose.next_round import Decision, Shortfall, Standing, topped_up, towards
from cdrframework.engine.choose.rows import RowChooser
from cdrframework.engine.correct.answers import Answers
from cdrframework.engine.correct.corrected import Corrected
from cdrframework.engine.correct.mitigating import mitigate_targets
from cdrframework.engine.learn.reading import Reader
from cdrframework.engine.learn.rounds import Entry, joined_rounds
from cdrframework.engine.measure.delivery import PlaceOrder, place_order
from cdrframework.engine.measure.probing import probe, tune
from cdrframework.engine.measure.sweep import Schedule, Sweep, interleaved
from cdrframework.engine.measure.watch import Watch
from cdrframework.engine.plugins import DEFAULT_ANSATZ
from cdrframework.engine.point import Point, bills_of
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.prepare.references import KnownValues
from cdrframework.engine.progress import Progress, counted, in_one_step
from cdrframework.engine.records import Records
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.results.result import Result

_CHECKS_STREAM = 7
_FINISHED = "The stored run is finished, so no more was spent. To go on from it, give top_up=True and a larger shots."


class Chosen(NamedTuple):
    """Each point, prepared; with a design and a cohort, where it has terms to measure.

    `offers` are by host, for the cohorts whose checks the run does not have yet.
    """

    circuits: Sequence[Prepared]
    cohorts: Sequence[Cohort]
    offers: Mapping[int, Offer] = {}

    @property
    def designs(self) -> Mapping[int, Design]:
        return designs_among(self.circuits)


class Outcome(NamedTuple):
    """By point, and for the `results` then by observable."""

    corrected: Sequence[Corrected]
    results: list[list[Result]]


@attrs.frozen(kw_only=True)
class Course:
    """With `answers`, a precision is theirs, and not each observable's. `names` are a table's, with their points.

    The last of the points are the `references`. `caps` has each point's bill as the caller gave it.
    """

    points: Sequence[Point]
    designer: Designer
    executor: NoisyExecutor
    records: Records
    entropy: int
    memory: Memory
    progress: Progress
    answers: Answers | None = None
    names: Mapping[Hashable, int] | None = None
    references: Sequence[KnownValues] = ()
    is_taken_up: bool = False
    caps: Sequence[int] = attrs.Factory(lambda self: [point.options.bill for point in self.points], takes_self=True)

    def chosen(self) -> Chosen:
        """A stored design wins: compiling again, after a new calibration, could choose other qubits."""
        stored = [self.records.design(point) for point in range(len(self.points))]
        if len(circuits := list(filter(None, stored))) == len(stored):
            return self._with_offers(self._with_qubits_found(circuits), self._cohorts(designs_among(circuits)))
        points = self.answers.with_first_precisions(self.points) if self.answers else self.points
        designs = designs_among(circuits := self.designer.designs(points, self.progress))
        cohorts = self._cohorts(designs)
        budgets = (
            divided(designs, cohorts, points) if self.memory.radius is None else without_training(designs, cohorts)
        )
        for point, budget in budgets.items():
            circuits[point] = attrs.evolve(designs[point], budget=budget)
        return self._with_offers([kept or fresh for kept, fresh in zip(stored, circuits, strict=True)], cohorts)

    def checks(self, chosen: Chosen, schedules: Mapping[int, Schedule]) -> dict[int, Checks]:
        """By host. None of them is a target, or one of the training circuits that are known so far."""
        designs = chosen.designs
        checks = self.records.checks(designs)
        for host, offer in chosen.offers.items():
            (cohort,) = (cohort for cohort in chosen.cohorts if host in cohort.points)
            trainings = [schedules[point].rows.angles for point in cohort.points if point in schedules]
            trainings += [part.earlier[0].angles for part in cohort.parts if part.earlier is not None]
            seen = [*(designs[point].template.angles for point in cohort.points), *chain.from_iterable(trainings)]
            rng = np.random.default_rng((self.entropy, _CHECKS_STREAM, host))
            if taken := offer.taken(designs[host].template, seen, rng):
                checks[host] = taken
        if chosen.offers and not checks:
            raise CDRError(NO_CHECK)
        return checks

    def run(self, chosen: Chosen) -> Outcome:
        records, designs = self.records, chosen.designs
        records.keep_designs(chosen.circuits)
        if records.cohorts(designs) is None:
            records.keep_cohorts(chosen.cohorts)
        schedules = self._schedules(designs)
        for host, checks in self.checks(chosen, schedules).items():
            if host in chosen.offers:
                records.keep_checks(host, checks)
        while True:
            with in_one_step(self.progress, "preparing"):
                sweeps = records.sweeps(designs, schedules)
                requests = interleaved([*chain(*sweeps.values()), *records.check_sweeps(sweeps)], self.entropy)
            # A later round follows from the data of this one, so nobody may leave before those are there.
            must_wait = any(point.options.precision for point in self.points)
            Watch(records.run, sweeps, schedules, self.is_taken_up).over(requests, self._order(must_wait=must_wait))
            del requests
            data = records.dataset(chosen.circuits, chosen.cohorts, schedules, sweeps, self.names)
            corrected = self._mitigate(data, chosen)
            budgets, warnings = self._next_round(data, corrected, chosen.cohorts, sweeps)
            if not budgets:
                self._remember(data, designs, corrected)
                return Outcome(corrected, self._results(data, corrected, warnings))
            growing = [
                point for cohort in chosen.cohorts if budgets.keys() & set(cohort.points) for point in cohort.points
            ]
            records.add_round({point: budgets.get(point) for point in growing})

    def _with_offers(self, circuits: Sequence[Prepared], cohorts: Sequence[Cohort]) -> Chosen:
        if not cohorts or not (share := self.points[0].options.checks_share):
            return Chosen(circuits, cohorts)
        designs, count, offers = designs_among(circuits), len(circuits) - len(self.references), {}
        stored = self.records.checks(designs)
        for cohort in counted(self.progress, "choosing checks", cohorts, len(cohorts)):
            payers = {point: designs[point] for point in cohort.points}
            targets = {point: design for point, design in payers.items() if point < count}
            if targets and not stored.keys() & targets.keys():
                host = host_among(targets)
                if offer := offer_for(designs[host], payers, share, self.designer.simulations):
                    offers[host] = offer
        if not stored and not offers:
            raise CDRError(NO_CHECK)
        return Chosen(circuits, cohorts, offers)

    def _with_qubits_found(self, stored: list[Prepared]) -> list[Prepared]:
        """Where a store does not say which qubit is which, compiling to the very same gates shows it."""
        if not any(prepared.qubits.interchangeable for prepared in stored):
            return stored
        preparer, found = self.designer.preparer, list(stored)
        written = [
            attrs.evolve(
                point, source=point.source.for_the_preset(), options=attrs.evolve(point.options, shorten=False)
            )
            for point in self.points
        ]
        with suppress(CDRError):
            for number, (point, prepared) in enumerate(zip(preparer.placed(written), stored, strict=True)):
                compile_it = preparer.compiled_with_rzz if prepared.native_rzz else preparer.compiled
                compiled = compile_it(point.source, point.layout)
                is_same = compiled and compiled.gates == prepared.template.gates[: len(compiled.gates)]
                if compiled and is_same and compiled.qubits.placed(point.terms) == prepared.qubits.placed(point.terms):
                    found[number] = attrs.evolve(prepared, qubits=compiled.qubits)
        return found

    def _cohorts(self, designs: Mapping[int, Design]) -> list[Cohort]:
        with_precision = {point for point in designs if self.points[point].options.precision}
        return self.records.cohorts(designs) or cohorts_of(designs, self.memory, with_precision)

    def _order(self, *, must_wait: bool) -> PlaceOrder:
        run, pool = self.records.run, self.designer.pool
        return partial(place_order, self.executor, run=run, pool=pool, progress=self.progress, must_wait=must_wait)

    def _schedules(self, designs: Mapping[int, Design]) -> dict[int, Schedule]:
        """Generators that want measured values share each order. Tuning comes last, just before the main run."""
        schedules = {point: schedule for point in designs if (schedule := self.records.schedule(point))}
        waiting = {point: design for point, design in designs.items() if point not in schedules}
        chooser = RowChooser(self.designer, self.entropy, self.progress)
        order = partial(self._order(must_wait=True), following=partial(_foreseen, designs))
        answers: dict[int, list[FloatArray]] = defaultdict(list)
        keys: dict[int, tuple[str, ...]] = defaultdict(tuple)
        untuned: dict[int, Rows] = {}
        turns = count()
        while waiting:
            wanted = {}
            for point, rows in chooser.attempt(waiting, answers):
                if not isinstance(rows, Rows):
                    wanted[point] = rows
                elif designs[point].tuning_bill:
                    untuned[point] = rows
                else:
                    schedules[point] = self.records.keep_schedule(point, Schedule(rows, keys[point]))
            for point, probed in probe(wanted, next(turns), designs, order, self.entropy).items():
                keys[point] += tuple(probed.keys)
                answers[point].append(probed.values)
            waiting = {point: designs[point] for point in sorted(wanted)}
        for point, tuned in tune({point: designs[point] for point in untuned}, order, self.entropy).items():
            schedule = Schedule(untuned[point], (*keys[point], *tuned.keys), tuned.values)
            schedules[point] = self.records.keep_schedule(point, schedule)
        return schedules

    def _mitigate(self, data: Dataset, chosen: Chosen) -> list[Corrected]:
        plugins, designs = self.designer.plugins, chosen.designs
        questions = {point: prepared.question for point, prepared in enumerate(chosen.circuits)}
        defaults = dict.fromkeys(questions, DEFAULT_ANSATZ) | {
            point: designs[point].default_ansatz for point in designs
        }
        ansatzes = {point: plugins.ansatz_for(default) for point, default in defaults.items()}
        seconds = max((design.classical_seconds for design in designs.values()), default=0.0)
        targets = Reader(data, questions, seconds, plugins.prior).targets(self.progress)
        return list(mitigate_targets(targets, ansatzes, self.references, self.designer.pool, self.progress).values())

    def _results(
        self, data: Dataset, corrected: Sequence[Corrected], warnings: Mapping[int, str]
    ) -> list[list[Result]]:
        provenance = self.records.provenance()
        return [
            target.results(data, provenance, (warnings[point],) if point in warnings else ())
            for point, target in enumerate(corrected)
        ]

    @cached_property
    def _was_finished(self) -> bool:
        return self.records.is_finished()

    def _next_round(
        self,
        data: Dataset,
        corrected: Sequence[Corrected],
        cohorts: Sequence[Cohort],
        sweeps: Mapping[int, Sequence[Sweep]],
    ) -> Decision:
        base, bills = self.records.base(), bills_of(self.points)
        made = {
            point: 1 + len(self.records.later_rounds(point)) - (base["rounds"][point] if base else 0)
            for point in sweeps
        }
        standings = {
            point: Standing(
                [sweep.budget for sweep in rounds],
                corrected[point].measured.shots,
                max(made.values()) if self.answers else made[point],
            )
            for point, rounds in sweeps.items()
        }
        shortfalls = {point: short for point, short in self._shortfalls(data, corrected).items() if point in standings}
        caps = [self.caps[bill.points[0]] for bill in bills]
        budgets, warnings = towards(shortfalls, standings, cohorts, bills, caps)
        if self._was_finished:
            # Another ansatz, or another release, may judge the same data differently.
            unmet = {point: f"{shortfall}. {_FINISHED}" for point, shortfall in shortfalls.items()}
            return Decision({}, {**unmet, **warnings})
        if base:
            waiting = [point for point in standings if made[point] == 1 and not self.points[point].options.precision]
            budgets = {**budgets, **topped_up({point: standings[point] for point in waiting}, bills)}
        return Decision(budgets, warnings)

    def _shortfalls(self, data: Dataset, corrected: Sequence[Corrected]) -> Mapping[int, Shortfall]:
        if self.answers and (precision := self.points[0].options.precision):
            return self.answers.shortfalls(corrected, self._results(data, corrected, {}), precision)
        return {
            number: shortfall
            for number, (point, target) in enumerate(zip(self.points, corrected, strict=True))
            if point.options.precision and (shortfall := target.shortfall(point.options.precision))
        }

    def _remember(self, data: Dataset, designs: Mapping[int, Design], corrected: Sequence[Corrected]) -> None:
        trained = []
        for point, design in designs.items():
            fresh = [
                Entry(point, recording) for recording in circuits_of(data)[point].recordings if not recording.is_earlier
            ]
            if design.budget.circuits and self.memory.key_of(design) is not None:
                trained.append(Trained(design, tuple(entry.recording.training for entry in joined_rounds(fresh))))
        self.memory.remember(
            trained, [design for point, design in designs.items() if corrected[point].estimate.is_outdated]
        )


def _foreseen(designs: Mapping[int, Design]) -> list[Request]:
    return interleaved([Sweep.foreseen(point, design, design.budget) for point, design in designs.items()], 0)
