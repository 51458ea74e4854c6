"""Reads estimator pubs as Qiskit does, but keeps their small coefficients."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers import BindingsArray, ObservablesArray, SamplerPub
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from cdrframework.engine.snapshots import as_yielded
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import collect_terms


class _WholeObservables(ObservablesArray):  # type: ignore[misc]
    """Qiskit's own drops every term below 1e-8, whatever the observable's units."""

    @classmethod
    def coerce_observable(cls, observable: Any) -> SparseObservable:
        if isinstance(observable, str):
            observable = {observable: 1.0}
        elif isinstance(observable, Mapping) and any(isinstance(key, Pauli) for key in observable):
            observable = SparsePauliOp.sum([SparsePauliOp(key) * value for key, value in observable.items()])
        terms = collect_terms([observable])
        whole = SparseObservable.from_list(list(zip(terms.labels, terms.coefficients[0], strict=True)))
        # This only puts the terms into Qiskit's order.
        return whole.simplify(0.0) if np.any(terms.coefficients) else whole


def coerced_pubs(pubs: Iterable[Any], precision: float | None) -> list[EstimatorPub]:
    try:
        return [EstimatorPub.coerce(_with_whole_observables(pub), precision) for pub in as_yielded(pubs)]
    except (QiskitError, TypeError, ValueError) as error:
        raise CDRError(f"That is not a valid list of estimator pubs: {error}") from error


def _with_whole_observables(pub: Any) -> Any:
    if _is_for_a_sampler(pub):
        raise CDRError(
            "This pub has no observables, as a sampler's has none. CDREstimator is no sampler: it corrects expectation "
            "values, and not bit strings. Give it (circuit, observables, parameter values). For QAOA, run VQE on "
            "qaoa_ansatz."
        )
    if isinstance(pub, tuple | list) and len(pub) > 1:
        return (pub[0], _WholeObservables.coerce(pub[1]), *pub[2:])
    return pub


def _is_for_a_sampler(pub: Any) -> bool:
    """A circuit, perhaps with parameter values and shots."""
    if not isinstance(pub, tuple | list):
        return isinstance(pub, QuantumCircuit | SamplerPub)
    return bool(pub) and isinstance(pub[0], QuantumCircuit) and (len(pub) == 1 or _are_parameter_values(pub[1]))


def _are_parameter_values(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return not given or _are_parameter_values(given[0])
    if isinstance(given, Mapping):
        return any(isinstance(key, Parameter | tuple) for key in given)
    if isinstance(given, np.ndarray):
        return given.dtype.kind in "fiu"
    return given is None or isinstance(given, Real | BindingsArray)
