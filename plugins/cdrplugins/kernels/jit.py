"""Compiles kernels with numba. Only modules of kernels import this, and they are imported on first use."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from cdrplugins.kernels import interpreter
from cdrplugins.kernels.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WORD = 2**64 - 1
# An unsigned index spares numba its check for negative ones.
index = np.uint64
interpreter.stand_in(index, lambda number: int(number) & _WORD)


def kernel(function: Function) -> Function:
    """Compiled on first call, free of the interpreter's lock, and cached on disk wherever that is possible."""
    return cast(Function, Kernel(function, may_be_interpreted=False))


def lazy_kernel(function: Function) -> Function:
    """The same, but until it is in the cache Python itself runs it, for as long as that is quicker than compiling."""
    return cast(Function, Kernel(function, may_be_interpreted=True))


def subroutine(function: Function) -> Function:
    """Only kernels can call it. It may not make or return an array, and so need not count references to any."""
    return cast(Function, _for_kernels(function, counts_references=False))


class Kernel:
    """`compiled` is what Python calls. Other kernels call a copy without the costly conversion of arguments."""

    def __init__(self, function: Callable[..., Any], may_be_interpreted: bool) -> None:
        functools.update_wrapper(self, function)
        folder = cache_folder(function.__module__, numba.config.CACHE_DIR)
        # numba reads its folder when a function is decorated, and would otherwise write beside the source.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            self.compiled = numba.njit(function, cache=folder is not None, **_OPTIONS)
        finally:
            numba.config.CACHE_DIR = users_folder
        self.py_func, self._inner = function, _for_kernels(function, counts_references=True)
        self._numba_type_ = numba.typeof(self._inner)
        self.may_be_interpreted = may_be_interpreted
        self._is_cached = folder is not None and any(Path(folder).glob(f"*/*.{function.__name__}-*.nbi"))

    def __call__(self, *arguments: Any) -> Any:
        if self.may_be_interpreted and not self._is_cached and interpreter.budget.steps > 0:
            try:
                answer = interpreter.run(self.py_func, arguments)
            except interpreter.GaveUp:
                _compile_the_interpreted()
            else:
                if self not in _interpreted:
                    _interpreted[self] = tuple(map(numba.typeof, arguments))
                return answer
        return self.compiled(*arguments)


_interpreted: dict[Kernel, tuple[Any, ...]] = {}


def _compile_the_interpreted() -> None:
    """Otherwise each later process would interpret them again, only to give up at the same point."""
    for one, signature in list(_interpreted.items()):
        one.compiled.compile(signature)
    _interpreted.clear()


def _for_kernels(function: Callable[..., Any], counts_references: bool) -> Any:
    compiled = numba.njit(function, no_cpython_wrapper=True, _nrt=counts_references, **_OPTIONS)
    # numba types a literal by its value, and would compile again for each that the function is called with.
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template_for(tuple(map(numba.types.unliteral, types)), named)
    return compiled


def instruction(define: Callable[..., Any]) -> Any:
    """A function for kernels to call, whose body is LLVM code."""
    return intrinsic(define)


@instruction
def count_ones(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.int64), emit


@instruction
def lowest_one(typing_context: Any, word: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), emit


interpreter.stand_in(count_ones, lambda word: (int(word) & _WORD).bit_count())
interpreter.stand_in(lowest_one, lambda word: ((int(word) - 1) & ~int(word) & _WORD).bit_count())


@instruction
def next_ticket(typing_context: Any, counter: Any) -> Any:
    """Adds one to the first number of an array, and returns what it was. No two threads get the same."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(numba.int64[::1]), emit
