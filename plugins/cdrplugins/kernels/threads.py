"""Runs work that releases the interpreter's lock on all cores."""

import importlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import attrs

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Answer],
    items: Sequence[Item],
    threads: int | None,
    abort: Callable[[], None] = lambda: None,
) -> Iterator[Answer]:
    """Answers in order. The caller only waits, so Ctrl-C reaches it; `abort` then tells the work to stop."""
    workers = ThreadPoolExecutor(threads or usable_cores())
    try:
        futures = deque(workers.submit(function, item) for item in items)
        while futures:
            # In short waits, because on Windows and in notebooks an interrupt does not end a long one.
            if wait([futures[0]], timeout=0.1).done:
                yield futures.popleft().result()
    except BaseException:
        abort()
        raise
    finally:
        workers.shutdown(cancel_futures=True)


def each(function: Callable[[Item], Answer], items: Sequence[Item], are_dear: bool) -> list[Answer]:
    """On all cores, where the items together take long enough for that to pay."""
    is_shared = are_dear and len(items) > 1 and usable_cores() > 1
    return list(in_threads(function, items, None) if is_shared else map(function, items))


@attrs.define
class _SharedLimit:
    """The limit is the whole process's, so the first thread in sets it, and the last one out lifts it."""

    lock: Any = attrs.field(factory=threading.Lock)
    users: int = 0
    limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _controller().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *failure: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_BLAS_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    # A thread that held it at the fork does not exist in the child.
    os.register_at_fork(after_in_child=lambda: setattr(_BLAS_LIMIT, "lock", threading.Lock()))


def single_threaded_blas() -> AbstractContextManager[None]:
    """A context in which small matrices are faster, and their rounding is the same on any number of cores."""
    return _BLAS_LIMIT


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    # It sees only the libraries that are loaded by now, and SciPy has a BLAS of its own.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController()
