"""Turns a QNode into one whose results, and their gradients, are mitigated."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any, NoReturn

from cdrframework import CDRError, CDREstimator
from cdrplugins.converters.pennylane_shifting import rebindable, shiftable
from cdrplugins.converters.pennylane_tracing import holds_traced, is_traced, untraced

# These give the exact gradient, as parameter shifts do.
_REPLACEABLE = (None, "best", "backprop", "adjoint", "device", "parameter-shift")
_OF_VMAP, _OF_JIT = "BatchTracer", "DynamicJaxprTracer"


def mitigated(qnode: Any, estimator: CDREstimator) -> Any:
    """A QNode that takes the same arguments and returns the same measurements, mitigated by `estimator`.

    Its gradient is by parameter shift, and all its calls share what they learn of the noise. The estimator's executor
    and shots take the place of the QNode's device and shots.

    Args:
        qnode: Returns `qml.expval`, `qml.var` or `qml.probs`, or several of them.
        estimator: Such as `CDREstimator(qnode.device, shots=20_000)`.
    """
    import pennylane as qml

    from cdrplugins.converters.pennylane_device import MitigatingDevice, refuse_shot_vector

    if not isinstance(qnode, qml.QNode):
        raise CDRError(f"mitigated takes a QNode, not {type(qnode).__name__}. For a tape, call mitigate.")
    if not isinstance(estimator, CDREstimator):
        raise CDRError(f"mitigated takes a CDREstimator, not {type(estimator).__name__}. Pass CDREstimator(executor).")
    refuse_shot_vector(qnode.shots)
    if qnode.diff_method not in (*_REPLACEABLE, qml.gradients.param_shift):
        raise CDRError(
            f"Mitigated gradients are by parameter shift, not by {qnode.diff_method}. Leave diff_method out."
        )
    ours = qml.set_shots(qnode, None).update(
        device=MitigatingDevice(estimator, qnode.device.wires),
        diff_method="parameter-shift",
        device_vjp=False,
        grad_on_execution="best",
        gradient_kwargs={"fallback_fn": _refuse_finite_differences},
    )
    ours = qml.transform(_with_all_wires_named)(ours, qnode.device)
    # Parameter shifts cannot take a batch of traced angles in one tape.
    checked = qml.transform(_differentiable)
    return checked(qml.transforms.broadcast_expand(ours), ours.execute_kwargs["max_diff"])


def _with_all_wires_named(tape: Any, device: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """qml.probs() goes by the wires of the QNode's own device, in its order, whatever becomes of the gates later."""
    import pennylane as qml

    def means_all(measurement: Any) -> bool:
        is_of_wires = isinstance(measurement, qml.measurements.ProbabilityMP) and measurement.obs is None
        return is_of_wires and not measurement.wires

    if any(map(means_all, tape.measurements)):
        with qml.QueuingManager.stop_recording():
            of_all = qml.probs(wires=device.wires or _wires_in_order(tape, device))
        tape = tape.copy(measurements=[of_all if means_all(given) else given for given in tape.measurements])
    return [tape], itemgetter(0)


def _wires_in_order(tape: Any, device: Any) -> list[Any]:
    """A device without wires numbers them once it has decomposed the gates, mostly in the order of first use."""
    import pennylane as qml

    # What the device cannot run has no order there, and is refused later if it cannot be mitigated either.
    # It trips over the power of an evolution with a TypeError.
    with suppress(qml.exceptions.DeviceError, TypeError):
        tape = device.preprocess_transforms()([tape])[0][0]
    number_of = dict(zip(tape.wires, tape.map_to_standard_wires().wires, strict=True))
    return sorted(number_of, key=number_of.__getitem__)


def _differentiable(tape: Any, max_diff: int) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """A gradient is taken after the value has been paid for, so its circuits are first made here on trial."""
    import pennylane as qml

    if not holds_traced([*tape.operations, *(measurement.obs for measurement in tape.measurements)]):
        return [tape], itemgetter(0)
    tracers = {tracer for value in tape.get_parameters(trainable_only=False) for tracer in _tracers(value)}
    if _OF_VMAP in tracers and _OF_JIT not in tracers:
        raise CDRError("jax.vmap works on a mitigated QNode only under jax.jit. Add that, or pass an array of angles.")
    with qml.QueuingManager.stop_recording():
        parts = [part for operation in tape.operations for part in shiftable(operation)]
        if _OF_JIT in tracers:
            parts = [piece for part in parts for piece in rebindable(part)]
        tape = tape.copy(operations=parts)
    values = tape.get_parameters(trainable_only=False)
    traced = [index for index, value in enumerate(values) if is_traced(value)]
    if (order := max(map(_order, values), default=0)) > max_diff:
        raise _beyond_max_diff(order)
    # PennyLane would also shift an array that is only marked as trainable.
    marked = [index for index, value in enumerate(values) if qml.math.requires_grad(value) and not is_traced(value)]
    tape = tape.bind_new_parameters([untraced(values[index]) for index in marked], marked).copy(trainable_params=traced)
    try:
        qml.gradients.param_shift(tape, fallback_fn=_refuse_finite_differences)
    except CDRError:
        raise
    except Exception as error:  # PennyLane has no one class for what it cannot differentiate.
        raise CDRError(f"Parameter shifts cannot differentiate this circuit: {error}") from error
    return [tape], _guarded if max_diff == 1 else itemgetter(0)


def _guarded(results: Sequence[Any]) -> Any:
    """Torch shows that it wants a second derivative only when it takes the first, by recording that too."""

    def refuse_recording(gradient: Any) -> None:
        if sys.modules["torch"].is_grad_enabled():
            raise _beyond_max_diff(2)

    for value in results[0] if isinstance(results[0], tuple | list) else results:
        if hasattr(value, "register_hook") and value.requires_grad:
            value.register_hook(refuse_recording)
    return results[0]


def _beyond_max_diff(order: int) -> CDRError:
    return CDRError(f"A derivative of order {order} would come out as zero. Give the QNode max_diff={order}.")


def _order(value: Any) -> int:
    """How many derivatives autograd or JAX is taking, one inside the other."""
    return sum(tracer not in (_OF_VMAP, _OF_JIT) for tracer in _tracers(value))


def _tracers(value: Any) -> list[str]:
    """The classes that autograd or JAX has wrapped a value in, from the outermost."""
    name = type(value).__name__
    inner = getattr(value, {"ArrayBox": "_value", _OF_VMAP: "val"}.get(name, "primal"), None)
    return [name] * (name == _OF_JIT) if inner is None else [name, *_tracers(inner)]


def _refuse_finite_differences(tape: Any, argnum: Any = None) -> NoReturn:
    indices = [tape.trainable_params[index] for index in argnum] if argnum else tape.trainable_params
    names = ", ".join(dict.fromkeys(tape.par_info[index]["op"].name for index in indices))
    raise CDRError(
        f"There is no parameter-shift rule for {names}, and finite differences would give only shot noise. "
        "Write it in rotations and Paulis, or do not differentiate its parameters."
    )
