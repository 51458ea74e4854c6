"""A plain function as the executor."""

import inspect
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework import CDRError, Measurement, NoisyExecutor, Request
from cdrplugins.executors.copying import Copyable


def taking(arguments: tuple[str, ...], refusal: str) -> Callable[[Any, Any, Any], None]:
    """A validator for a function. `refusal` has a place for what is wrong with its signature."""

    def check(owner: Any, field: Any, function: Any) -> None:
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError as error:
            raise CDRError(refusal.format(error)) from None
        except ValueError:
            return  # A compiled function may have no signature to check.

    return check


_check_signature = taking(
    ("circuit", "paulis", "shots"),
    "A function as executor must take (circuit, paulis, shots): {}. "
    "Wrap one from (circuits, shots) to counts in CountsExecutor.",
)


@attrs.frozen
class FunctionExecutor(Copyable, NoisyExecutor):
    """What a function passed as `executor` becomes.

    Attributes:
        function: Takes a bound circuit in rz, sx, x and cx without measurements, a `PauliList` that one
            setting can measure, and the shots. Returns the mean of each Pauli.
        name: Tells stored runs apart where the function's own name and floats do not.
    """

    function: Callable[[QuantumCircuit, PauliList, int], ArrayLike] = attrs.field(validator=_check_signature)
    name: str | None = None

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        means = self.function(request.circuit(), request.setting.paulis.copy(), request.shots)
        return Measurement.from_means(means, request.shots)

    def fingerprint(self) -> Any:
        return self.name or super().fingerprint()
