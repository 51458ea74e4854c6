"""Ties a call to its run in the store, and starts its course."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from cdrframework.engine.choose.design import Design, designs_among
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.choose.memory import Memory
from cdrframework.engine.correct.answers import Answers
from cdrframework.engine.correct.combining import combine_results
from cdrframework.engine.course import Course, Outcome
from cdrframework.engine.enough_shots import refusal_for
from cdrframework.engine.forecast import forecast_from, rehearse
from cdrframework.engine.naming import circuits_as_named, entropy_of, inputs_of, references_as_named
from cdrframework.engine.options import Options
from cdrframework.engine.planning import make_plan, with_largest_circuit
from cdrframework.engine.plugins import Plugins, learns_noise
from cdrframework.engine.point import Point, bills_of, instances_of, merged, points_of
from cdrframework.engine.prepare.references import KnownValues, Reference, references_of
from cdrframework.engine.progress import Progress, counted, in_one_step, reporting, silent
from cdrframework.engine.records import Records
from cdrframework.engine.referring import require_measured, with_references
from cdrframework.engine.reordering import Order, as_stored
from cdrframework.engine.tabulating import Grid
from cdrframework.engine.topping_up import base_for
from cdrframework.errors import CDRError, TooFewShots
from cdrframework.extension.problem import ProblemSpec
from cdrframework.extension.returns import returned
from cdrframework.per_process import LentPool, PerProcess
from cdrframework.results.error_budget import Place
from cdrframework.results.forecast import Forecast
from cdrframework.results.plan import Plan
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store, reading, writing
from cdrframework.store.legacy.naming import as_unshortened, earlier_call
from cdrframework.store.notices import announce
from cdrframework.store.run import Run
from cdrframework.store.unfinished import refuse_to_pay_again, settled, split_store
from cdrframework.store.variants import on_variant, variant_in


def _as_folder(store: Any) -> Path | None:
    if store is not None and (not isinstance(store, str | PathLike) or store == ""):
        raise CDRError(f"store must be the path of a folder, not {store!r}.")
    try:
        return None if store is None else Path(store).expanduser().absolute()
    except RuntimeError:
        raise CDRError(f"There is no home folder for the store {store}. Give its whole path.") from None


def _as_lent(pool: Any) -> LentPool:
    if not isinstance(pool, LentPool | Executor | None):
        raise CDRError(
            f"pool must be a concurrent.futures.Executor, not {type(pool).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    return pool if isinstance(pool, LentPool) else LentPool(pool)


def _new_lock() -> threading.Lock:
    return threading.Lock()


@contextmanager
def _naming_a_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise CDRError(
            "The call ran out of memory. Lower classical_seconds, which also limits the memory of the classical work. "
            "On a simulated device, use noisy-pauli, or lower its max_paulis or noisy-mps's max_bond."
        ) from error


def _with_shots(point: Point, shots: int | None) -> Point:
    return attrs.evolve(point, options=attrs.evolve(point.options, shots=shots, precision=None)) if shots else point


class _Named(NamedTuple):
    """The inputs that name a run, its points, each task's place among them, and the device's variant.

    The `references` of a single point are None while they may still be found in its circuit. `whole` is the
    problem or the table that the points are for. Once the references are among the points, their values are `known`,
    and the points have only their shares of the bills, which are the `caps`.
    """

    inputs: Mapping[str, Any]
    points: list[Point]
    places: list[Place]
    variant: str | None
    references: Sequence[Reference] | None = ()
    whole: Answers | Grid | None = None
    known: Sequence[KnownValues] = ()
    caps: Sequence[int] = ()


@attrs.frozen(kw_only=True)
class Driver:
    plugins: Plugins
    options: Options
    store: Path | None = attrs.field(converter=_as_folder)
    pool: LentPool = attrs.field(converter=_as_lent)
    progress: bool | Progress
    _designers: PerProcess[list[Designer]] = attrs.field(init=False, factory=lambda: PerProcess(list))
    # These are arguments only so that `attrs.evolve` keeps them.
    _lock: PerProcess[threading.Lock] = attrs.field(factory=lambda: PerProcess(_new_lock))
    _taken_up: str | None = None

    def __attrs_post_init__(self) -> None:
        root, taken_up = split_store(self.store)
        object.__setattr__(self, "store", root)
        object.__setattr__(self, "_taken_up", taken_up or self._taken_up)
        if self.options.top_up and self.store is None:
            raise CDRError("top_up=True needs the store of the earlier run. Give it as store.")
        if not isinstance(self.progress, bool) and not callable(self.progress):
            raise CDRError(
                f"progress must be True, False or a function of (stage, done, total), not {self.progress!r}."
            )

    def mitigate(
        self, points: Sequence[Point], *, call: int = 0, memory: Memory | None = None, references: Any = None
    ) -> list[list[Result]]:
        """A result for each observable of each point."""
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            context = {"call": call, "reuse_radius": memory.radius if memory else None}
            named = self._name(store, points, context, references_of(references if points else None, points) or ())
            records, (_, results) = self._run(store, named, memory or Memory(), progress)
            records.finish(results)
            return results[: len(points)]

    def mitigate_one(self, point: Point, references: Sequence[Reference] | None) -> Result:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            records, (_, results) = self._run(store, self._name_one(store, point, references), Memory(), progress)
            records.finish(results)
            return results[0][0]

    def solve(self, problem: ProblemSpec) -> Solution:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            answers, named = self._pose(problem, store, progress)
            records, outcome = self._run(store, named, Memory(), progress)
            combinations = counted(progress, "combining", answers.combinations(*outcome), len(answers.instances))
            instances = []
            for index, (combination, of_tasks) in enumerate(combinations):
                records.keep_combination(index, combination)
                instances.append(
                    combination.apply(of_tasks, combine_results(problem, answers.instances[index], of_tasks))
                )
            solution = Solution(tuple(instances))
            records.finish(outcome.results, solution, named.places)
            return solution

    def tabulate(self, grid: Grid, references: Any) -> Table:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            named = self._name_grid(store, grid, references)
            records, (corrected, results) = self._run(store, named, Memory(), progress)
            records.keep_errors(corrected)
            records.finish(results, None, named.places, grid.names())
            return grid.table(results, [point.budget for point in corrected], named.places, results[0][0].data.shots)

    def plan(self, question: Point | Grid | ProblemSpec, references: Any = None) -> Plan:
        is_stored = self.store is not None and (self.store / "store.json").exists()
        store = reading(self.store) if self.store and is_stored else Store(None, 0)
        with self._at_work() as progress, _naming_a_lack_of_memory():
            if isinstance(question, Point):
                named = self._name_one(store, question, references)
            elif isinstance(question, Grid):
                named = self._name_grid(store, question, references)
            else:
                named = self._pose(question, store, progress)[1]
            records = Records(Run(store, digest(named.inputs)))
            if is_stored and (base := self._base(store, named, records)):
                records = Records(Run(store, base))
            with self._naming_enough_shots(as_given := named, Memory()):
                named = self._with_references(named, records)
                chosen = (course := self._course(named, records, 0, Memory(), progress)).chosen()
            require_measured(circuits := chosen.circuits, named.known)
            stored_shots = sum(measurement.shots for measurement in records.run.measurements.values())
            is_open_ended = bool(self.options.precision) or (self.options.top_up and stored_shots > 0)
            with in_one_step(progress, "counting"):
                bills = bills_of(named.points) if is_open_ended else []
                plan = make_plan(circuits, course.checks(chosen, {}), self.plugins.executor, stored_shots, bills)
                plan = with_largest_circuit(plan, circuits, named.points)
            with in_one_step(progress, "rehearsing"), self._naming_enough_shots(as_given, Memory()):
                forecast = self._forecast(named, designs_among(circuits))
            return attrs.evolve(plan, precision=self.options.precision, forecast=forecast)

    @contextmanager
    def _at_work(self) -> Iterator[Progress]:
        with self._lock.held, reporting(self.progress) as progress:
            yield progress

    @contextmanager
    def _naming_enough_shots(self, named: _Named, memory: Memory) -> Iterator[None]:
        def design(points: list[Point]) -> None:
            records = Records(Run(Store(None, 0), "trial"))
            with_all = self._with_references(named._replace(points=points), records)
            self._course(with_all, records, 0, memory, silent).chosen()

        try:
            yield
        except TooFewShots as lack:
            raise refusal_for(lack, named.points, self.options, design) from None

    @property
    def _designer(self) -> Designer:
        """It knows simulators by their ids, so no copy may inherit it."""
        if not (made := self._designers.held):
            made.append(Designer(self.plugins, self.pool.here))
        return made[0]

    def _run(self, store: Store, named: _Named, memory: Memory, progress: Progress) -> tuple[Records, Outcome]:
        inputs = named.inputs
        if self._taken_up is None:
            refuse_to_pay_again(store, inputs, self.plugins.executor)
        records = Records(Run(store, digest(inputs)))
        base, entropy = self._base(store, named, records), entropy_of(store, self.options.seed, inputs["call"], inputs)
        announce(store, records.run, {**inputs, "variant": named.variant})
        records.run.begin({**inputs, "entropy": str(entropy)}, named.variant)
        begun = Records(Run(store, base)) if base else records
        with self._naming_enough_shots(named, memory):
            named = self._with_references(named, begun)
            records.keep_references(named.known)
            if base:
                begun.run.claim(named.variant)
                records.build_on(base, begun, len(named.points))
            chosen = (course := self._course(named, records, entropy, memory, progress)).chosen()
        require_measured(chosen.circuits, named.known)
        records.keep_prior(self.plugins.prior)
        return records, course.run(chosen)

    def _with_references(self, named: _Named, records: Records) -> _Named:
        """An estimator's calls are numbered from 1, and only their points have a bill each."""
        is_one_bill = not named.inputs["call"]
        targets = [point.with_share(1 - self.options.checks_share) for point in named.points]
        points, known = with_references(targets, named.references, records, self._designer, is_one_bill)
        payers = [*named.points, *(named.points[reference.targets[0]] for reference in known)]
        return named._replace(points=points, known=known, caps=[point.options.bill for point in payers])

    def _base(self, store: Store, named: _Named, records: Records) -> str | None:
        """The run to copy from. A copy that was cut short is made again; a run that has paid for itself goes on."""
        if not self.options.top_up or records.base() is not None or records.is_finished():
            return None
        has_paid = bool(records.run.notes or records.run.measurements)
        return records.being_copied() or (None if has_paid else base_for(store, named.inputs, named.variant))

    def _forecast(self, named: _Named, designs: Mapping[int, Design]) -> Forecast | None:
        """A rehearsal of the point with the most gates, by itself, on its share of the bill."""
        modelled = [point for point in designs if learns_noise(self.plugins.ansatz_for(designs[point].default_ansatz))]
        if not modelled:
            return None
        index, executor = max(modelled, key=lambda point: len(designs[point].template.gates)), self.plugins.executor
        if (stand_in := returned(executor, "executor.stand_in", executor.stand_in(designs[index].template))) is None:
            return None
        point = self._designer.preparer.placed(named.points)[index]
        sharers, whole = named.points[index].sharers, named.whole
        if (rehearsal := rehearse(point, self._designer, stand_in, sharers)) is None:
            return None
        share = (
            designs[index].budget.shots / sum(design.budget.shots for design in designs.values())
            if sharers > 1
            else 1.0
        )
        tasks = whole.tasks_at(index) if isinstance(whole, Answers) else {}
        cells = whole.cells_at(index, named.places) if isinstance(whole, Grid) else {}
        of_targets = 1 - self.options.checks_share
        whole_bill = rehearsal._replace(shots=round(rehearsal.shots / of_targets))
        worth = 1 + sum(copy.worth for copy in designs[index].other_copies)
        return forecast_from(whole_bill, share * of_targets, worth, tasks=tasks, cells=cells)

    def _course(self, named: _Named, records: Records, entropy: int, memory: Memory, progress: Progress) -> Course:
        return Course(
            points=named.points,
            caps=named.caps,
            designer=self._designer,
            executor=self.plugins.executor,
            records=records,
            entropy=entropy,
            memory=memory,
            progress=progress,
            answers=named.whole if isinstance(named.whole, Answers) else None,
            names=named.whole.points_by_name(named.places) if isinstance(named.whole, Grid) else None,
            references=named.known,
            is_taken_up=self._taken_up is not None,
        )

    def _pose(self, problem: ProblemSpec, store: Store, progress: Progress) -> tuple[Answers, _Named]:
        name = type(problem).__qualname__
        with in_one_step(progress, "building"):
            instances = instances_of(problem, entropy_of(store, self.options.seed, 0, name))
            points = points_of([task for instance in instances for task in instance.tasks], self.options)
        named = self._name(store, points, {"problem": name})
        answers = Answers(problem, instances, named.places)
        return answers, named._replace(whole=answers)

    def _name_one(self, store: Store, point: Point, references: Sequence[Reference] | None) -> _Named:
        """An empty list of references tells the call from one whose echo may get one."""
        return self._name(store, [point], {} if references is None else {"references": []}, references)

    def _name_grid(self, store: Store, grid: Grid, given: Any) -> _Named:
        points = points_of(grid.tasks, self.options, grid.cell)
        references = None if given is None else references_of(given, merged(points, is_one_bill=True)[0], grid.as_given)
        return self._name(store, points, {"one_bill": True}, references or ())._replace(whole=grid)

    def _name(
        self,
        store: Store,
        points: Sequence[Point],
        context: dict[str, Any],
        references: Sequence[Reference] | None = (),
    ) -> _Named:
        """As this release names the call, unless the store has it only under an earlier name."""
        context = context | references_as_named(references)
        apart, is_one_bill = [(index, 0) for index in range(len(points))], "one_bill" in context
        together, places = (
            merged(points, is_one_bill=is_one_bill) if is_one_bill or "problem" in context else (list(points), apart)
        )
        executor = self.plugins.executor
        variant = variant_in(returned(executor, "executor.fingerprint", executor.fingerprint()))
        inputs = on_variant(store, inputs_of(self.plugins, together, context), variant)
        if store.root is not None and store.read(f"runs/{digest(inputs)}/run.json") is None:
            by_task = inputs | {"circuits": circuits_as_named(points)}
            if earlier := earlier_call(store, by_task, [point.terms for point in points], variant):
                inputs, together, places = dict(earlier.inputs), list(map(_with_shots, points, earlier.shots)), apart
            else:
                inputs = as_unshortened(store, inputs, variant) or inputs
        if is_one_bill:
            order = Order(inputs, together, places, references or ())
            inputs, together, places, references = as_stored(
                store, order, variant, tops_up=self.options.top_up, taken_up=self._taken_up
            )
        return _Named(settled(store, inputs, executor, self._taken_up), together, places, variant, references)
