"""Finds backends by name."""

from typing import Any

from cdrframework import CDRError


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
    """A fake device, or a real one through the user's saved account."""
    if name.lower().startswith("fake"):
        return fake_backend(name)
    from qiskit.exceptions import QiskitError
    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        return QiskitRuntimeService().backend(name)
    except (QiskitError, OSError, ValueError) as error:
        raise CDRError(
            f"Cannot open the backend {name!r}: {error} Check its name, and that an account is saved with "
            "QiskitRuntimeService.save_account."
        ) from error
