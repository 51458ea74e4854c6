"""Values that autograd, Torch or JAX is following. Taking their numbers out would make a gradient zero."""

import sys
from typing import Any

import numpy as np

from cdrframework import CDRError


def is_traced(value: Any) -> bool:
    import pennylane as qml

    if (interface := qml.math.get_interface(value)) == "torch":
        return bool(value.requires_grad and sys.modules["torch"].is_grad_enabled())
    return interface in ("autograd", "jax") and bool(qml.math.in_backprop(value))


def untraced(value: Any) -> Any:
    """As NumPy has it."""
    import pennylane as qml

    refuse_traced(value)
    return qml.math.to_numpy(value)


def number_in(value: Any) -> Any:
    """What a value is at present, traced or not. None under jax.jit, where it has no number yet."""
    import pennylane as qml

    while hasattr(value, "primal"):
        value = value.primal
    return None if qml.math.is_abstract(value) else np.asarray(qml.math.to_numpy(value))


def holds_traced(thing: Any) -> bool:
    """Anywhere in an operator, or a list of them: the exponent of a power is not among its parameters."""
    import pennylane as qml

    if isinstance(thing, qml.operation.Operator):
        return holds_traced([*thing.data, *thing.hyperparameters.values(), *getattr(thing, "operands", ())])
    return any(map(holds_traced, thing)) if isinstance(thing, list | tuple) else is_traced(thing)


def refuse_traced(thing: Any) -> None:
    if holds_traced(thing):
        raise CDRError(
            "A value in the circuit or observable is being traced, as by grad, jit or vmap. It has no number, or its "
            "gradient would be lost. Make it a gate's parameter in a QNode, and call "
            "cdrplugins.converters.mitigated(qnode, estimator); or detach it."
        )
