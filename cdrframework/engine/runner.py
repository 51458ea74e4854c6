"""Ties a call to its run in the store, and takes it from jobs to results."""

import json
import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit

from cdrframework.ansatz import Ansatz
from cdrframework.engine.combining import Combination, combine_results
from cdrframework.engine.compiling import Source
from cdrframework.engine.conclusion import conclude
from cdrframework.engine.designer import Designer, Job
from cdrframework.engine.options import Options
from cdrframework.engine.pipeline import PROBLEM_STREAM, Pipeline
from cdrframework.engine.planning import make_plan
from cdrframework.engine.reuse import Reuse
from cdrframework.errors import CDRError
from cdrframework.observables import collect_terms
from cdrframework.plan import Plan
from cdrframework.problem import Instance, ProblemSpec, Task
from cdrframework.progress import Progress, reporting
from cdrframework.result import Result
from cdrframework.solution import Solution
from cdrframework.store.files import Document
from cdrframework.store.fingerprint import describe, digest
from cdrframework.store.folder import Store, reading, writing
from cdrframework.store.notices import announce
from cdrframework.store.run import Run


@attrs.frozen(kw_only=True)
class Runner:
    designer: Designer
    ansatz: Ansatz
    options: Options
    store: Path | None
    pool: Executor | None
    progress: bool | Progress
    _lock: threading.Lock = attrs.field(factory=threading.Lock, init=False)

    def jobs_for(self, tasks: Sequence[Task]) -> list[Job]:
        sources: dict[int, Source] = {}

        def source_of(circuit: QuantumCircuit) -> Source:
            if id(circuit) not in sources:
                sources[id(circuit)] = Source.of(circuit)
            return sources[id(circuit)]

        return [
            Job(
                source,
                collect_terms([task.observable]),
                source.checked_values(task.parameter_values),
                self.options,
            )
            for task in tasks
            for source in [source_of(task.circuit)]
        ]

    def mitigate(self, jobs: Sequence[Job], *, call: int = 0, reuse: Reuse | None = None) -> list[list[Result]]:
        """A result for each observable of each job. Calls with different numbers share no randomness."""
        with self._lock, writing(self.store) as store:
            inputs = self._inputs(jobs) | {"call": call, "reuse_radius": reuse.radius if reuse else None}
            run, results = self._carry_out(store, inputs, jobs, self._entropy(store, call, inputs), reuse)
            self._finish(run, results, None)
            return results

    def solve(self, problem: ProblemSpec) -> Solution:
        with self._lock, writing(self.store) as store:
            instances, jobs, inputs = self._pose(problem, store)
            run, results = self._carry_out(store, inputs, jobs, self._entropy(store, 0, inputs), None)
            remaining = (one for (one,) in results)
            answers = []
            for index, instance in enumerate(instances):
                own = [next(remaining) for _ in instance.tasks]
                combination = Combination.of(problem, instance, own)
                run.write(f"instances/{index}.npz", combination.to_document())
                answers.append(combination.apply(own, combine_results(problem, instance, own)))
            solution = Solution(tuple(answers))
            self._finish(run, results, solution)
            return solution

    def plan(self, question: Task | ProblemSpec) -> Plan:
        is_stored = self.store is not None and (self.store / "store.json").exists()
        store = reading(self.store) if self.store and is_stored else Store(None, 0)
        with self._lock:
            if isinstance(question, Task):
                jobs = self.jobs_for([question])
                inputs = self._inputs(jobs)
            else:
                _, jobs, inputs = self._pose(question, store)
            stored = sum(one.shots for one in Run(store, digest(inputs)).measurements.values())
            return make_plan([self.designer.design(job) for job in jobs], self.designer.executor, stored)

    def _pose(self, problem: ProblemSpec, store: Store) -> tuple[list[Instance], list[Job], dict[str, Any]]:
        name = type(problem).__qualname__
        instances = _build(problem, self._entropy(store, 0, name))
        jobs = self.jobs_for([task for instance in instances for task in instance.tasks])
        return instances, jobs, self._inputs(jobs) | {"problem": name}

    def _carry_out(
        self, store: Store, inputs: dict[str, Any], jobs: Sequence[Job], entropy: int, reuse: Reuse | None
    ) -> tuple[Run, list[list[Result]]]:
        run = Run(store, digest(inputs))
        announce(store, run, inputs)
        run.begin(inputs | {"entropy": str(entropy)})
        with reporting(self.progress) as progress:
            evidence = Pipeline(self.designer, run, entropy, self.pool, progress).carry_out(jobs, reuse)
        return run, [conclude(one, self.ansatz) for one in evidence]

    def _finish(self, run: Run, results: Sequence[Sequence[Result]], solution: Solution | None) -> None:
        content = {
            "ansatz": type(self.ansatz).__name__,
            "results": [[attrs.asdict(one, filter=_is_not_training) for one in group] for group in results],
            "instances": [one.to_dict() for one in solution.instances] if solution else None,
        }
        run.write("result.json", Document(content))

    def _inputs(self, jobs: Sequence[Job]) -> dict[str, Any]:
        """All that the measurements depend on. The ansatz is not part of it, so another one is free."""
        designer = self.designer
        named_simulator = designer.simulators[0] if len(designer.simulators) == 1 else None
        return {
            "call": 0,
            "reuse_radius": None,
            "executor": [type(designer.executor).__name__, digest(designer.executor.fingerprint())],
            "generator": [type(designer.generator).__name__, digest(describe(designer.generator))],
            "simulator": digest(describe(named_simulator)),
            "circuits": [
                {
                    "circuit": job.source.digest,
                    "parameter_values": job.values.tolist(),
                    "observables": digest(dict(zip(job.terms.labels, job.terms.coefficients.T.tolist(), strict=True))),
                    "options": job.options.to_dict(),
                }
                for job in jobs
            ],
        }

    def _entropy(self, store: Store, call: int, salt: Any) -> int:
        seed = self.options.seed
        return int(digest([call, int(seed)] if seed is not None else [call, store.entropy, salt]), 16)


def _is_not_training(field: Any, value: Any) -> bool:
    return bool(field.name != "training")


def _build(problem: ProblemSpec, entropy: int) -> list[Instance]:
    instances = problem.build(np.random.default_rng((entropy, PROBLEM_STREAM)))
    name = type(problem).__name__
    if not isinstance(instances, Sequence) or not instances or not all(isinstance(one, Instance) for one in instances):
        raise CDRError(f"{name}.build must return a list of one or more Instance objects.")
    try:
        json.dumps([dict(instance.details) for instance in instances])
    except (TypeError, ValueError) as error:
        raise CDRError(f"The details of {name}'s instances must be JSON data: {error}") from None
    return list(instances)
