"""Runs work that releases the interpreter's lock on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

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


def single_threaded_blas() -> Any:
    """A context in which small matrices are faster, and their rounding is the same on any number of cores."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
