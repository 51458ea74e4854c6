"""When a template's gates run: its duration, the waits between them, and the pulses that decouple those.

Templates are scheduled on their way out, after twirling and folding. So a folded circuit waits as much longer
as it does on a device, and the pulses, whose product is the identity, never reach a simulator of exact values.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import attrs

from cdrframework import CDRError, Gate, Template
from cdrplugins.executors.devices.dialect import Dialect

# The axis of each half turn, by the runtime's names.
SEQUENCES = {"XX": (0.0, 0.0), "XpXm": (0.0, math.pi), "XY4": (0.0, math.pi / 2, math.pi, -math.pi / 2)}
# In a wait that the pulses would fill by more than this share, they add more error than they take away.
_MOST_FILLING = 0.25
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@attrs.frozen(eq=False, slots=False)
class Timing:
    dialect: Dialect
    _known: dict[tuple[str, tuple[int, ...]], float] = attrs.field(factory=dict, init=False)

    @cached_property
    def can_schedule(self) -> bool:
        target = self.dialect.target
        lengths = (getattr(one, "duration", None) for one in target[self.dialect.pulses[1]].values())
        return bool(target.dt) and "delay" in target and not self.dialect.other_entangler and any(lengths)

    def require_schedule(self, device: str) -> None:
        if not self.can_schedule:
            raise CDRError(
                f"{device} gives no clock, gate durations or delay instruction, so circuits cannot be scheduled "
                "for it. Leave out idle_noise and decoupling."
            )

    def seconds(self, gate: Gate) -> float:
        """Zero where the device does not say."""
        if gate.name == "delay":
            return gate.value * ((self.dialect.target.dt or 0.0) if gate.unit == "dt" else _UNITS[gate.unit])
        if gate.name in ("rz", "barrier"):
            return 0.0
        if (place := (gate.name, gate.qubits)) not in self._known:
            self._known[place] = getattr(self.dialect.calibration(*place), "duration", None) or 0.0
        return self._known[place]

    def duration(self, gates: Iterable[Gate]) -> float:
        """The seconds from the first gate to the end of the last."""
        ends: dict[int, float] = defaultdict(float)
        for gate in gates:
            end = max(ends[qubit] for qubit in gate.qubits) + self.seconds(gate)
            ends.update(dict.fromkeys(gate.qubits, end))
        return max(ends.values(), default=0.0)

    def aligned(self, template: Template) -> Template:
        """With each delay a whole number of the steps at which the device can start a pulse."""
        if not self.dialect.target.dt or all(gate.name != "delay" for gate in template.gates):
            return template
        gates = [_delay(gate.qubits[0], self._ticks(gate)) if gate.name == "delay" else gate for gate in template.gates]
        return attrs.evolve(template, gates=gates)

    def scheduled(self, template: Template, sequence: str | None) -> Template:
        """Every gate as late as it can be, and every wait after a qubit's first pulse as a delay or a sequence."""
        to_end: dict[int, int] = defaultdict(int)
        waits_after = []
        for gate in reversed(template.gates):
            end = max(to_end[qubit] for qubit in gate.qubits)
            waits_after.append([end - to_end[qubit] for qubit in gate.qubits])
            to_end.update(dict.fromkeys(gate.qubits, end + self._ticks(gate)))
        gates: list[Gate] = []
        # A qubit is not in here while it is still in |0>, where waiting does it no harm.
        waited: dict[int, int] = {}
        for gate, waits in zip(template.gates, reversed(waits_after), strict=True):
            is_idle = gate.name in ("delay", "id")
            if not is_idle and gate.name != "rz":
                for qubit in gate.qubits:
                    if qubit in waited or gate.name != "barrier":
                        gates += self._filled(qubit, waited.get(qubit, 0), sequence)
                        waited[qubit] = 0
            if not is_idle:
                gates.append(gate)
            for qubit, wait in zip(gate.qubits, waits, strict=True):
                if qubit in waited:
                    waited[qubit] += wait + is_idle * self._ticks(gate)
        for qubit, ticks in waited.items():
            gates += self._filled(qubit, ticks, sequence)
        return attrs.evolve(template, gates=gates)

    def _filled(self, qubit: int, ticks: int, sequence: str | None) -> Iterator[Gate]:
        axes, pulse = SEQUENCES[sequence] if sequence else (), Gate("x", (qubit,))
        busy = len(axes) * self._ticks(pulse)
        if not 0 < busy <= _MOST_FILLING * ticks:
            yield from [_delay(qubit, ticks)] if ticks else []
            return
        edge, spare = divmod((ticks - busy) // self._step, 2 * len(axes))
        steps = [edge, *[2 * edge] * (len(axes) - 1), edge]
        # The echo needs as much time flipped as unflipped.
        steps[1] += spare // 2
        steps[-1] += spare - spare // 2
        for count, axis in zip(steps, axes, strict=False):
            yield _delay(qubit, count * self._step)
            yield from [Gate("rz", (qubit,), -axis), pulse, Gate("rz", (qubit,), axis)] if axis else [pulse]
        yield _delay(qubit, steps[-1] * self._step)

    def _ticks(self, gate: Gate) -> int:
        return math.ceil(round(self.seconds(gate) / self._dt) / self._step) * self._step

    @cached_property
    def _dt(self) -> float:
        return float(self.dialect.target.dt)

    @cached_property
    def _step(self) -> int:
        return math.lcm(self.dialect.target.pulse_alignment, self.dialect.target.acquire_alignment)


def default_sequence(template: Template) -> str | None:
    """A circuit with delays of its own has been timed by its author, and gets no pulses unasked."""
    return None if any(gate.name == "delay" for gate in template.gates) else "XX"


def _delay(qubit: int, ticks: int) -> Gate:
    return Gate("delay", (qubit,), float(ticks), unit="dt")
