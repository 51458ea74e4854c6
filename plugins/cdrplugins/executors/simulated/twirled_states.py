"""The state after one row under twirled noise: exact shots for a Clifford row, and means for any."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.executors.simulated.twirled_noise import NoisyOperations
from cdrplugins.kernels.propagation.circuit.operations import NONE, SLOT
from cdrplugins.kernels.propagation.circuit.program import Program, split_angles, with_clifford_slots_fixed
from cdrplugins.kernels.propagation.clifford.stabilisers import product_letters, single_letters, unpacked, values_of
from cdrplugins.kernels.propagation.frame import Frame

_TIMES_THE_AXIS = np.arange(16) ^ (np.arange(16) & 4) << 1


@attrs.frozen(eq=False)
class TwirledState:
    noisy: NoisyOperations
    qubits: int
    row: FloatArray
    has_only_folds: bool = False

    @property
    def is_clifford(self) -> bool:
        return self.has_only_folds or not self._angles[1].any()

    def without_folds(self) -> "TwirledState":
        """As a Clifford row, if all that turns is pairs of rzz that cancel, as in a folded training circuit."""
        left = self._angles[1]
        slots = np.flatnonzero(left)
        if len(slots) % 2 or not np.allclose(np.abs(left[slots[::2]]), np.abs(left[slots[1::2]]), rtol=0, atol=1e-9):
            return self
        program = Program(self.qubits, self.noisy.operations, *np.zeros((3, 0), np.int64))
        frame = Frame.of(program, self.row, np.zeros((0, self.qubits), np.int64))
        axes, phases, sines = (
            getattr(frame.rotations, name)[np.argsort(frame.slots)] for name in ("axes", "phases", "sines")
        )
        sums = sines[::2] + np.where(phases[::2] == phases[1::2], 1, -1) * sines[1::2]
        cancel = (axes[::2] == axes[1::2]).all() and np.abs(sums).max(initial=0) < 1e-9
        return attrs.evolve(self, has_only_folds=bool(cancel and len(slots)))

    def means(self, letters: IntArray, cutoff: float, most: int) -> tuple[FloatArray, FloatArray]:
        """With an estimate of each one's error."""
        if self.is_clifford:
            found = values_of(self._program, self._angles[0], letters)
            paths = np.split(self._fidelities.ravel()[found.codes], found.starts[1:-1])
            return found.values * [path.prod() for path in paths], np.zeros(len(letters))
        return Frame.of(self._program, self.row, letters).values(cutoff, most, self._fidelities)

    def sampler(self, bases: IntArray) -> Callable[[int, np.random.Generator], Any]:
        """For a Clifford row: from a number of shots to their bits, by shot and measured qubit."""
        from cdrplugins.executors.simulated.twirled_kernel import cumulative_chances, sample_flips
        from cdrplugins.kernels.propagation.clifford.clifford_kernel import diagonal_products, pull_back

        program, turns, singles = self._program, self._angles[0][np.newaxis], single_letters(bases)
        starts, _, at_sites = pull_back(program.operations, program.anchors, turns, singles)
        products, own = diagonal_products(starts, len(singles))
        letters = product_letters(products, bases)
        one_outcome = np.zeros(len(singles), dtype=bool)
        one_outcome[own] = unpacked(pull_back(program.operations, program.anchors[:0], turns, letters)[1], len(own))
        cumulative = cumulative_chances(self._fidelities)

        def sample(shots: int, rng: np.random.Generator) -> Any:
            return unpacked(sample_flips(at_sites, cumulative, starts, shots, rng), len(singles)) ^ one_outcome

        return sample

    @cached_property
    def _angles(self) -> tuple[IntArray, FloatArray]:
        return split_angles(self.row)

    @cached_property
    def _program(self) -> Program:
        return Program.of(self.qubits, with_clifford_slots_fixed(self.noisy.operations, self.row))

    @cached_property
    def _fidelities(self) -> FloatArray:
        program, left = self._program, self._angles[1]
        fidelities = program.fidelities(self.noisy.tables)
        if self.has_only_folds:
            # Between a fold's two rotations, a Pauli is in part its product with their axis: Z on the second qubit.
            firsts = np.flatnonzero(left)[::2]
            places = np.argsort(program.operations[:, SLOT])[-2 * len(firsts) :: 2]
            sites, turned = program.sites[places + 1], np.sin(left[firsts, np.newaxis]) ** 2
            own = fidelities[sites[sites != NONE]]
            fidelities[sites[sites != NONE]] += turned[sites != NONE] * (own[:, _TIMES_THE_AXIS] - own)
        return fidelities
