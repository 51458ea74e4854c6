"""What a plugin module may define. Name the module in the entry-point group `cdrframework`."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

from cdrframework.extension.problem import Task

_hookspec = pluggy.HookspecMarker("cdrframework")
hookimpl = pluggy.HookimplMarker("cdrframework")
"""Marks a plugin's `cdr_extensions`, `cdr_executor_adapters` and `cdr_converters`."""


@_hookspec
def cdr_extensions() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Subclasses of the five extension points, by the names that users give."""


@_hookspec
def cdr_executor_adapters() -> Mapping[type | str, Callable[[Any], Any]]:  # type: ignore[empty-body]
    """For each type that may be passed as `executor`, what turns it into a `NoisyExecutor`.

    The most specific type wins. A dotted name, such as "cirq.Sampler", stands for a type without importing it.
    """


@_hookspec
def cdr_converters() -> Mapping[type | str, Callable[[Task], Task]]:  # type: ignore[empty-body]
    """For each type that may be passed as `circuit`, what turns a `Task` with one into a `Task` in Qiskit's types.

    Circuit and observable come together, because they share the names of their qubits. Types are given as for
    `cdr_executor_adapters`.
    """
