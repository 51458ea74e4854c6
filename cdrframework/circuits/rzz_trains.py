"""Circuits that show by how much each pair's rzz turns too far.

In a *train*, one qubit of a pair is on the equator and the other at zero. N gates of the angle k pi / N then turn the
first by k half turns and by N times the excess, of which two rows give the cosine and the sine.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.balancing import balanced_half_turns
from cdrframework.circuits.folding import sx_and_back
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import Twirler

TWIRLS = 8
ROWS = 2 * TWIRLS
# The longest train tells an excess of up to a tenth of a quarter turn from its opposite.
_LENGTHS, _MOST_FOR_A_PAIR = range(20, 11, -1), 3


class Train(NamedTuple):
    qubits: tuple[int, ...]
    length: int
    half_turns: int

    @property
    def angle(self) -> float:
        return math.pi * self.half_turns / self.length

    @classmethod
    def near(cls, qubits: tuple[int, ...], angle: float) -> Self:
        trains = (cls(qubits, n, int(np.clip(round(angle * n / math.pi), 1, n // 2))) for n in _LENGTHS)
        # At a quarter turn the twirls would reverse the excess.
        return min((one for one in trains if 2 * one.half_turns < one.length), key=lambda one: abs(one.angle - angle))


def physical_angles(angles: FloatArray) -> FloatArray:
    """What the device runs for each angle of an rzz."""
    return np.asarray(np.abs(angles - math.pi * np.round(angles / math.pi)))


@attrs.frozen(eq=False)
class Trains:
    """For one template's rotations. Trains of one layer share no qubit, and run at once."""

    template: Template

    @cached_property
    def layers(self) -> list[list[Train]]:
        layers: list[tuple[list[Train], set[int]]] = []
        for train in (one for own in self._by_pair.values() for one in own):
            if (free := next((one for one in layers if one[1].isdisjoint(train.qubits)), None)) is None:
                layers.append(free := ([], set()))
            free[0].append(train)
            free[1].update(train.qubits)
        return [sorted(layer) for layer, _ in layers]

    @cached_property
    def trains(self) -> list[Train]:
        return [train for layer in self.layers for train in layer]

    @cached_property
    def weights(self) -> FloatArray:
        """From the trains' excesses to those of the slots. Their share of the angle is interpolated."""
        weights = np.zeros((len(self.template.angles), len(self.trains)))
        number_of = {train: number for number, train in enumerate(self.trains)}
        for pair, slots in self._slots.items():
            own, angles = self._by_pair[pair], physical_angles(self.template.angles[slots])
            for train, unit in zip(own, np.eye(len(own)), strict=True):
                shares = np.interp(angles, [one.angle for one in own], unit)
                weights[slots, number_of[train]] = shares * angles / train.angle
        return weights

    @cached_property
    def distances(self) -> FloatArray:
        """From each slot's angle to the nearest that a train has."""
        distances = np.zeros(len(self.template.angles))
        for pair, slots in self._slots.items():
            nodes = np.array([[one.angle] for one in self._by_pair[pair]])
            distances[slots] = np.abs(physical_angles(self.template.angles[slots]) - nodes).min(axis=0)
        return distances

    def circuit(self, layer: Sequence[Train], rng: np.random.Generator) -> tuple[Template, FloatArray, BoolArray]:
        """The template that runs, its rows, and by row and qubit whether the outcome is reversed. Cosines are first."""
        gates: list[Gate] = []
        angles: list[float] = []
        for step in range(max(train.length for train in layer) + 1):
            for train in layer:
                first, second = train.qubits
                gates += [Gate("sx", (first,))] * (step == 0)
                if step < train.length:
                    gates += [*sx_and_back(first), *sx_and_back(second), Gate("rzz", train.qubits, slot=len(angles))]
                    angles.append(train.angle)
                elif step == train.length:
                    gates += [Gate("rz", (first,), slot=len(angles)), Gate("sx", (first,))]
                    angles.append(math.pi * (1 - train.half_turns))
        plain = Template(self.template.num_qubits, gates, angles)
        rows, twirler = np.tile(plain.angles, (ROWS, 1)), Twirler.of(plain)
        rows[TWIRLS:, np.setdiff1d(np.arange(len(angles)), plain.rzz_slots)] -= math.pi / 2
        half_turns = twirler.steered(
            rows, balanced_half_turns(self._code(twirler.template, layer, rng), TWIRLS, 2, rng)
        )
        return twirler.template, twirler.twirl(rows, half_turns), twirler.frames(half_turns)[0]

    def _code(self, running: Template, layer: Sequence[Train], rng: np.random.Generator) -> np.ndarray:
        """Half of the twirls flip a pair throughout, and other halves its neighbours. So only its own ZZ adds up."""
        neighbours = defaultdict(set)
        for first, second in {gate.qubits for gate in self.template.gates if gate.is_entangling}:
            neighbours[first].add(second)
            neighbours[second].add(first)
        masks: dict[int, int] = {}
        for train in layer:
            taken = [masks.get(other) for qubit in train.qubits for other in neighbours[qubit]]
            masks |= dict.fromkeys(train.qubits, min(range(1, TWIRLS), key=taken.count))
        code, slots = np.zeros(len(running.angles), np.int64), defaultdict(list)
        for gate in running.gates:
            if gate.name == "rz":
                slots[gate.qubits[0]].append(gate.slot)
            elif gate.name == "rzz":
                code[[slots[qubit][-1] for qubit in gate.qubits]] = rng.integers(TWIRLS, size=2)
        for first, _ in (train.qubits for train in layer):
            # The Z before the last sx flips the readout, which has to be balanced too.
            code[slots[first][-2]] = np.bitwise_xor.reduce(code[slots[first]]) ^ masks[first]
            code[slots[first][0]] = masks[first]
        return code

    @cached_property
    def _slots(self) -> dict[tuple[int, ...], list[int]]:
        """By pair, in the direction of its first gate. Twirls take care of Clifford angles."""
        slots: dict[tuple[int, ...], list[int]] = {}
        is_fixed = is_clifford(self.template.angles)
        for gate in self.template.gates:
            if gate.name == "rzz" and not is_fixed[gate.slot]:
                slots.setdefault(gate.qubits[::-1] if gate.qubits[::-1] in slots else gate.qubits, []).append(gate.slot)
        return slots

    @cached_property
    def _by_pair(self) -> dict[tuple[int, ...], list[Train]]:
        """By rising angle: the smallest, the median and the largest of the pair, as far as they differ."""
        trains = {}
        for pair, slots in self._slots.items():
            angles = np.unique(physical_angles(self.template.angles[slots]).round(6))
            chosen = angles[np.linspace(0, len(angles) - 1, min(len(angles), _MOST_FOR_A_PAIR)).round().astype(int)]
            own = [Train.near(pair, chosen[-1])]
            for train in (Train.near(pair, angle) for angle in chosen[:-1]):
                own += [train] * all(abs(train.angle - other.angle) > 0.1 for other in own)
            trains[pair] = sorted(own, key=lambda train: train.angle)
        return trains
