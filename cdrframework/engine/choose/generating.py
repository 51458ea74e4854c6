"""Runs a generator and a simulator for one design. It needs no executor, so any worker can do it."""

from collections.abc import Callable, Sequence, Sized
from concurrent.futures import Executor
from functools import partial
from typing import Any

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, checked_floats
from cdrframework.circuits.angles import is_clifford
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.levels import draw_half_turns
from cdrframework.engine.choose.simulations import evaluator_of
from cdrframework.engine.parallel import spread
from cdrframework.errors import CDRError
from cdrframework.extension.generator import Search, TrainingSetGenerator
from cdrframework.extension.returns import as_json, part
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator

_SECONDS_WORTH_SENDING = 0.25
_OVERRUN, _BATCHES_TO_PRICE = 3, 4


@attrs.frozen(eq=False)
class Rows:
    """The training circuits. `half_turns` has a row for each twirl of the target, then of each training circuit."""

    angles: FloatArray
    exact: FloatArray
    half_turns: BoolArray
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]


@attrs.frozen(eq=False, kw_only=True)
class Generation:
    """`answers` are the measured values for the generator's calls of `Search.noisy` so far."""

    design: Design
    generator: TrainingSetGenerator
    simulator: ClassicalSimulator
    seed: Sequence[int]
    answers: Sequence[FloatArray] = ()


class _NeedsMeasuring(BaseException):
    """Leaves a generator that asked for new noisy values. Not an Exception, so that none can swallow it."""

    def __init__(self, rows: FloatArray) -> None:
        self.rows = rows


class _TooDear(BaseException):
    """Leaves a generator whose rows the simulator cannot afford."""


def generate(
    generation: Generation,
    evaluator: Evaluator | None = None,
    pool: Executor | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Rows | FloatArray:
    """The training rows, or those that must be measured before the generator can go on."""
    design = generation.design
    evaluator = evaluator or evaluator_of(generation.simulator, design)
    needs = generation.generator.needs(design.rotations)
    # N was sized on typical rows, and the generator's own may cost far more. Probes tie it to those paid for.
    may_shrink = needs.kept is None and not needs.probes_per_circuit
    kept = design.kept
    while True:
        allowance = _OVERRUN * design.classical_seconds + 1 if may_shrink and kept else None
        try:
            return _attempt(generation, _ExactValues(generation, kept, evaluator, pool, allowance), progress)
        except _TooDear:
            kept = kept * 2 // 3


def _attempt(generation: Generation, exact: "_ExactValues", progress: Callable[[int, int], None]) -> Rows | FloatArray:
    design, budget, question = generation.design, generation.design.budget, generation.design.question
    template, paulis = design.compact
    name = type(generation.generator).__name__
    answers = iter(generation.answers)

    def noisy(rows: FloatArray) -> FloatArray:
        if (answer := next(answers, None)) is not None:
            return answer
        rows = _checked_rows(rows, generation)
        if len(rows) + sum(map(len, generation.answers)) > budget.probes:
            raise CDRError(
                f"{name} asks to measure more than the {budget.probes} circuits that are budgeted for it. "
                "Raise probes_per_circuit in its needs."
            )
        raise _NeedsMeasuring(rows)

    search = Search(
        template=template,
        paulis=paulis,
        coefficients=question.leading_coefficients[question.learnt],
        offset=float(np.nansum(question.leading_coefficients * question.fixed)),
        circuits=budget.circuits,
        kept=exact.kept,
        exact=exact,
        noisy=noisy,
        progress=progress,
    )
    search_rng, twirl_rng = np.random.default_rng(generation.seed).spawn(2)
    try:
        rows = generation.generator.generate(search, search_rng)
    except _NeedsMeasuring as wish:
        return wish.rows
    angles = checked_floats(rows, (budget.circuits, len(template.angles)), f"{name}'s angles")
    values = exact(angles)
    diagnostics = {
        "generator": name,
        "simulator": type(generation.simulator).__name__,
        "rotations": design.rotations,
        "kept": int((~is_clifford(angles)).sum(axis=1).max()),
        **({"simulator_truncation": exact.truncation} if hasattr(exact.evaluator, "truncation") else {}),
        **search.diagnostics,
    }
    half_turns = draw_half_turns(design.template, budget, twirl_rng)
    return Rows(
        angles,
        values,
        half_turns,
        as_json(diagnostics, name),
        tuple(part(generation.generator, "Search.warnings", search.warnings)),
    )


def _checked_rows(rows: Any, generation: Generation) -> FloatArray:
    shape = (len(rows) if isinstance(rows, Sized) else 1, len(generation.design.template.angles))
    return checked_floats(rows, shape, f"{type(generation.generator).__name__}'s rows")


@attrs.define
class _ExactValues:
    """An evaluator whose answers are checked, and whose long batches go to the pool.

    `allowance` is the seconds that a batch may take, where fewer rotations could be kept instead.
    """

    generation: Generation
    kept: int
    evaluator: Evaluator
    pool: Executor | None
    allowance: float | None
    truncation: float = 0.0
    _priced: int = attrs.field(init=False, default=0)
    _seconds_per_row: float = attrs.field(init=False, default=0.0)

    def __attrs_post_init__(self) -> None:
        if self.pool is not None:
            seconds = self.generation.simulator.cost(*self.generation.design.compact, self.kept)
            self._seconds_per_row = 1e-3 if seconds is None else seconds

    def __call__(self, rows: FloatArray) -> FloatArray:
        rows = _checked_rows(rows, self.generation)
        if self.allowance is not None and self._priced < _BATCHES_TO_PRICE and hasattr(self.evaluator, "cost"):
            self._priced += 1
            if part(self.generation.simulator, "Evaluator.cost", self.evaluator.cost(rows)) > self.allowance:
                raise _TooDear
        pieces = min(len(rows), int(len(rows) * self._seconds_per_row / _SECONDS_WORTH_SENDING))
        if pieces > 1:
            work = partial(_evaluate_elsewhere, self.generation.simulator, self.generation.design)
            answers = dict(spread(work, np.array_split(rows, pieces), self.pool))
            values = np.concatenate([answers[piece][0] for piece in range(pieces)])
            truncation = max(answer[1] for answer in answers.values())
        else:
            try:
                values, truncation = _evaluate(self.evaluator, rows)
            except CDRError:
                if self.allowance is None or not hasattr(self.evaluator, "cost"):
                    raise
                raise _TooDear from None
        self.truncation = max(self.truncation, part(self.generation.simulator, "Evaluator.truncation", truncation))
        shape = (len(rows), len(self.generation.design.paulis))
        return checked_floats(values, shape, f"{type(self.generation.simulator).__name__}'s values")


def _evaluate(evaluator: Evaluator, rows: FloatArray) -> tuple[FloatArray, float]:
    return evaluator(rows), getattr(evaluator, "truncation", 0.0)


def _evaluate_elsewhere(simulator: ClassicalSimulator, design: Design, rows: FloatArray) -> tuple[FloatArray, float]:
    return _evaluate(evaluator_of(simulator, design), rows)
