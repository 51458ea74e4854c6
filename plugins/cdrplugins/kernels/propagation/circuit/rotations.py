"""What the kernels know of one row."""

from typing import Any, NamedTuple

from cdrframework import FloatArray, IntArray


class Rotations(NamedTuple):
    """In time order. `probes` has four rows for each site.

    `last_flips` has the qubits that no earlier rotation flips, each once. Past that rotation, a Pauli with X on
    one of them ends off the diagonal. `is_narrowing` says whether it has any.
    """

    axes: IntArray
    phases: IntArray
    hashes: IntArray
    cosines: FloatArray
    sines: FloatArray
    last_flips: IntArray
    is_narrowing: Any
    probes: IntArray
    sites_before: IntArray
