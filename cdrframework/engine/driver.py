"""Ties a call to its run in the store, and starts its course."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from cdrframework.engine.course import Course
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.rescaling import scaled
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.forecast import MOST_REHEARSED_SHOTS, forecast_from
from cdrframework.engine.infer.answers import Answers
from cdrframework.engine.infer.combining import combine_results
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.naming import as_in_format_1, entropy_of, inputs_of, is_of_format_1
from cdrframework.engine.options import Options
from cdrframework.engine.planning import make_plan
from cdrframework.engine.plugins import DEFAULT_ANSATZ, Plugins
from cdrframework.engine.point import Place, Point, bills_of, instances_of, merged, points_of
from cdrframework.engine.progress import Progress, counted, in_one_step, reporting, silent
from cdrframework.engine.records import Records
from cdrframework.engine.references import Reference, require_measured, with_references
from cdrframework.engine.share.memory import Memory
from cdrframework.engine.tabulating import Grid
from cdrframework.engine.topping_up import base_for
from cdrframework.errors import CDRError
from cdrframework.extension.problem import ProblemSpec
from cdrframework.extension.returns import returned
from cdrframework.per_process import LentPool, PerProcess
from cdrframework.results.forecast import Forecast
from cdrframework.results.plan import Plan
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store, reading, writing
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


class _Named(NamedTuple):
    """The inputs that name a run, its points, each task's place among them, and the device's variant.

    The `references` of a single point are None while they may still be found in its circuit.
    """

    inputs: Mapping[str, Any]
    points: list[Point]
    places: list[Place]
    variant: str | None
    references: Sequence[Reference] | None = ()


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

    def mitigate(self, points: Sequence[Point], *, call: int = 0, memory: Memory | None = None) -> list[list[Result]]:
        """A result for each observable of each point."""
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            named = self._name(store, points, {"call": call, "reuse_radius": memory.radius if memory else None})
            records, inferred = self._run(store, named, memory or Memory(), progress)
            results = [one.results for one in inferred]
            records.finish(results)
            return results

    def mitigate_one(self, point: Point, references: Sequence[Reference] | None) -> Result:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            records, inferred = self._run(store, self._name_one(store, point, references), Memory(), progress)
            results = [one.results for one in inferred]
            records.finish(results, None, [(0, 0)] if len(results) > 1 else None)
            return results[0][0]

    def solve(self, problem: ProblemSpec) -> Solution:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            answers, named = self._pose(problem, store, progress)
            records, inferred = self._run(store, named, Memory(), progress, answers)
            combinations = counted(progress, "combining", answers.combinations(inferred), len(answers.instances))
            instances = []
            for index, (combination, own) in enumerate(combinations):
                records.keep_combination(index, combination)
                instances.append(combination.apply(own, combine_results(problem, answers.instances[index], own)))
            solution = Solution(tuple(instances))
            records.finish([one.results for one in inferred], solution, named.places)
            return solution

    def tabulate(self, grid: Grid) -> Table:
        with self._at_work() as progress, writing(self.store) as store, _naming_a_lack_of_memory():
            named = self._name_grid(store, grid)
            records, inferred = self._run(store, named, Memory(), progress)
            results, errors = [one.results for one in inferred], [one.errors for one in inferred]
            records.keep_errors(errors)
            records.finish(results, None, named.places, grid.names())
            return grid.table(results, errors, named.places)

    def plan(self, question: Point | Grid | ProblemSpec, references: Sequence[Reference] | None = None) -> Plan:
        is_stored = self.store is not None and (self.store / "store.json").exists()
        store = reading(self.store) if self.store and is_stored else Store(None, 0)
        with self._at_work() as progress, _naming_a_lack_of_memory():
            if isinstance(question, Point):
                answers, named = None, self._name_one(store, question, references)
            elif isinstance(question, Grid):
                answers, named = None, self._name_grid(store, question)
            else:
                answers, named = self._pose(question, store, progress)
            records = Records(Run(store, digest(named.inputs)))
            if is_stored and (base := self._base(store, named, records)):
                records = Records(Run(store, base))
            points, values = with_references(named.points, named.references, records, self._designer)
            designs = self._course(points, records, 0, Memory(), progress, answers).designs()
            require_measured(designs[: 1 + len(values)])
            stored_shots = sum(one.shots for one in records.run.measurements.values())
            is_open_ended = bool(self.options.precision) or (self.options.top_up and stored_shots > 0)
            bills = bills_of(points) if is_open_ended else []
            with in_one_step(progress, "counting"):
                plan = make_plan(designs, self.plugins.executor, stored_shots, bills)
            with in_one_step(progress, "rehearsing"):
                whole = question if isinstance(question, Grid) else answers
                forecast = self._forecast(named._replace(points=points), designs, whole)
            return attrs.evolve(plan, precision=self.options.precision, forecast=forecast)

    @contextmanager
    def _at_work(self) -> Iterator[Progress]:
        with self._lock.held, reporting(self.progress) as progress:
            yield progress

    @property
    def _designer(self) -> Designer:
        """It knows simulators by their ids, so no copy may inherit it."""
        if not (made := self._designers.held):
            made.append(Designer(self.plugins, self.pool.here))
        return made[0]

    def _run(
        self, store: Store, named: _Named, memory: Memory, progress: Progress, answers: Answers | None = None
    ) -> tuple[Records, list[Inferred]]:
        inputs = named.inputs
        if self._taken_up is None:
            refuse_to_pay_again(store, inputs, self.plugins.executor)
        records = Records(Run(store, digest(inputs)))
        base, entropy = self._base(store, named, records), entropy_of(store, self.options.seed, inputs["call"], inputs)
        announce(store, records.run, {**inputs, "variant": named.variant})
        records.run.begin({**inputs, "entropy": str(entropy)}, named.variant)
        begun = Records(Run(store, base)) if base else records
        points, values = with_references(named.points, named.references, begun, self._designer)
        records.keep_references(values)
        if base:
            begun.run.claim(named.variant)
            records.build_on(base, begun, len(points))
        course = self._course(points, records, entropy, memory, progress, answers)
        require_measured((designs := course.designs())[: 1 + len(values)])
        inferred, provenance = course.run(designs), records.provenance()
        return records, [attrs.evolve(one, provenance=provenance) for one in inferred]

    def _base(self, store: Store, named: _Named, records: Records) -> str | None:
        """The run to copy from. A copy that was cut short is made again; a run that has paid for itself goes on."""
        if not self.options.top_up or records.base() is not None:
            return None
        has_paid = bool(records.run.notes or records.run.measurements)
        return records.being_copied() or (None if has_paid else base_for(store, named.inputs, named.variant))

    def _forecast(self, named: _Named, designs: Sequence[Design], whole: Answers | Grid | None) -> Forecast | None:
        """A rehearsal of the point with the most gates, by itself, on its share of the bill."""
        measured = [
            index for index, design in enumerate(designs) if design.budget and design.default_ansatz == DEFAULT_ANSATZ
        ]
        if not measured:
            return None
        index = max(measured, key=lambda index: len(designs[index].template.gates))
        executor = self.plugins.executor
        if (stand_in := returned(executor, "executor.stand_in", executor.stand_in(designs[index].template))) is None:
            return None
        options = (point := self._designer.placed(named.points)[index]).options
        if options.precision:
            options = attrs.evolve(options, precision=None, shots=min(options.bill, MOST_REHEARSED_SHOTS))
        design = self._designer.design(point := attrs.evolve(point, options=options))
        shots = design.budget.shots if design.budget and options.shots_per_circuit else options.bill
        if design.budget and design.budget.shots > MOST_REHEARSED_SHOTS:
            smaller = scaled(design.budget, MOST_REHEARSED_SHOTS / design.budget.shots)
            first, later = (math.ceil(one * MOST_REHEARSED_SHOTS / design.budget.shots) for one in design.tuning_shots)
            design = attrs.evolve(design, budget=smaller or design.budget, tuning_shots=(first, later))
        course = self._course([point], Records(Run(Store(None, 0), "rehearsal")), 0, Memory(), silent)
        (rehearsal,) = attrs.evolve(course, executor=stand_in).run([design])
        bills, sharers = [one.budget.shots if one.budget else 0 for one in designs], named.points[index].sharers
        share = bills[index] / sum(bills) if sharers > 1 else 1.0
        tasks = whole.tasks_at(index) if isinstance(whole, Answers) else {}
        cells = whole.cells_at(index, named.places) if isinstance(whole, Grid) else {}
        return forecast_from(rehearsal, shots * sharers, share, tasks=tasks, cells=cells)

    def _course(
        self,
        points: Sequence[Point],
        records: Records,
        entropy: int,
        memory: Memory,
        progress: Progress,
        answers: Answers | None = None,
    ) -> Course:
        return Course(
            points=points,
            designer=self._designer,
            executor=self.plugins.executor,
            records=records,
            entropy=entropy,
            memory=memory,
            progress=progress,
            answers=answers,
        )

    def _pose(self, problem: ProblemSpec, store: Store, progress: Progress) -> tuple[Answers, _Named]:
        name = type(problem).__qualname__
        with in_one_step(progress, "building"):
            instances = instances_of(problem, entropy_of(store, self.options.seed, 0, name))
            points = points_of([task for instance in instances for task in instance.tasks], self.options)
        named = self._name(store, points, {"problem": name})
        return Answers(problem, instances, named.places), named

    def _name_one(self, store: Store, point: Point, references: Sequence[Reference] | None) -> _Named:
        given = inputs_of(self.plugins, [one.point for one in references], {})["circuits"] if references else []
        context = {"references": [[one["circuit"], one["observables"]] for one in given]}
        return self._name(store, [point], {} if references is None else context)._replace(references=references)

    def _name_grid(self, store: Store, grid: Grid) -> _Named:
        return self._name(store, points_of(grid.tasks, self.options, grid.cell), {"one_bill": True})

    def _name(self, store: Store, points: Sequence[Point], context: dict[str, Any]) -> _Named:
        """As this release names the call, unless the store has it only as format 1 did."""
        apart, is_one_bill = [(index, 0) for index in range(len(points))], "one_bill" in context
        together, places = (
            merged(points, is_one_bill=is_one_bill) if is_one_bill or "problem" in context else (list(points), apart)
        )
        executor = self.plugins.executor
        variant = variant_in(returned(executor, "executor.fingerprint", executor.fingerprint()))
        inputs = on_variant(store, inputs_of(self.plugins, together, context), variant)
        if store.root is not None and store.read(f"runs/{digest(inputs)}/run.json") is None:
            old_inputs, old_points = as_in_format_1(inputs, points)
            if is_of_format_1(store, old_inputs := on_variant(store, old_inputs, variant)):
                inputs, together, places = old_inputs, old_points, apart
        return _Named(settled(store, inputs, self.plugins.executor, self._taken_up), together, places, variant)
