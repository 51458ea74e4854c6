"""Python's long integers as arrays that kernels can take."""

from collections.abc import Sequence

import numpy as np

from cdrframework import IntArray


def as_words(masks: Sequence[int], bits: int) -> IntArray:
    """One row of 64-bit words for each mask, lowest first."""
    words = max(1, -(-bits // 64))
    data = b"".join(mask.to_bytes(8 * words, "little") for mask in masks)
    return np.frombuffer(data, dtype="<i8").reshape(len(masks), words).astype(np.int64)
