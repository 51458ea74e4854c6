"""One batch of shots on one circuit, with the training circuits that ran beside it."""

import hashlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.data.checks import CheckShots
from cdrframework.data.qubit_map import QubitMap
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.observables import on_wires, wires_in_use
from cdrframework.measuring.setting import Setting, readout_setting_for


@attrs.frozen(eq=False, kw_only=True)
class Setup:
    """How a circuit was run. `folded` has its gates at each noise level, with any angles.

    The settings were made for the `paulis`, which `groups` index. An executor of means gives no others.
    `reported_errors` are on the `wires`. Where it is a further `copy`, the `moves` give the qubits that it ran on.
    """

    template: Template
    qubits: QubitMap
    paulis: PauliList
    groups: tuple[tuple[int, ...], ...]
    folded: tuple[Template, ...]
    noise_scales: tuple[float, ...]
    is_twirled: bool
    has_native_rzz: bool = False
    reported_errors: Mapping[Gate, float] = attrs.field(factory=dict)
    copy: int = 0
    moves: Mapping[int, int] = attrs.field(factory=dict)

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        return tuple(Setting(self.paulis[list(group)]) for group in self.groups)

    @cached_property
    def wires(self) -> tuple[int, ...]:
        """Those that have a gate, or were measured."""
        return wires_in_use(self.template.active_qubits, self.paulis)

    @property
    def device_qubits(self) -> tuple[int, ...]:
        """The one that each of the `wires` ran on."""
        return tuple(self.moves.get(wire, wire) for wire in self.wires)

    @cached_property
    def compact_levels(self) -> tuple[Template, ...]:
        """The circuit at each level without idle wires, as plugins see it."""
        return tuple(level.restricted(self.wires).expanded().with_angles(self.template.angles) for level in self.folded)

    @cached_property
    def readout_setting(self) -> Setting:
        """Without idle wires."""
        return readout_setting_for(on_wires(self.paulis, self.wires))

    @cached_property
    def manner(self) -> Hashable:
        """Equal where the same things were measured at the same levels."""
        return self.paulis.x.tobytes(), self.paulis.z.tobytes(), self.groups, self.noise_scales, self.is_twirled


@attrs.frozen(eq=False)
class Training:
    """K training circuits: their `angles` (K, M), the `exact` values of a setup's Paulis (K, T), and their outcomes."""

    angles: FloatArray
    exact: FloatArray
    outcomes: tuple[Outcomes, ...] = ()
    readout: tuple[Measurement, ...] = ()

    def __len__(self) -> int:
        return len(self.angles)

    @classmethod
    def none_for(cls, setup: Setup) -> Self:
        return cls(np.zeros((0, len(setup.template.angles))), np.zeros((0, len(setup.paulis))))

    @classmethod
    def pooled(cls, earlier: Sequence[Self], latest: Sequence[Self]) -> Self:
        """The circuits of all. Readout changes quickly, so only the `latest` show it."""
        if len(parts := [*earlier, *latest]) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.angles for part in parts]),
            np.concatenate([part.exact for part in parts]),
            tuple(outcomes for part in parts for outcomes in part.outcomes),
            tuple(measurement for part in latest for measurement in part.readout),
        )


@attrs.frozen(eq=False, kw_only=True)
class Recording:
    """Outcomes are by level, setting and twirl, with the twirls undone. `outcomes` are those of the circuit itself.

    Attributes:
        stamp: Equal for rounds that ran the very same circuits.
        times: When each twirl of the circuit ran, from 0 to 1. Empty where that is not known.
        twirl_block: How many of them in a row are balanced.
        angle_errors: As in `Experiment`.
        cohort: The same for recordings that ran together to learn one noise. None for a user's own counts.
        part: Within a cohort, the same for those whose training circuits serve each other.
        round: Within a cohort, the order in time.
        is_earlier: Whether it only has training circuits, which an earlier call has paid for.
        shots: All that it cost, but for its checks. The first copy has those of all.
        ordered_shots: Those that were ordered for the circuit itself.
        checks: The circuits that ran beside it to validate the method. They never train.
    """

    setup: Setup
    outcomes: Outcomes
    training: Training
    stamp: str = ""
    times: FloatArray = attrs.field(factory=lambda: np.zeros(0))
    twirl_block: int = 1
    angle_errors: FloatArray | None = None
    cohort: int | None = None
    part: Hashable = None
    round: int = 0
    is_earlier: bool = False
    shots: int = 0
    ordered_shots: int = 0
    checks: tuple[CheckShots, ...] = ()
    warnings: tuple[str, ...] = ()
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)

    def by_setting(self) -> Iterator[tuple[Setting, Sequence[Measurement]]]:
        """The twirls of each circuit, level and setting, and then those that show readout."""
        for outcomes in (self.outcomes, *self.training.outcomes):
            for level in outcomes:
                yield from zip(self.setup.settings, level, strict=True)
        if self.training.readout:
            yield self.setup.readout_setting, self.training.readout

    @cached_property
    def digest(self) -> str:
        """Equal for the same shots, however they were come by."""
        hashed = hashlib.sha256(self.setup.template.digest.encode() + self.setup.template.angles.tobytes())
        for setting, twirls in self.by_setting():
            hashed.update(f"{setting.bases}{[twirl.shots for twirl in twirls]}".encode())
            for twirl in twirls:
                hashed.update(np.asarray(twirl.means if twirl.packed_bits is None else twirl.packed_bits).tobytes())
        return hashed.hexdigest()[:24]
