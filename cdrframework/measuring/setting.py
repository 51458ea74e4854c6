"""Measurement settings: terms that one set of shots serves."""

from functools import cached_property

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.lowering import Gate
from cdrframework.errors import CDRError


@attrs.frozen(eq=False)
class Setting:
    """Pauli terms that agree on every qubit they share.

    Attributes:
        paulis: The terms, as wide as the template.
    """

    paulis: PauliList

    def __attrs_post_init__(self) -> None:
        codes = letter_codes(self.paulis)
        if ((codes != 0) & (codes != codes.max(axis=0))).any():
            raise CDRError("The terms of a setting must agree on every qubit that they share.")

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """The wires to measure, in rising order."""
        return tuple(np.flatnonzero(letter_codes(self.paulis).any(axis=0)).tolist())

    @cached_property
    def bases(self) -> str:
        """X, Y or Z for each of `qubits`, in that order."""
        return "".join("IXZY"[code] for code in letter_codes(self.paulis).max(axis=0) if code)

    @cached_property
    def basis_change(self) -> tuple[Gate, ...]:
        """The gates that come between the template and a measurement in Z."""
        gates = []
        for qubit, basis in zip(self.qubits, self.bases, strict=True):
            if basis == "X":
                gates.append(Gate("rz", (qubit,), QUARTER_TURN))
            if basis != "Z":
                gates.append(Gate("sx", (qubit,)))
        return tuple(gates)

    @cached_property
    def supports(self) -> IntArray:
        """For each term, the positions in `qubits` that it acts on, padded with `len(qubits)`."""
        acts = letter_codes(self.paulis)[:, list(self.qubits)] != 0
        positions = np.where(acts, np.arange(len(self.qubits)), len(self.qubits))
        return np.ascontiguousarray(np.sort(positions, axis=1)[:, : acts.sum(axis=1).max()])


def readout_setting_for(paulis: PauliList) -> Setting:
    """Z on each qubit that the terms act on, and on the qubits of each term."""
    supports = paulis.x | paulis.z
    z = np.unique(np.vstack([np.diag(supports.any(axis=0))[supports.any(axis=0)], supports]), axis=0)
    return Setting(PauliList.from_symplectic(z, np.zeros_like(z)))


def basis_of(setting: Setting) -> PauliList:
    """The one Pauli that has the measured letter on each wire."""
    return PauliList.from_symplectic(setting.paulis.z.any(axis=0)[np.newaxis], setting.paulis.x.any(axis=0)[np.newaxis])


def group_terms(paulis: PauliList, weights: FloatArray) -> tuple[tuple[int, ...], ...]:
    """The indices of the terms of each setting. Heavy terms go first, so that they end up together."""
    codes = letter_codes(paulis)
    bases = np.zeros_like(codes)
    groups: list[list[int]] = []
    for term in np.argsort(-np.abs(weights), kind="stable"):
        support = np.flatnonzero(codes[term])
        taken = bases[: len(groups) + 1, support]
        first_fit = int(((taken == 0) | (taken == codes[term, support])).all(axis=1).argmax())
        if first_fit == len(groups):
            groups.append([])
        groups[first_fit].append(int(term))
        bases[first_fit, support] = codes[term, support]
    return tuple(tuple(sorted(group)) for group in groups)


def letter_codes(paulis: PauliList) -> np.typing.NDArray[np.uint8]:
    return np.asarray(paulis.x + 2 * paulis.z.astype(np.uint8))
