"""Compiles kernels with numba. Only modules of kernels import this, and they are imported on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from cdrplugins.kernels.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
# An unsigned index spares numba its check for negative ones.
index = np.uint64
# numba types a literal by its value, and would compile a kernel that is called with one a second time.
integer = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compiled on first call, free of the interpreter's lock, and cached on disk wherever that is possible."""
    return _compiled(function, "never")


def inlined_kernel(function: Function) -> Function:
    """Copied into its caller, which spares counting the references to many arrays at every call."""
    return _compiled(function, "always")


def _compiled(function: Function, inline: str) -> Function:
    folder = cache_folder(function.__module__, numba.config.CACHE_DIR)
    # numba reads its folder when a function is decorated, and would otherwise write beside the source.
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        compiled = numba.njit(function, cache=folder is not None, nogil=True, error_model="numpy", inline=inline)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = users_folder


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
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), emit


@instruction
def next_ticket(typing_context: Any, counter: Any) -> Any:
    """Adds one to the first number of an array, and returns what it was. No two threads get the same."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(numba.int64[::1]), emit
