"""The unitaries of a template's gates."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import get_standard_gate_name_mapping

from cdrframework import Gate


def unitary_of(gate: Gate) -> NDArray[np.complex128]:
    """For a gate that is no slot or barrier. The gate's first qubit is the lowest bit, as in Qiskit."""
    if gate.name == "rz":
        return np.diag([1, np.exp(1j * gate.value)])
    return _standard("id" if gate.name == "delay" else gate.name)


@cache
def _standard(name: str) -> NDArray[np.complex128]:
    return np.asarray(get_standard_gate_name_mapping()[name].to_matrix())
