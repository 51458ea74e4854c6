"""Copies of executors that may be logged in to a provider. None that is written out holds a credential."""

import copy
import inspect
import io
import pickle
import re
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any, Self

import attrs

from cdrframework import CDRError
from cdrplugins.executors.devices.backends import is_from
from cdrplugins.executors.devices.reopening import reopening

_SECRET = re.compile(r"(token|api.?key|secret(.?key|.?value)?|password|credentials?|authorization)$", re.IGNORECASE)


class Copyable:
    """A deep copy shares the connection. A pickle names it, and opens it with the account of whoever loads it."""

    def __copy__(self) -> Self:
        return _rebuilt(type(self), _state(self))  # type: ignore[no-any-return]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        state = {name: _copied(value, memo) for name, value in _state(self).items()}
        return _rebuilt(type(self), state)  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: reopening(value) or value for name, value in _state(self).items()}
        for name, value in state.items():
            if obstacle := _obstacle(value):
                raise CDRError(
                    f"{type(self).__name__} cannot be pickled, since its {name} {obstacle}. "
                    "Make the executor in the process that uses it."
                )
        return _rebuilt, (type(self), state)


def _state(executor: Any) -> dict[str, Any]:
    kind = type(executor)
    names = [*attrs.fields_dict(kind), *getattr(executor, "__dict__", ())]
    return {name: getattr(executor, name) for name in names if not isinstance(getattr(kind, name, 0), cached_property)}


def _rebuilt(kind: type, state: dict[str, Any]) -> Any:
    executor: Any = object.__new__(kind)
    for name, value in state.items():
        object.__setattr__(executor, name, value)
    return executor


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    # IBM's own deep copy of a backend forgets its calibration.
    if reopening(value) or _obstacle(value):
        return value
    try:
        return copy.deepcopy(value, memo)
    except TypeError:
        return value


def _obstacle(value: Any) -> str | None:
    try:
        _Search().dump(value)
    except CDRError as finding:
        return str(finding)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError) as error:
        return f"cannot be ({error})"
    return None


class _Search(pickle.Pickler):
    """Goes through all that a pickle would hold."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self._seen: set[FunctionType] = set()

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, dict):
            for name, value in thing.items():
                if isinstance(name, str) and isinstance(value, str | bytes | tuple) and value and _SECRET.search(name):
                    raise CDRError(f"holds a credential, as {name!r}")
        # The caller may use dill, which can write all of these, and a local function with all that it refers to.
        if isinstance(thing, FunctionType) and "<" in thing.__qualname__ and thing not in self._seen:
            self._seen.add(thing)
            captured = inspect.getclosurevars(thing)
            return [{**captured.globals, **captured.nonlocals}, thing.__defaults__]
        return 0 if isinstance(thing, FunctionType | ModuleType | type) or is_from(thing, "_thread") else None
