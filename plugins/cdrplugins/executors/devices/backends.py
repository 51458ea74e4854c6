"""Finds backends by name, and tells their kinds apart."""

from datetime import UTC, datetime
from typing import Any

from cdrframework import CDRError


def is_aer(backend: Any) -> bool:
    from qiskit_aer import AerSimulator

    return isinstance(backend, AerSimulator)


def is_real_ibm(backend: Any) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(backend, IBMBackend)


def uses_runtime(backend: Any) -> bool:
    """The runtime's local mode would simulate another provider's device instead of running on it."""
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    return is_real_ibm(backend) or is_aer(backend) or isinstance(backend, FakeBackendV2)


def charges_for_shots_alone(backend: Any) -> bool:
    """IBM's devices do, and their fakes serve to plan for them. A simulator or another provider pays for each row."""
    return uses_runtime(backend) and not is_aer(backend)


def is_from(thing: Any, package: str) -> bool:
    """Without importing the package."""
    return any(str(kind.__module__).partition(".")[0] == package for kind in type(thing).__mro__)


def calibration_time(backend: Any) -> str | None:
    """In UTC. Only IBM's devices and their fakes are known to tell it."""
    if not is_from(backend, "qiskit_ibm_runtime"):
        return None
    updated = getattr(backend.properties(), "last_update_date", None)
    return updated.astimezone(UTC).isoformat(timespec="seconds") if isinstance(updated, datetime) else None


def fake_backend(name: str) -> Any:
    """One of the runtime's fake devices, by a name such as fake_almaden or FakeAlmadenV2."""
    from qiskit_ibm_runtime import fake_provider

    def bare(text: str) -> str:
        return text.lower().replace("_", "").replace("-", "").removesuffix("v2")

    for attribute in dir(fake_provider):
        if bare(attribute) == bare(name) and "Provider" not in attribute:
            return getattr(fake_provider, attribute)()
    raise CDRError(
        f"There is no fake device {name!r}. Take one of qiskit_ibm_runtime.fake_provider, such as fake_torino."
    )


def named_backend(name: str) -> Any:
    """A fake device, or a real one through the user's saved account, with its rzz if it has one."""
    if name.lower().startswith("fake"):
        return fake_backend(name)
    from qiskit.exceptions import QiskitError
    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        # None gives all of its gates. True would refuse a device that has no fractional ones.
        return QiskitRuntimeService().backend(name, use_fractional_gates=None)
    except (QiskitError, OSError, ValueError) as error:
        raise CDRError(
            f"Cannot open the backend {name!r}: {error} Check its name, and that an account is saved with "
            "QiskitRuntimeService.save_account."
        ) from error


def in_job_mode(backend: Any) -> Any:
    """A Batch that is never created: its jobs go out singly, but with the backend itself.

    Without a Batch the Sampler passes on only the name, and the default instance that has that name would pay.
    """
    from qiskit_ibm_runtime import Batch

    return Batch(backend, create_new=False)
