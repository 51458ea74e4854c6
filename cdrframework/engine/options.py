"""The numeric keywords of `Mitigator`, checked."""

import math
from itertools import pairwise
from typing import Any

import attrs

from cdrframework.errors import CDRError
from cdrframework.validators import number, whole_number

DEFAULT_SHOTS = 100_000
DEFAULT_CLASSICAL_SECONDS = 5.0
_MOST_SHOTS = 10**13


def _count(value: Any) -> Any:
    """Lets 1e5 stand for 100000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def checked_scales(scales: Any) -> tuple[float, ...]:
    try:
        values = tuple(float(scale) for scale in scales)
    except (TypeError, ValueError):
        values = ()
    rises = all(low < high < math.inf for low, high in pairwise(values))
    if not values or values[0] != 1 or not rises or values[-1] > 99:
        raise CDRError(f"noise_scales must rise from 1 to at most 99, as in (1, 3), not {scales!r}.")
    return values


@attrs.frozen(kw_only=True)
class Options:
    shots: int | None = attrs.field(default=None, converter=_count, validator=whole_number(1, optional=True))
    shots_per_circuit: int | None = attrs.field(
        default=None, converter=_count, validator=whole_number(1, optional=True)
    )
    noise_scales: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(checked_scales)
    )
    twirls: int | None = attrs.field(default=None, validator=whole_number(0, optional=True))
    classical_seconds: float = attrs.field(default=DEFAULT_CLASSICAL_SECONDS, validator=number(positive=True))
    seed: int | None = attrs.field(default=None, validator=whole_number(0, optional=True))

    def __attrs_post_init__(self) -> None:
        if self.shots is not None and self.shots_per_circuit is not None:
            raise CDRError("Give shots or shots_per_circuit, not both.")
        if max(self.shots or 0, self.shots_per_circuit or 0) > _MOST_SHOTS:
            raise CDRError(f"More than {_MOST_SHOTS:.0e} shots would take years. Give fewer.")

    def to_dict(self) -> dict[str, Any]:
        """JSON data that are equal for options that mean the same."""
        counts = {name: getattr(self, name) for name in ("shots", "shots_per_circuit", "twirls", "seed")}
        if self.shots_per_circuit is None:
            counts["shots"] = self.shots or DEFAULT_SHOTS
        return {name: None if count is None else int(count) for name, count in counts.items()} | {
            "noise_scales": self.noise_scales and list(self.noise_scales),
            "classical_seconds": float(self.classical_seconds),
        }
