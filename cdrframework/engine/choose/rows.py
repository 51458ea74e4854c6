"""Runs the generator for a batch of designs: their training circuits, exact values and twirls."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.choose.generating import Generation, Rows, generate
from cdrframework.engine.choose.levels import draw_half_turns
from cdrframework.engine.parallel import spread
from cdrframework.engine.plugins import learns_noise
from cdrframework.engine.progress import Progress, counted
from cdrframework.errors import CDRWarning
from cdrframework.extension.simulator import Evaluator

_TRAINING_STREAM = 1
_NO_SIGNAL = 1e-6


@attrs.frozen
class RowChooser:
    designer: Designer
    entropy: int
    progress: Progress

    def attempt(
        self, designs: Mapping[int, Design], answers: Mapping[int, Sequence[FloatArray]]
    ) -> Iterator[tuple[int, Rows | FloatArray]]:
        """By point, as each is ready: its rows, or the angles that its generator wants measured before it goes on.

        `answers` are the measured values of those that it has wanted so far.
        """
        generations = {}
        for point, design in designs.items():
            seed = (self.entropy, _TRAINING_STREAM, point)
            if design.budget.circuits:
                generations[point] = self._generation(design, seed, answers.get(point, ()))
            else:
                yield point, _twirls_alone(design, seed)
        points, pool = list(generations), self.designer.pool
        if len(points) == 1:
            yield points[0], self._checked(self._generate_alone(generations[points[0]]), designs[points[0]])
            return
        outcomes = spread(self._generate_here if pool is None else generate, list(generations.values()), pool)
        for position, outcome in counted(self.progress, "training", outcomes, len(points)):
            yield points[position], self._checked(outcome, designs[points[position]])

    def _checked(self, outcome: Rows | FloatArray, design: Design) -> Rows | FloatArray:
        """With a warning where the rows cannot show the damping. Learnt noise serves all terms, and a line its own."""
        if not isinstance(outcome, Rows):
            return outcome
        plugins, weights = self.designer.plugins, design.question.learnt_coefficients**2
        ansatz, is_blank = plugins.ansatz_for(design.default_ansatz), (np.abs(outcome.exact) < _NO_SIGNAL).all(axis=0)
        is_mostly_blank = (weights @ is_blank > weights.sum(axis=1) / 2).any()
        if not (is_blank.all() if learns_noise(ansatz) else is_mostly_blank):
            return outcome
        warning = (
            f"No training circuit of {type(plugins.generator_for(ansatz)).__name__} has signal in {is_blank.sum()} of "
            f"{is_blank.size} terms: their exact values are all zero, so nothing shows how noise damps them. Unless a "
            "symmetry makes them zero in the target too, neither the value nor its interval can be trusted. The twin's "
            "own generator, clifford-paths, searches furthest for signal."
        )
        # Results say so too, but by then the shots are spent. Where some terms have signal, each is diagnosed apart.
        warnings.warn(warning, CDRWarning, stacklevel=2)
        return attrs.evolve(outcome, warnings=(*outcome.warnings, warning)) if is_blank.all() else outcome

    def _generation(self, design: Design, seed: Sequence[int], answers: Sequence[FloatArray]) -> Generation:
        plugins = self.designer.plugins
        generator = plugins.generator_for(plugins.ansatz_for(design.default_ansatz))
        simulator = self.designer.simulations.cheapest(design, design.kept)
        return Generation(design=design, generator=generator, simulator=simulator, seed=seed, answers=tuple(answers))

    def _generate_alone(self, generation: Generation) -> Rows | FloatArray:
        """It has the pool to itself, and the progress goes by the generator's own steps, if it reports any."""
        steps = 1

        def report(done: int, total: int) -> None:
            nonlocal steps
            self.progress("training", done, steps := total)

        report(0, 1)
        outcome = generate(generation, self._evaluator(generation), self.designer.pool, report)
        report(steps, steps)
        return outcome

    def _generate_here(self, generation: Generation) -> Rows | FloatArray:
        return generate(generation, self._evaluator(generation))

    def _evaluator(self, generation: Generation) -> Evaluator:
        return self.designer.simulations.evaluator(generation.design, generation.simulator)


def _twirls_alone(design: Design, seed: Sequence[int]) -> Rows:
    """For a point that the training circuits of others serve."""
    half_turns = draw_half_turns(design.template, design.budget, np.random.default_rng(seed))
    angles, exact = np.zeros((0, len(design.template.angles))), np.zeros((0, len(design.paulis)))
    return Rows(angles, exact, half_turns, {"reused_fit": True}, ())
