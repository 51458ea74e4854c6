"""Recognises an echo: a circuit that does something, gives a kick, and undoes the first part."""

from collections import Counter
from itertools import accumulate

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import CLIFFORD_TOLERANCE, is_clifford
from cdrframework.circuits.flattening import at_angles
from cdrframework.circuits.lowering import Gate, lower, slots_by_instruction
from cdrframework.circuits.rotations import BitPauli, PauliRotations
from cdrframework.circuits.template import Template

# Of all rotations. A circuit with a larger kick has little in common with the one without.
_LARGEST_KICK = 0.25


def without_kick(flat: QuantumCircuit, paulis: PauliList) -> tuple[QuantumCircuit, FloatArray] | None:
    """The same gates with the kick's angles at zero, and the exact values of `paulis` then. None if it is no echo."""
    if not (kick := _kick(*_rotations(flat, paulis))):
        return None
    starts = [0, *accumulate(slots_by_instruction(flat))]
    mirror = flat.copy()
    for place in set(np.searchsorted(starts, kick, side="right") - 1):
        if (gate := mirror.data[place]).params:
            mirror.data[place] = at_angles(gate, [0.0] * len(gate.params))
    rotations, angles = _rotations(mirror, paulis)
    if _kick(rotations, angles) != []:
        return None
    return mirror, np.array([0.0 if term is None or term.x else 1.0 - term.phase for term in rotations.terms])


def is_mirrored(flat: QuantumCircuit) -> bool:
    """Whether most angles have an opposite one: a quick test that every echo passes, and few other circuits."""
    return are_mirrored(np.array([angle for step in flat.data if step.name != "delay" for angle in step.params], float))


def are_mirrored(angles: FloatArray) -> bool:
    counts = Counter(_without_half_turns(angles[~is_clifford(angles)]).round(6).tolist())
    return sum(max(count - counts[-angle], 0) for angle, count in counts.items()) <= _LARGEST_KICK * counts.total()


def _without_half_turns(angles: FloatArray) -> FloatArray:
    return np.asarray(angles - np.pi * np.round(angles / np.pi))


def _rotations(flat: QuantumCircuit, paulis: PauliList) -> tuple[PauliRotations, FloatArray]:
    """Half turns count as Clifford gates, since a gate and its inverse need not divide them alike."""
    lowered, slots = lower(flat, for_device=False)
    angles, gates = _without_half_turns(whole := np.array(slots, dtype=float)), []
    for gate in lowered:
        is_turned = gate.slot >= 0 and round((whole[gate.slot] - angles[gate.slot]) / np.pi) % 2
        gates += [gate, Gate("rz", gate.qubits, np.pi)] if is_turned else [gate]
    return PauliRotations.of(Template(flat.num_qubits, gates, angles), paulis), angles


def _kick(rotations: PauliRotations, angles: FloatArray) -> list[int] | None:
    """The slots that are left when pairs of opposite rotations are taken off both ends. None if they are many."""
    axes, waiting, kick = rotations.axes, list(range(len(angles))), list[int]()
    while waiting:
        first = waiting.pop(0)
        if not any(_anticommute(axes[first], axes[slot]) for slot in kick):
            partner = _partner(axes[first], angles[first], waiting, axes, angles)
            if partner is not None:
                del waiting[partner]
                continue
        kick.append(first)
        if len(kick) > _LARGEST_KICK * len(angles):
            return None
    return kick


def _anticommute(one: BitPauli, other: BitPauli) -> bool:
    return (one.x & other.z ^ one.z & other.x).bit_count() % 2 == 1


def _partner(
    axis: BitPauli, angle: float, waiting: list[int], axes: tuple[BitPauli, ...], angles: FloatArray
) -> int | None:
    """The place among the `waiting` of a rotation that undoes this one, and commutes with all that follow it."""
    for place in reversed(range(len(waiting))):
        other = axes[waiting[place]]
        if _anticommute(other, axis):
            break
        sign = 1 if other.phase == axis.phase else -1
        if other[:2] == axis[:2] and abs(angle + sign * angles[waiting[place]]) <= CLIFFORD_TOLERANCE:
            return place
    return None
