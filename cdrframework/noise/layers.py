"""A layer of entangling gates or of measurements, as the noise learnt for it sees it."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, ECRGate
from qiskit.quantum_info import Pauli

from cdrframework.errors import CDRError
from cdrframework.noise.keys import are_qubits

_GATES = {"cx": CXGate, "cz": CZGate, "ecr": ECRGate}


class Layer(NamedTuple):
    """On the device's qubits. `qubits` has one for each of the map's, and `gates` has the name of each pair's."""

    qubits: tuple[int, ...]
    gates: dict[tuple[int, ...], str]
    measured: frozenset[int]

    @classmethod
    def of(cls, circuit: Any, qubits: Any, width: int | None = None) -> Self:
        """`width` is the map's, where there is one already."""
        if not isinstance(circuit, QuantumCircuit):
            raise CDRError(f"A layer must be a QuantumCircuit, not a {type(circuit).__name__}.")
        steps = list(_steps(circuit, range(circuit.num_qubits)))
        qubits = _qubits_of_the_map(circuit, qubits, width)
        place_of = qubits if len(qubits) == circuit.num_qubits else range(circuit.num_qubits)
        placed = [(name, tuple(place_of[wire] for wire in wires)) for name, wires in steps]
        if foreign := [name for name, place in placed if len(place) > 1 and name not in _GATES]:
            raise CDRError(f"A layer's entangling gates must be cx, cz or ecr, not {foreign[0]}. Transpile it first.")
        busy = [qubit for name, place in placed if len(place) > 1 or name == "measure" for qubit in place]
        if len(set(busy)) < len(busy):
            raise CDRError("A layer has at most one entangling gate or measurement on a qubit. Give each by itself.")
        if strays := set(busy) - set(qubits):
            raise CDRError(f"The layer acts on qubit {min(strays)}, which is not among the map's qubits.")
        gates = {place: name for name, place in placed if len(place) > 1}
        measured = frozenset(place[0] for name, place in placed if name == "measure")
        if bool(gates) == bool(measured):
            raise CDRError("A layer must have entangling gates or measurements, and not both.")
        return cls(qubits, gates, measured)

    @property
    def place_of(self) -> dict[int, tuple[int, ...]]:
        """For each qubit, the pair of its gate, or else itself."""
        return {qubit: (qubit,) for qubit in self.qubits} | {qubit: pair for pair in self.gates for qubit in pair}

    def moved(self, letters: dict[int, str]) -> dict[int, str]:
        """A Pauli as it is on the other side of the gates. Each is its own inverse, so either side may be given."""
        moved = dict(letters)
        for pair, name in self.gates.items():
            if pair[0] in letters or pair[1] in letters:
                moved.update(zip(pair, _through(name, "".join(letters.get(at, "I") for at in pair)), strict=True))
        return {qubit: letter for qubit, letter in moved.items() if letter != "I"}


@cache
def _through(gate: str, letters: str) -> str:
    return str(Pauli(letters[::-1]).evolve(_GATES[gate](), frame="s").to_label()[:-3:-1])


def _steps(circuit: QuantumCircuit, wires: Sequence[int]) -> Iterator[tuple[str, list[int]]]:
    for instruction in circuit.data:
        inner = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.name == "box":
            yield from _steps(instruction.operation.body, inner)
        elif instruction.name != "barrier":
            yield instruction.name, inner


def _qubits_of_the_map(circuit: QuantumCircuit, qubits: Any, width: int | None) -> tuple[int, ...]:
    if qubits is None:
        used = {circuit.find_bit(qubit).index for instruction in circuit.data for qubit in instruction.qubits}
        qubits = range(circuit.num_qubits) if width in (None, circuit.num_qubits) else sorted(used)
    qubits = qubits.tolist() if hasattr(qubits, "tolist") else qubits
    if not are_qubits(qubits):
        raise CDRError(f"qubits must be a list of different qubits of the device, not {qubits!r:.80}.")
    if width not in (None, len(qubits)):
        raise CDRError(
            f"The map is on {width} qubits, and its layer on {len(qubits)}. Give as qubits the device's qubit for each "
            "of the map's."
        )
    return tuple(map(int, qubits))
