"""Takes a user's circuit through the executor's compiler, once."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PauliList, SparsePauliOp

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.angles import snapped
from cdrframework.circuits.expressions import generic_values
from cdrframework.circuits.flattening import final_wires, flatten
from cdrframework.circuits.lowering import Gate, lower
from cdrframework.circuits.states import WIDEST_CHECKED
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import steerable
from cdrframework.data.qubit_map import UNKNOWN, QubitMap
from cdrframework.engine.prepare.prepared import Written
from cdrframework.engine.prepare.small_values import SmallState
from cdrframework.engine.prepare.source import Source
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.extension.executor import NoisyExecutor, takes_rzz
from cdrframework.extension.returns import returned
from cdrframework.measuring.observables import Terms, paulis_of

# A template's own gates, and those that a device runs as the very pulses that they become.
_KEPT = {"rz", "sx", "x", "cx", "cz", "ecr", "id", "delay", "barrier", "measure", "reset", "global_phase"}
_KEPT |= {"p", "z", "s", "sdg", "t", "tdg", "u1", "u2", "u3"}
_MOST_GATES_COMPARED, _MOST_TERMS_COMPARED = 20_000, 32
# Of one Pauli's value. A compiler rounds each two-qubit block by far less.
_TOLERANCE = 1e-3


@attrs.frozen(eq=False)
class Compiled:
    """`layout` has the device's qubit on which each of the circuit's starts, where the executor chose them."""

    source: Source
    num_qubits: int
    gates: tuple[Gate, ...]
    slots: list[Any]
    final_wires: Sequence[int]
    warnings: tuple[str, ...]
    executor_name: str
    layout: tuple[int, ...] | None
    _compared: set[tuple[str, ...]] = attrs.field(factory=set, init=False)

    @classmethod
    def of(cls, source: Source, executor: NoisyExecutor) -> Self:
        given = source.to_run.copy()
        answer = returned(executor, "executor.compile", executor.compile(given))
        return cls._from(source, given, answer, executor, keeps_rzz=False)

    @classmethod
    def with_rzz(cls, source: Source, executor: NoisyExecutor) -> Self | None:
        """None where the executor has no rzz, or the circuit no use for it."""
        if not takes_rzz(executor) or (given := source.to_run_with_rzz()) is None:
            return None
        answer = returned(executor, "executor.compile_with_rzz", executor.compile_with_rzz(given))
        if answer is None or "rzz" not in answer.count_ops():
            return None
        return cls._from(source, given, answer, executor, keeps_rzz=True)

    @classmethod
    def _from(
        cls, source: Source, given: QuantumCircuit, answer: QuantumCircuit, executor: NoisyExecutor, keeps_rzz: bool
    ) -> Self:
        compiled = flatten(answer)
        is_laid_out_anew = compiled.layout is not None and compiled.layout != given.layout
        wires = final_wires(compiled) if is_laid_out_anew else range(compiled.num_qubits)
        if len(wires) < given.num_qubits or not set(compiled.parameters) <= {*source.parameters, *given.parameters}:
            raise CDRError(f"{type(executor).__name__}.compile must not drop qubits or add parameters.")
        gates, slots = lower(compiled, for_device=True, keeps_rzz=keeps_rzz)
        kept = _KEPT | {"rzz", "rx"} if keeps_rzz else _KEPT
        gates, doubts = (
            steerable(gates) if keeps_rzz else gates,
            _rewriting(answer, gates, kept, type(executor).__name__),
        )
        for doubt in doubts:
            # The result will say so too, but by then the shots are spent.
            warnings.warn(doubt, CDRWarning, stacklevel=2)
        layout = tuple(compiled.layout.initial_index_layout(filter_ancillas=True)) if is_laid_out_anew else None
        return cls(source, compiled.num_qubits, gates, slots, wires, doubts, type(executor).__name__, layout)

    def template(self, values: FloatArray) -> Template:
        try:
            binding = self.source.binding(values)
            angles = [slot.bind_all(binding) if isinstance(slot, ParameterExpression) else slot for slot in self.slots]
        except ArithmeticError as error:
            raise CDRError(f"These parameter values give an angle that is not finite ({error}).") from None
        checked = checked_floats(angles, (len(angles),), "The circuit's angles")
        return Template(self.num_qubits, self.gates, snapped(checked))

    @cached_property
    def qubits(self) -> QubitMap:
        """The user's circuit may have been compiled before, and then has two numberings."""
        if short := self.source.short:
            wires = tuple(UNKNOWN if wire is None else self.final_wires[wire] for wire in short.wires)
            on_device = tuple(wire if wire in wires else UNKNOWN for wire in range(self.num_qubits))
            has_two = UNKNOWN in wires and len(wires) < self.num_qubits
            return QubitMap(width=self.num_qubits, wires=wires, other_numberings=(on_device,) * has_two)
        as_given = tuple(self.final_wires[: self.source.flat.num_qubits])
        wires = tuple(as_given[wire] for wire in final_wires(self.source.flat))
        return QubitMap(width=self.num_qubits, wires=wires, other_numberings=(as_given,) * (as_given != wires))

    @cached_property
    def written(self) -> Written:
        flat = self.source.flat
        counts = {name: count for name, count in sorted(flat.count_ops().items()) if name != "barrier"}
        entanglers = sum(gate.is_entangling for gate in lower(flat, for_device=False)[0])
        return Written(counts, entanglers, is_shortened=self.source.short is not None)

    def placed(self, terms: Terms) -> PauliList:
        """The terms on the wires where their qubits end up. In a small circuit their values there are checked."""
        paulis, placed = paulis_of(terms.labels, terms.num_qubits), self.qubits.placed(terms)
        if terms.labels not in self._compared:
            self._compare(terms, paulis, placed)
            self._compared.add(terms.labels)
        return placed

    @cached_property
    def _states(self) -> tuple[SmallState, SmallState] | None:
        """Before and after compiling. Parameters take generic values, since a first point may be all zeros."""
        busy = {wire for gate in self.gates if gate.name in ("sx", "x") for wire in gate.qubits}
        if len(self.gates) > _MOST_GATES_COMPARED or len(busy) > WIDEST_CHECKED:
            return None
        values = generic_values(len(self.source.parameters))
        try:
            template = self.template(values)
            flat = self.source.flat.assign_parameters(
                dict(zip(self.source.parameters, values, strict=True)), strict=False
            )
        except (CDRError, QiskitError, ArithmeticError):
            return None
        after = SmallState.of_template(template.expanded())
        before = after and SmallState.of_circuit(flat)
        return (before, after) if before and after else None

    def _compare(self, terms: Terms, paulis: PauliList, placed: PauliList) -> None:
        if self._states is None:
            return
        largest = np.argsort(-np.abs(terms.coefficients).max(axis=0), kind="stable")[:_MOST_TERMS_COMPARED]
        as_given = paulis[largest]
        if terms.num_qubits < self.source.flat.num_qubits:
            as_given = SparsePauliOp(as_given).apply_layout(self.source.flat.layout).paulis
        given, compiled = self._states[0].values(as_given), self._states[1].values(placed[largest])
        if abs(given - compiled)[worst := int(abs(given - compiled).argmax())] > _TOLERANCE:
            where = ", at trial values of its parameters" * bool(self.source.parameters)
            raise CDRError(
                f"Compiling changed the circuit: without noise, {terms.labels[largest[worst]]} is {given[worst]:.4f} "
                f"before {self.executor_name}.compile and {compiled[worst]:.4f} after it{where}. Use a compiler that "
                "does not approximate, keeps the last rotations, and records its routing in the layout."
            )


def _rewriting(answer: QuantumCircuit, gates: Sequence[Gate], kept: set[str], executor: str) -> tuple[str, ...]:
    foreign = [f"{count} {name}" for name, count in answer.count_ops().items() if name not in kept]
    if not foreign:
        return ()
    before = sum(len(step.qubits) > 1 and step.name != "barrier" for step in answer.data)
    return (
        f"{executor}.compile returned {', '.join(foreign)}, which had to be rewritten in rz, sx, x and cx. The circuit "
        f"that runs has {sum(gate.is_entangling for gate in gates)} entangling gates, where that one had {before}. "
        "Compile to rz, sx, x and cx, cz or ecr, and translate gate for gate when the circuits are sent.",
    )
