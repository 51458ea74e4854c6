"""Calls the propagation kernels in arrays that each thread keeps from one call to the next."""

import threading
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.circuit.rotations import Rotations

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.sums.propagation_kernel import Reached

_FIRST_ROOM = 4096


@attrs.frozen(eq=False)
class Propagator:
    """What a call returns holds until the same thread's next call. Any number in `stop` ends all work."""

    rotations: Rotations
    fidelities: FloatArray
    stop: IntArray = attrs.field(factory=lambda: np.zeros(1, np.int64))
    _threads: Any = attrs.field(factory=threading.local, init=False)

    def kept(self) -> Any:
        """This thread's `space`, and the `stayed` and `turned` of its history."""
        from cdrplugins.kernels.propagation.sums.workspace import space_for

        kept = self._threads
        if not hasattr(kept, "space"):
            kept.space = space_for(self.rotations.axes.shape[1], _FIRST_ROOM)
            kept.stayed, kept.turned = np.empty((2, _FIRST_ROOM), np.int32)
        return kept

    def check(self) -> None:
        if self.stop[0]:
            raise InterruptedError

    def propagate(self, piece: IntArray, cutoff: float, most: int, split_at: int | None = None) -> "Reached":
        """From the end of the circuit. Without `split_at`, it records the history."""
        from cdrplugins.kernels.propagation.sums.propagation_kernel import History, propagate
        from cdrplugins.kernels.propagation.sums.workspace import space_for

        kept, start = self.kept(), len(self.rotations.axes)
        history = History(kept.stayed, kept.turned, np.empty(start + 1 if split_at is None else 0, np.int64))
        count, limits = piece.shape[1], (cutoff, most, 2**62 if split_at is None else split_at)
        space = kept.space if count <= len(kept.space.paulis.hashes) else space_for(len(piece) - 2, 2 * count)
        space.paulis.words[:, :count], space.paulis.hashes[:count] = piece[:-2], piece[-2]
        space.paulis.coefficients[:count] = piece[-1].view(float)
        reached = propagate(self.rotations, space, count, start, 0, self.fidelities, *limits, history, self.stop)
        self.check()
        kept.space, kept.stayed, kept.turned = reached.space, reached.history.stayed, reached.history.turned
        return reached
