"""Checks what a plugin's methods return, so that a wrong type is blamed on the plugin that gave it."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from qiskit import QuantumCircuit

from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Assessment, Demand, Fit
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import Needs, TrainingSetGenerator
from cdrframework.extension.problem import Instance, Recipe
from cdrframework.noise.pauli_noise import PauliNoise

Answer = TypeVar("Answer")


class _Rule(NamedTuple):
    wanted: str
    holds: Callable[[Any], object]


def _one(kind: Any, wanted: str) -> _Rule:
    return _Rule(wanted, lambda answer: isinstance(answer, kind))


def _is_size(answer: Any) -> bool:
    """A number from zero to infinity."""
    number = answer[()] if isinstance(answer, np.ndarray) else answer
    return isinstance(number, Real) and not isinstance(number, bool) and float(number) >= 0


def _is_finite_size(answer: Any) -> bool:
    return _is_size(answer) and math.isfinite(answer)


def _is_count(answer: Any) -> bool:
    return _is_finite_size(answer) and answer == int(answer)


def _is_list(answer: Any, of: Callable[[Any], bool]) -> bool:
    is_listed = isinstance(answer, Sequence) or (isinstance(answer, np.ndarray) and answer.ndim > 0)
    return is_listed and not isinstance(answer, str) and all(map(of, answer))


def _is_json(answer: Any) -> bool:
    try:
        json.dumps(answer)
    except (TypeError, ValueError):
        return False
    return True


_SECONDS = _Rule("seconds, as a number that is not negative", _is_size)
_TEXTS = _Rule("a tuple of sentences", lambda answer: _is_list(answer, lambda one: isinstance(one, str)))
_BY_NAME = _Rule("a dict by name", lambda answer: isinstance(answer, Mapping))
_OF_A_DEVICE = {"name": str, "calibrated": str, "is_simulated": bool, "is_decoupled": bool}

_OF_METHODS = {
    "ansatz.fit": _one(Fit, "a Fit"),
    "ansatz.learn": _one(PauliNoise | None, "a PauliNoise or None"),
    "ansatz.needs": _one(Demand, "a Demand"),
    "ansatz.assess": _one(Assessment, "an Assessment"),
    "ansatz.preferred_generator": _one(TrainingSetGenerator | str | None, "a TrainingSetGenerator or None"),
    "ansatz.unseen_bias": _Rule("a number that is not negative", _is_finite_size),
    "generator.needs": _one(Needs, "a Needs"),
    "simulator.prepare": _Rule("a function of the rows", callable),
    "simulator.cost": _Rule(f"None, or {_SECONDS.wanted}", lambda answer: answer is None or _is_size(answer)),
    "executor.compile": _one(QuantumCircuit, "a QuantumCircuit"),
    "executor.compile_with_rzz": _one(QuantumCircuit | None, "a QuantumCircuit or None"),
    "executor.on_qubits": _one(NoisyExecutor, "a NoisyExecutor"),
    "executor.with_layout": _one(NoisyExecutor, "a NoisyExecutor"),
    "executor.stand_in": _one(NoisyExecutor | None, "a NoisyExecutor or None"),
    # Whoever returns one of these means to refuse the template.
    "executor.check": _Rule(
        "None, and raise a CDRError to refuse",
        lambda answer: not isinstance(answer, str | Exception) and answer is not False and answer is not np.False_,
    ),
    "executor.fewest_shots": _Rule("a whole number", _is_count),
    "executor.most_twirls": _Rule("a whole number", _is_count),
    "executor.qpu_seconds": _SECONDS,
    "executor.jobs_for": _Rule(
        "None, or a list of shots for each job",
        lambda answer: answer is None or _is_list(answer, lambda job: _is_list(job, _is_count)),
    ),
    "executor.place_copies": _Rule(
        "a dict from each copy's qubits to its worth",
        lambda answer: (
            isinstance(answer, Mapping)
            and all(_is_list(qubits, _is_count) and _is_finite_size(worth) for qubits, worth in answer.items())
        ),
    ),
    "executor.describe_device": _Rule(
        "a dict with any of name and calibrated, as text, and is_simulated and is_decoupled, as True or False",
        lambda answer: (
            isinstance(answer, Mapping)
            and all(key in _OF_A_DEVICE and isinstance(fact, _OF_A_DEVICE[key] | None) for key, fact in answer.items())
        ),
    ),
    "executor.repeats_rows": _one(bool | np.bool_ | int | None, "True or False"),
    "executor.is_in_batch": _one(bool | np.bool_ | int | None, "True or False"),
    "executor.fingerprint": _Rule("JSON data, such as describe gives", _is_json),
    "problem.build": _Rule(
        "a list of one or more Instance objects",
        lambda answer: _is_list(answer, lambda one: isinstance(one, Instance)) and len(answer),
    ),
    "problem.paper_recipe": _one(Recipe, "a Recipe"),
}
_OF_PARTS = {
    "Fit.predict": _Rule("a function of the measured values", callable),
    "Fit.assess": _Rule("None, or a function of the coefficients", lambda answer: answer is None or callable(answer)),
    "Fit.parameters": _BY_NAME,
    "Fit.warnings": _TEXTS,
    "Assessment.warnings": _TEXTS,
    "Assessment.diagnostics": _BY_NAME,
    "Assessment.shared_errors": _Rule(
        "None, or an array of one dimension",
        lambda answer: answer is None or (isinstance(answer, np.ndarray) and answer.ndim == 1),
    ),
    "Measurement.warnings": _TEXTS,
    "Search.warnings": _TEXTS,
    "Evaluator.cost": _SECONDS,
    "Evaluator.truncation": _Rule("a number that is not negative", _is_size),
    "Order.deliver": _Rule("given a dict from request keys to measurements", _BY_NAME.holds),
}


def returned(plugin: object, method: str, answer: Answer) -> Answer:
    """The answer, if it is what that method, such as "ansatz.fit", must return."""
    if not (rule := _OF_METHODS[method]).holds(answer):
        where = f"{type(plugin).__name__}.{method.partition('.')[2]}"
        raise CDRError(f"{where} must return {rule.wanted}, not {_shown(answer)}.")
    for kind in (Fit, Assessment):
        for name in _OF_PARTS if isinstance(answer, kind) else ():
            if (field := name.removeprefix(f"{kind.__name__}.")) != name:
                part(plugin, name, getattr(answer, field))
    return answer


def part(plugin: object, name: str, value: Answer) -> Answer:
    """The same for a part of what a plugin hands over, such as "Fit.warnings"."""
    if not (rule := _OF_PARTS[name]).holds(value):
        raise CDRError(f"{type(plugin).__name__}: {name} must be {rule.wanted}, not {_shown(value)}.")
    return value


def as_json(diagnostics: Mapping[str, Any], owner: str) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps(dict(diagnostics), default=lambda value: value.tolist())))
    except (AttributeError, TypeError, ValueError):
        raise CDRError(f"{owner}'s diagnostics must be numbers, text or lists of them.") from None


def _shown(answer: object) -> str:
    """Anything but a number may hold a credential."""
    return repr(answer) if answer is None or isinstance(answer, Real) else type(answer).__name__
