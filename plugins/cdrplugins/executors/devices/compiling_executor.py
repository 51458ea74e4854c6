"""What the executors share that hand circuits to the user's own sampler, function or files."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from cdrframework import CDRError, NoisyExecutor, Template
from cdrplugins.executors.copying import Copyable
from cdrplugins.executors.devices.backends import named_backend
from cdrplugins.executors.devices.device import Device, as_layout, laid_out


def _check_backend(owner: Any, field: Any, backend: Any) -> None:
    if not isinstance(backend, BackendV2 | Target | str | None):
        raise CDRError(f"backend must be a BackendV2, a Target or a name, not {type(backend).__name__}.")


@attrs.frozen(eq=False, slots=False)
class CompilingExecutor(Copyable, NoisyExecutor):
    """Circuits are in rz, sx, x and cx on any pair of qubits, unless there is a backend.

    Attributes:
        backend: A backend, a backend's name or a `Target`. Circuits come routed for it and in its own gates.
            Nothing is run on it.
        layout: With a backend, the device's qubit for each of the circuit's.
    """

    backend: Any = attrs.field(default=None, kw_only=True, validator=_check_backend)
    layout: tuple[int, ...] | None = attrs.field(default=None, kw_only=True, converter=as_layout)

    def with_layout(self, layout: Sequence[int]) -> NoisyExecutor:
        return laid_out(self, layout)

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self._device is not None:
            return self._device.compile(circuit, self.layout)
        if self.layout is not None:
            raise CDRError("A layout needs a backend. Give one, or leave the layout out.")
        return super().compile(circuit)

    def compile_with_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        return self._device and self._device.compile_with_rzz(circuit, self.layout)

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> Mapping[tuple[int, ...], float]:
        """Only when asked: nothing tells how the user's own route is billed, or whether it simulates."""
        is_wanted = count and self.layout is None
        return self._device.place_copies(template, qubits, count) if is_wanted and self._device else {}

    def check(self, template: Template) -> None:
        if self._device is not None:
            self._device.check(template.gates)

    def describe_device(self) -> Mapping[str, Any]:
        return self._device.described() if self._device and not isinstance(self.backend, Target) else {}

    def _default_backend(self) -> Any:
        return None

    def _device_parts(self) -> Any:
        """For the fingerprint. A name stands for itself, so that reading stored data needs no account."""
        if not isinstance(target := self.backend, Target):
            return [self.backend, self.layout]
        return [{name: sorted(map(str, target[name])) for name in target.operation_names}, self.layout]

    @cached_property
    def _device(self) -> Device | None:
        backend = self._default_backend() if self.backend is None else self.backend
        if backend is None:
            return None
        return Device.of(named_backend(backend) if isinstance(backend, str) else backend)
