"""A compiled circuit whose non-Clifford rotations are slots."""

import copy
import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import attrs
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from cdrframework.arrays import FloatArray, checked_floats, frozen_floats
from cdrframework.circuits.flattening import flatten, require_bound
from cdrframework.circuits.lowering import Gate, build_circuit, lower
from cdrframework.errors import CDRError


def _as_tuple(gates: Sequence[Gate]) -> tuple[Gate, ...]:
    return tuple(gates)


@attrs.frozen(eq=False, repr=False)
class Template:
    """Fixed Clifford gates and M RZ slots. The target and each training circuit are rows of M angles.

    Only an executor that has `compile_with_rzz` also meets slots that are rzz gates. Other plugins get them `expanded`.

    Attributes:
        num_qubits: The width of the compiled circuit.
        gates: Its gates, in time order. Slots are numbered in that order.
        angles: The target's angles, of shape (M,). In a parameter sweep some may be Clifford.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.rz(0.6, 0), circuit.s(0)
        >>> Template.from_circuit(circuit).angles
        array([0.6])
    """

    num_qubits: int
    gates: tuple[Gate, ...] = attrs.field(converter=_as_tuple)
    angles: FloatArray = attrs.field(converter=frozen_floats)

    def __attrs_post_init__(self) -> None:
        slots = [gate.slot for gate in self.gates if gate.slot >= 0]
        if slots != list(range(len(slots))):
            raise CDRError("A template's slots must be numbered from 0 in time order.")
        checked_floats(self.angles, (len(slots),), "A template's angles")

    def __repr__(self) -> str:
        return f"<Template: {self.num_qubits} qubits, {len(self.gates)} gates, {len(self.angles)} slots>"

    @classmethod
    def from_circuit(cls, circuit: QuantumCircuit) -> Self:
        """Rewrites any unitary circuit in rz, sx, x and cx, up to a global phase. Nothing is optimised."""
        flat = flatten(circuit)
        require_bound(flat)
        gates, slots = lower(flat, for_device=False)
        return cls(flat.num_qubits, gates, [float(angle) for angle in slots])

    def bind(self, row: ArrayLike) -> QuantumCircuit:
        """The circuit with these M angles in its slots. Every row gives the same gates."""
        angles = checked_floats(row, self.angles.shape, "A row of angles")
        return build_circuit(self.num_qubits, self.gates, angles.tolist())

    def parametrised(self) -> QuantumCircuit:
        """The circuit with a parameter in each slot. Its `parameters` are in the order of the slots."""
        return build_circuit(self.num_qubits, self.gates, ParameterVector("slot", len(self.angles)))

    def with_angles(self, angles: ArrayLike) -> "Template":
        """The same gates with another target."""
        other = copy.copy(self)
        object.__setattr__(other, "angles", frozen_floats(checked_floats(angles, self.angles.shape, "The angles")))
        for cached in ("digest", "active_qubits", "rzz_slots"):
            object.__setattr__(other, cached, getattr(self, cached))
        return other

    @cached_property
    def active_qubits(self) -> tuple[int, ...]:
        """The wires that some gate acts on, in rising order."""
        idle = ("barrier", "delay", "id")
        return tuple(sorted({qubit for gate in self.gates if gate.name not in idle for qubit in gate.qubits}))

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for templates with the same gates, whatever their `angles`."""
        plain = f"({self.num_qubits!r}, [{', '.join(map(tuple.__repr__, self.gates))}])"
        return hashlib.sha256(plain.encode()).hexdigest()[:24]

    @cached_property
    def rzz_slots(self) -> tuple[int, ...]:
        """The slots that run as the device's own rzz, also where they are `expanded`."""
        return tuple(
            gate.slot
            for before, gate in pairwise([Gate("id", ()), *self.gates])
            if gate.slot >= 0 and (gate.name == "rzz" or before.unit == "virtual")
        )

    def expanded(self) -> "Template":
        """The same slots and unitary, with each rzz as cx, rz and cx.

        The first cx has the `unit` "virtual", and stands for nothing that runs. The second has "rzz". Folding adds rzz
        gates in pairs that cancel, and of each of those only the two cx are left.
        """
        if not self.rzz_slots:
            return self
        gates: list[Gate] = []
        for gate in self.gates:
            if gate.name != "rzz":
                gates.append(gate)
                continue
            rotation = [Gate("rz", gate.qubits[1:], slot=gate.slot)] * (gate.slot >= 0)
            gates += [Gate("cx", gate.qubits, unit="virtual"), *rotation, Gate("cx", gate.qubits, unit="rzz")]
        return Template(self.num_qubits, gates, self.angles)

    def restricted(self, qubits: Sequence[int]) -> "Template":
        """The template on only these wires, renumbered from 0. They must include every active one."""
        if tuple(qubits) == tuple(range(self.num_qubits)):
            return self
        wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
        if not all(qubit in wire_of for qubit in self.active_qubits):
            raise CDRError("A template can only be restricted to wires that include its active_qubits.")
        gates = [
            gate._replace(qubits=wires)
            for gate in self.gates
            if (wires := tuple(wire_of[qubit] for qubit in gate.qubits if qubit in wire_of))
        ]
        return Template(len(wire_of), gates, self.angles)
