"""A function from circuits to counts as the executor."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
from qiskit import QuantumCircuit

from cdrframework import CDRError, Order, Request, describe
from cdrframework.validators import whole_number
from cdrplugins.executors.devices.circuits import bound_rows, check_all
from cdrplugins.executors.devices.compiling_executor import CompilingExecutor
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.job_queue import JobQueue
from cdrplugins.executors.devices.limits import Limits
from cdrplugins.executors.devices.packing import PackedJob, pack
from cdrplugins.executors.devices.route import Route
from cdrplugins.executors.function import taking

CountsFunction = Callable[[list[QuantumCircuit], int], Sequence[Mapping[str, int]]]
_check_signature = taking(("circuits", "shots"), "A function that returns counts must take (circuits, shots): {}.")


@attrs.frozen(eq=False, slots=False)
class CountsExecutor(CompilingExecutor):
    """Hands batches of circuits to a function, and stores each answer as it comes.

    Attributes:
        function: Takes a list of circuits with measurements, and the shots for each. It runs them in that order,
            without optimising them, and returns Qiskit's counts for each: bit 0 is on the right.
        max_circuits: The most circuits in one call.
        max_shots: The most shots for one circuit. It is repeated where it needs more.
        name: Tells stored runs apart, in place of the function's own name and floats.
    """

    function: CountsFunction = attrs.field(validator=_check_signature)
    max_circuits: int = attrs.field(default=100, kw_only=True, validator=whole_number(1))
    max_shots: int | None = attrs.field(default=None, kw_only=True, validator=whole_number(1, optional=True))
    name: str | None = attrs.field(default=None, kw_only=True)
    answers_at_once = True
    compile_with_rzz = CompilingExecutor.compile_with_rzz
    place_copies = CompilingExecutor.place_copies

    def run(self, order: Order) -> None:
        JobQueue(order=order, route=_FunctionRoute(self.function, self._device)).run(self._checked_limits)

    def jobs_for(self, requests: Sequence[Request]) -> list[list[int]]:
        return [[job.shots] * job.rows for job in pack(requests, self._checked_limits(requests))]

    def fingerprint(self) -> Any:
        return describe([self.name or self.function, self._device_parts()], with_counters=False)

    def _checked_limits(self, requests: Sequence[Request]) -> Limits:
        check_all(requests, self._device)
        executions = sum(request.shots for request in requests)
        return Limits(executions=executions, rows=self.max_circuits, shots=self.max_shots or math.inf, bills_rows=True)


@attrs.frozen
class _FunctionRoute(Route):
    function: CountsFunction
    device: Device | None
    faults = ()

    def prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        return lambda: _Answered(tag, self.function(bound_rows(job, self.device), job.shots))

    def rows_of(self, result: Any) -> Sequence[Any]:
        (answer,) = result
        # Qiskit's get_counts gives no list for a single circuit.
        rows = [answer] if isinstance(answer, Mapping) else answer
        if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
            raise CDRError(
                f"the function must return a list with a dict of counts for each circuit, not {answer!r:.60}"
            )
        return rows


@attrs.frozen
class _Answered:
    """A job that has ended by the time that it is submitted."""

    tag: str
    answer: Any

    def job_id(self) -> str:
        return self.tag

    def in_final_state(self) -> bool:
        return True

    def done(self) -> bool:
        return True

    def result(self) -> tuple[Any]:
        return (self.answer,)
