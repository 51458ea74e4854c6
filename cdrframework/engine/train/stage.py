"""Runs the generator for a batch of designs. Those that ask for noisy values share each round on the device."""

from collections.abc import Callable, Iterator, Mapping

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.levels import draw_half_turns
from cdrframework.engine.design.stage import Designer
from cdrframework.engine.parallel import spread
from cdrframework.engine.progress import Progress, counted
from cdrframework.engine.train.generating import Generation, generate
from cdrframework.engine.train.rows import Rows

_TRAINING_STREAM = 1


@attrs.frozen
class Trainer:
    """`probe` takes rows to their measured values, by point."""

    designer: Designer
    probe: Callable[[Mapping[int, FloatArray]], Mapping[int, FloatArray]]
    entropy: int
    progress: Progress

    def train(self, designs: Mapping[int, Design]) -> Iterator[tuple[int, Rows]]:
        """Each design's rows as soon as they are ready. One without training circuits gets only its target's twirls."""
        waiting: dict[int, Generation] = {}
        for index, design in designs.items():
            assert design.budget is not None
            seed = (self.entropy, _TRAINING_STREAM, index)
            if not design.budget.circuits:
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
        while waiting:
            wanted: dict[int, FloatArray] = {}
            for index, outcome in self._one_round(waiting):
                if isinstance(outcome, Rows):
                    yield index, outcome
                else:
                    wanted[index] = outcome
            waiting = {
                index: attrs.evolve(waiting[index], answers=(*waiting[index].answers, means))
                for index, means in self.probe(wanted).items()
            }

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
