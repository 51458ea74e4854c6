"""What a plugin module may define. Name the module in the entry-point group `cdrframework`."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

_hookspec = pluggy.HookspecMarker("cdrframework")
hookimpl = pluggy.HookimplMarker("cdrframework")
"""Marks a plugin's `cdr_extensions` and `cdr_executor_adapters`."""


@_hookspec
def cdr_extensions() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Subclasses of the five extension points, by the names that users give."""


@_hookspec
def cdr_executor_adapters() -> Mapping[type, Callable[[Any], Any]]:  # type: ignore[empty-body]
    """For each type that may be passed as `executor`, what turns it into a `NoisyExecutor`.

    The most specific type wins.
    """
