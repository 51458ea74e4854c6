"""Values that autograd, Torch or JAX is following. Taking their numbers out would make a gradient zero."""

import sys
from typing import Any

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


def refuse_traced(thing: Any) -> None:
    """Anywhere in an operator, or a list of them: the exponent of a power is not among its parameters."""
    import pennylane as qml

    if isinstance(thing, qml.operation.Operator):
        refuse_traced([*thing.data, *thing.hyperparameters.values()])
    elif isinstance(thing, list | tuple):
        for part in thing:
            refuse_traced(part)
    elif is_traced(thing):
        raise CDRError(
            "A value in the circuit or observable is being traced, as by grad, jit or vmap. It has no number, or its "
            "gradient would be lost. Make it a gate's parameter in a QNode, and call "
            "cdrplugins.converters.mitigated(qnode, estimator); or detach it."
        )
