"""Spreads independent work over the user's pool."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from queue import SimpleQueue
from typing import TypeVar

from cdrframework.errors import CDRError

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_SLOW_SECONDS = 1.0


def spread(
    function: Callable[[Item], Answer], items: Sequence[Item], pool: Executor | None
) -> Iterator[tuple[int, Answer]]:
    """Yields `(index, function(items[index]))` as each is ready, from the pool if there is one.

    What a broken or closed pool leaves undone is done by the caller, so `function` must be safe to repeat.
    """
    undone = set(range(len(items)))
    if pool is not None and len(items) > 1:
        try:
            for index, answer in _from_the_pool(function, items, pool):
                undone.remove(index)
                yield index, answer
        except (BrokenExecutor, CancelledError):
            pass
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            if "pickle" not in str(error).lower() and "local object" not in str(error):
                raise
            raise CDRError(
                f"The work cannot be sent to the pool ({error}). Define plugins and likelihoods at the top "
                "level of a module, or use a pool of threads."
            ) from error
    for index in sorted(undone):
        yield index, function(items[index])


def _from_the_pool(
    function: Callable[[Item], Answer], items: Sequence[Item], pool: Executor
) -> Iterator[tuple[int, Answer]]:
    # `as_completed` would wait for ever for a future that a shutdown has cancelled.
    ended, futures = SimpleQueue[Future[Answer]](), dict[Future[Answer], int]()
    try:
        for index, item in enumerate(items):
            if (future := _submitted(function, item, pool)) is None:
                break
            futures[future] = index
            future.add_done_callback(ended.put)
        while futures:
            future = ended.get()
            yield futures.pop(future), future.result()
    finally:
        for future in futures:
            future.cancel()


def _submitted(function: Callable[[Item], Answer], item: Item, pool: Executor) -> Future[Answer] | None:
    try:
        return pool.submit(function, item)
    except (BrokenExecutor, pickle.PicklingError, AttributeError, TypeError):
        raise
    except Exception as error:  # Each kind of pool has its own class for being closed.
        notice = f"The pool takes no work ({error}), so this process does it alone. Keep it open until the call ends."
        warnings.warn(notice, RuntimeWarning, stacklevel=1)
        return None


def until_one_is_slow(
    function: Callable[[Item], Answer], items: Sequence[Item], *, first_prepares: bool = False
) -> Iterator[Answer]:
    """The first answers. Quick work gains more from what the caller remembers than from a pool.

    Where the first prepares for the others, a worker would do that again, so a slow item must take half as long.
    """
    seconds = []
    for item in items:
        started = time.perf_counter()
        answer = function(item)
        seconds.append(time.perf_counter() - started)
        is_slow = seconds[-1] > _SLOW_SECONDS and (
            not first_prepares or (seconds[-1] > seconds[0] / 2 and len(seconds) > 1)
        )
        yield answer
        if is_slow:
            return
