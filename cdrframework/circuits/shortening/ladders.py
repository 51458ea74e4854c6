"""Reads a circuit as steps. Ladders of cx around commuting rotations, as in an excitation, come to share one ladder."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import attrs
from qiskit import QuantumCircuit

from cdrframework.circuits.lowering import lowered_instructions
from cdrframework.circuits.shortening.cliffords import X, Y, Z, image, letters_of, of_turns, signed_like
from cdrframework.circuits.shortening.steps import CX_TURNS, Fence, Frames, Rotation, Step


class _Ladder(NamedTuple):
    """A rotation about Z on all its wires. The `rungs` are the cx on either side, from the middle outward."""

    rungs: tuple[tuple[int, ...], ...]
    slots: tuple[int, ...]

    @property
    def wires(self) -> tuple[int, ...]:
        return self.rungs[0][1], *(control for control, _ in self.rungs)

    def steps(self) -> list[Rotation]:
        outward = [_cx(rung) for rung in self.rungs[1:]]
        middle = [Rotation(self.rungs[0], 4 * Z + Z, self.slots)]
        return [step for steps in (*outward[::-1], middle, *outward) for step in steps]


@attrs.define(eq=False)
class _String:
    """A rotation about a Pauli on many wires. `alone` are its steps if it shares nothing."""

    letters: dict[int, int]
    sign: int
    slots: tuple[int, ...]
    alone: list[Rotation]

    def pass_by(self, turn: Rotation) -> None:
        """It now comes after the turn."""
        first, second = turn.wires
        pauli = image(of_turns((-turn.axis,), 2), 4 * self.letters[first] + self.letters[second])
        self.letters[first], self.letters[second] = letters_of(pauli)
        self.sign = signed_like(pauli, self.sign)

    def fits(self, others: Sequence["_String"]) -> bool:
        """Whether it commutes with them, on the same wires, and none of those has three letters."""
        if self.letters.keys() != others[0].letters.keys():
            return False
        on_wires = ({letter, *(other.letters[wire] for other in others)} for wire, letter in self.letters.items())
        differences = sum(letter != others[0].letters[wire] for wire, letter in self.letters.items())
        return differences % 2 == 0 and max(map(len, on_wires)) < 3


def steps_of(flat: QuantumCircuit, *, shares_ladders: bool) -> tuple[list[Step], list[Any], int]:
    """With the angle of each slot, and the number of cx in the circuit as it is written."""
    read: list[Step | _Ladder] = []
    angles: list[Any] = []
    pairs: Counter[tuple[int, ...]] = Counter()
    for instruction, (parts, wires) in zip(flat.data, lowered_instructions(flat), strict=True):
        if not parts and instruction.name in ("barrier", "delay"):
            read.append(Fence(tuple(wires), instruction.operation))
        for name, places, turns, angle in parts:
            on = tuple([wires[place] for place in places])
            if name == "cx":
                pairs[on] += 1
                _add_cx(read, on)
            elif name != "rz":
                read += [Rotation(on, X)] * (1 + (name == "x"))
            elif turns is not None:
                read += [Rotation(on, Z)] * turns
            else:
                angles.append(angle)
                read.append(Rotation(on, Z, (len(angles),)))
    steps = [
        step.turned_round()
        if isinstance(step, Rotation) and step.wires not in pairs and step.wires[::-1] in pairs
        else step
        for step in _without_ladders(read, shares_ladders)
    ]
    return steps, angles, pairs.total()


def _cx(wires: tuple[int, ...]) -> list[Rotation]:
    return [Rotation(wires, axis).narrowed() for axis in CX_TURNS]


def _add_cx(read: list[Step | _Ladder], wires: tuple[int, ...]) -> None:
    (control, target), turns = wires, _cx(wires)
    is_around = read[-4:-1] == turns and target in read[-1].wires and control not in read[-1].wires
    if is_around and not isinstance(last := read[-1], Fence) and last.slots:
        read[-4:] = [_Ladder((*(last.rungs if isinstance(last, _Ladder) else ()), wires), last.slots)]
    else:
        read += turns


def _without_ladders(read: Sequence[Step | _Ladder], shares_ladders: bool) -> Iterator[Step]:
    frames, group = Frames(), list[_String]()
    for step in read:
        if isinstance(step, Rotation) and not step.slots and len(step.wires) == 1:
            frames.append(step)
            continue
        string = _string_of(step, frames) if isinstance(step, _Ladder) and step.rungs[1:] else None
        if group and not (shares_ladders and string and string.fits(group)):
            yield from _shared(group)
            group = []
        if string:
            group.append(string)
        elif isinstance(step, Fence):
            yield from frames.settled(step.wires)
            yield step
        else:
            yield frames.before(step.steps()[0] if isinstance(step, _Ladder) else step)
    yield from (*_shared(group), *frames.settled(sorted(frames.pending)))


def _string_of(ladder: _Ladder, frames: Frames) -> _String:
    letters = {wire: frames.pending[wire][Z] for wire in ladder.wires}
    sign = (-1) ** sum(letter < 0 for letter in letters.values())
    alone = list(map(frames.before, ladder.steps()))
    return _String({wire: abs(letter) for wire, letter in letters.items()}, sign, ladder.slots, alone)


def _shared(strings: Sequence[_String]) -> list[Rotation]:
    """One ladder takes them all to one letter on a last wire, times a letter or none on those where they differ."""
    wires = list(strings[0].letters) if strings else []
    if not (differing := [wire for wire in wires if len({string.letters[wire] for string in strings}) > 1]):
        return [step for string in strings for step in string.alone]
    last = wires.index(differing[-1])
    alike = [pair for pair in (*pairwise(wires[: last + 1]), *pairwise(wires[last:][::-1])) if pair[0] not in differing]
    ladder = []
    for wire, onto in (*alike, *pairwise(differing)):
        ladder.append(Rotation((wire, onto), 4 * strings[0].letters[wire] + _spare_letter(onto, strings)))
        for string in strings:
            string.pass_by(ladder[-1])
    return [*ladder, *_tour(list(strings), differing), *(turn._replace(axis=-turn.axis) for turn in ladder[::-1])]


def _tour(waiting: list[_String], differing: Sequence[int]) -> Iterator[Rotation]:
    """To the nearest string, again and again. One turn switches a wire's letter on or off in all of them."""
    *others, last = differing
    spare, switched = _spare_letter(last, waiting), dict[int, Rotation]()
    while waiting:
        nearest = min(waiting, key=lambda string: sum(map(bool, string.letters.values())))
        for wire in (wire for wire in others if nearest.letters[wire]):
            if earlier := switched.pop(wire, None):
                turn = earlier._replace(axis=-earlier.axis)
            else:
                turn = switched[wire] = Rotation((wire, last), 4 * nearest.letters[wire] + spare)
            yield turn
            for string in waiting:
                string.pass_by(turn)
        yield Rotation((last,), nearest.sign * nearest.letters[last], nearest.slots)
        waiting.remove(nearest)
    yield from (turn._replace(axis=-turn.axis) for turn in switched.values())


def _spare_letter(wire: int, strings: Sequence[_String]) -> int:
    """It anticommutes with the letter of each."""
    return min({X, Y, Z} - {string.letters[wire] for string in strings})
