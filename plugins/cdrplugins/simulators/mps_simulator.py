"""Values of shallow circuits with any number of rotations, from quimb's matrix product states."""

import math
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import CDRError, ClassicalSimulator, Evaluator, FloatArray, Gate, IntArray, Template
from cdrframework.validators import checked_paulis, number, whole_number
from cdrplugins.kernels.chain_order import chain_order
from cdrplugins.kernels.gate_matrices import unitary_of
from cdrplugins.kernels.gate_program import Fused, GateProgram
from cdrplugins.kernels.threads import single_threaded_blas
from cdrplugins.simulators.rows import checked_rows

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_SECONDS_PER_GATE, _SECONDS_PER_CUBED_BOND, _SECONDS_PER_TERM_SITE = 6e-4, 3e-8, 2e-5


@attrs.frozen(kw_only=True)
class MPSSimulator(ClassicalSimulator):
    """A matrix product state, for shallow circuits with too many rotations for `stim`.

    Its evaluator's `truncation` estimates the largest error of a value in the last call.

    Attributes:
        max_bond: The largest bond dimension.
        tolerance: A circuit whose truncation is above this is refused.
    """

    max_bond: int = attrs.field(default=128, validator=whole_number(1))
    tolerance: float = attrs.field(default=1e-4, validator=number(positive=True))

    def prepare(self, template: Template, paulis: PauliList) -> Evaluator:
        paulis = checked_paulis(paulis, template.num_qubits)
        order = chain_order(template, range(template.num_qubits))
        letters = (paulis.x + 2 * paulis.z.astype(np.int64))[:, order]
        return _Prepared(
            self,
            GateProgram.of(template, order, unitary_of),
            letters,
            1.0 - paulis.phase,
            len(template.angles),
        )

    def cost(self, template: Template, paulis: PauliList, kept: int) -> float:
        """From a bound on the bond dimension that holds for any angles."""
        bond, gates = _bond_and_gates(template.num_qubits, template.gates)
        if bond > self.max_bond:
            return math.inf
        contractions = template.num_qubits + int((paulis.x | paulis.z).sum())
        return gates * (_SECONDS_PER_GATE + _SECONDS_PER_CUBED_BOND * bond**3) + contractions * _SECONDS_PER_TERM_SITE


@lru_cache(maxsize=16)
def _bond_and_gates(num_qubits: int, gates: tuple[Gate, ...]) -> tuple[int, int]:
    """A block doubles each bond that it crosses if it has one CX or is diagonal, and else quadruples it."""
    template = Template(num_qubits, gates, np.zeros(sum(gate.slot >= 0 for gate in gates)))
    site_of = np.argsort(chain_order(template, range(num_qubits))).tolist()
    blocks: list[list[int]] = []
    open_block: dict[int, list[int]] = {}
    mixed: set[int] = set()
    for gate in gates:
        if gate.name == "sx":
            mixed.add(gate.qubits[0])
        elif gate.is_entangling:
            first, second = gate.qubits
            block = open_block.get(first)
            if block is None or block is not open_block.get(second):
                open_block[first] = open_block[second] = block = [site_of[first], site_of[second], 1]
                blocks.append(block)
            elif first in mixed or block[0] != site_of[first] or gate.name == "ecr":
                block[2] = 2
            mixed -= {first, second}
    doublings = np.zeros(num_qubits, dtype=np.int64)
    for first, second, count in blocks:
        doublings[min(first, second) : max(first, second)] += count
    on_the_left = np.arange(1, num_qubits + 1)
    most = int(np.minimum(doublings, np.minimum(on_the_left, num_qubits - on_the_left)).max())
    return 2**most, sum(2 * abs(first - second) - 1 for first, second, _ in blocks)


@attrs.define(eq=False)
class _Prepared:
    simulator: MPSSimulator
    program: GateProgram
    letters: IntArray
    signs: FloatArray
    slots: int
    truncation: float = 0.0

    def __call__(self, angles: FloatArray) -> FloatArray:
        rows = checked_rows(angles, self.slots)
        values = np.empty((len(rows), len(self.letters)))
        worst = 0.0
        with single_threaded_blas():
            for index, row in enumerate(rows):
                rotations = np.zeros((len(row), 2, 2), complex)
                rotations[:, 0, 0], rotations[:, 1, 1] = 1, np.exp(1j * row)
                tensors, truncation = self._evolve(self.program.fused(rotations))
                values[index], worst = (
                    self.signs * _expectations(tensors, self.letters),
                    max(worst, truncation),
                )
        self.truncation = worst
        return values

    def _evolve(self, fused: Fused) -> tuple[list[Any], float]:
        from quimb.tensor import MPS_computational_state

        sites = self.program.sites
        if sites == 1:
            return [fused.last[0][:, 0].reshape(1, 2, 1)], 0.0
        state = MPS_computational_state("0" * sites, dtype="complex128")
        centre: dict[str, Any] = {"cur_orthog": (0, 0)}
        truncation = 0.0
        for pair, block in zip(fused.pairs.tolist(), fused.blocks, strict=True):
            state.gate_with_auto_swap_(block, pair, info=centre, max_bond=self.simulator.max_bond, cutoff=1e-24)
            # Nothing is renormalised, so the norm that is lost is the weight that was cut.
            truncation = 2 * math.sqrt(max(0.0, 1 - abs(state[centre["cur_orthog"][0]].norm()) ** 2 - 1e-11))
            if truncation > self.simulator.tolerance:
                raise CDRError(
                    f"The circuit is too entangled for the mps simulator: truncation to bond dimension "
                    f"{self.simulator.max_bond} may change values by {truncation:.2g} or more. Raise max_bond "
                    "or tolerance, or use the stim simulator with fewer rotations kept."
                )
        state.permute_arrays("lpr")
        first, *middle, last = state.arrays
        tensors = [first[np.newaxis], *middle, last[..., np.newaxis]]
        return [gate @ tensor for gate, tensor in zip(fused.last, tensors, strict=True)], truncation


def _expectations(tensors: list[Any], letters: IntArray) -> FloatArray:
    """All terms share their surroundings, where quimb would build a density matrix on each term's support."""

    def extend(surroundings: Any, tensor: Any, letter: int) -> Any:
        ket = np.tensordot(surroundings, _PAULIS[letter] @ tensor, 1)
        return np.tensordot(tensor.conj(), ket, ((0, 1), (0, 1)))

    lefts, rights = [np.ones((1, 1))], [np.ones((1, 1))]
    for from_left, from_right in zip(tensors, reversed(tensors), strict=True):
        lefts.append(extend(lefts[-1], from_left, 0))
        rights.append(extend(rights[-1], from_right.T, 0))
    values = np.ones(len(letters))
    for index, term in enumerate(letters):
        if len(support := np.flatnonzero(term)):
            inner = lefts[support[0]]
            for site in range(support[0], support[-1] + 1):
                inner = extend(inner, tensors[site], term[site])
            values[index] = (inner * rights[len(tensors) - 1 - support[-1]]).sum().real / lefts[-1][0, 0].real
    return values
