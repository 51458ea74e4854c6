"""Compiles for a device's instruction set and coupling."""

import copy
import math
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, CZGate, ECRGate, RZGate, RZZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager

from cdrframework import CDRError, Gate, Request, Template
from cdrplugins.executors.devices.backends import calibration_time
from cdrplugins.executors.devices.copies import places_for_copies
from cdrplugins.executors.devices.dialect import ENTANGLERS, Dialect, with_single_entanglers
from cdrplugins.executors.devices.placement import best_layout
from cdrplugins.executors.devices.swaps import MergeSwaps
from cdrplugins.executors.devices.timing import Timing

SECONDS_FOR_A_JOB = 2.0
# IBM's usual figures, for a device that gives none.
_USUAL_REP_DELAY, _USUAL_DURATION = 250e-6, 100e-6
# What ibm_phoenix was billed for each shot beyond its delay and its gates. It matters where the delay is short.
_SECONDS_BETWEEN_SHOTS = 6.5e-6
_DEAD_ERROR = 0.5
Placing = TypeVar("Placing")


def as_layout(layout: Iterable[int] | None) -> tuple[int, ...] | None:
    try:
        return None if layout is None else tuple(map(operator.index, layout))
    except TypeError:
        raise CDRError(f"layout must be a list of the device's qubit numbers, not {layout!r}.") from None


def laid_out(executor: Placing, layout: Sequence[int]) -> Placing:
    """A copy with this `layout`. It is not built anew, since a subclass may take other arguments."""
    other = copy.copy(executor)
    object.__setattr__(other, "layout", as_layout(layout))
    return other


def all_gates(request: Request) -> tuple[Gate, ...]:
    """With the basis change and the measurements."""
    measurements = (Gate("measure", (qubit,)) for qubit in request.setting.qubits)
    return (*request.template.gates, *request.setting.basis_change, *measurements)


