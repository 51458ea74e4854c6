"""Describes plugins and functions as JSON data, to tell whether a call is one that was made before."""

import dataclasses
import functools
import hashlib
import json
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import attrs
import numpy as np

from cdrframework.arrays import FloatArray

_MAX_DEPTH = 6
VARIANT = "device_variant"


def digest(content: Any) -> str:
    """A short hash of JSON data, which is the same once they have been written and read again."""
    return hashlib.sha256(json.dumps(json.loads(json.dumps(content)), sort_keys=True).encode()).hexdigest()[:24]


def digest_of_rows(rows: Mapping[str, FloatArray]) -> str:
    """The `digest` of the same rows as lists. It is far quicker where they are long, and nearly all zeros."""
    hashed = hashlib.sha256(b"{")
    for number, name in enumerate(sorted(rows)):
        row, text, written = rows[name], [], 0
        for place in np.flatnonzero((row != 0) | np.signbit(row)).tolist():
            text.append("0.0, " * (place - written) + f"{float(row[place])!r}, ")
            written = place + 1
        listed = "".join(text) + "0.0, " * (len(row) - written)
        hashed.update(f"{', ' * bool(number)}{json.dumps(name)}: [{listed[:-2]}]".encode())
    hashed.update(b"}")
    return hashed.hexdigest()[:24]


def describe(thing: Any, *, with_counters: bool = True) -> Any:
    """JSON data that are equal for equal settings, in any process.

    The fields of a frozen class always count. In loose state (attributes, closures, globals), lists count only
    for their floats, dicts for floats and text, and integers only `with_counters`: a function that logs its
    calls must still resume. An attrs field with `metadata={"omit_default": True}` counts only where it is not
    at its default, so that an option can be added without renaming stored runs. One with a function under
    `"stored_as"` counts as what that makes of its value.
    """
    describer = _Describer(with_counters)
    description = describer.describe(thing, 0)
    return Guess(description) if describer.has_guessed and isinstance(description, list) else description


class Guess(list[Any]):
    """A description that rests on loose state, and so may change while the thing behaves the same."""


@attrs.define
class _Describer:
    with_counters: bool
    has_guessed: bool = False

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
        if isinstance(thing, list | tuple | range):
            return [self.describe(item, depth + 1) for item in thing]
        return [type(thing).__qualname__, self.describe(self._parts(thing), depth), *_variant_of(thing)]

    def _parts(self, thing: Any) -> Any:
        kind = type(thing)
        if _is_from_qiskit(thing):
            return _qiskit_parts(thing)
        if attrs.has(kind):
            fields = {field.name: _value(field, thing) for field in attrs.fields(kind) if _counts(field, thing)}
            return fields if "frozen" in kind.__setattr__.__name__ else self._settled(fields)
        if dataclasses.is_dataclass(kind):
            fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(kind) if field.compare}
            return fields if thing.__dataclass_params__.frozen else self._settled(fields)
        if isinstance(thing, functools.partial):
            return [thing.func, self._settled({**dict(enumerate(thing.args)), **thing.keywords})]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, FunctionType):
            return self._function_parts(thing)
        if kind.__module__.partition(".")[0] in sys.stdlib_module_names and not isinstance(thing, SimpleNamespace):
            return None
        state = getattr(thing, "__dict__", {})
        # Private attributes are often caches, so only those that look like settings count.
        return self._settled(
            {
                name: value
                for name, value in state.items()
                if not name.startswith("_") or isinstance(value, float | tuple) or _is_from_qiskit(value)
            }
        )

    def _function_parts(self, function: FunctionType) -> Any:
        code = function.__code__
        state: dict[Any, Any] = dict(enumerate(function.__defaults__ or ()))
        state.update(function.__kwdefaults__ or {})
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                state[name] = cell.cell_contents
            except ValueError:
                continue
        bodies = _nested(code)
        for name in {name for body in bodies for name in body.co_names} & function.__globals__.keys():
            value = function.__globals__[name]
            is_library_code = isinstance(value, FunctionType) and value.__module__ != function.__module__
            if not is_library_code and not isinstance(value, type | ModuleType) and value is not function:
                state[name] = value
        # A named function may be mended between a crash and the resumption; a lambda is only its code.
        is_lambda = function.__name__ == "<lambda>"
        kinds = (float, int, str) if is_lambda or self.with_counters else (float,)
        constants = [constant for body in bodies for constant in body.co_consts if isinstance(constant, kinds)]
        instructions = [[body.co_code.hex(), body.co_names] for body in bodies] if is_lambda else None
        return [function.__qualname__, instructions, constants, self._settled(state)]

    def _settled(self, state: Mapping[Any, Any]) -> dict[Any, Any]:
        self.has_guessed = True
        settled = {}
        for name, value in state.items():
            if isinstance(value, dict | list):
                items = value.items() if isinstance(value, dict) else enumerate(value)
                kinds = (float, str) if isinstance(value, dict) else (float,)
                if numbers := {key: item for key, item in items if isinstance(item, kinds)}:
                    settled[name] = numbers
            elif self.with_counters or not isinstance(value, int | np.integer | None):
                settled[name] = value
        return settled


def _counts(field: Any, owner: Any) -> bool:
    is_omitted = field.metadata.get("omit_default") and getattr(owner, field.name) == field.default
    return bool(field.init and field.eq and not is_omitted)


def _value(field: Any, owner: Any) -> Any:
    value = getattr(owner, field.name)
    return field.metadata["stored_as"](value) if "stored_as" in field.metadata else value


def _nested(code: CodeType) -> list[CodeType]:
    return [code, *(body for inner in code.co_consts if isinstance(inner, CodeType) for body in _nested(inner))]


def _is_from_qiskit(thing: Any) -> bool:
    return type(thing).__module__.startswith("qiskit")


def _variant_of(thing: Any) -> list[dict[str, str]]:
    """What makes a backend another device under the same name. Mostly nothing."""
    kinds = {kind.__name__ for kind in type(thing).__mro__}
    if "IBMBackend" in kinds and thing.calibration_id:
        return [{VARIANT: str(thing.calibration_id)}]
    if "IonQSimulatorBackend" in kinds and thing.options.noise_model != "ideal":
        return [{VARIANT: str(thing.options.noise_model)}]
    return []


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
    module = type(thing).__module__
    if hasattr(thing, "target") and hasattr(thing, "options"):
        # A real device is the same one after a new calibration. A made-up one is its calibration.
        if "fake_provider" in module:
            gates = sorted(thing.target.operation_names)
            errors = [getattr(entry, "error", None) for gate in gates for entry in thing.target[gate].values()]
            return [thing.name, digest(errors)]
        return [thing.name, getattr(thing.options, "noise_model", None) if module.startswith("qiskit_aer") else None]
    if module.startswith(("qiskit_aer.primitives", "qiskit.primitives", "qiskit_ibm_runtime")):
        options = getattr(thing, "options", None)
        return [getattr(thing, "_backend", None), dict(vars(options)) if dataclasses.is_dataclass(options) else None]
    return None
