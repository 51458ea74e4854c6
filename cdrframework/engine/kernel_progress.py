"""Tells when Numba compiles a kernel, of any plugin. That takes seconds, once after each installation."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Counter(event.Listener):  # type: ignore[misc]
    """A kernel counts with all that it calls. Numba compiles one at a time, in whichever thread first needs it."""

    def __init__(self, report: Callable[[int, int], None]) -> None:
        self._report, self._depth, self._done = report, 0, 0

    def on_start(self, event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._report(self._done, self._done + 1)

    def on_end(self, event: Any) -> None:
        self._depth = max(self._depth - 1, 0)
        if not self._depth:
            self._done += 1
            self._report(self._done, self._done)


def watching_kernels(report: Callable[[int, int], None]) -> AbstractContextManager[Any]:
    """`report` takes the kernels done and the total, which grows, since nobody knows it beforehand."""
    watching: AbstractContextManager[Any] = event.install_listener("numba:compile", _Counter(report))
    return watching
