"""Circuits, observables and devices of Cirq, PennyLane and pytket. None of those is imported until it is used."""

from cdrplugins.converters.cirq_executor import CirqExecutor
from cdrplugins.converters.pennylane_executor import PennyLaneExecutor
from cdrplugins.converters.pennylane_transform import mitigated

__all__ = ["CirqExecutor", "PennyLaneExecutor", "mitigated"]
