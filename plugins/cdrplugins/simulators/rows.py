"""What the simulators do with rows of angles."""

import numpy as np

from cdrframework import CDRError, FloatArray, Template, nearest_clifford


def checked_rows(angles: FloatArray, slots: int) -> FloatArray:
    try:
        rows = np.require(angles, np.float64, ["C", "W"])
    except (TypeError, ValueError) as error:
        raise CDRError(f"The angles must be real numbers: {error}") from None
    if rows.ndim != 2 or rows.shape[1] != slots:
        raise CDRError(f"The angles must have shape (circuits, {slots}), not {rows.shape}.")
    if not np.isfinite(rows).all():
        raise CDRError("The angles must be finite, but there is a NaN or an infinity.")
    return rows


def typical_rows(template: Template, kept: int, count: int) -> FloatArray:
    """Rows like a training set's, always the same ones, from which to estimate a cost."""
    rng = np.random.default_rng(0)
    slots = len(template.angles)
    is_kept = rng.permuted(np.tile(np.arange(slots) < kept, (count, 1)), axis=1)
    replaced = nearest_clifford(template.angles + rng.normal(0, 0.3, is_kept.shape))
    # A slot that is Clifford at this point of a sweep need not be at the next.
    return np.where(is_kept, nearest_clifford(template.angles) + 0.4, replaced)
