"""Turns a rehearsal's result into a forecast."""

import math
from collections.abc import Mapping

from cdrframework.engine.infer.stage import Inferred
from cdrframework.results.forecast import Forecast

MOST_REHEARSED_SHOTS = 10**6


def forecast_from(rehearsal: Inferred, shots: int, tasks: Mapping[int, tuple[int, int]]) -> Forecast | None:
    """For the observable with the largest error, and a bill of `shots`. Only the twin says enough for one.

    `tasks` tell which of a problem's each observable is.
    """
    observables = rehearsal.measured.design.terms.coefficients
    worst = max(range(len(observables)), key=lambda number: rehearsal.half_width(observables[number]))
    result, parts = rehearsal.results[worst], rehearsal.error_parts(observables[worst])
    if not {"damping", "classical_value", "classical_converged"} <= result.diagnostics.keys():
        return None
    error = math.sqrt((parts.total - parts.lasting) * result.shots / shots + parts.lasting)
    damping, has_converged = result.diagnostics["damping"], result.diagnostics["classical_converged"]
    raw_error = abs(result.noisy - (result.diagnostics["classical_value"] if has_converged else result.value))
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
    )
