"""Turns a rehearsal's result into a forecast."""

import math
from collections.abc import Mapping

import numpy as np

from cdrframework.engine.infer.stage import Inferred
from cdrframework.results.forecast import Forecast

MOST_REHEARSED_SHOTS = 10**6
_TOLERABLE_DOUBT = 0.25
_ByObservable = Mapping[int, tuple[int, int]]


def forecast_from(
    rehearsal: Inferred, shots: int, share: float, *, tasks: _ByObservable, cells: _ByObservable
) -> Forecast | None:
    """For the observable with the largest error, and a bill of `shots`. Only the twin says enough for one.

    The point gets this `share` of the bill. `tasks` and `cells` place each observable in a problem or a table.
    """
    observables = rehearsal.measured.design.terms.coefficients
    worst = max(range(len(observables)), key=lambda number: rehearsal.half_width(observables[number]))
    result, parts = rehearsal.results[worst], rehearsal.error_parts(observables[worst])
    if not {"damping", "classical_value", "classical_converged"} <= result.diagnostics.keys():
        return None
    error = math.sqrt((parts.total - parts.lasting) * result.shots / (share * shots) + parts.lasting)
    damping, has_converged = result.diagnostics["damping"], result.diagnostics["classical_converged"]
    raw_error = abs(result.noisy - (result.diagnostics["classical_value"] if has_converged else result.value))
    # The rehearsal's device is a truncated simulation too, so what the twin has lost may be missing from its data.
    doubt = result.diagnostics.get("classical_error", 0.0)
    is_signal_known = has_converged or doubt < max(_TOLERABLE_DOUBT * abs(result.value), error)
    if not is_signal_known:
        raw_error = (1 - damping) * float(np.abs(observables[worst][rehearsal.measured.design.learnt]).sum())
    return Forecast(
        damping=damping,
        raw_error=raw_error,
        error=error,
        bias=math.sqrt(parts.lasting),
        shots=shots,
        is_hopeless=damping < 0.03 or (damping < 0.5 and error > 0.4 * raw_error),
        is_classically_easy=has_converged,
        classical_value=result.diagnostics["classical_value"],
        task=tasks.get(worst),
        cell=cells.get(worst),
        is_signal_known=is_signal_known,
    )
