"""Leaves out the gates that cannot change what is measured."""

from collections.abc import Collection, Iterable, Iterator

from qiskit import QuantumCircuit

from cdrframework.circuits.shortening.cliffords import Z, letters_of, signed_like
from cdrframework.circuits.shortening.steps import Fence, Rotation, Step


def in_light_cone(flat: QuantumCircuit, qubits: Collection[int]) -> tuple[QuantumCircuit, list[int | None]]:
    """The gates that can reach these qubits, but for final swaps, and the wire on which each qubit then ends.

    A qubit that has lost a gate has none: its value would be wrong.
    """
    number_of, wires = {qubit: number for number, qubit in enumerate(flat.qubits)}, flat.qubits
    # From the end. Until an entangler that stays is met, the later gates of a wire are all of one qubit.
    qubit_on, cone, entangled, spoilt = list(range(flat.num_qubits)), set(qubits), set[int](), set[int]()
    kept, is_at_the_end = [], True
    for instruction in reversed(flat.data):
        on = [number_of[qubit] for qubit in instruction.qubits]
        is_fence = instruction.name in ("barrier", "delay")
        is_at_the_end &= is_fence
        if instruction.name == "swap" and entangled.isdisjoint(on):
            qubit_on[on[0]], qubit_on[on[1]] = qubit_on[on[1]], qubit_on[on[0]]
            continue
        reached = [qubit_on[wire] for wire in on]
        if is_fence:
            # The barrier of `measure_all` keeps no swap.
            entangled.update(() if is_at_the_end else on)
        elif cone.isdisjoint(reached):
            spoilt.update(reached)
            continue
        elif len(on) > 1:
            cone.update(reached)
            entangled.update(on)
        kept.append((instruction, on, reached))
    wire_of = {qubit: wire for wire, qubit in enumerate(qubit_on)}
    pruned = flat.copy_empty_like()
    for instruction, on, reached in reversed(kept):
        moved = [wire_of[qubit] for qubit in reached]
        pruned._append(instruction if moved == on else instruction.replace(qubits=[wires[wire] for wire in moved]))
    return pruned, [None if qubit in spoilt else wire_of[qubit] for qubit in range(flat.num_qubits)]


def from_zeros(steps: Iterable[Step]) -> Iterator[Step]:
    """Without each Z on a wire that is still in the state zero."""
    moved: set[int] = set()
    for step in steps:
        if isinstance(step, Fence) or moved.issuperset(step.wires):
            yield step
            continue
        letters = zip(step.wires, letters_of(step.axis)[-len(step.wires) :], strict=True)
        acting = {wire: letter for wire, letter in letters if letter != Z or wire in moved}
        moved.update(acting)
        if len(acting) == len(step.wires):
            yield step
        else:
            yield from (
                Rotation((wire,), signed_like(step.axis, letter), step.slots) for wire, letter in acting.items()
            )
