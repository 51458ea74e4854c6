"""Runs a kernel's own source in plain Python, which for a small circuit is over long before Numba has compiled it.

All kernels of a process share one budget of loop steps. The call that exhausts it is undone, and from then on kernels
are compiled. Both ways give the same bits, so a result does not show which was taken.
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType
from typing import Any

import attrs
import numpy as np

# Larger arguments are sure to take too long. Within this size, no index overflows NumPy's 32-bit numbers either.
_MOST_BYTES = 4e6
# Numba starts and loads its cache in the time of these steps. A circuit with a longer loop is sure to need more.
_STEPS_OF_LOADING, _LONGEST_BEFORE_LOADING = 800_000, 1100


class GaveUp(Exception):
    """The arguments are as they were before the call."""


@attrs.define
class _Budget:
    # Some seconds: a third of the time that compiling takes.
    steps: int = 10 * _STEPS_OF_LOADING
    longest_loop: int = 2 * _LONGEST_BEFORE_LOADING
    spent: int = 0

    @property
    def is_past_loading(self) -> bool:
        """Whether compiled kernels would have been quicker by now."""
        return self.spent > _STEPS_OF_LOADING

    def keep_below_loading(self) -> None:
        self.steps, self.longest_loop = min(self.steps, _STEPS_OF_LOADING), _LONGEST_BEFORE_LOADING


budget = _Budget()


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    parts = list(_parts(arguments))
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if sum(array.nbytes for array in arrays) > _MOST_BYTES:
        budget.steps = 0
        raise GaveUp
    copies = [(array, array.copy()) for array in arrays if array.flags.writeable]
    states = [(part, part.bit_generator.state) for part in parts if isinstance(part, np.random.Generator)]
    try:
        # Integers wrap around in silence, as compiled ones do.
        with np.errstate(all="ignore"):
            return _with_plain_numbers(_interpreted(function)(*arguments))
    except GaveUp:
        for array, copy in copies:
            array[...] = copy
        for generator, state in states:
            generator.bit_generator.state = state
        raise


def _counted_range(*bounds: int) -> range:
    steps = range(*bounds)
    budget.steps -= 1 + len(steps)
    budget.spent += 1 + len(steps)
    if budget.steps <= 0 or len(steps) > budget.longest_loop:
        budget.steps = 0
        raise GaveUp
    return steps


@cache
def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy whose loops are counted, and which calls such copies of other kernels."""
    known = vars(sys.modules[function.__module__])
    names = {name: _plain(known[name]) for name in function.__code__.co_names if name in known}
    return FunctionType(function.__code__, names | {"range": _counted_range})


def _plain(value: Any) -> Any:
    return _interpreted(value.py_func) if hasattr(value, "py_func") else int if value is np.uint64 else value


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _parts(part)
    else:
        yield value


def _with_plain_numbers(value: Any) -> Any:
    """As Numba returns them."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_plain_numbers, value))
    return value.item() if isinstance(value, np.generic) else value
