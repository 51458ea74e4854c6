"""A device's own gates, and the translation of a template's gates into them, one for one."""

from collections.abc import Iterator
from functools import cached_property
from math import pi, tau
from typing import Any, Self

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target

from cdrframework import CDRError, is_clifford

ENTANGLERS = ("cx", "ecr", "cz")
# With the template's gate that needs the fewest pulses around each.
_OTHER_ENTANGLERS = {"zz": "cz", "rzz": "cz", "ms": "cx", "rxx": "cx"}
_PHASES = ("rz", "u1", "p")
# What stands for sx and for x. The last three can turn about any axis in the plane, and so need no rz.
_PULSES = (("sx", "x"), ("sx", "sx"), ("u2", "u3"), ("rx", "rx"), ("r", "r"), ("gpi2", "gpi"), ("u", "u"))
_STANDARD = get_standard_gate_name_mapping()

# In time order, on the first or second qubit. A number is an rz, and None is the native entangler.
_Step = tuple[str | float | None, int]
_HADAMARD: list[_Step] = [(pi / 2, 1), ("sx", 1), (pi / 2, 1)]
_CZ_FROM_ZZ: list[_Step] = [(None, 0), (-pi / 2, 0), (-pi / 2, 1)]
_ABOUT_Y: list[_Step] = [(-pi / 2, 0), ("sx", 0), (pi / 2, 0)]
_BACK_ABOUT_Y: list[_Step] = [(pi / 2, 0), ("sx", 0), (-pi / 2, 0)]
_CX_FROM_XX: list[_Step] = [*_BACK_ABOUT_Y, (None, 0), *_ABOUT_Y, (pi / 2, 0), ("sx", 1)]
_ZZ_FROM_XX: list[_Step] = [
    *((step, side) for side in (0, 1) for step, _ in _ABOUT_Y),
    (None, 0),
    *((step, side) for side in (0, 1) for step, _ in _BACK_ABOUT_Y),
]


