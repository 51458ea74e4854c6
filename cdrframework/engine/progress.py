"""Progress reports."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Reports nothing."""


@contextmanager
def reporting(choice: bool | Progress) -> Iterator[Progress]:
    """The user's own callback, or bars on standard error for True."""
    if not isinstance(choice, bool):
        yield choice
        return
    if not choice:
        yield silent
        return
    from tqdm import tqdm

    bars: dict[str, Any] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in bars:
            close()
            interval = 0.1 if sys.stderr.isatty() else 10.0
            bars[stage] = tqdm(desc=stage, total=total, file=sys.stderr, mininterval=interval)
        bars[stage].total = total
        bars[stage].update(done - bars[stage].n)

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    try:
        yield report
    finally:
        close()
