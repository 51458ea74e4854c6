"""What other providers' backends need to be told, and where they keep their limits. None of them is imported."""

import inspect
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from cdrframework import CDRError
from cdrplugins.executors.devices.backends import is_from

# Where a backend states no limit, a failed job should still not take the whole run with it.
_USUAL_CIRCUITS = 100
_PENNYLANE_SIMULATORS = ("pennylane.devices.default_", "pennylane.devices.reference_", "pennylane_lightning.")
_MAY_RECOMPILE = (
    "{name} {doubt}. A compiler deletes gates from training circuits and cancels folds, and then the value "
    "is wrong by more than its interval. {cure}"
)
_ONE_SEED = (
    "{name} starts from its sampler_seed for each circuit, so they share their shot noise, and the interval is "
    "wrong. Leave sampler_seed out."
)


class Provider(NamedTuple):
    """`backend` is the one that runs the circuits, with `run_options`. `cloud` names one that has its own route.

    `max_gates` and `max_bytes` are for a job. `gate_bytes` is the text around a gate's name, qubits and angles.
    """

    backend: Any
    run_options: dict[str, Any]
    warnings: tuple[str, ...]
    max_circuits: int
    max_shots: float = math.inf
    max_executions: float = math.inf
    fewest_shots: int = 1
    bills_rows: bool = True
    cloud: str | None = None
    max_gates: float = math.inf
    max_circuit_gates: float = math.inf
    max_bytes: float = math.inf
    gate_bytes: int = 0
    bills_by_the_shot: bool = False