@attrs.frozen(eq=False)
class Dialect:
    """`phase` is None on a device without an rz. `other_entangler` is set where it has no cx, ecr or cz."""

    target: Target
    phase: str | None
    pulses: tuple[str, str]
    other_entangler: str | None

    @classmethod
    def of(cls, device: str, target: Target) -> Self:
        names = set(target.operation_names)
        phase = next((name for name in _PHASES if name in names), None)
        pulses = next((pair for pair in (_PULSES if phase else _PULSES[-3:]) if names.issuperset(pair)), None)
        # Without an rz, the entangler has to commute with it, or take phases of its own.
        usable = (*ENTANGLERS, *_OTHER_ENTANGLERS) if phase else ("cz", "zz", "rzz", "ms")
        entangler = next((name for name in usable if name in names), None)
        if pulses is None or (entangler is None and target.num_qubits != 1):
            raise CDRError(
                f"The gates of {device} ({', '.join(sorted(names))}) cannot stand one for one for "
                f"{'a cx' if pulses else 'rz, sx and x'}. Use a CountsExecutor whose function translates each "
                "circuit, without optimising it."
            )
        return cls(target, phase, pulses, entangler if entangler in _OTHER_ENTANGLERS else None)

    @property
    def entanglers(self) -> list[str]:
        """Those that a template is compiled to."""
        if self.other_entangler:
            return [_OTHER_ENTANGLERS[self.other_entangler]]
        return [name for name in (ENTANGLERS if self.phase else ("cz",)) if name in self.target.operation_names]

    @cached_property
    def has_rzz(self) -> bool:
        """Whether an entangling gate takes any angle. A simulator's target lists rzz too, but with no error."""
        if (name := self.native_name("rzz")) not in self.target:
            return False
        is_real = self.other_entangler or any(
            getattr(one, "error", None) is not None for one in self.target[name].values()
        )
        return bool(is_real) and isinstance(self.target.operation_from_name(name).params[-1], ParameterExpression)

    @property
    def is_plain(self) -> bool:
        return (self.phase, self.pulses, self.other_entangler) == ("rz", ("sx", "x"), None)

    def native_name(self, gate: str) -> str:
        if gate in ("cx", "cz", "rzz"):
            return self.other_entangler or gate
        return {"rz": self.phase or gate, "sx": self.pulses[0], "x": self.pulses[1]}.get(gate, gate)

    def native_qubits(self, gate: str, qubits: tuple[int, ...]) -> tuple[int, ...] | None:
        """The qubits in an order that the device takes, or None where it has no such gate."""
        if self.phase is None and gate in ("rz", "cx", "ecr") and self.native_name(gate) == gate:
            return qubits if gate == "rz" else None
        name = self.native_name(gate)
        orders = (qubits, qubits[::-1]) if name == self.other_entangler else (qubits,)
        return next((order for order in orders if self.target.instruction_supported(name, order)), None)

    def calibration(self, gate: str, qubits: tuple[int, ...]) -> Any:
        """The gate's error and duration, or None where the device gives none."""
        name = self.native_name(gate)
        if name not in self.target:
            return None
        return self.target[name].get(self.native_qubits(gate, qubits) or qubits)

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Every row gets the same gates in the same places. Only their phases differ.

        Where there is no rz, its angle goes into the axes of the later pulses. What is left of it at the end
        cannot change a measurement in Z.
        """
        if self.is_plain:
            return circuit
        native = circuit.copy_empty_like()
        frames = [0.0] * circuit.num_qubits
        for one in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in one.qubits)
            for name, wires, angle in self._steps(one.name, qubits, one.params):
                if name == "rz" and self.phase is None:
                    frames[wires[0]] += angle
                elif name == "rz":
                    native.append(self._gate(str(self.phase), angle), wires, copy=False)
                elif name in ("sx", "x"):
                    native.append(self._pulse(name, -frames[wires[0]] % tau), wires, copy=False)
                elif name == self.other_entangler:
                    native.append(self._entangler(angle, [-frames[wire] % tau for wire in wires]), wires, copy=False)
                elif name != "barrier" or "delay" in self.target:
                    native.append(one)
        return native

    def _steps(self, name: str, qubits: tuple[int, ...], angles: Any) -> Iterator[tuple[str, tuple[int, ...], Any]]:
        if name == "x" and self.pulses[1] == "sx":
            yield from [("sx", qubits, None)] * 2
            return
        if self.other_entangler is None or name not in ("cx", "cz", "rzz"):
            yield name, qubits, angles[0] if name == "rz" else None
            return
        steps = _CZ_FROM_ZZ if self.entanglers == ["cz"] else _CX_FROM_XX
        if name == "rzz":
            steps = [(None, 0)] if self.entanglers == ["cz"] else _ZZ_FROM_XX
        elif self.entanglers != [name]:
            steps = [*_HADAMARD, *steps, *_HADAMARD]
        for step, side in steps:
            if step is None:
                yield self.other_entangler, self.native_qubits(name, qubits) or qubits, angles[0] if angles else pi / 2
            else:
                yield (step, (qubits[side],), None) if isinstance(step, str) else ("rz", (qubits[side],), step)

    def _pulse(self, gate: str, axis: float) -> Any:
        name, angle = self.native_name(gate), pi / 2 if gate == "sx" else pi
        if name.startswith("gpi"):
            return self._gate(name, axis / tau)
        euler = (angle, axis - pi / 2, pi / 2 - axis)
        angles = {"rx": (angle,), "r": (angle, axis), "u": euler, "u2": euler[1:], "u3": (pi, 0, pi)}
        return self._gate(name, *angles.get(name, ()))

    def _entangler(self, angle: Any, axes: list[float]) -> Any:
        # IonQ's gates count in whole turns.
        angles = {"ms": (axes[0] / tau, axes[1] / tau, angle / tau), "zz": (angle / tau,)}
        return self._gate(str(self.other_entangler), *angles.get(str(self.other_entangler), (angle,)))

    def _gate(self, name: str, *angles: Any) -> Any:
        return (_STANDARD.get(name) or self.target.operation_from_name(name)).base_class(*angles)


def with_single_entanglers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Writes each rxx, ryy and rzz of a Clifford angle with one cx at most, where Qiskit would take two."""
    rewritten = circuit.copy_empty_like()
    for one in circuit.data:
        if one.name in ("rxx", "ryy", "rzz") and not one.is_parameterized() and is_clifford(float(one.params[0])):
            exact = one.operation.base_class(round(float(one.params[0]) / (pi / 2)) * pi / 2)
            rewritten.compose(Clifford(exact).to_circuit(), one.qubits, inplace=True)
        else:
            rewritten.append(one)
    return rewritten
