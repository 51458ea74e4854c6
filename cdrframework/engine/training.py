"""Runs a generator and a simulator for one design. It needs no executor, so any worker can do it."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.angles import is_clifford
from cdrframework.arrays import BoolArray, FloatArray, checked_floats
from cdrframework.engine.budget import Budget
from cdrframework.engine.design import Design
from cdrframework.errors import CDRError
from cdrframework.generator import Search, TrainingSetGenerator
from cdrframework.parallel import spread
from cdrframework.simulator import ClassicalSimulator, Evaluator
from cdrframework.store.files import Document
from cdrframework.twirling import Twirler

_SECONDS_WORTH_SENDING = 0.25


@attrs.frozen(eq=False)
class Training:
    """`half_turns` has a row for each twirl of the target, then of each training circuit."""

    angles: FloatArray
    exact: FloatArray
    half_turns: BoolArray
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]
    probe_keys: tuple[str, ...] = ()

    def to_document(self) -> Document:
        return Document(
            {"diagnostics": self.diagnostics, "warnings": self.warnings, "probe_keys": self.probe_keys},
            {"angles": self.angles, "exact": self.exact, "half_turns": self.half_turns},
        )

    @classmethod
    def from_document(cls, document: Document) -> Self:
        content, arrays = document
        return cls(
            arrays["angles"],
            arrays["exact"],
            arrays["half_turns"],
            content["diagnostics"],
            tuple(content["warnings"]),
            tuple(content["probe_keys"]),
        )


@attrs.frozen(eq=False, kw_only=True)
class Assignment:
    """`answers` are the measured values for the generator's calls of `Search.noisy` so far."""

    design: Design
    budget: Budget
    generator: TrainingSetGenerator
    simulator: ClassicalSimulator
    seed: Sequence[int]
    answers: Sequence[FloatArray] = ()


class _NeedsMeasuring(BaseException):
    """Leaves a generator that asked for new noisy values. Not an Exception, so that none can swallow it."""

    def __init__(self, rows: FloatArray) -> None:
        self.rows = rows


def train(
    assignment: Assignment,
    evaluator: Evaluator | None = None,
    pool: Executor | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Training | FloatArray:
    """The training set, or the rows that must be measured before the generator can go on."""
    design, budget = assignment.design, assignment.budget
    template, paulis = design.compact
    exact = _ExactValues(assignment, evaluator or assignment.simulator.prepare(template, paulis), pool)
    name = type(assignment.generator).__name__
    answers = iter(assignment.answers)

    def noisy(rows: FloatArray) -> FloatArray:
        if (answer := next(answers, None)) is not None:
            return answer
        if len(rows) + sum(map(len, assignment.answers)) > budget.probes:
            raise CDRError(
                f"{name} asks to measure more than the {budget.probes} circuits that are budgeted for it. "
                "Raise probes_per_circuit in its needs."
            )
        raise _NeedsMeasuring(checked_floats(rows, (len(rows), len(template.angles)), f"{name}'s rows"))

    search = Search(
        template=template,
        paulis=paulis,
        coefficients=design.leading_coefficients[design.learnt],
        offset=float(np.nansum(design.leading_coefficients * design.fixed)),
        circuits=budget.circuits,
        kept=design.kept,
        exact=exact,
        noisy=noisy,
        progress=progress,
    )
    search_rng, twirl_rng = np.random.default_rng(assignment.seed).spawn(2)
    try:
        rows = assignment.generator.generate(search, search_rng)
    except _NeedsMeasuring as wish:
        return wish.rows
    angles = checked_floats(rows, (budget.circuits, len(template.angles)), f"{name}'s angles")
    values = exact(angles)
    diagnostics = {
        "simulator": type(assignment.simulator).__name__,
        "rotations": design.rotations,
        "kept": int((~is_clifford(angles)).sum(axis=1).max()),
        **({"simulator_truncation": exact.truncation} if hasattr(exact.evaluator, "truncation") else {}),
        **search.diagnostics,
    }
    half_turns = draw_half_turns(design, budget, twirl_rng)
    return Training(angles, values, half_turns, _as_json(diagnostics, name), tuple(search.warnings))


def draw_half_turns(design: Design, budget: Budget, rng: np.random.Generator) -> BoolArray:
    slots = len(Twirler.of(design.template).template.angles) if budget.is_twirled else 0
    return rng.integers(2, size=(budget.copies.sum(), slots), dtype=np.bool_)


def _as_json(diagnostics: dict[str, Any], owner: str) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps(diagnostics, default=lambda value: value.tolist())))
    except (AttributeError, TypeError, ValueError):
        raise CDRError(f"{owner}'s diagnostics must be numbers, text or lists of them.") from None


@attrs.define
class _ExactValues:
    """An evaluator whose answers are checked, and whose long batches go to the pool."""

    assignment: Assignment
    evaluator: Evaluator
    pool: Executor | None
    truncation: float = 0.0
    _seconds_per_row: float = attrs.field(init=False, default=0.0)

    def __attrs_post_init__(self) -> None:
        if self.pool is not None:
            design = self.assignment.design
            seconds = self.assignment.simulator.cost(*design.compact, design.kept)
            self._seconds_per_row = 1e-3 if seconds is None else seconds

    def __call__(self, rows: FloatArray) -> FloatArray:
        pieces = min(len(rows), int(len(rows) * self._seconds_per_row / _SECONDS_WORTH_SENDING))
        if pieces > 1:
            work = partial(_evaluate_elsewhere, self.assignment.simulator, self.assignment.design)
            answers = dict(spread(work, np.array_split(rows, pieces), self.pool))
            values = np.concatenate([answers[piece][0] for piece in range(pieces)])
            truncation = max(answer[1] for answer in answers.values())
        else:
            values, truncation = _evaluate(self.evaluator, rows)
        self.truncation = max(self.truncation, truncation)
        shape = (len(rows), len(self.assignment.design.learnt))
        return checked_floats(values, shape, f"{type(self.assignment.simulator).__name__}'s values")


def _evaluate(evaluator: Evaluator, rows: FloatArray) -> tuple[FloatArray, float]:
    return evaluator(rows), getattr(evaluator, "truncation", 0.0)


def _evaluate_elsewhere(simulator: ClassicalSimulator, design: Design, rows: FloatArray) -> tuple[FloatArray, float]:
    return _evaluate(simulator.prepare(*design.compact), rows)
