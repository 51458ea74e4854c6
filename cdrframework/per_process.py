"""Locks, threads and pools, which neither a pickle nor a forked child can take along."""

import os
import weakref
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache
from typing import Any, Generic, Self, TypeVar

Held = TypeVar("Held")
_LIVING: "weakref.WeakSet[PerProcess[Any]]" = weakref.WeakSet()


class PerProcess(Generic[Held]):
    """`held` is made anew for a copy, and in a forked child."""

    def __init__(self, make: Callable[[], Held]) -> None:
        self._make, self.held = make, make()
        _LIVING.add(self)
        _watch_for_forks()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._make,)


class LentPool:
    """The caller's workers. Copies share them, and another process goes without, which changes no result."""

    def __init__(self, pool: Executor | None) -> None:
        self._pool, self._process = pool, os.getpid()

    @property
    def here(self) -> Executor | None:
        return self._pool if self._process == os.getpid() else None

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (None,)


@cache
def _watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_renew)


def _renew() -> None:
    # Qiskit's compiler would wait for ever for threads that only the parent has.
    os.environ["QISKIT_IN_PARALLEL"] = "TRUE"
    for one in list(_LIVING):
        one.held = one._make()
