"""Where the user's qubits are when a circuit ends."""

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import Terms, labels_of, paulis_of

UNKNOWN = -1


@attrs.frozen(kw_only=True)
class QubitMap:
    """`wires` has the wire of each of the user's qubits, among the `width` of the compiled circuit.

    An observable as wide as one of the `other_numberings` is taken to be in that one. Within each group of
    `interchangeable` qubits, the order of the wires is not known for sure.
    """

    width: int
    wires: tuple[int, ...]
    other_numberings: tuple[tuple[int, ...], ...] = ()
    interchangeable: tuple[tuple[int, ...], ...] = ()

    @property
    def widths(self) -> list[int]:
        """Those that an observable may have."""
        return sorted({len(self.wires), *map(len, self.other_numberings), self.width})

    def wires_for(self, width: int) -> tuple[int, ...]:
        for wires in (*self.other_numberings, self.wires, tuple(range(self.width))):
            if len(wires) == width:
                return wires
        is_narrower = width < len(self.wires)
        cure = "Pad it with identities, or use its apply_layout." if is_narrower else "Give it on those alone."
        raise CDRError(f"The observable has {width} qubits, but the circuit has {len(self.wires)}. {cure}")

    def placed(self, terms: Terms) -> PauliList:
        """The terms on the wires. One that is `off_the_map` becomes the identity, which no setting measures."""
        return self._on(self.wires_for(terms.num_qubits), terms)

    def off_the_map(self, terms: Terms) -> BoolArray:
        """For each term, whether it acts on a qubit whose wire is not known."""
        return _off_the_map(paulis_of(terms.labels, terms.num_qubits), self.wires_for(terms.num_qubits))

    def labels(self, placed: PauliList) -> list[str]:
        """On the user's qubits."""
        z, x = (np.pad(bits, ((0, 0), (0, 1)))[:, self.wires] for bits in (placed.z, placed.x))
        return labels_of(PauliList.from_symplectic(z, x))

    def doubts(self, terms: Terms) -> tuple[str, ...]:
        """Reasons why the terms may mean other wires. It raises where the wires would be a mere guess."""
        if terms.num_qubits != len(self.wires):
            return ()
        if self.wires_for(terms.num_qubits) != self.wires and self.placed(terms) != self._on(self.wires, terms):
            return (
                "The observable is as wide as the compiled circuit, so its qubits are taken to be the device's, as in "
                "Qiskit. If they are the original circuit's, use the observable's apply_layout.",
            )
        told_apart = [group for group in self.interchangeable if _tells_apart(terms, group)]
        return self.doubts_on_the_order(told_apart[0]) if told_apart else ()

    def doubts_on_the_order(self, qubits: tuple[int, ...]) -> tuple[str, ...]:
        cause = f"The stored run does not say which of the qubits {list(qubits)} is which on the device"
        cure = "Make the same call again with its store. That costs nothing, and adds the layout to the store."
        if self.wires != tuple(range(self.width)):
            raise CDRError(f"{cause}. {cure}")
        return (f"{cause}. They are taken to be unmoved, which is wrong if the circuit was routed. {cure}",)

    def _on(self, wires: tuple[int, ...], terms: Terms) -> PauliList:
        paulis = paulis_of(terms.labels, terms.num_qubits)
        is_known = ~_off_the_map(paulis, wires)[:, np.newaxis]
        # The spare last column takes the unknown wires.
        z, x = np.zeros((2, len(paulis), self.width + 1), dtype=bool)
        z[:, wires], x[:, wires] = paulis.z, paulis.x
        return PauliList.from_symplectic(z[:, :-1] & is_known, x[:, :-1] & is_known)


def _off_the_map(paulis: PauliList, wires: tuple[int, ...]) -> BoolArray:
    return np.asarray(((paulis.x | paulis.z) & np.equal(wires, UNKNOWN)).any(axis=1))


def _tells_apart(terms: Terms, qubits: tuple[int, ...]) -> bool:
    return any(len({label[-1 - qubit] for qubit in qubits}) > 1 for label in terms.labels)
