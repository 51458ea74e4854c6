"""Finds a circuit's rotations of two qubits, and writes each as one rzz."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import HGate, RZZGate, SXdgGate, SXGate

from cdrframework.circuits.angles import is_clifford

_Step: TypeAlias = tuple[Any, tuple[Any, ...]]
# Qiskit defines each of these by one rotation between two cx.
_ROTATIONS = ("rxx", "ryy", "rzx", "cp", "cu1", "crx", "cry", "crz")
_AXES = {"rz": "Z", "p": "Z", "u1": "Z", "rx": "X", "ry": "Y"}
# On each qubit, the axis that commutes with the gate.
_OWN_AXES = {"cx": "ZX", "cz": "ZZ"}
_TO_Z_AND_BACK = {"X": (HGate(), HGate()), "Y": (SXGate(), SXdgGate())}


def in_rzz(flat: QuantumCircuit) -> QuantumCircuit | None:
    """With an rzz wherever one rotation stands between two equal cx or cz. None if no rzz has a free angle."""
    steps: list[_Step | None] = []
    places: dict[Any, list[int]] = defaultdict(list)
    for step in _steps_of(flat):
        fused = _fused(step, steps, places) if step[0].name in _OWN_AXES else None
        for operation, qubits in fused or [step]:
            for qubit in qubits:
                places[qubit].append(len(steps))
            steps.append((operation, qubits))
    if not any(step and step[0].name == "rzz" and _rotates(step[0]) for step in steps):
        return None
    circuit = flat.copy_empty_like()
    for operation, qubits in filter(None, steps):
        circuit._append(CircuitInstruction(operation, qubits))
    return circuit


def _rotates(gate: Any) -> bool:
    return bool(gate.is_parameterized() or not is_clifford(float(gate.params[0])))


def _steps_of(flat: QuantumCircuit) -> Iterator[_Step]:
    for one in flat.data:
        if one.name not in _ROTATIONS:
            yield one.operation, one.qubits
            continue
        definition = one.operation.definition
        qubit_of = dict(zip(definition.qubits, one.qubits, strict=True))
        yield from ((part.operation, tuple(map(qubit_of.get, part.qubits))) for part in definition.data)


def _fused(last: _Step, steps: list[_Step | None], places: dict[Any, list[int]]) -> list[_Step] | None:
    """What stands for the three gates that end with `last`. The other two are struck out."""
    entangler, qubits = last
    for side in (0, 1):
        turned, other = places[qubits[side]], places[qubits[1 - side]]
        if len(turned) < 2 or turned[-2:-1] != other[-1:]:
            continue
        first, middle = steps[turned[-2]], steps[turned[-1]]
        assert first and middle
        axes = list(_OWN_AXES[entangler.name])
        if (first[0].name, first[1]) != (entangler.name, qubits) or _AXES.get(middle[0].name) in (None, axes[side]):
            continue
        axes[side] = _AXES[middle[0].name]
        steps[turned.pop()] = steps[other.pop()] = None
        turned.pop()
        there, back = (
            [(_TO_Z_AND_BACK[axis][way], (qubit,)) for axis, qubit in zip(axes, qubits, strict=True) if axis != "Z"]
            for way in (0, 1)
        )
        return [*there, (RZZGate(*middle[0].params), qubits), *back]
    return None
