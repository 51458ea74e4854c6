"""Array types, and the conversion that makes an array safe to hold in a frozen value."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cdrframework.errors import CDRError

FloatArray: TypeAlias = NDArray[np.float64]
"""An array of double-precision numbers."""
IntArray: TypeAlias = NDArray[np.int64]
"""An array of integers."""
ByteArray: TypeAlias = NDArray[np.uint8]
BoolArray: TypeAlias = NDArray[np.bool_]


def frozen_floats(values: Any) -> FloatArray:
    """A read-only copy, so that neither the caller nor a plugin can change a value after it is checked."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise CDRError(f"Expected an array of real numbers: {error}") from None
    array.setflags(write=False)
    return array


def checked_floats(values: Any, shape: tuple[int, ...], what: str) -> FloatArray:
    """`values` as finite real numbers of the given shape. `what` says whose they are, for the error."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0) < 1e-9:
            array = array.real
        array = array.astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise CDRError(f"{what} must be real numbers of shape {shape}, not {values!r:.80}.") from None
    if array.shape != shape:
        raise CDRError(f"{what} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise CDRError(f"{what} must be finite, but there is a NaN or an infinity.")
    return array
