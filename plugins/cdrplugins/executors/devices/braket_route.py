"""Jobs on Braket. Each is one task: a single circuit, or a program set."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from cdrplugins.executors.devices.backend_route import BackendRoute

_ENDED = {"COMPLETED", "FAILED", "CANCELLED"}


@attrs.frozen
class BraketRoute(BackendRoute):
    """The backend's own jobs take a recovered program set for one circuit, and drop all of one that partly failed."""

    @property
    def finds_tags(self) -> bool:  # type: ignore[override]
        return self._session is not None

    def rows_of(self, result: Any) -> Sequence[Any]:
        from braket.tasks import ProgramSetQuantumTaskResult

        counts = []
        for one in result:
            if isinstance(one, ProgramSetQuantumTaskResult):
                counts += [getattr(program[0], "counts", None) for program in one]
            else:
                counts.append(one and one.measurement_counts)
        # Braket has bit 0 on the left.
        return [{bits[::-1]: count for bits, count in row.items()} if row else None for row in counts]

    def job_by_id(self, job_id: str, tag: str) -> Any:
        from braket.aws import AwsQuantumTask

        if self._session is None:
            return self._followed(super().job_by_id(job_id, tag))
        # The backend would look in the default account, which need not be the device's.
        return _Tasks([AwsQuantumTask(arn, self._session) for arn in job_id.split(";")])

    def job_by_tag(self, tag: str) -> Any:
        on_device = {"name": "deviceArn", "operator": "EQUAL", "values": [self.provider.backend._device.arn]}
        pages = self._session.braket_client.get_paginator("search_quantum_tasks").paginate(filters=[on_device])
        tasks = (task for page in pages for task in page["quantumTasks"])
        arn = next((task["quantumTaskArn"] for task in tasks if tag in task.get("tags", {})), None)
        return arn and self.job_by_id(arn, tag)

    def _tagged(self, tag: str) -> Mapping[str, Any]:
        return {"tags": {**self.provider.run_options.get("tags", {}), tag: ""}} if self.finds_tags else {}

    def _followed(self, job: Any) -> Any:
        return _Tasks(job._tasks if isinstance(job._tasks, list) else [job._tasks])

    @property
    def _session(self) -> Any:
        from braket.aws import AwsDevice

        device = self.provider.backend._device
        return device.aws_session if isinstance(device, AwsDevice) else None


@attrs.frozen
class _Tasks:
    """As one of Qiskit's jobs. Stored runs may have several tasks in a job."""

    tasks: Sequence[Any]

    def job_id(self) -> str:
        return ";".join(task.id for task in self.tasks)

    def in_final_state(self) -> bool:
        return all(task.state() in _ENDED for task in self.tasks)

    def done(self) -> bool:
        return any(task.state() == "COMPLETED" or task.result() is not None for task in self.tasks)

    def cancelled(self) -> bool:
        return all(task.state() == "CANCELLED" for task in self.tasks)

    def result(self) -> list[Any]:
        if not any(results := [task.result() for task in self.tasks]):
            raise OSError(self.tasks[0].metadata().get("failureReason", "its result is empty"))
        return results
