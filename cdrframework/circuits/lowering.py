"""Rewrites standard gates in rz, sx, x and cx, one for one, so that each rotation keeps its own angle."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import pi
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, InstructionSet, ParameterExpression

from cdrframework.circuits.angles import CLIFFORD_TOLERANCE, QUARTER_TURN


class Gate(NamedTuple):
    """One step of a `Template`.

    Attributes:
        name: rz, sx, x or cx. After compiling for a device, also cz, ecr, id, delay or barrier; and for an
            executor that has `compile_with_rzz`, rzz.
        qubits: The wires that it acts on, in Qiskit's order.
        value: The angle of a fixed rz, or the length of a delay.
        slot: The column of the angles that this rz or rzz takes, or -1 for a fixed gate.
        unit: The unit of a delay. It also marks the two cx of `Template.expanded`.
    """

    name: str
    qubits: tuple[int, ...]
    value: float = 0.0
    slot: int = -1
    unit: str = ""

    @property
    def is_entangling(self) -> bool:
        """Whether it is cx, cz, ecr or rzz."""
        return self.name in ("cx", "cz", "ecr", "rzz")


# A name, wires, an rz's quarter turns if it is Clifford, and its angle; or for another gate, the rest of its fields.
_Step: TypeAlias = tuple[str, tuple[int, ...], int | None, Any]
_DEVICE_ONLY = {"cz", "ecr", "id", "barrier"}
_HADAMARD = (pi / 2, "sx", pi / 2)


def _euler(theta: Any, phi: Any, lam: Any) -> tuple[Any, ...]:
    return (lam, "sx", theta, pi, "sx", pi, phi)


# In time order. A word is that gate, and anything else is the angle of an rz.
_ONE_QUBIT_RULES: dict[str, Callable[..., Sequence[Any]]] = {
    "rz": lambda angle: (angle,),
    "p": lambda angle: (angle,),
    "u1": lambda angle: (angle,),
    "z": lambda: (pi,),
    "s": lambda: (pi / 2,),
    "sdg": lambda: (-pi / 2,),
    "t": lambda: (pi / 4,),
    "tdg": lambda: (-pi / 4,),
    "x": lambda: ("x",),
    "y": lambda: (pi, "x"),
    "sx": lambda: ("sx",),
    "sxdg": lambda: (pi, "sx", pi),
    "h": lambda: _HADAMARD,
    "rx": lambda angle: (*_HADAMARD, angle, *_HADAMARD),
    "ry": lambda angle: _euler(angle, 0.0, 0.0),
    "r": lambda angle, axis: _euler(angle, axis - pi / 2, pi / 2 - axis),
    "u2": lambda phi, lam: (lam, -pi / 2, "sx", pi / 2, phi),
    "u3": _euler,
    "u": _euler,
}


def lower(circuit: QuantumCircuit, *, for_device: bool, keeps_rzz: bool = False) -> tuple[tuple[Gate, ...], list[Any]]:
    """The gates of a flattened circuit, and the angle of each slot: a number or an expression.

    `for_device` keeps what a compiler chose: cz, ecr, idle time, barriers and every rz. An rzz that is kept is a slot.
    """
    gates: list[Gate] = []
    slots: list[Any] = []
    open_rz: dict[int, int] = {}
    fixed = cache(Gate)
    for steps, wires in lowered_instructions(circuit, for_device=for_device, keeps_rzz=keeps_rzz):
        for name, own, turns, value in steps:
            qubits = (wires[own[0]],) if len(own) == 1 else tuple([wires[wire] for wire in own])
            if name == "rzz":
                gates.append(Gate("rzz", qubits, 0.0, len(slots)))
                slots.append(value)
            elif name != "rz":
                for qubit in qubits:
                    open_rz.pop(qubit, None)
                gates.append(fixed(name, qubits, *value))
            elif turns is None:
                gates.append(Gate("rz", qubits, 0.0, len(slots)))
                slots.append(value)
            elif qubits[0] in open_rz:
                earlier = open_rz[qubits[0]]
                total = (turns + round(gates[earlier].value / QUARTER_TURN)) % 4
                gates[earlier] = fixed("rz", qubits, total * QUARTER_TURN)
            else:
                if not for_device:
                    open_rz[qubits[0]] = len(gates)
                gates.append(fixed("rz", qubits, turns * QUARTER_TURN))
    return tuple([gate for gate in gates if gate.value or gate.name != "rz" or gate.slot >= 0]), slots


def slots_by_instruction(circuit: QuantumCircuit) -> list[int]:
    """How many of the slots of `lower`, when it is not for a device, come from each instruction."""
    return [
        sum(name == "rz" and turns is None for name, _, turns, _ in steps) for steps, _ in lowered_instructions(circuit)
    ]


def build_circuit(num_qubits: int, gates: Sequence[Gate], slots: Sequence[Any]) -> QuantumCircuit:
    """The inverse of `lower`."""
    circuit = QuantumCircuit(num_qubits)
    # Qiskit is slow to make an instruction, so equal gates share one. Not delays or barriers, which are mutable.
    made: dict[Gate, CircuitInstruction] = {}
    for gate in gates:
        if gate.slot >= 0:
            getattr(circuit, gate.name)(slots[gate.slot], *gate.qubits)
        elif gate in made and gate.name not in ("delay", "barrier"):
            circuit._append(made[gate])
        else:
            made[gate] = _added(circuit, gate)[0]
    return circuit


def _added(circuit: QuantumCircuit, gate: Gate) -> InstructionSet:
    if gate.name == "delay":
        return circuit.delay(int(gate.value) if gate.unit == "dt" else gate.value, gate.qubits[0], gate.unit)
    return getattr(circuit, gate.name)(*[gate.value] * (gate.name in ("rz", "rzz")), *gate.qubits)


def _quarter_turns(angle: Any) -> int | None:
    if isinstance(angle, ParameterExpression) and angle.parameters:
        return None
    turns = round(float(angle) / QUARTER_TURN)
    return turns % 4 if abs(float(angle) - turns * QUARTER_TURN) <= CLIFFORD_TOLERANCE else None


def lowered_instructions(
    circuit: QuantumCircuit, *, for_device: bool = False, keeps_rzz: bool = False
) -> Iterator[tuple[list[_Step], list[int]]]:
    """With the wires of each. Qiskit is slow to define a gate, so equal gates share their steps."""
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    known: dict[tuple[Any, ...], list[_Step]] = {}
    for instruction in circuit.data:
        wires, params = [wire_of[qubit] for qubit in instruction.qubits], instruction.params
        key = (instruction.name, *params)
        if keeps_rzz and instruction.name == "rzz":
            yield [("rzz", (0, 1), None, params[0])], wires
            continue
        if not instruction.is_standard_gate() or not all(isinstance(angle, float) for angle in params):
            yield list(_steps(instruction, tuple(range(len(wires))), for_device)), wires
            continue
        if key not in known:
            known[key] = list(_steps(instruction, tuple(range(len(wires))), for_device))
        yield known[key], wires


def _steps(instruction: CircuitInstruction, wires: tuple[int, ...], for_device: bool) -> Iterator[_Step]:
    name = instruction.name
    if name in _ONE_QUBIT_RULES:
        for step in _ONE_QUBIT_RULES[name](*instruction.params):
            yield (step, wires, None, ()) if isinstance(step, str) else ("rz", wires, _quarter_turns(step), step)
    elif name == "delay" and for_device:
        yield name, wires, None, (float(instruction.operation.duration), -1, instruction.operation.unit)
    elif name == "cx" or (for_device and name in _DEVICE_ONLY):
        yield name, wires, None, ()
    elif name not in ("id", "delay", "barrier", "global_phase"):
        # A new gate, since one that was defined once keeps that definition when its angles are changed.
        definition = instruction.operation.base_class(*instruction.params).definition
        wire_of = dict(zip(definition.qubits, wires, strict=True))
        for part in definition.data:
            yield from _steps(part, tuple(wire_of[qubit] for qubit in part.qubits), for_device)
