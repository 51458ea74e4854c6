"""The way by which jobs reach a provider."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cdrframework import CDRError
from cdrplugins.executors.devices.limits import Limits
from cdrplugins.executors.devices.packing import PackedJob


class TooLarge(CDRError):
    """A job would fail for its size. `executions` are its shots."""

    executions = 0


class Route(ABC):
    """Its jobs are like Qiskit's.

    Attributes:
        finds_ids: Whether `job_by_id` can find a job of an earlier process.
        finds_tags: Whether `job_by_tag` can find one whose id never came back.
        faults: What counts as the provider's trouble. Anything else passes through as it is.
    """

    finds_ids = False
    finds_tags = False
    faults: tuple[type[Exception], ...] = (Exception,)

    @abstractmethod
    def prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        """The call that submits the job."""

    @abstractmethod
    def rows_of(self, result: Any) -> Sequence[Any]:
        """For each row, its counts, or its bits of shape (shots, qubits), or None if it did not run."""

    def vet(self, jobs: Sequence[PackedJob], limits: Limits) -> None:
        """Asks the provider, at no cost, whether it would run all these. Raises `CDRError` if not."""
        return None

    def job_by_id(self, job_id: str, tag: str) -> Any:
        raise NotImplementedError

    def job_by_tag(self, tag: str) -> Any:
        """None if there is none."""
        return None

    def warnings(self) -> tuple[str, ...]:
        return ()

    def details(self) -> Mapping[str, Any]:
        """What to add to each job's note."""
        return {}
