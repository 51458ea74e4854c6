"""The circuit that shows readout by itself: each measured qubit in 0 or 1, with no other gates than two sx."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import attrs
import numpy as np

from cdrframework.arrays import BoolArray
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.design import Design
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.engine.measure.known_answers import READOUT, Answer
from cdrframework.engine.measure.untwirling import signs_of, untwirled, without_offsets
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting, readout_setting_for

# Their rotations are all words with four ones in seven bits. Those of the first differ from each other in four.
_WORDS = np.array([0b0010111, 0b0011101, 0b0011011, 0b0101011, 0b0001111])


@attrs.frozen(eq=False)
class ReadoutSweep:
    name: str
    design: Design
    twirls: int
    shots: int

    @cached_property
    def setting(self) -> Setting:
        return readout_setting_for(self.design.paulis)

    def keys(self) -> list[str]:
        return [f"{self.name}/readout/{twirl}" for twirl in range(self.twirls)]

    def settings(self) -> dict[str, Setting]:
        return dict.fromkeys(self.keys(), self.setting) if self.twirls else {}

    def timed_requests(self, entropy: int) -> Iterator[tuple[float, Request]]:
        if not self.twirls:
            return
        gates = [
            gate
            for slot, qubit in enumerate(self.setting.qubits)
            for gate in (Gate("sx", (qubit,)), Gate("rz", (qubit,), slot=slot), Gate("sx", (qubit,)))
        ]
        template = Template(self.design.template.num_qubits, gates, np.full(len(self.setting.qubits), math.pi))
        for twirl, key in enumerate(self.keys()):
            angles, seed = np.where(self._ones(twirl), 0.0, math.pi), request_seed(entropy, key)
            request = Request(
                key=key, template=template, angles=angles, setting=self.setting, shots=self.shots, seed=seed
            )
            yield self._time(twirl), request

    def read(self, measurements: Mapping[str, Measurement]) -> tuple[Measurement, ...]:
        """As if every qubit had been in 0."""
        if not self.twirls:
            return ()
        flips, twirls = (
            np.array([self._ones(twirl) for twirl in range(self.twirls)]),
            [measurements[key] for key in self.keys()],
        )
        levelled = without_offsets(twirls, self.setting, flips, [0] * self.twirls)
        return tuple(untwirled(twirl, self.setting, of_twirl) for twirl, of_twirl in zip(levelled, flips, strict=True))

    def answers(self, measurements: Mapping[str, Measurement]) -> Iterator[Answer]:
        for twirl, key in enumerate(self.keys()):
            if key in measurements:
                known = signs_of(self.setting, (flips := self._ones(twirl))[np.newaxis])[0]
                yield Answer(self.setting, measurements[key], known, flips, (self.name, READOUT), 0, READOUT)

    def _time(self, twirl: int) -> float:
        return (twirl + 0.5) / self.twirls

    def _ones(self, twirl: int) -> BoolArray:
        """In four twirls each qubit is twice in 1, and two neighbours are in each of their four states."""
        masks = 1 + np.arange(len(self.setting.qubits)) % 3
        return np.asarray(np.bitwise_count(masks & twirl) % 2 != twirl // 4 % 2)


class Patterns(ReadoutSweep):
    """The same circuit for a run that fits no readout. It only checks the executor, so it runs at the start."""

    def _time(self, twirl: int) -> float:
        return 0.0

    def _ones(self, twirl: int) -> BoolArray:
        """Each qubit is in 1 in four of the eight. No two among 35 in a row are alike, or opposite, in all of them."""
        word, shift = np.divmod(bits := np.arange(len(self.setting.qubits)), 7)
        return np.asarray((_WORDS[word % len(_WORDS)] >> (twirl + shift) % 7 & (twirl < 7)) != bits % 2)
