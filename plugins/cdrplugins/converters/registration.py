"""What these plugins offer. Types go by name, so that no package is imported for the sake of its classes."""

from collections.abc import Callable, Mapping
from typing import Any

from cdrframework import NoisyExecutor, Task, hookimpl
from cdrplugins.converters import CirqExecutor, PennyLaneExecutor
from cdrplugins.converters.cirq_circuits import from_cirq
from cdrplugins.converters.pennylane_circuits import from_pennylane
from cdrplugins.converters.pytket_circuits import from_pytket


@hookimpl
def cdr_converters() -> Mapping[str, Callable[[Task], Task]]:
    return {
        "cirq.AbstractCircuit": from_cirq,
        "pennylane.QNode": from_pennylane,
        "pennylane.tape.QuantumScript": from_pennylane,
        "pytket.Circuit": from_pytket,
    }


@hookimpl
def cdr_executor_adapters() -> Mapping[str, Callable[[Any], NoisyExecutor]]:
    return {"cirq.Sampler": CirqExecutor, "pennylane.devices.Device": PennyLaneExecutor}
