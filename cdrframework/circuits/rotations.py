"""A template as Pauli rotations on the all-zero state, with its Clifford gates pushed into the terms."""

from functools import lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.measuring.observables import labels_of
from cdrframework.validators import checked_paulis


class BitPauli(NamedTuple):
    """The operator i^phase X^x Z^z, where bit q of the integers x and z belongs to qubit q."""

    x: int
    z: int
    phase: int

    @staticmethod
    def qubits_of(mask: int) -> list[int]:
        """The qubits whose bits are set in a mask such as `x` or `z`, from the highest."""
        qubits = []
        while mask:
            qubits.append(mask.bit_length() - 1)
            mask ^= 1 << qubits[-1]
        return qubits


@attrs.frozen(eq=False)
class PauliRotations:
    """Term t has the value <0|U' terms[t] U|0>, where U applies exp(-i a_j axes[j] / 2) for j = 0, 1, ...

    The qubits are the fewest that hold the state, numbered in the order in which the rotations reach them.

    Attributes:
        axes: One Pauli operator for each slot.
        terms: One for each term, or None where a symmetry makes it zero at all angles: it leads out of those
            qubits, or it is imaginary in a basis in which the state stays real.
        reached: For j from 0 to M, how many qubits the first j rotations reach.
    """

    axes: tuple[BitPauli, ...]
    terms: tuple[BitPauli | None, ...]
    reached: tuple[int, ...]

    @staticmethod
    def of(template: Template, paulis: PauliList) -> "PauliRotations":
        """The rotations of a template. Recent answers are remembered."""
        paulis = checked_paulis(paulis, template.num_qubits)
        return _rotations(template.num_qubits, template.gates, tuple(labels_of(paulis)), tuple(paulis.phase))


@lru_cache(maxsize=16)
def _rotations(
    num_qubits: int, gates: tuple[Gate, ...], labels: tuple[str, ...], phases: tuple[int, ...]
) -> PauliRotations:
    import stim

    inverses = inverse_tableaus()
    undo = stim.Tableau(num_qubits)
    axes = []
    for gate in gates:
        if gate.slot >= 0:
            axes.append(from_stim(undo.z_output(gate.qubits[0])))
        elif gate.name == "rz":
            undo.prepend(inverses[f"rz{round(gate.value / QUARTER_TURN) % 4}"], gate.qubits)
        elif gate.name in inverses:
            undo.prepend(inverses[gate.name], gate.qubits)
    terms = [
        from_stim(undo(stim.PauliString(("-" if phase else "+") + label[::-1])))
        for label, phase in zip(labels, phases, strict=True)
    ]
    # A turn adds the axis's X to the Pauli's, and 1 more than the axis's count of Y to its own, modulo 2.
    span, with_parity = _Span(), _Span()
    reached = [0]
    for axis in axes:
        span.extend(axis.x)
        with_parity.extend(axis.x << 1 | ~axis.phase & 1)
        reached.append(span.dimension)
    inside = tuple(axis for axis in map(span.express, axes) if axis is not None)
    possible = [span.express(term) if with_parity.has(term.x << 1 | term.phase & 1) else None for term in terms]
    return PauliRotations(inside, tuple(possible), tuple(reached))


@lru_cache(maxsize=1)
def inverse_tableaus() -> dict[str, Any]:
    import stim

    programs = {
        "rz0": "I 0",
        "rz1": "S 0",
        "rz2": "Z 0",
        "rz3": "S_DAG 0",
        "x": "X 0",
        "sx": "SQRT_X 0",
        "cx": "CX 0 1",
        "cz": "CZ 0 1",
        "ecr": "S 0\nSQRT_X 1\nCX 0 1\nX 0",
    }
    return {name: stim.Circuit(program).to_tableau().inverse() for name, program in programs.items()}


def from_stim(pauli: Any) -> BitPauli:
    x, z = (int.from_bytes(np.asarray(bits).tobytes(), "little") for bits in pauli.to_numpy(bit_packed=True))
    return BitPauli(x, z, ((x & z).bit_count() + (2 if pauli.sign.real < 0 else 0)) % 4)


class _Span:
    """The bit strings that the rotations can lead to from zero, and coordinates on them."""

    def __init__(self) -> None:
        self.dimension = 0
        self._pivots: dict[int, tuple[int, int]] = {}
        self._basis_vectors_on_qubit: dict[int, int] = {}

    def extend(self, x: int) -> None:
        rest, coordinates = self._reduce(x)
        if rest:
            new = 1 << self.dimension
            self._pivots[rest.bit_length()] = (rest, coordinates ^ new)
            for qubit in BitPauli.qubits_of(x):
                self._basis_vectors_on_qubit[qubit] = self._basis_vectors_on_qubit.get(qubit, 0) | new
            self.dimension += 1

    def has(self, x: int) -> bool:
        return not self._reduce(x)[0]

    def express(self, pauli: BitPauli) -> BitPauli | None:
        rest, x = self._reduce(pauli.x)
        z = 0
        for qubit in BitPauli.qubits_of(pauli.z):
            z ^= self._basis_vectors_on_qubit.get(qubit, 0)
        return None if rest else BitPauli(x, z, pauli.phase)

    def _reduce(self, x: int) -> tuple[int, int]:
        coordinates = 0
        while x.bit_length() in self._pivots:
            vector, combination = self._pivots[x.bit_length()]
            x ^= vector
            coordinates ^= combination
        return x, coordinates
