"""Where the noise of a device's own rzz acts, and how much of it there is at each angle.

At u quarter turns a pair has the rates "pair" + u "turn" if u is 0 or 1, and "pair" + u "partial" in between. Half of
them act before the rotation, and half after it. Clifford rows show "partial" only in their folds.
"""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, Template, is_clifford
from cdrplugins.kernels.propagation.circuit.operations import FIRST, SECOND, SLOT
from cdrplugins.kernels.propagation.circuit.program import Program

GROWING_KINDS = ("turn", "partial")
_LETTERS, _ZZ = np.arange(16), 10


@attrs.frozen(eq=False)
class RzzNoise:
    """Entry i counts a letter at a site, in a `part` of one of the `slots`: before it, after it, or turned by it."""

    slots: IntArray
    of_slot: IntArray
    part: IntArray
    kind: IntArray
    columns: IntArray
    starts: IntArray
    size: int

    @classmethod
    def of(
        cls, template: Template, gates: Program, sites: IntArray, first_columns: Mapping[Any, Any], size: int
    ) -> Self:
        """`sites` renumbers those of `gates`. `first_columns` are those of each pair's exponents, by kind."""
        slots, operations = np.array(template.rzz_slots), gates.operations
        at = np.flatnonzero(np.isin(operations[:, SLOT], slots))
        inside, after = ((gates.letters[at + side, np.newaxis] >> 4 * _LETTERS) & 15 for side in (-1, 1))
        before, turned = inside ^ (inside & 1) << 2 ^ (inside & 8) >> 2, after ^ _ZZ * ((after ^ after >> 2) & 1)
        letters = np.array([before, after, turned])
        part, of_slot, letter, kind = np.nonzero(np.repeat(letters[..., np.newaxis], 3, axis=-1))
        firsts = np.array([first_columns[tuple(pair)] for pair in operations[at + 1][:, [FIRST, SECOND]].tolist()])
        codes = 16 * sites[gates.sites[at[of_slot] + np.where(part, 1, -1)]] + letter
        order, columns = np.argsort(codes, kind="stable"), firsts[of_slot, kind] + letters[part, of_slot, letter] - 1
        starts = np.searchsorted(codes[order], np.arange(16 * len(sites) + 1))
        return cls(slots, of_slot[order], part[order], kind[order], columns[order], starts, size)

    def counts(self, row: FloatArray, target: FloatArray, folds: FloatArray) -> Any:
        """A sparse matrix from codes to counts, for a row whose rzz are each followed by `folds` of the target's."""
        from scipy import sparse

        own, folded = row[self.slots], target[self.slots]
        # Half of a fold's noise acts while the target's angle is undone. For the target, that is before the rotation.
        is_undone = np.abs(own - folded) < 1e-9
        undone = np.where(is_undone, [[1], [0], [0]], [0 * folded, np.cos(folded) ** 2, np.sin(folded) ** 2])
        amounts = np.multiply.outer([0.5, 0.5, 0], _shares(own))
        amounts += (folds * (undone + np.array([[0], [1], [0]])))[..., np.newaxis] * _shares(folded)
        entries = amounts[self.part, self.of_slot, self.kind]
        return sparse.csr_array((entries, self.columns, self.starts), shape=(len(self.starts) - 1, self.size))


def folds_of(template: Template) -> FloatArray:
    """How many pairs of copies follow each rzz."""
    slots, copies = set(template.rzz_slots), []
    for gate in template.gates if slots else ():
        if gate.slot in slots:
            copies.append(-1)
        elif gate.unit == "rzz":
            copies[-1] += 1
    return np.asarray(np.array(copies) / 2)


def _shares(angles: FloatArray) -> FloatArray:
    """By angle and kind."""
    turns, is_whole = np.abs(angles / (np.pi / 2) - 2 * np.round(angles / np.pi)), is_clifford(angles)
    return np.column_stack([np.ones(len(angles)), turns * is_whole, turns * ~is_whole])