@attrs.frozen(eq=False)
class Device:
    """`rep_delay` is the seconds between two shots, and `calibrated` the time of the target's calibration."""

    name: str
    target: Target
    rep_delay: float = _USUAL_REP_DELAY
    rep_delay_range: Sequence[float] = (0.0, math.inf)
    calibrated: str | None = None

    @classmethod
    def of(cls, backend: Any) -> Self:
        """From a backend, or a bare `Target`."""
        if isinstance(backend, Target):
            return cls("the target", backend)
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        rep_delay = getattr(configuration, "default_rep_delay", None) or _USUAL_REP_DELAY
        delays = getattr(configuration, "rep_delay_range", (0.0, math.inf))
        return cls(backend.name, backend.target, rep_delay, delays, calibration_time(backend))

    def described(self) -> dict[str, Any]:
        return {"name": self.name, "calibrated": self.calibrated}

    @cached_property
    def dialect(self) -> Dialect:
        return Dialect.of(self.name, self.target)

    @cached_property
    def timing(self) -> Timing:
        return Timing(self.dialect)

    def shot_seconds(self, request: Request) -> float:
        return self.rep_delay + _SECONDS_BETWEEN_SHOTS + (self.timing.duration(all_gates(request)) or _USUAL_DURATION)

    def compile(
        self,
        circuit: QuantumCircuit,
        layout: Sequence[int] | None,
        pass_manager: Any = None,
        *,
        keeps_rzz: bool = False,
    ) -> QuantumCircuit:
        is_as_wide = circuit.num_qubits == self.target.num_qubits and not circuit.metadata.get("is_logical")
        is_placed = circuit.layout is not None or is_as_wide
        if (
            is_placed
            and self._runs(circuit, keeps_rzz)
            and (circuit.layout is not None or not (layout or pass_manager))
        ):
            self.check(_gates_of(circuit))
            return circuit
        if self.target.num_qubits and circuit.num_qubits > self.target.num_qubits:
            raise CDRError(
                f"The circuit has {circuit.num_qubits} qubits, but {self.name} has {self.target.num_qubits}. "
                "Choose a larger device."
            )
        is_compiled = circuit.layout is not None and circuit.num_qubits == self.target.num_qubits
        if is_compiled and (not self.dialect.is_plain or self._is_routed(circuit)):
            # It was compiled to gates that a template lacks. They are rewritten, but stay on their qubits.
            layout = layout or range(circuit.num_qubits)
        try:
            if pass_manager is not None:
                return self._sparing(pass_manager.run(circuit))
            # Measured, so that the layout avoids poor readout. The framework drops the measurements.
            spared = with_single_entanglers(circuit) if self.dialect.has_rzz and keeps_rzz else self._sparing(circuit)
            target = self._working_target(keeps_rzz)
            # A stored run may be known only by the qubits and gates that the preset alone gives.
            if circuit.metadata.get("preset_layout"):
                passes = _preset(target, layout)
            else:
                passes = _preset(target, layout or best_layout(spared, target))
                passes.post_routing = PassManager([MergeSwaps(["rzz"] * keeps_rzz)])
            compiled = passes.run(spared.measure_all(inplace=False))
            if not keeps_rzz:
                return compiled
            directed = self._with_rzz_directed(compiled)
            return directed if is_compiled else self._without_poor_rzz(directed)
        except (QiskitError, ValueError) as error:
            left_out = self._left_out() if pass_manager is None else ""
            raise CDRError(f"The circuit cannot be compiled for {self.name}: {error}{left_out}") from error

    def compile_with_rzz(
        self, circuit: QuantumCircuit, layout: Sequence[int] | None, pass_manager: Any = None
    ) -> QuantumCircuit | None:
        return self.compile(circuit, layout, pass_manager, keeps_rzz=True) if self.dialect.has_rzz else None

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> dict[tuple[int, ...], float]:
        if template.num_qubits != self.target.num_qubits:
            return {}
        working = self._working_target(keeps_rzz=any(gate.name == "rzz" for gate in template.gates))
        return places_for_copies(template, qubits, count, working, self.target, self._runs_gate)

    def _runs_gate(self, name: str, qubits: tuple[int, ...]) -> bool:
        return self.dialect.native_qubits(name, qubits) is not None and not _is_dead(
            self.dialect.calibration(name, qubits)
        )

    def check(self, gates: Iterable[Gate]) -> None:
        for name, qubits in sorted({(gate.name, gate.qubits) for gate in gates if gate.name != "barrier"}):
            if self.dialect.native_qubits(name, qubits) is None:
                raise CDRError(
                    f"{self.name} has no instruction {name} on qubits {list(qubits)}. Pass the circuit as it was "
                    "before compiling, or use a pass manager for this backend. If that keeps rzz, give native_rzz=True."
                )
            if name in (*ENTANGLERS, "rzz", "sx", "x") and _is_dead(
                calibration := self.dialect.calibration(name, qubits)
            ):
                raise CDRError(
                    f"The {name} on qubits {list(qubits)} of {self.name} is out of order: its error is "
                    f"{calibration.error:.2g}. Pass the circuit as it was before compiling, or choose a layout "
                    "without it."
                )

    def _left_out(self) -> str:
        """Qiskit's errors speak of the device without its dead couplers, as if it had never had them."""
        whole, working = self.target.build_coupling_map(), self._working_target(False).build_coupling_map()
        edges = [{tuple(sorted(pair)) for pair in coupling or ()} for coupling in (whole, working)]
        if not (lost := sorted(edges[0] - edges[1])):
            return ""
        largest = max((part.size() for part in working.connected_components()), default=1) if edges[1] else 1
        listed = ", ".join(f"{first}-{second}" for first, second in lost[:12]) + ", ..." * (len(lost) > 12)
        return (
            f" The couplers {listed} were left out: they, or their qubits, are out of order, with an error of "
            f"{_DEAD_ERROR:.0%} or more. At most {largest} qubits are still connected. Use a circuit or layout that "
            "fits among those, or another device."
        )

    def _sparing(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return with_single_entanglers(circuit) if self.dialect.other_entangler else circuit

    def _with_rzz_directed(self, compiled: QuantumCircuit) -> QuantumCircuit:
        """Qiskit fails to turn some rzz round, so it is told that either way will do."""
        for place, gate in enumerate(_gates_of(compiled)):
            if gate.name == "rzz" and self.dialect.native_qubits("rzz", gate.qubits) is None:
                compiled.data[place] = compiled.data[place].replace(qubits=compiled.data[place].qubits[::-1])
        return compiled

    def _without_poor_rzz(self, compiled: QuantumCircuit) -> QuantumCircuit:
        """Two cz stand for each rzz whose error is more than theirs. If all are so, the caller has the choice."""
        gates = _gates_of(compiled)
        pairs = {gate.qubits for gate in gates if gate.name == "rzz"}
        poor = {pair: of_cz for pair in pairs if (of_cz := self._better_by_cz(pair))}
        if len(poor) in (0, len(pairs)):
            return compiled
        rewritten = compiled.copy_empty_like()
        for gate, instruction in zip(gates, compiled.data, strict=True):
            if gate.name == "rzz" and gate.qubits in poor:
                rewritten.compose(_rzz_by_cz(instruction.params[0]), poor[gate.qubits], inplace=True)
            else:
                rewritten.append(instruction)
        return rewritten

    def _better_by_cz(self, pair: tuple[int, ...]) -> tuple[int, ...] | None:
        """The pair in the order of its cz, if two of those have less error than its rzz."""
        of_rzz = getattr(self.dialect.calibration("rzz", pair), "error", None) or 0.0
        for order in (pair, pair[::-1]):
            of_cz = getattr(self.dialect.calibration("cz", order), "error", None)
            if of_cz is not None and 2 * of_cz < of_rzz:
                return order
        return None

    def _is_routed(self, circuit: QuantumCircuit) -> bool:
        pairs = {(gate.name, gate.qubits) for gate in _gates_of(circuit) if gate.name != "barrier" and gate.qubits[1:]}
        return all(self.target.instruction_supported(*pair) for pair in pairs)

    def _runs(self, circuit: QuantumCircuit, keeps_rzz: bool) -> bool:
        known = {"rz", "sx", "x", *ENTANGLERS, "id", "delay", *["rzz"] * keeps_rzz}
        if self.dialect.pulses == ("u2", "u3"):
            known = known - {"rz", "sx", "x"} | {"u1", "u2", "u3"}
        return all(
            gate.name in known and self.dialect.native_qubits(gate.name, gate.qubits) is not None
            for gate in _gates_of(circuit)
            if gate.name != "barrier"
        )

    def _working_target(self, keeps_rzz: bool) -> Target:
        """The device in the template's gates, without the couplers that are dead, or that lead to a dead qubit."""
        source, dialect = self.target, self.dialect
        gates = {"rz": RZGate(Parameter("angle")), "sx": SXGate(), "x": XGate()}
        gates |= {name: {"cx": CXGate, "ecr": ECRGate, "cz": CZGate}[name]() for name in dialect.entanglers}
        gates |= {"rzz": RZZGate(Parameter("angle"))} if keeps_rzz else {}
        gates |= {name: source.operation_from_name(name) for name in ("measure", "delay", "id") if name in source}
        dead = {qubits[0] for qubits, one in source[dialect.pulses[0]].items() if qubits and _is_dead(one)}
        working = Target(num_qubits=source.num_qubits, dt=source.dt)
        for name, gate in gates.items():
            if name == "rz" and dialect.phase is None:
                properties = dict.fromkeys(source[dialect.pulses[0]])
            else:
                properties = dict(source[dialect.native_name(name)].items())
            if name in (*ENTANGLERS, "rzz"):
                properties = {
                    qubits: one
                    for qubits, one in properties.items()
                    if not _is_dead(one) and dead.isdisjoint(qubits or ())
                }
                if dialect.other_entangler or name == "rzz":
                    properties = {qubits[::-1]: one for qubits, one in properties.items() if qubits} | properties
            working.add_instruction(gate, properties)
        return working


def _preset(target: Target, layout: Sequence[int] | None) -> Any:
    # Level 2 places and routes by error rates, but its optimiser turns Clifford blocks into rotations.
    gentle, thorough = (
        generate_preset_pass_manager(level, target=target, initial_layout=layout and list(layout), seed_transpiler=0)
        for level in (1, 2)
    )
    gentle.layout, gentle.routing = thorough.layout, thorough.routing
    return gentle


def _rzz_by_cz(angle: Any) -> QuantumCircuit:
    """An rz between two cx, each of which is a cz between two H."""
    cx = QuantumCircuit(2)
    cx.rz(math.pi / 2, 1)
    cx.sx(1)
    cx.cz(0, 1)
    cx.rz(math.pi, 1)
    cx.sx(1)
    cx.rz(math.pi / 2, 1)
    circuit = cx.copy()
    circuit.rz(angle, 1)
    return circuit.compose(cx)


def _is_dead(calibration: Any) -> bool:
    return (getattr(calibration, "error", None) or 0) >= _DEAD_ERROR


def _gates_of(circuit: QuantumCircuit) -> list[Gate]:
    return [Gate(one.name, tuple(circuit.find_bit(qubit).index for qubit in one.qubits)) for one in circuit.data]
