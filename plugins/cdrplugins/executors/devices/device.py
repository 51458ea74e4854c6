"""Compiles for a device's instruction set and coupling."""

import operator
from collections.abc import Iterable, Sequence
from functools import cached_property
from math import pi
from typing import Any

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, SXGate, U1Gate, U2Gate, U3Gate, XGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target, generate_preset_pass_manager

from cdrframework import CDRError, Gate

ENTANGLERS = ("cx", "ecr", "cz")
# What a device with u1, u2 and u3 calls the template's gates.
OLD_NAMES = {"rz": "u1", "sx": "u2", "x": "u3"}
_DEAD_ERROR = 0.5


def as_layout(layout: Iterable[int] | None) -> tuple[int, ...] | None:
    try:
        return None if layout is None else tuple(map(operator.index, layout))
    except TypeError:
        raise CDRError(f"layout must be a list of the device's qubit numbers, not {layout!r}.") from None


@attrs.frozen(eq=False)
class Device:
    name: str
    target: Target

    @property
    def has_old_names(self) -> bool:
        return "rz" not in self.target.operation_names and "u1" in self.target.operation_names

    def native_name(self, gate: str) -> str:
        return OLD_NAMES.get(gate, gate) if self.has_old_names else gate

    def compile(
        self, circuit: QuantumCircuit, layout: Sequence[int] | None, pass_manager: Any = None
    ) -> QuantumCircuit:
        is_placed = circuit.layout is not None or circuit.num_qubits == self.target.num_qubits
        if is_placed and self._runs(circuit) and (circuit.layout is not None or not (layout or pass_manager)):
            return circuit
        if self.target.num_qubits and circuit.num_qubits > self.target.num_qubits:
            raise CDRError(
                f"The circuit has {circuit.num_qubits} qubits, but {self.name} has {self.target.num_qubits}. "
                "Choose a larger device."
            )
        try:
            if pass_manager is not None:
                return pass_manager.run(circuit)
            # Measured, so that the layout avoids poor readout. The framework drops the measurements.
            measured = circuit.measure_all(inplace=False)
            return self._preset(layout).run(measured)
        except (QiskitError, ValueError) as error:
            raise CDRError(f"The circuit cannot be compiled for {self.name}: {error}") from error

    def check(self, gates: Iterable[Gate]) -> None:
        for name, qubits in {(gate.name, gate.qubits) for gate in gates if gate.name != "barrier"}:
            if not self.target.instruction_supported(self.native_name(name), qubits):
                raise CDRError(
                    f"{self.name} has no instruction {name} on qubits {list(qubits)}. Pass the circuit as it was "
                    "before compiling, or use a pass manager for this backend without fractional gates."
                )

    def in_native_names(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if not self.has_old_names:
            return circuit
        renamed = circuit.copy_empty_like()
        fixed = {"sx": U2Gate(-pi / 2, pi / 2), "x": U3Gate(pi, 0, pi)}
        for one in circuit.data:
            gate = U1Gate(*one.params) if one.name == "rz" else fixed.get(one.name, one.operation)
            renamed.append(gate, one.qubits, one.clbits, copy=False)
        return renamed

    def _runs(self, circuit: QuantumCircuit) -> bool:
        known = {*OLD_NAMES, *ENTANGLERS, "id", "delay", *(OLD_NAMES.values() if self.has_old_names else ())}
        return all(
            one.name in known
            and self.target.instruction_supported(
                one.name, tuple(circuit.find_bit(qubit).index for qubit in one.qubits)
            )
            for one in circuit.data
            if one.name != "barrier"
        )

    def _preset(self, layout: Sequence[int] | None) -> Any:
        # Level 2 places and routes by error rates, but its optimiser turns Clifford blocks into rotations.
        gentle, thorough = (
            generate_preset_pass_manager(
                level, target=self._working_target, initial_layout=layout and list(layout), seed_transpiler=0
            )
            for level in (1, 2)
        )
        gentle.layout, gentle.routing = thorough.layout, thorough.routing
        return gentle

    @cached_property
    def _working_target(self) -> Target:
        """Only rz, sx, x and one entangling gate, and none that the calibration marks as dead."""
        source = self.target
        entanglers = [name for name in ENTANGLERS if name in source.operation_names]
        gates = {"rz": RZGate(Parameter("angle")), "sx": SXGate(), "x": XGate()}
        missing = [name for name in gates if self.native_name(name) not in source.operation_names]
        if missing or (not entanglers and source.num_qubits != 1):
            raise CDRError(
                f"{self.name} lacks {', '.join(missing) or 'cx, ecr and cz'}. Write a NoisyExecutor for it, "
                "which can translate each bound circuit."
            )
        others = [name for name in (*entanglers, "measure", "delay", "id") if name in source.operation_names]
        gates |= {name: source.operation_from_name(name) for name in others}
        working = Target(num_qubits=source.num_qubits, dt=source.dt)
        for name, gate in gates.items():
            properties = {
                qubits: calibration
                for qubits, calibration in source[self.native_name(name)].items()
                if name not in ENTANGLERS or (getattr(calibration, "error", None) or 0) < _DEAD_ERROR
            }
            working.add_instruction(gate, properties)
        return working
