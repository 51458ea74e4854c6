"""The user's Sampler options, checked, and adjusted for one job."""

import math
from typing import Any

from cdrframework import CDRError
from cdrplugins.executors.devices.device import Device

_RANDOMISATIONS = 32


def checked_options(options: Any) -> Any:
    from qiskit_ibm_runtime.options_models import SamplerOptions

    try:
        checked = options if isinstance(options, SamplerOptions) else SamplerOptions(**(options or {}))
    except (TypeError, ValueError) as error:
        raise CDRError(f"These are not valid Sampler options: {error}") from None
    if checked.execution.meas_type != "classified":
        raise CDRError("CDR needs bits from the Sampler. Leave execution.meas_type at 'classified'.")
    return checked.model_copy(deep=True)


def most_seconds(options: Any) -> float:
    """The runtime still sends the environment's limit where the Sampler has none."""
    return float(options.max_execution_time or options.environment.max_execution_time or math.inf)


def check_rep_delay(options: Any, device: Device) -> None:
    delay, (shortest, longest) = options.execution.rep_delay, device.rep_delay_range
    # The range is stated in microseconds, and has been rounded on its way to seconds.
    if delay is not None and not shortest * (1 - 1e-9) <= delay <= longest * (1 + 1e-9):
        raise CDRError(
            f"{device.name} takes a rep_delay from {shortest:g} to {longest:g} seconds, not {delay:g}. "
            "Choose one in that range, or leave it out."
        )


def is_twirling(options: Any) -> bool:
    return bool(options.twirling.enable_gates or options.twirling.enable_measure)


def most_randomisations(options: Any) -> int:
    """How many circuits the Sampler's own twirling makes of a row, unless the user fixed the shots of each."""
    count = options.twirling.num_randomizations if is_twirling(options) else 1
    return _RANDOMISATIONS if count == "auto" else int(count)


def job_options(options: Any, tag: str, shots: int) -> tuple[Any, int]:
    """The options with the job's tag, and the shots to ask for. The runtime's twirling would round them up."""
    own = options.model_copy(deep=True)
    own.environment.job_tags = [*own.environment.job_tags, tag]
    twirling = own.twirling
    if not is_twirling(own):
        return own, shots
    count, each = twirling.num_randomizations, twirling.shots_per_randomization
    if count == "auto":
        count = min(_RANDOMISATIONS, -(-shots // 64)) if each == "auto" else shots // each
    if each == "auto":
        each = shots // count
    if not 0 < count * each <= shots:
        raise CDRError(
            f"The Sampler's twirling options need more than the {shots} shots that a circuit has in this budget. "
            "Leave num_randomizations and shots_per_randomization at 'auto'."
        )
    twirling.num_randomizations, twirling.shots_per_randomization = count, each
    return own, count * each
