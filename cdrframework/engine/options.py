"""The numeric keywords of `Mitigator`, checked."""

from numbers import Real
from typing import Any

import attrs

from cdrframework.circuits.folding import checked_scales
from cdrframework.errors import CDRError
from cdrframework.validators import number, true_or_false, whole_number

DEFAULT_SHOTS = 100_000
DEFAULT_CAP = 10**7
DEFAULT_CLASSICAL_SECONDS = 5.0
MOST_SHOTS = 10**13
_USUAL_CHECKS_SHARE, _MOST_CHECKS_SHARE = 1 / 6, 0.5


def _count(value: Any) -> Any:
    """Lets 1e5 stand for 100000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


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
    precision: float | None = attrs.field(default=None, validator=number(positive=True, optional=True))
    top_up: bool = attrs.field(default=False, validator=true_or_false())
    native_rzz: bool | None = attrs.field(default=None, validator=attrs.validators.optional(true_or_false()))
    validate: bool | float = False
    shorten: bool = attrs.field(default=True, validator=true_or_false())
    copies: int | None = attrs.field(default=None, validator=whole_number(1, optional=True))

    @property
    def bill(self) -> int:
        """The most shots for one point."""
        return int(self.shots or (DEFAULT_CAP if self.precision else DEFAULT_SHOTS))

    @property
    def checks_share(self) -> float:
        """The share of the bill that validation may take."""
        return _USUAL_CHECKS_SHARE if self.validate is True else float(self.validate)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.validate, bool) and not (
            isinstance(self.validate, Real) and 0 < self.validate <= _MOST_CHECKS_SHARE
        ):
            raise CDRError(
                f"validate must be True, False, or the checks' share of the bill, up to {_MOST_CHECKS_SHARE}, "
                f"not {self.validate!r}."
            )
        if self.shots_per_circuit is not None and (self.precision or self.top_up):
            raise CDRError("precision and top_up divide a whole bill. Give shots in place of shots_per_circuit.")
        if self.shots is not None and self.shots_per_circuit is not None:
            raise CDRError("Give shots or shots_per_circuit, not both.")
        if max(self.shots or 0, self.shots_per_circuit or 0) > MOST_SHOTS:
            raise CDRError(f"More than {MOST_SHOTS:.0e} shots would take years. Give fewer.")
