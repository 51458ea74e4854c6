"""Stand-ins that are pickled in place of a provider's backend, and open it again when they are loaded."""

from collections.abc import Callable
from typing import Any

import attrs

from cdrframework import CDRError
from cdrplugins.executors.devices.backends import is_from


@attrs.frozen
class Reopening:
    open: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self.open, self.arguments)


def reopening(thing: Any) -> Reopening | None:
    """None for anything but a real backend of IBM, IonQ or Braket, or a Batch or Session on IBM's."""
    if is_from(thing, "qiskit_ibm_runtime"):
        from qiskit_ibm_runtime import IBMBackend, Session

        if isinstance(thing, IBMBackend):
            return Reopening(_ibm, (thing.name, thing._instance, thing.calibration_id, "rzz" in thing.target))
        if isinstance(thing, Session) and (backend := reopening(thing._backend)):
            return Reopening(_ibm_session, (type(thing), backend, thing.session_id, thing._active))
    elif is_from(thing, "qiskit_ionq") and hasattr(thing, "gateset"):
        return Reopening(_ionq, (thing.name, thing.gateset(), dict(thing.options)))
    elif is_from(thing, "qiskit_braket_provider") and hasattr(thing, "retrieve_job"):
        return Reopening(_braket, (thing._device.arn, thing.name, thing._device._noise_model))
    return None


def _opened(open: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return open(*arguments)
    except Exception as error:
        raise CDRError(
            f"A pickle holds no credential, and its backend {arguments[0]} could not be opened without one: {error} "
            "Set up the provider's default account on this machine."
        ) from error


def _ibm(name: str, instance: str | None, calibration: str | None, is_fractional: bool) -> Any:
    from qiskit_ibm_runtime import QiskitRuntimeService

    service = QiskitRuntimeService()
    return service.backend(name, instance=instance, use_fractional_gates=is_fractional, calibration_id=calibration)


def _ibm_session(kind: Any, backend: Any, session_id: str, is_active: bool) -> Any:
    # `from_id` fails for a session that has had no job yet.
    session = kind(backend, create_new=False)
    session._session_id, session._active = session_id, is_active
    return session


def _ionq(name: str, gateset: str, options: dict[str, Any]) -> Any:
    from qiskit_ionq import IonQProvider

    backend = IonQProvider().get_backend(name, gateset=gateset)
    backend.set_options(**options)
    return backend


def _braket(arn: str, name: str, noise_model: Any) -> Any:
    from braket.aws import AwsDevice
    from qiskit_braket_provider import BraketAwsBackend

    return BraketAwsBackend(device=AwsDevice(arn, noise_model=noise_model), name=name)