def as_run_options(options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if options is not None and not isinstance(options, Mapping):
        raise CDRError(f"run_options must be a dict of keywords for the backend's run, not {type(options).__name__}.")
    if options and "shots" in options:
        raise CDRError("Leave shots out of run_options, and give the whole bill as shots= to the call.")
    return dict(options) if options else None


def provider_of(backend: Any, run_options: Mapping[str, Any]) -> Provider:
    """Asks for the circuits to be run as they are, unless the user has `verbatim=False` among the options."""
    stated = getattr(backend, "max_shots", None) or getattr(backend, "MAX_SHOTS", None) or math.inf
    provider = Provider(backend, dict(run_options), (), backend.max_circuits or _USUAL_CIRCUITS, stated)
    if is_from(backend, "qiskit_ionq"):
        return _ionq(provider._replace(cloud="ionq", max_gates=150_000, max_bytes=10e6, gate_bytes=45))
    if is_from(backend, "qiskit_braket_provider"):
        return _braket(provider)
    if "verbatim" in inspect.signature(backend.run).parameters:
        return _verbatim(provider)
    if {"GenericBackendV2", "BasicSimulator"} & {kind.__name__ for kind in type(backend).__mro__}:
        return provider
    return _doubting(provider, "has no switch that we know of to run circuits as they are", "Ask the provider.")


def doubts_of_a_sampler(sampler: Any, backend: Any) -> tuple[str, ...]:
    """We cannot tell a sampler to leave circuits alone. Braket's does, unless it is asked to optimise them."""
    if is_from(sampler, "qiskit_braket_provider") and not getattr(sampler, "_optimization_level", 0):
        return ()
    if not provider_of(backend, {"verbatim": False}).warnings:
        return ()
    cure = "Give its backend as the executor."
    return (_MAY_RECOMPILE.format(name=type(sampler).__name__, doubt="may recompile the circuits", cure=cure),)


def doubts_of_a_pennylane_device(device: Any) -> tuple[str, ...]:
    """PennyLane's own simulators run gates as they come. So do Braket's, and its devices in a verbatim box."""
    device = getattr(device, "target_device", device)
    if is_from(device, "braket") and hasattr(device, "_verbatim"):
        is_safe = device._verbatim or not hasattr(getattr(device._device.properties, "paradigm", None), "nativeGateSet")
        doubt = "is free to recompile the circuits without verbatim=True"
    else:
        # A plugin's device inherits from PennyLane's base classes, so those do not count.
        modules = [kind.__module__ for kind in type(device).__mro__]
        is_safe = any(module.startswith(_PENNYLANE_SIMULATORS) for module in modules)
        doubt = "may recompile the circuits"
    cure = "Turn its compiler off, or give its provider's Qiskit backend as the executor."
    return () if is_safe else (_MAY_RECOMPILE.format(name=device.name, doubt=doubt, cure=cure),)


def _verbatim(provider: Provider) -> Provider:
    if provider.run_options.setdefault("verbatim", True):
        return provider
    return _doubting(provider, "is free to recompile the circuits", "Leave verbatim out of run_options.")


def _doubting(provider: Provider, doubt: str, cure: str) -> Provider:
    return provider._replace(warnings=(_MAY_RECOMPILE.format(name=provider.backend.name, doubt=doubt, cure=cure),))


def _ionq(provider: Provider) -> Provider:
    """IonQ leaves circuits alone only in its native gates, and without debiasing, which compiles variants."""
    backend, options = provider.backend, provider.run_options
    provider = _verbatim(provider)
    is_verbatim = options.pop("verbatim")
    seeded: tuple[str, ...] = ()
    if "simulator" in backend.name:
        if (model := options.get("noise_model") or backend.options.noise_model) != backend.options.noise_model:
            # A job asks its backend for the model, and for the ideal one draws new shots from those that came back.
            provider = provider._replace(backend=(backend := _ionq_like(backend, backend.gateset(), model)))
        if options.get("sampler_seed") is not None or backend.options.sampler_seed is not None:
            seeded = (_ONE_SEED.format(name=backend.name),)
        if model == "ideal":
            return provider._replace(warnings=seeded)
    else:
        provider = provider._replace(max_shots=min(provider.max_shots, backend._max_shots or math.inf))
        settings = dict(options.get("job_settings") or backend.options.job_settings or {})
        if is_verbatim and not (options.get("error_mitigation") or backend.options.error_mitigation):
            options["job_settings"] = {"error_mitigation": {"debiasing": False}} | settings
    if backend.gateset() == "native":
        return provider._replace(warnings=seeded)
    provider = provider._replace(warnings=provider.warnings + seeded)
    if not is_verbatim:
        return provider
    if not hasattr(backend, "with_name"):
        return _doubting(provider, "recompiles circuits in its default gates", 'Open it with gateset="native".')
    return provider._replace(backend=_ionq_like(backend, "native", backend.options.noise_model))


def _ionq_like(backend: Any, gateset: str, noise_model: str) -> Any:
    """The simulator's entangler is that of its noise model."""
    other = backend.with_name(backend.name, gateset=gateset)
    other.set_options(**dict(backend.options) | {"noise_model": noise_model})
    return other


def _braket(provider: Provider) -> Provider:
    device = provider.backend._device
    if not hasattr(provider.backend, "retrieve_job"):
        # An emulator has no properties of a service, and checks for the device's own gates.
        return provider if hasattr(device, "properties") else _verbatim(provider)
    fewest, most = device.properties.service.shotsRange
    # One task to a job: in a batch, no id comes back until nearly all tasks have ended.
    provider = provider._replace(
        cloud="braket",
        max_circuits=1,
        fewest_shots=max(1, fewest),
        max_shots=most or math.inf,
        max_bytes=5e6,
        gate_bytes=10,
    )
    if "/qpu/ionq/" in device.arn:
        provider = provider._replace(max_circuit_gates=5000 if _is_reserved(device.arn, provider.run_options) else 2000)
    for action in device.properties.action.values():
        if hasattr(action, "maximumExecutables"):
            # A program set is billed as one task.
            provider = provider._replace(
                bills_rows=False,
                max_circuits=action.maximumExecutables,
                max_executions=action.maximumTotalShots,
            )
    # Braket's simulators have no native gates to keep to.
    if not hasattr(device.properties.paradigm, "nativeGateSet"):
        return provider
    # A compiler that is free to move qubits would not keep copies apart.
    return _verbatim(provider._replace(bills_by_the_shot=bool(provider.run_options.get("verbatim", True))))


def _is_reserved(arn: str, run_options: Mapping[str, Any]) -> bool:
    """Braket's `DirectReservation` leaves its device in the environment."""
    return bool(run_options.get("reservation_arn")) or os.environ.get("AMZN_BRAKET_RESERVATION_DEVICE_ARN") == arn
