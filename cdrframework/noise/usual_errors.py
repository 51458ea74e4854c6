"""The errors of today's devices, for wherever a device reports none."""

from collections.abc import Mapping
from types import MappingProxyType

USUAL_ERRORS: Mapping[str, float] = MappingProxyType(
    {"cx": 0.007, "cz": 0.007, "ecr": 0.007, "rzz": 0.007, "sx": 3e-4, "x": 3e-4, "measure": 0.015}
)
"""The chance of an error that is assumed where a device reports none, by the name of the gate. It is read-only."""
