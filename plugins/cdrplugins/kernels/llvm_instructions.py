"""Tells Numba the LLVM code for each function of `instructions.py`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import boolean, int64
from numba.extending import lower_builtin, type_callable

from cdrplugins.kernels.instructions import count_ones, lowest_one, next_ticket, odd_overlaps

_WORDS = ir.VectorType(ir.IntType(64), 64)
_LANES = ir.VectorType(ir.IntType(32), 64)
_TABLE, _COUNTER = int64[:, ::1], int64[::1]


def _emits(plain: Callable[..., Any], *types: Any) -> Callable[[Callable[..., Any]], Any]:
    """The arguments are converted to these types, and the answer is a 64-bit integer."""
    typers = {1: lambda first: int64(*types), 3: lambda first, second, third: int64(*types)}
    type_callable(plain)(lambda context: typers[len(types)])
    registering: Callable[[Callable[..., Any]], Any] = lower_builtin(plain, *types)
    return registering


@_emits(count_ones, int64)
def _count_ones(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


@_emits(lowest_one, int64)
def _lowest_one(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], context.get_constant(boolean, False))


@_emits(odd_overlaps, _TABLE, int64, int64)
def _odd_overlaps(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(_TABLE)(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), _WORDS.as_pointer())
    one = builder.insert_element(ir.Constant(_WORDS, ir.Undefined), arguments[2], ir.IntType(32)(0))
    repeated = builder.shuffle_vector(one, one, ir.Constant(_LANES, [0] * 64))
    overlap = builder.and_(builder.load(address, align=8, typ=_WORDS), repeated)
    name = "llvm.ctpop.v64i64"
    count = builder.module.globals.get(name) or ir.Function(builder.module, ir.FunctionType(_WORDS, [_WORDS]), name)
    odd = builder.trunc(builder.call(count, [overlap]), ir.VectorType(ir.IntType(1), 64))
    return builder.bitcast(odd, ir.IntType(64))


@_emits(next_ticket, _COUNTER)
def _next_ticket(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = context.make_array(_COUNTER)(context, builder, arguments[0]).data
    return builder.atomic_rmw("add", address, context.get_constant(int64, 1), "monotonic")
