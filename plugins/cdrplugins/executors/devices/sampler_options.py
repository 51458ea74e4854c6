"""The user's Sampler options, checked, and adjusted for one job."""

from typing import Any

from cdrframework import CDRError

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
