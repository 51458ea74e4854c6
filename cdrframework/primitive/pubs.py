"""Reads estimator pubs as Qiskit does, but keeps their small coefficients."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers import ObservablesArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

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
        return [EstimatorPub.coerce(_with_whole_observables(pub), precision) for pub in pubs]
    except (QiskitError, TypeError, ValueError) as error:
        raise CDRError(f"That is not a valid list of estimator pubs: {error}") from error


def _with_whole_observables(pub: Any) -> Any:
    if isinstance(pub, tuple | list) and len(pub) > 1:
        return (pub[0], _WholeObservables.coerce(pub[1]), *pub[2:])
    return pub
