"""A PennyLane device as the executor."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from itertools import permutations
from typing import Any, Self

import attrs
import numpy as np

from cdrframework import CDRError, CDRWarning, Measurement, NoisyExecutor, Request, Template, describe
from cdrplugins.executors.copying import Copyable
from cdrplugins.executors.devices.providers import doubts_of_a_pennylane_device

_PROBED_WIRES = 12


def _as_wires(wires: Iterable[Hashable] | None) -> tuple[Hashable, ...] | None:
    listed = tuple(wires) if isinstance(wires, Iterable) else ()
    if wires is not None and (not listed or len(set(listed)) < len(listed)):
        raise CDRError(f"wires must be a list of distinct wire labels, not {wires!r}.")
    return listed or None


@attrs.frozen
class PennyLaneExecutor(Copyable, NoisyExecutor):
    """What a PennyLane device passed as `executor` becomes. Every row runs the same RZ, SX, X and CNOT gates.

    Attributes:
        device: Any device that can sample. Its own `shots` are not used.
        wires: Where each wire runs. By default a PennyLane circuit's own wires, and the device's for any other.
        name: Tells stored runs apart where the device's name, settings and added noise do not.
    """

    device: Any
    wires: tuple[Hashable, ...] | None = attrs.field(default=None, kw_only=True, converter=_as_wires)
    name: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.wires and self.device.wires is not None and not set(self.wires) <= set(self.device.wires):
            raise CDRError(
                f"The circuit would run on the wires {list(self.wires)}, but the device has {list(self.device.wires)}. "
                "Use the device's, in the circuit or as PennyLaneExecutor(device, wires=...)."
            )

    def on_qubits(self, names: Sequence[Hashable]) -> Self:
        are_labels = all(isinstance(name, int | np.integer | str | tuple) for name in names)
        return attrs.evolve(self, wires=names) if are_labels and self.wires is None else self

    def check(self, template: Template) -> None:
        self._wires(template.num_qubits)
        for doubt in doubts_of_a_pennylane_device(self.device):
            warnings.warn(doubt, CDRWarning, stacklevel=2)

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        import pennylane as qml

        wires, fixed = self._wires(request.template.num_qubits), {"sx": qml.SX, "x": qml.PauliX, "cx": qml.CNOT}
        operations = []
        with qml.QueuingManager.stop_recording():
            for gate in request.template.gates + request.setting.basis_change:
                where = [wires[wire] for wire in gate.qubits]
                angle = float(gate.value if gate.slot < 0 else request.angles[gate.slot])
                operations.append(qml.RZ(angle, where) if gate.name == "rz" else fixed[gate.name](where))
            sample = qml.sample(wires=[wires[wire] for wire in request.setting.qubits])
        tape = qml.tape.QuantumScript(operations, [sample], shots=request.shots, trainable_params=[])
        (bits,) = qml.execute([tape], self.device, diff_method=None, cache=False)
        doubts = doubts_of_a_pennylane_device(self.device)
        return Measurement.from_bits(np.reshape(bits, (-1, len(request.setting.qubits))), warnings=doubts)

    def fingerprint(self) -> Any:
        return [self.name or self._described(), repr(self.wires or self.device.wires)]

    def _wires(self, width: int) -> Sequence[Hashable]:
        if len(wires := list(self.wires or self.device.wires or range(width))) < width:
            raise CDRError(f"The circuit needs {width} wires, but the device has {wires}. Give it more.")
        return wires[:width]

    def _described(self) -> Any:
        """Added noise hides in the device's transforms, so it is known by what they make of each gate."""
        import pennylane as qml

        wires = list(self.wires or self.device.wires or range(_PROBED_WIRES))[:_PROBED_WIRES]
        with qml.QueuingManager.stop_recording():
            singles = [gate for wire in wires for gate in (qml.RZ(0.1, [wire]), qml.SX([wire]), qml.PauliX([wire]))]
            pairs = [qml.CNOT(list(pair)) for pair in permutations(wires, 2)]
            probe = qml.tape.QuantumScript([*singles, *pairs], [qml.sample(wires=wires)], shots=1)
            tapes, _ = self.device.preprocess()[0]([probe])
        steps = [[one.name, repr(one.wires), describe(one.data)] for tape in tapes for one in tape.operations]
        return [
            self.device.name,
            describe(getattr(self.device, "target_device", self.device), with_counters=False),
            steps,
        ]
