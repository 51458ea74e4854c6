"""Takes a batch of jobs through every stage, skipping what the run already has."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design import Design
from cdrframework.engine.designer import Designer, Job
from cdrframework.engine.evidence import Evidence, gather, lend
from cdrframework.engine.ordering import place_order
from cdrframework.engine.reuse import Lender, Reuse
from cdrframework.engine.schedule import Schedule
from cdrframework.engine.training import Assignment, Training, draw_half_turns, train
from cdrframework.executor import Request
from cdrframework.parallel import spread
from cdrframework.progress import Progress
from cdrframework.store.run import Run

TRAINING_STREAM, PROBLEM_STREAM = 1, 2


@attrs.frozen
class Pipeline:
    designer: Designer
    run: Run
    entropy: int
    pool: Executor | None
    progress: Progress

    def carry_out(self, jobs: Sequence[Job], reuse: Reuse | None) -> list[Evidence]:
        designs = [self._design(index, job) for index, job in enumerate(jobs)]
        lenders: dict[int, Lender] = {}
        if reuse is not None:
            reuse.forget_unmeasured()
            lenders = {index: reuse.lender_for(design) for index, design in enumerate(designs) if design.budget}
        borrowers = {index for index, lender in lenders.items() if lender.design is not designs[index]}
        trainings = self._train_all(designs, borrowers)
        requests = [
            request
            for index, design in enumerate(designs)
            if design.budget
            for request in Schedule.of(index, design, design.budget, trainings[index]).requests(self.entropy)
        ]
        self._order(requests)

        evidence = []
        for index, design in enumerate(designs):
            if index in borrowers and (data := lenders[index].data):
                self.run.write(f"circuits/{index}/borrowed.npz", data)
            borrowed = self.run.read(f"circuits/{index}/borrowed.npz")
            evidence.append(gather(index, design, trainings.get(index), self.run.measurements, borrowed))
            if index in lenders and index not in borrowers:
                lenders[index].data = lend(evidence[-1].training)
        return evidence

    def _design(self, index: int, job: Job) -> Design:
        # A stored design wins: compiling again, after a new calibration, could choose other qubits.
        if stored := self.run.read(f"circuits/{index}/design.npz"):
            return Design.from_document(stored)
        design = self.designer.design(job)
        self.run.write(f"circuits/{index}/design.npz", design.to_document())
        return design

    def _train_all(self, designs: Sequence[Design], borrowers: set[int]) -> dict[int, Training]:
        trainings: dict[int, Training] = {}
        assignments: dict[int, Assignment] = {}

        def keep(index: int, training: Training) -> None:
            trainings[index] = training
            self.run.write(f"circuits/{index}/training.npz", training.to_document())

        for index, design in enumerate(designs):
            seed = (self.entropy, TRAINING_STREAM, index)
            if stored := self.run.read(f"circuits/{index}/training.npz"):
                trainings[index] = Training.from_document(stored)
            elif design.budget and index in borrowers:
                half_turns = draw_half_turns(design, design.budget, np.random.default_rng(seed))
                nothing = np.zeros((0, len(design.template.angles))), np.zeros((0, len(design.learnt)))
                keep(index, Training(*nothing, half_turns, {"reused_fit": True}, ()))
            elif design.budget:
                generator, simulator = self.designer.generator, self.designer.simulator_for(design)
                assignments[index] = Assignment(
                    design=design, budget=design.budget, generator=generator, simulator=simulator, seed=seed
                )

        probe_keys: dict[int, list[str]] = {index: [] for index in assignments}
        while assignments:
            probes: dict[int, Schedule] = {}
            for index, outcome in self._one_round(assignments):
                asked = assignments[index]
                if isinstance(outcome, Training):
                    keep(index, attrs.evolve(outcome, probe_keys=tuple(probe_keys[index])))
                else:
                    probes[index] = Schedule.of_probes(index, len(asked.answers), asked.design, asked.budget, outcome)
            self._order([one for index in sorted(probes) for one in probes[index].requests(self.entropy)])
            assignments = {index: assignments[index] for index in sorted(probes)}
            for index, schedule in probes.items():
                probe_keys[index] += schedule.keys()
                answers = (*assignments[index].answers, schedule.values(self.run.measurements)[0][:, 0])
                assignments[index] = attrs.evolve(assignments[index], answers=answers)
        return trainings

    def _one_round(self, assignments: dict[int, Assignment]) -> Iterator[tuple[int, Training | FloatArray]]:
        indices = list(assignments)
        if len(indices) == 1:
            only = assignments[indices[0]]
            evaluator = self.designer.evaluator_for(only.design)
            yield indices[0], train(only, evaluator, self.pool, partial(self.progress, "training"))
            return
        self.progress("training", 0, len(indices))
        work = self._train_here if self.pool is None else train
        for done, (position, outcome) in enumerate(spread(work, list(assignments.values()), self.pool), 1):
            self.progress("training", done, len(indices))
            yield indices[position], outcome

    def _train_here(self, assignment: Assignment) -> Training | FloatArray:
        return train(assignment, self.designer.evaluator_for(assignment.design))

    def _order(self, requests: Sequence[Request]) -> None:
        place_order(self.designer.executor, requests, self.run, self.pool, self.progress)
