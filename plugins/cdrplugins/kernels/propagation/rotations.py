"""What the kernels know of one row."""

from typing import Any, NamedTuple

from cdrframework import FloatArray, IntArray


class Rotations(NamedTuple):
    """In time order. `probes` has four rows for each site.

    `reachable` has the qubits that earlier rotations can flip: a Pauli with X on another ends off the diagonal.
    """

    axes: IntArray
    phases: IntArray
    hashes: IntArray
    cosines: FloatArray
    sines: FloatArray
    reachable: IntArray
    is_narrowing: Any
    probes: IntArray
    sites_before: IntArray
