"""Describes plugins and functions as JSON data, to tell whether a call is one that was made before."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs
import numpy as np

_MAX_DEPTH = 6


def digest(content: Any) -> str:
    """A short hash of JSON data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]


def describe(thing: Any, *, with_counters: bool = True) -> Any:
    """JSON data that are equal for equal settings, in any process.

    Declared fields always count. In loose state (attributes, closures, globals), lists and dicts count only
    for their floats, and integers only `with_counters`: a function that logs its calls must still resume.
    """
    return _Describer(with_counters).describe(thing, 0)


@attrs.frozen
class _Describer:
    with_counters: bool

    def describe(self, thing: Any, depth: int) -> Any:
        if thing is None or isinstance(thing, bool | str):
            return thing
        if isinstance(thing, Real | complex):
            return int(thing) if isinstance(thing, Integral) else repr(complex(thing))
        if isinstance(thing, PathLike):
            return str(thing)
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return [list(thing.shape), hashlib.sha256(thing.tobytes()).hexdigest()]
        if isinstance(thing, type | ModuleType):
            return thing.__name__
        if depth >= _MAX_DEPTH:
            return type(thing).__qualname__
        if isinstance(thing, Mapping):
            return {str(key): self.describe(value, depth + 1) for key, value in thing.items()}
        if isinstance(thing, list | tuple):
            return [self.describe(item, depth + 1) for item in thing]
        return [type(thing).__qualname__, self.describe(self._parts(thing), depth)]

    def _parts(self, thing: Any) -> Any:
        kind = type(thing)
        if attrs.has(kind):
            return {one.name: getattr(thing, one.name) for one in attrs.fields(kind) if one.init and one.eq}
        if dataclasses.is_dataclass(kind) and self.with_counters:
            return {one.name: getattr(thing, one.name) for one in dataclasses.fields(kind) if one.compare}
        if isinstance(thing, functools.partial):
            return [thing.func, self._settled({**dict(enumerate(thing.args)), **thing.keywords})]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, FunctionType):
            return self._function_parts(thing)
        if kind.__module__.startswith("qiskit"):
            return _qiskit_parts(thing)
        state = getattr(thing, "__dict__", {})
        return self._settled({name: value for name, value in state.items() if not name.startswith("_")})

    def _function_parts(self, function: FunctionType) -> Any:
        code = function.__code__
        state: dict[Any, Any] = dict(enumerate(function.__defaults__ or ()))
        state.update(function.__kwdefaults__ or {})
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                state[name] = cell.cell_contents
            except ValueError:
                continue
        for name in code.co_names:
            value = function.__globals__.get(name)
            if isinstance(value, Real | str | dict | list | np.ndarray) or type(value).__module__.startswith("qiskit"):
                state[name] = value
        # A named function may be mended between a crash and the resumption; a lambda is only its code.
        body = [code.co_code.hex(), code.co_names] if function.__name__ == "<lambda>" else None
        return [function.__qualname__, body, self._constants(code), self._settled(state)]

    def _constants(self, code: CodeType) -> list[Any]:
        return [
            self._constants(constant) if isinstance(constant, CodeType) else constant
            for constant in code.co_consts
            if isinstance(constant, float | CodeType) or (self.with_counters and isinstance(constant, int))
        ]

    def _settled(self, state: Mapping[Any, Any]) -> dict[Any, Any]:
        settled = {}
        for name, value in state.items():
            if isinstance(value, dict | list):
                items = value.items() if isinstance(value, dict) else enumerate(value)
                if numbers := {key: item for key, item in items if isinstance(item, float)}:
                    settled[name] = numbers
            elif self.with_counters or not isinstance(value, int | np.integer | None):
                settled[name] = value
        return settled


def _qiskit_parts(thing: Any) -> Any:
    """What tells backends, noise models and operators apart, without the ids that Qiskit draws at random."""
    if type(thing).__name__ == "NoiseModel":
        return digest(
            [
                repr({name: value for name, value in error.items() if name != "id"})
                for error in thing.to_dict(serializable=True)["errors"]
            ]
        )
    if type(thing).__name__ == "SparsePauliOp":
        return [thing.paulis.x, thing.paulis.z, thing.coeffs]
    if hasattr(thing, "target") and hasattr(thing, "options"):
        is_simulator = type(thing).__module__.startswith("qiskit_aer")
        return [thing.name, getattr(thing.options, "noise_model", None) if is_simulator else None]
    return None
