"""A Cirq sampler as the executor."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from itertools import combinations
from math import pi
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

from cdrframework import CDRError, FloatArray, Gate, Measurement, NoisyExecutor, Request, Template, describe
from cdrplugins.executors.copying import Copyable
from cdrplugins.executors.devices.backends import is_from
from cdrplugins.executors.devices.reopening import Reopening

_PROBED_QUBITS = 12
_OTHER_GATES = (
    "Give its provider's Qiskit backend as the executor, or a CountsExecutor whose backend is a Target of its gates."
)


def _as_qubits(qubits: Iterable[Any] | None) -> tuple[Any, ...] | None:
    import cirq

    listed = tuple(qubits) if isinstance(qubits, Iterable) else (qubits,)
    if qubits is not None and not (all(isinstance(one, cirq.Qid) for one in listed) and len({*listed}) == len(listed)):
        raise CDRError(f"qubits must be a list of distinct Cirq qubits, not {qubits!r}.")
    return None if qubits is None else listed


@attrs.frozen(slots=False)
class CirqExecutor(Copyable, NoisyExecutor):
    """What a `cirq.Sampler` passed as `executor` becomes. Every row runs the same PhasedXZ, Z and CZ gates.

    Attributes:
        sampler: A simulator, a virtual machine's sampler, or a device's.
        qubits: Where each wire runs. By default a Cirq circuit's own qubits, and line qubits for any other.
        name: Tells stored runs apart where the sampler's class, processor and noise model do not.
    """

    sampler: Any
    qubits: tuple[Any, ...] | None = attrs.field(default=None, kw_only=True, converter=_as_qubits)
    name: str | None = attrs.field(default=None, kw_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        if getattr(self.sampler, "_prng", None) is not np.random:
            return super().__reduce__()
        # A simulator without a seed holds NumPy's module itself, which no pickle can.
        sampler = copy.copy(self.sampler)
        sampler._prng = Reopening(import_module, ("numpy.random",))
        return attrs.evolve(self, sampler=sampler).__reduce__()

    def on_qubits(self, names: Sequence[Hashable]) -> Self:
        import cirq

        are_cirqs = all(isinstance(name, cirq.Qid) for name in names)
        return attrs.evolve(self, qubits=names) if are_cirqs and self.qubits is None else self

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Once, in Qiskit: Cirq's compilers would give each training circuit its own number of gates."""
        coupling = self._coupling(self._qubits(circuit.num_qubits))
        return transpile(
            super().compile(circuit),
            basis_gates=["rz", "sx", "x", "cz"],
            coupling_map=coupling,
            initial_layout=None if coupling is None else list(range(circuit.num_qubits)),
            optimization_level=1,
            seed_transpiler=0,
        )

    def check(self, template: Template) -> None:
        if is_from(self.sampler, "cirq_ionq"):
            raise CDRError(f"IonQ's Cirq sampler takes neither PhasedXZ nor CZ gates. {_OTHER_GATES}")
        try:
            if self._device is not None:
                self._device.validate_circuit(self._circuit(template, template.gates, template.angles))
        except ValueError as error:
            raise CDRError(
                f"The device cannot run the circuit: {error} Use connected qubits of the device, in the circuit "
                "or as CirqExecutor(sampler, qubits=...)."
            ) from None

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        import cirq

        template, qubits = request.template, self._qubits(request.template.num_qubits)
        circuit = self._circuit(template, template.gates + request.setting.basis_change, request.angles)
        circuit.append(cirq.Moment(cirq.measure([qubits[wire] for wire in request.setting.qubits], key="outcome")))
        try:
            result = self.sampler.run(circuit, repetitions=request.shots)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise CDRError(
                f"The sampler refused a circuit of PhasedXZ, Z and CZ gates ({error}). "
                f"Does it need others? {_OTHER_GATES}"
            ) from error
        return Measurement.from_bits(result.measurements["outcome"])

    def fingerprint(self) -> Any:
        return [self.name or [self._described(layer) for layer in _layers(self.sampler)], repr(self.qubits)]

    @cached_property
    def _device(self) -> Any:
        return self.sampler.processor.get_device() if hasattr(self.sampler, "processor") else None

    def _qubits(self, width: int) -> Sequence[Any]:
        import cirq

        if self.qubits is not None and len(self.qubits) < width:
            raise CDRError(f"The circuit has {width} qubits, but qubits= lists {len(self.qubits)}. Give it more.")
        return cirq.LineQubit.range(width) if self.qubits is None else self.qubits[:width]

    def _coupling(self, qubits: Sequence[Any]) -> CouplingMap | None:
        """Among these qubits, if the device joins them all. If not, `check` finds any gate that it lacks."""
        if (metadata := getattr(self._device, "metadata", None)) is None:
            return None
        wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
        pairs = [[wire_of[one] for one in pair] for pair in metadata.nx_graph.subgraph(qubits).edges]
        coupling = CouplingMap(sorted([*pairs, *(pair[::-1] for pair in pairs)]))
        return coupling if pairs and coupling.size() == len(qubits) and coupling.is_connected() else None

    def _circuit(self, template: Template, gates: Iterable[Gate], angles: FloatArray) -> Any:
        import cirq

        qubits, fixed = self._qubits(template.num_qubits), _fixed_gates()

        def native(gate: Gate) -> Any:
            if gate.name != "rz":
                return fixed[gate.name]
            return cirq.ZPowGate(exponent=float(gate.value if gate.slot < 0 else angles[gate.slot]) / pi)

        return cirq.Circuit(native(gate).on(*(qubits[wire] for wire in gate.qubits)) for gate in gates)

    def _described(self, layer: Any) -> Any:
        """A noise model hides its settings, so it is known by what it does to each gate."""
        import cirq

        settings = [getattr(layer, name, None) for name in ("processor_id", "run_name", "device_config_name")]
        if not isinstance(noise := getattr(layer, "noise", None), cirq.NoiseModel):
            return [describe(layer, with_counters=False), describe(settings)]
        qubits = self.qubits or cirq.LineQubit.range(_PROBED_QUBITS)
        places = [*combinations(qubits, 1), *combinations(qubits[:_PROBED_QUBITS], 2)]
        return [type(layer).__name__, [_effect(noise, place) for place in places]]


def _effect(noise: Any, qubits: Sequence[Any]) -> list[str] | None:
    import cirq

    gates = [gate for gate in (*_fixed_gates().values(), cirq.Z**0.1) if gate.num_qubits() == len(qubits)]
    probe = cirq.Circuit(*(gate.on(*qubits) for gate in gates), cirq.measure(*qubits))
    try:
        return sorted(repr(one.untagged) for one in probe.with_noise(noise).all_operations())
    except (LookupError, ValueError):
        return None  # The model is of a device that lacks these qubits.


def _fixed_gates() -> dict[str, Any]:
    """PhasedXZ, because Google's noise models give no other pulse its error."""
    import cirq

    pulses = {"sx": 0.5, "x": 1.0}
    return {"cz": cirq.CZ} | {
        name: cirq.PhasedXZGate(x_exponent=turns, z_exponent=0, axis_phase_exponent=0) for name, turns in pulses.items()
    }


def _layers(sampler: Any) -> Iterator[Any]:
    """A virtual machine keeps its simulator inside a processor, and that inside a sampler."""
    while sampler is not None:
        yield sampler
        sampler = getattr(sampler, "processor", None) or getattr(sampler, "_sampler", None)
