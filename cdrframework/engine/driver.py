"""Takes a call through the stages, and is the only part of the engine that talks to the store."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from cdrframework.engine.design.bill import make_plan
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.infer.combining import Combination, combine_results
from cdrframework.engine.infer.stage import infer
from cdrframework.engine.measure.delivery import place_order
from cdrframework.engine.measure.stage import measure
from cdrframework.engine.naming import entropy_of, inputs_of
from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point, instances_of, points_of
from cdrframework.engine.progress import Progress, reporting
from cdrframework.engine.records import Records
from cdrframework.engine.train.reuse import Loans, Reuse
from cdrframework.engine.train.stage import Trainer
from cdrframework.errors import CDRError
from cdrframework.extension.problem import Instance, ProblemSpec, Task
from cdrframework.results.plan import Plan
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store, reading, writing
from cdrframework.store.notices import announce
from cdrframework.store.run import Run


def _as_folder(store: Any) -> Path | None:
    if store is not None and (not isinstance(store, str | PathLike) or store == ""):
        raise CDRError(f"store must be the path of a folder, not {store!r}.")
    return None if store is None else Path(store).expanduser().absolute()


@attrs.frozen(kw_only=True)
class Driver:
    plugins: Plugins
    options: Options
    store: Path | None = attrs.field(converter=_as_folder)
    pool: Executor | None
    progress: bool | Progress
    _designer: Designer = attrs.field(init=False, default=attrs.Factory(lambda self: Designer(self.plugins), True))
    _lock: threading.Lock = attrs.field(init=False, factory=threading.Lock)

    def __attrs_post_init__(self) -> None:
        if self.pool is not None and not isinstance(self.pool, Executor):
            raise CDRError(
                f"pool must be a concurrent.futures.Executor, not {type(self.pool).__name__}. "
                "For a Dask client, pass client.get_executor()."
            )
        if not isinstance(self.progress, bool) and not callable(self.progress):
            raise CDRError(
                f"progress must be True, False or a function of (stage, done, total), not {self.progress!r}."
            )

    def _run(self, points: Sequence[Point], records: Records, entropy: int, reuse: Reuse | None) -> list[list[Result]]:
        """From circuits to results. Whatever the records already have is not made, or paid for, again."""
        with reporting(self.progress) as progress:
            order = partial(place_order, self.plugins.executor, run=records.run, pool=self.pool, progress=progress)
            trainer = Trainer(self._designer, order, entropy, self.pool, progress)

            designs = records.designs(points, self._designer.design)
            loans = Loans.of(reuse, designs)
            rows = records.rows(designs, partial(trainer.train, borrowers=loans.borrowers))
            measured = records.with_borrowed(measure(designs, rows, order, entropy), loans)
            return [infer(one, self.plugins.ansatz_for(one.design.default_ansatz)) for one in measured]

    def mitigate(self, points: Sequence[Point], *, call: int = 0, reuse: Reuse | None = None) -> list[list[Result]]:
        """A result for each observable of each point."""
        with self._lock, writing(self.store) as store:
            context = {"call": call, "reuse_radius": reuse.radius if reuse else None}
            records, entropy = self._open(store, inputs_of(store, self.plugins, points, context))
            results = self._run(points, records, entropy, reuse)
            records.finish(results, None)
            return results

    def solve(self, problem: ProblemSpec) -> Solution:
        with self._lock, writing(self.store) as store:
            instances, points, inputs = self._pose(problem, store)
            records, entropy = self._open(store, inputs)
            results = self._run(points, records, entropy, None)
            remaining = (one for (one,) in results)
            answers = []
            for index, instance in enumerate(instances):
                own = [next(remaining) for _ in instance.tasks]
                combination = Combination.of(problem, instance, own)
                records.keep_combination(index, combination)
                answers.append(combination.apply(own, combine_results(problem, instance, own)))
            solution = Solution(tuple(answers))
            records.finish(results, solution)
            return solution

    def plan(self, question: Task | ProblemSpec) -> Plan:
        is_stored = self.store is not None and (self.store / "store.json").exists()
        store = reading(self.store) if self.store and is_stored else Store(None, 0)
        with self._lock:
            if isinstance(question, Task):
                points = points_of([question], self.options)
                inputs = inputs_of(store, self.plugins, points, {})
            else:
                _, points, inputs = self._pose(question, store)
            records = Records(Run(store, digest(inputs)))
            designs = [records.design(index) or self._designer.design(one) for index, one in enumerate(points)]
            stored_shots = sum(one.shots for one in records.run.measurements.values())
            return make_plan(designs, self.plugins.executor, stored_shots)

    def _pose(self, problem: ProblemSpec, store: Store) -> tuple[list[Instance], list[Point], dict[str, Any]]:
        name = type(problem).__qualname__
        instances = instances_of(problem, entropy_of(store, self.options.seed, 0, name))
        points = points_of([task for instance in instances for task in instance.tasks], self.options)
        return instances, points, inputs_of(store, self.plugins, points, {"problem": name})

    def _open(self, store: Store, inputs: Mapping[str, Any]) -> tuple[Records, int]:
        run, entropy = Run(store, digest(inputs)), entropy_of(store, self.options.seed, inputs["call"], inputs)
        announce(store, run, inputs)
        run.begin({**inputs, "entropy": str(entropy)})
        return Records(run), entropy
