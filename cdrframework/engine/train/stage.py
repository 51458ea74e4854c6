"""Runs the generator for a batch of designs. Those that ask for noisy values share each round on the device."""

from collections.abc import Collection, Iterator, Mapping

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.levels import draw_half_turns
from cdrframework.engine.measure.readings import read_terms
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.parallel import spread
from cdrframework.engine.progress import Progress, counted
from cdrframework.engine.train.generating import Generation, generate
from cdrframework.engine.train.rows import Rows
from cdrframework.measuring.measurement import Measurement

_TRAINING_STREAM = 1


@attrs.frozen
class Trainer:
    designer: Designer
    order: PlaceOrder
    entropy: int
    progress: Progress

    def train(self, designs: Mapping[int, Design], borrowers: Collection[int]) -> Iterator[tuple[int, Rows]]:
        """Each design's rows as soon as they are ready. Borrowers get only the twirls of their target.

        Tuning comes last, so that the run follows it closely.
        """
        untuned = {}
        for index, rows in self._rows(designs, borrowers):
            if designs[index].tuning_bill:
                untuned[index] = rows
            else:
                yield index, rows
        tunings = {index: Tuning.before(index, designs[index]) for index in sorted(untuned)}
        measurements = self.order(interleaved(list(tunings.values()), self.entropy))
        for index, tuning in tunings.items():
            keys = (*untuned[index].probe_keys, *tuning.keys())
            yield index, attrs.evolve(untuned[index], probe_keys=keys, gains=tuning.gains(measurements))

    def _rows(self, designs: Mapping[int, Design], borrowers: Collection[int]) -> Iterator[tuple[int, Rows]]:
        waiting: dict[int, Generation] = {}
        for index, design in designs.items():
            assert design.budget is not None
            seed = (self.entropy, _TRAINING_STREAM, index)
            if index in borrowers or not design.budget.circuits:
                half_turns = draw_half_turns(design.template, design.budget, np.random.default_rng(seed))
                nothing = np.zeros((0, len(design.template.angles))), np.zeros((0, len(design.learnt)))
                yield index, Rows(*nothing, half_turns, {"reused_fit": True}, ())
            else:
                plugins = self.designer.plugins
                generator = plugins.generator_for(plugins.ansatz_for(design.default_ansatz))
                simulator = self.designer.simulator_for(design)
                waiting[index] = Generation(
                    design=design, budget=design.budget, generator=generator, simulator=simulator, seed=seed
                )
        yield from self._in_rounds(waiting)

    def _in_rounds(self, waiting: dict[int, Generation]) -> Iterator[tuple[int, Rows]]:
        probe_keys: dict[int, list[str]] = {index: [] for index in waiting}
        while waiting:
            probes: dict[int, Sweep] = {}
            for index, outcome in self._one_round(waiting):
                asked = waiting[index]
                if isinstance(outcome, Rows):
                    yield index, attrs.evolve(outcome, probe_keys=tuple(probe_keys[index]))
                else:
                    probes[index] = Sweep.of_probes(index, len(asked.answers), asked.design, asked.budget, outcome)
            measurements = self.order(interleaved([probes[index] for index in sorted(probes)], self.entropy))
            waiting = {index: waiting[index] for index in sorted(probes)}
            for index, sweep in probes.items():
                probe_keys[index] += sweep.keys()
                answers = (*waiting[index].answers, _means_of(sweep, measurements))
                waiting[index] = attrs.evolve(waiting[index], answers=answers)

    def _one_round(self, waiting: dict[int, Generation]) -> Iterator[tuple[int, Rows | FloatArray]]:
        indices = list(waiting)
        if len(indices) == 1:
            yield indices[0], self._generate_alone(waiting[indices[0]])
            return
        work = self._generate_here if self.designer.pool is None else generate
        outcomes = spread(work, list(waiting.values()), self.designer.pool)
        for position, outcome in counted(self.progress, "training", outcomes, len(indices)):
            yield indices[position], outcome

    def _generate_alone(self, generation: Generation) -> Rows | FloatArray:
        """It has the pool to itself, and the stage goes by the generator's own steps, if it reports any."""
        steps = 1

        def report(done: int, total: int) -> None:
            nonlocal steps
            self.progress("training", done, steps := total)

        report(0, 1)
        outcome = generate(generation, self.designer.evaluator_for(generation.design), self.designer.pool, report)
        report(steps, steps)
        return outcome

    def _generate_here(self, generation: Generation) -> Rows | FloatArray:
        return generate(generation, self.designer.evaluator_for(generation.design))


def _means_of(probes: Sweep, measurements: Mapping[str, Measurement]) -> FloatArray:
    settings, groups = probes.design.settings, probes.design.groups
    return np.array([read_terms(outcomes, settings, groups).means[0] for outcomes in probes.read(measurements)])
