"""The fast simulation of noise."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from cdrframework import CDRWarning, FloatArray, Gate, NoisyExecutor, Template
from cdrframework.validators import number, whole_number
from cdrplugins.executors.noise.model import Noise, noisy_transfer_matrix
from cdrplugins.executors.simulated.base import Batch, SimulatedExecutor, simulated_qubits
from cdrplugins.executors.simulated.memory import require_memory
from cdrplugins.executors.simulated.noisy_pauli import ROUGH_PAULIS, NoisyPauli
from cdrplugins.executors.simulated.pauli_mps import PauliMPS
from cdrplugins.executors.simulated.pauli_states import FEW_SITES, DenseState, PauliState
from cdrplugins.kernels.gate_program import GateProgram
from cdrplugins.kernels.threads import single_threaded_blas

_TRUNCATION_THAT_MATTERS = 2e-3
# A few seconds. A plan must not take as long as the simulation, which still refuses what this lets by.
_MOST_WORK_OF_A_CHECK = 2e10
_ROWS_AT_ONCE = 64
_MOST_QUBITS_REHEARSED_EXACTLY = 6


@attrs.frozen
class NoisyMPS(SimulatedExecutor):
    """The density matrix as a matrix product state in the Pauli basis, for wide and shallow circuits.

    Distant gates add no noise beyond their own. It warns when truncation changes the state by more than
    0.2%, and refuses at 5%.

    Attributes:
        max_bond: The largest bond dimension.
        cutoff: The relative norm that each step may drop.
        dense_qubits: Up to this width the state is held whole, which is exact, and faster at any depth.
    """

    max_bond: int = attrs.field(default=128, kw_only=True, validator=whole_number(1))
    cutoff: float = attrs.field(default=1e-5, kw_only=True, validator=number(0, 0.1))
    dense_qubits: int = attrs.field(default=10, kw_only=True, validator=[whole_number(0), number(0, 14)])

    def check(self, template: Template) -> None:
        super().check(template)
        qubits = simulated_qubits(template)
        if len(qubits) <= self.dense_qubits:
            require_memory(3 * 8 * 4 ** len(qubits), f"The whole state of {len(qubits)} qubits", "Lower dense_qubits.")
        else:
            with single_threaded_blas():
                state, _ = next(self._evolve(template, qubits, [template.angles], _MOST_WORK_OF_A_CHECK))
            if isinstance(state, PauliMPS) and state.gates_left and state.is_full:
                warnings.warn(
                    f"noisy-mps may not hold this circuit: with {state.gates_left} entangling steps to go it is at "
                    f"max_bond, and has lost {state.truncation:.2%} of the state. It will be slow, and stops at 5%. "
                    "Use noisy-pauli.",
                    CDRWarning,
                    stacklevel=2,
                )

    def stand_in(self, template: Template) -> NoisyExecutor:
        return stand_in_for(self._noise, template)

    def _gains_from_threads(self, width: int) -> bool:
        return 7 <= width <= self.dense_qubits

    def _states(self, batch: Batch) -> Iterator[tuple[PauliState, tuple[str, ...]]]:
        return self._evolve(batch.template, batch.qubits, [requests[0].angles for requests in batch.rows])

    def _evolve(
        self, template: Template, qubits: Sequence[int], rows: Sequence[FloatArray], most_work: float = np.inf
    ) -> Iterator[tuple[PauliState, tuple[str, ...]]]:
        program = GateProgram.of(
            template.expanded(),
            qubits,
            partial(noisy_transfer_matrix, self._noise),
            lambda qubit: self._noise.error_after(Gate("rz", (qubit,))),
        )
        if len(qubits) <= min(self.dense_qubits, FEW_SITES):
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                fused = program.fused(_transfer_matrices(np.array(rows[first : first + _ROWS_AT_ONCE])))
                yield from ((state, ()) for state in DenseState.all_evolved(fused))
            return
        for row in rows:
            fused = program.fused(_transfer_matrices(row))
            if len(qubits) <= self.dense_qubits:
                yield DenseState.evolved(fused), ()
                continue
            state = PauliMPS(fused, self.max_bond, self.cutoff, most_work)
            warning = (
                f"Truncation in noisy-mps changed the state by more than {_TRUNCATION_THAT_MATTERS:.1%}, so the "
                "simulated noisy values are approximate. Raise max_bond, or lower cutoff."
            )
            yield state, (warning,) if state.truncation > _TRUNCATION_THAT_MATTERS else ()


def _transfer_matrices(angles: FloatArray) -> FloatArray:
    """Of rz gates."""
    matrices = np.tile(np.eye(4), (*angles.shape, 1, 1))
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.cos(angles)
    matrices[..., 2, 1], matrices[..., 1, 2] = np.sin(angles), -np.sin(angles)
    return matrices


def stand_in_for(noise: Noise, template: Template) -> NoisyExecutor:
    """What a forecast is rehearsed on: exact where that is quick, and else twirled and truncated."""
    if len(template.active_qubits) <= _MOST_QUBITS_REHEARSED_EXACTLY:
        return NoisyMPS(noise)
    return NoisyPauli(noise, max_paulis=ROUGH_PAULIS, tolerance=1)
