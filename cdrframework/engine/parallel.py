"""Spreads independent work over the user's pool."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from typing import TypeVar

from cdrframework.errors import CDRError

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_SLOW_SECONDS = 1.0


def spread(
    function: Callable[[Item], Answer], items: Sequence[Item], pool: Executor | None
) -> Iterator[tuple[int, Answer]]:
    """Yields `(index, function(items[index]))` as each is ready, from the pool if there is one.

    What a broken pool leaves undone is done by the caller, so `function` must be safe to repeat.
    """
    undone = set(range(len(items)))
    if pool is not None and len(items) > 1:
        futures: dict[Future[Answer], int] = {}
        try:
            for index, item in enumerate(items):
                futures[pool.submit(function, item)] = index
            for future in as_completed(futures):
                index = futures.pop(future)
                answer = future.result()
                undone.remove(index)
                yield index, answer
        except BrokenExecutor:
            pass
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            if "pickle" not in str(error).lower() and "local object" not in str(error):
                raise
            raise CDRError(
                f"The work cannot be sent to the pool ({error}). Define plugins and likelihoods at the top "
                "level of a module, or use a pool of threads."
            ) from error
        finally:
            for future in futures:
                future.cancel()
    for index in sorted(undone):
        yield index, function(items[index])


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
