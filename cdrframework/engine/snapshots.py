"""Copies what a lazy source yields. A generator may grow one circuit, and yield it again at each depth."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Any

import attrs

from cdrframework.extension.problem import Task


def as_yielded(entries: Iterable[Any]) -> Iterator[Any]:
    """Each entry as it is before the next is asked for."""
    return iter(entries) if type(entries) in (list, tuple) else map(snapshot, entries)


def snapshot(entry: Any) -> Any:
    if isinstance(entry, Task):
        return Task(*map(snapshot, attrs.astuple(entry, recurse=False)[:3]), qubit_names=entry.qubit_names)
    if type(entry) in (list, tuple):
        return type(entry)(map(snapshot, entry))
    if callable(copy := getattr(entry, "copy", None)):
        return copy()
    # A function, such as a QNode, may hold a device that cannot be copied.
    return entry if callable(entry) else deepcopy(entry)
