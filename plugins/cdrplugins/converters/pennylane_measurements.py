"""A QNode's measurements, as expectation values and the way back from them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from cdrframework import CDRError, FloatArray
from cdrplugins.converters.checks import WIDEST_MATRIX
from cdrplugins.converters.pennylane_circuits import terms_of


class Reading(NamedTuple):
    """`finish` takes the values of the `observables` to what the measurement returns."""

    observables: Sequence[SparsePauliOp]
    finish: Callable[[FloatArray], Any]


def reading_of(measurement: Any, wire_of: Mapping[Hashable, int], width: int) -> Reading:
    from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP

    if isinstance(measurement, ProbabilityMP) and measurement.obs is None and measurement.mv is None:
        return _probabilities([wire_of[name] for name in measurement.wires], width)
    if not isinstance(measurement, ExpectationMP | VarianceMP) or measurement.obs is None:
        raise CDRError(
            f"{measurement!r:.60} cannot be mitigated: CDR corrects means, and not single shots or states. "
            "Return qml.expval or qml.var of an operator, or qml.probs of wires."
        )
    sparse = [
        ("".join(letters.values()), [wire_of[name] for name in letters], complex(weight))
        for letters, weight in terms_of(measurement.obs)
    ]
    observable = SparsePauliOp.from_sparse_list(sparse, width)
    if isinstance(measurement, ExpectationMP):
        return Reading([observable], lambda values: values[0])
    return Reading([observable, (observable @ observable).simplify(0)], lambda values: values[1] - values[0] ** 2)


def _probabilities(wires: Sequence[int], width: int) -> Reading:
    """The Hadamard transform of all products of Z. The first wire is the most significant."""
    from scipy.linalg import hadamard

    if not 1 <= len(wires) <= WIDEST_MATRIX:
        raise CDRError(f"qml.probs takes a term for each outcome. Give it from 1 to {WIDEST_MATRIX} wires.")
    z = np.zeros((2 ** len(wires), width), dtype=bool)
    z[:, wires] = (np.arange(len(z))[:, np.newaxis] >> np.arange(len(wires))[::-1]) & 1
    products = [SparsePauliOp(pauli) for pauli in PauliList.from_symplectic(z, np.zeros_like(z))]
    return Reading(products, lambda values: hadamard(len(z)) @ values / len(z))
