"""Progress reports."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeAlias, TypeVar

Progress: TypeAlias = Callable[[str, int, int], None]
Item = TypeVar("Item")

KERNELS = "compiling kernels"
_SECONDS_WORTH_A_BAR = 0.5


def silent(stage: str, done: int, total: int) -> None:
    """Reports nothing."""


def counted(progress: Progress, stage: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    """Reports before the first item is made, and once each has been dealt with."""
    if total:
        progress(stage, 0, total)
    for count, item in enumerate(items, 1):
        yield item
        progress(stage, count, total)


@contextmanager
def in_one_step(progress: Progress, stage: str) -> Iterator[None]:
    progress(stage, 0, 1)
    yield
    progress(stage, 1, 1)


@contextmanager
def reporting(choice: bool | Progress) -> Iterator[Progress]:
    """The user's own callback, or bars on standard error for True."""
    if choice is False:
        yield silent
        return
    from cdrframework.engine.kernel_progress import watching_kernels

    with _bars() if choice is True else nullcontext(choice) as shown:
        lock = threading.RLock()

        def report(stage: str, done: int, total: int) -> None:
            with lock:
                shown(stage, done, total)

        with watching_kernels(lambda done, total: report(KERNELS, done, total)):
            yield report


@contextmanager
def _bars() -> Iterator[Progress]:
    """Their clocks run also while one step takes long. Kernels are compiled inside a stage, and show in its bar."""
    from tqdm import tqdm

    stream = sys.stderr
    bars: dict[str, Any] = {}
    interval, has_ended, lock = 0.1 if stream.isatty() else 10.0, threading.Event(), threading.Lock()

    def report(stage: str, done: int, total: int) -> None:
        with lock:
            if stage == KERNELS:
                for bar in bars.values():
                    bar.set_postfix_str(f"{KERNELS}, {done} so far" * (done < total), refresh=False)
                return
            if stage not in bars:
                close()
                delay = 0.0 if stage == "measuring" else _SECONDS_WORTH_A_BAR
                bars[stage] = tqdm(desc=stage, total=total, file=stream, mininterval=interval, miniters=0, delay=delay)
            bars[stage].total = total
            bars[stage].update(done - bars[stage].n)

    def tick() -> None:
        while not has_ended.wait(_SECONDS_WORTH_A_BAR):
            with lock:
                for bar in bars.values():
                    bar.update(0)

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    (clock := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield report
    finally:
        has_ended.set()
        clock.join()
        close()
