"""Gathers what acts on one pair of wires into a block. No rotation is ever cancelled."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import attrs
from qiskit.circuit import Barrier

from cdrframework.circuits.shortening.cliffords import (
    NO_COUPLING,
    ON_BOTH,
    Coupling,
    after,
    anticommute,
    composed,
    coupling_of,
    image,
    of_turns,
    signed_like,
)
from cdrframework.circuits.shortening.steps import Fence, Frames, Rotation, Step


@attrs.define(eq=False)
class Block:
    """Its `rotations`, and then its `coupling`."""

    wires: tuple[int, ...]
    rotations: list[Rotation] = attrs.Factory(list)
    coupling: Coupling = NO_COUPLING

    def steps(self) -> list[Rotation]:
        turns = [Rotation(self.wires, axis) for axis in self.coupling.turns]
        return [*(rotation.narrowed() for rotation in self.rotations), *turns]

    def partner_of(self, axis: int) -> int | None:
        """The place of a rotation about this axis, which commutes with all that follow it."""
        for place in reversed(range(len(self.rotations))):
            if abs(other := self.rotations[place].axis) == abs(axis):
                return place
            if anticommute(other, axis):
                break
        return None


Item: TypeAlias = Step | Block
# Whether the second rotation undoes the first, in a circuit that is an echo.
Undoes: TypeAlias = Callable[[Rotation, Rotation], bool]


def steps_in(items: Iterable[Item]) -> Iterator[Step]:
    for item in items:
        yield from item.steps() if isinstance(item, Block) else (item,)


class Gatherer:
    """Clifford gates on one wire move to the next fence, or to the end. An echo gets a barrier where it turns."""

    def __init__(self, undoes: Undoes) -> None:
        self._undoes, self._frames = undoes, Frames()
        self._items: list[Item | None] = []
        self._places: dict[int, list[int]] = defaultdict(list)
        self._pairs: set[tuple[int, ...]] = set()

    def gathered(self, steps: Iterable[Step]) -> list[Item]:
        for step in steps:
            if isinstance(step, Fence):
                self._add_fence(step)
            elif len(step.wires) == 2:
                # A pair keeps the order of its first gate, so that its noise is learnt for one direction.
                self._add_on_pair(step.turned_round() if step.wires[::-1] in self._pairs else step)
            elif step.slots:
                self._add_on_wire(step)
            else:
                self._frames.append(step)
        self._settle(sorted(self._frames.pending))
        return [item for item in self._items if item is not None]

    def _add_on_wire(self, step: Rotation) -> None:
        places, rotation = self._places[step.wires[0]], self._frames.before(step)
        last = self._items[places[-1]] if places else None
        if isinstance(last, Rotation) and self._undoes(last, rotation):
            self._add_fence(Fence(step.wires, Barrier(1)))
            rotation = step
        self._push(rotation)

    def _add_on_pair(self, step: Rotation) -> None:
        self._pairs.add(step.wires)
        block, axis = self._block_on(step.wires), self._frames.axis_of(step)
        if not step.slots:
            whole = composed(block.coupling.clifford, of_turns((axis,), 2))
            block.coupling = coupling_of(whole)
            self._frames.prepend(block.wires, after(block.coupling.clifford, whole))
        elif self._join(block, axis, step.slots):
            block.rotations.pop()
            self._add_fence(Fence(step.wires, Barrier(2)))
            self._join(self._block_on(step.wires), step.axis, step.slots)
            return
        if not block.coupling.turns and not any(abs(rotation.axis) in ON_BOTH for rotation in block.rotations):
            # Its entanglers have cancelled, so those before it may meet the next.
            for wire in block.wires:
                self._items[self._places[wire].pop()] = None
            for rotation in block.steps():
                self._push(rotation)

    def _block_on(self, wires: tuple[int, ...]) -> Block:
        """The last block, with the rotations that have come since, if it is last on both wires. Or else a new one."""
        first, second = (self._last_obstacle(wire) for wire in wires)
        if first is None or first != second or not isinstance(block := self._items[first], Block):
            self._push(block := Block(wires))
            return block
        for wire, digit in zip(wires, (4, 1), strict=True):
            since = []
            while self._places[wire][-1] != first:
                since.append(self._places[wire].pop())
            for place in reversed(since):
                if isinstance(rotation := self._items[place], Rotation):
                    self._join(block, digit * rotation.axis, rotation.slots)
                self._items[place] = None
        return block

    def _last_obstacle(self, wire: int) -> int | None:
        places = reversed(self._places[wire])
        return next((place for place in places if not isinstance(self._items[place], Rotation)), None)

    def _join(self, block: Block, axis: int, slots: tuple[int, ...]) -> bool:
        """Adds a rotation at the block's end. True if it undoes one, and has therefore been kept apart."""
        rotation = Rotation(block.wires, image(block.coupling.clifford, axis), slots)
        place = block.partner_of(rotation.axis)
        if place is None or self._undoes(partner := block.rotations[place], rotation):
            block.rotations.append(rotation)
            return place is not None
        added = (signed_like(partner.axis * rotation.axis, slot) for slot in slots)
        block.rotations[place] = partner._replace(slots=(*partner.slots, *added))
        return False

    def _add_fence(self, fence: Fence) -> None:
        self._settle(fence.wires)
        self._push(fence)

    def _settle(self, wires: Iterable[int]) -> None:
        for turn in self._frames.settled(wires):
            self._push(turn)

    def _push(self, item: Item) -> None:
        for wire in item.wires:
            self._places[wire].append(len(self._items))
        self._items.append(item)
