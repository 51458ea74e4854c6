"""Brings blocks on the same pair together, across what commutes with one of them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import attrs

from cdrframework.circuits.shortening.blocks import Block, Item
from cdrframework.circuits.shortening.cliffords import X, Y, Z, letters_of
from cdrframework.circuits.shortening.steps import Fence

# Along a wire. It bounds the time for a pair whose gates are far apart.
_FARTHEST = 256


@attrs.define(eq=False)
class _Run:
    """Items that stay together, with the letters that they have on each wire."""

    items: list[Item]
    letters: dict[int, set[int]]

    @classmethod
    def of(cls, item: Item) -> Self:
        if isinstance(item, Fence):
            return cls([item], {wire: {X, Y, Z} for wire in item.wires})
        if not isinstance(item, Block):
            return cls([item], {item.wires[0]: {abs(item.axis)}})
        axes = [*(rotation.axis for rotation in item.rotations), *item.coupling.turns]
        by_wire = zip(item.wires, zip((0, 0), *map(letters_of, axes), strict=True), strict=True)
        return cls([item], {wire: set(letters) - {0} for wire, letters in by_wire})

    def passes(self, others: dict[int, list[Self]]) -> bool:
        return all(len(self.letters[wire] | run.letters[wire]) < 2 for wire, runs in others.items() for run in runs)

    def joined_by(self, later: Self) -> None:
        self.items += later.items
        self.letters = {wire: letters | later.letters[wire] for wire, letters in self.letters.items()}


def brought_together(items: Sequence[Item]) -> list[Item] | None:
    """The same circuit in another order, or None if no block can move to another."""
    runs: dict[_Run, None] = {}
    on_wire: dict[int, list[_Run]] = defaultdict(list)
    last_on_pair: dict[tuple[int, ...], _Run] = {}
    for item in items:
        run, earlier = _Run.of(item), last_on_pair.get(item.wires) if isinstance(item, Block) else None
        if earlier and (between := _since(earlier, on_wire)) is not None:
            if run.passes(between):
                earlier.joined_by(run)
                continue
            if earlier.passes(between):
                del runs[earlier]
                for wire, passed in between.items():
                    del on_wire[wire][-len(passed) - 1]
                earlier.joined_by(run)
                run = earlier
        runs[run] = None
        for wire in item.wires:
            on_wire[wire].append(run)
        if isinstance(item, Block):
            last_on_pair[item.wires] = run
    return [item for run in runs for item in run.items] if len(runs) < len(items) else None


def _since(earlier: _Run, on_wire: dict[int, list[_Run]]) -> dict[int, list[_Run]] | None:
    recent = {wire: on_wire[wire][:-_FARTHEST:-1] for wire in earlier.letters}
    if not all(earlier in runs for runs in recent.values()):
        return None
    return {wire: runs[: runs.index(earlier)] for wire, runs in recent.items()}
