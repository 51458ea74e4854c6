"""Puts a circuit and an observable whose qubits have names on the same numbered wires."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, Task
from cdrplugins.converters.checks import TranslatedGate

NamedTerm: TypeAlias = tuple[Mapping[Any, str], Any]
"""Letters by qubit name, and a coefficient."""


class NamedCircuit:
    """A Qiskit circuit with a wire for each name, in their order."""

    def __init__(self, names: Sequence[Hashable]) -> None:
        self._wire_of = {name: wire for wire, name in enumerate(names)}
        self.circuit = QuantumCircuit(len(names))
        self._measured: set[Hashable] = set()
        self._idle = set(names)

    def add(self, gate: str, angles: Iterable[float], names: Sequence[Hashable]) -> None:
        """`gate` is a method of `QuantumCircuit`."""
        getattr(self.circuit, gate)(*angles, *self._wires(names))

    def add_matrix(self, matrix: Any, names: Sequence[Hashable]) -> None:
        """The first qubit is the most significant, as everywhere but in Qiskit."""
        try:
            self.circuit.unitary(matrix, self._wires(names)[::-1])
        except ValueError:
            raise not_unitary(f"a matrix on {list(names)}") from None

    @contextmanager
    def translating(self, name: str, matrix: Any, names: Sequence[Hashable]) -> Iterator["NamedCircuit"]:
        """Gives a circuit for the parts of one gate, which must come to its `matrix`, ordered as in `add_matrix`."""
        parts = NamedCircuit(names[::-1])
        yield parts
        # A qubit that only an identity acts on stays idle.
        self._wires([one for one in names if one not in parts._idle])
        self.circuit.append(TranslatedGate(name, matrix, parts.circuit), [self._wire_of[one] for one in names[::-1]])

    def measure(self, names: Iterable[Hashable]) -> None:
        """Final measurements are ignored, so they only have to be final."""
        self._measured.update(names)

    def reset(self, name: Hashable) -> None:
        if name not in self._idle:
            raise not_unitary(f"a reset of {name} in mid-circuit")

    def task(self, terms: Iterable[NamedTerm], given: Task) -> Task:
        if given.parameter_values is not None:
            raise CDRError("Only a Qiskit circuit takes parameter_values. Bind this circuit's parameters first.")
        # These were named on purpose, so nothing need warn that they have no gate.
        for wire in sorted(self._wire_of[name] for name in self._idle):
            self.circuit.id(wire)
        sparse = [self._placed(term) for term in terms]
        observable = SparsePauliOp.from_sparse_list(sparse, self.circuit.num_qubits)
        return Task(self.circuit, observable, qubit_names=tuple(self._wire_of))

    def _wires(self, names: Sequence[Hashable]) -> list[int]:
        for name in self._measured.intersection(names):
            raise CDRError(
                f"Qubit {name} has a mid-circuit measurement. CDR needs a unitary circuit: "
                "move measurements to the end."
            )
        self._idle.difference_update(names)
        return [self._wire_of[name] for name in names]

    def _placed(self, term: NamedTerm) -> tuple[str, list[int], complex]:
        letters = {name: letter for name, letter in term[0].items() if letter != "I"}
        for name in letters.keys() - self._wire_of.keys():
            raise CDRError(
                f"The observable acts on {name!r}, but the circuit's qubits are {list(self._wire_of)[:8]}. "
                "Use the same names in both, or give the circuit an identity gate there."
            )
        try:
            return "".join(letters.values()), [self._wire_of[name] for name in letters], complex(term[1])
        except TypeError:
            raise CDRError(f"The observable has the coefficient {term[1]}. Give it a number.") from None


def not_unitary(operation: object) -> CDRError:
    return CDRError(
        f"The circuit has {str(operation)[:80]}, which cannot be written in unitary gates. "
        "Pass the circuit without noise, resets or conditions; noise belongs to the executor."
    )


def foreign_observable(stack: str, kinds: str, observable: object) -> CDRError:
    return CDRError(
        f"A {stack} circuit takes {kinds} as its observable, which names the qubits as the circuit does, "
        f"not {type(observable).__name__}."
    )
