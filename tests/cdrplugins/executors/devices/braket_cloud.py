"""Braket's own backend, device and tasks. Their session is a mock, which answers from the local simulator."""

import json
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

pytest.importorskip("qiskit_braket_provider")

from braket.aws import AwsDevice, AwsSession
from braket.default_simulator import StateVectorSimulator
from braket.schema_common import BraketSchemaBase
from qiskit_braket_provider import BraketAwsBackend

ARN = "arn:aws:braket:us-east-1::device/qpu/ionq/mock"


def _header(name):
    return {"braketSchemaHeader": {"name": f"braket.device_schema.{name}", "version": "1"}}


def capabilities(gates, shots_range, program_sets, executables):
    program = {"actionType": "braket.ir.openqasm.program", "version": ["1"], "supportedOperations": gates}
    sample = {"name": "Sample", "observables": ["z"], "minShots": 1, "maxShots": 5000}
    program |= {"supportedPragmas": ["verbatim"], "supportedResultTypes": [sample]}
    actions = {program["actionType"]: program}
    if program_sets:
        name = "braket.ir.openqasm.program_set"
        actions[name] = {
            "actionType": name,
            "version": ["1"],
            "maximumExecutables": executables,
            "maximumTotalShots": 200_000,
        }
    connectivity = {"fullyConnected": True, "connectivityGraph": {}}
    return _header("ionq.ionq_device_capabilities") | {
        "service": {"executionWindows": [], "shotsRange": shots_range},
        "action": actions,
        "paradigm": {"qubitCount": 3, "nativeGateSet": gates, "connectivity": connectivity},
        "deviceParameters": {},
    }


class Cloud:
    """`tasks` has each request as it arrived. `states` overrides COMPLETED, and `spoilt` circuits of a set fail."""

    def __init__(
        self, monkeypatch, gates=("rz", "rx", "cnot"), shots_range=(1, 5000), program_sets=False, executables=6, arn=ARN
    ):
        self.tasks, self.states, self.spoilt, self.step = [], {}, {}, lambda call: None
        session = Mock(region="us-east-1")
        session.get_device.return_value = {
            "deviceName": "mock",
            "deviceType": "QPU",
            "deviceCapabilities": json.dumps(capabilities(list(gates), shots_range, program_sets, executables)),
        }
        session.default_bucket.return_value = "bucket"
        session.create_quantum_task = self._create
        session.get_quantum_task = self._metadata
        session.retrieve_s3_object_body = self._result
        session.braket_client.get_paginator.return_value = SimpleNamespace(paginate=self._search)
        monkeypatch.setattr(AwsSession, "copy_session", lambda self, **_: self)
        monkeypatch.setattr(AwsSession, "__init__", Mock(side_effect=AssertionError("the default account was opened")))
        self.backend = BraketAwsBackend(device=AwsDevice(arn, session))

    @property
    def jobs(self):
        """The shots of each circuit of each task."""
        sizes = [len(json.loads(task["action"]).get("programs", [None])) for task in self.tasks]
        return [[task["shots"] // size] * size for task, size in zip(self.tasks, sizes, strict=True)]

    def _create(self, **request):
        self.step("submit")
        self.tasks.append(request)
        self.step("reply")
        return f"task/{len(self.tasks) - 1}"

    def _search(self, filters):
        self.step("search")
        assert filters == [{"name": "deviceArn", "operator": "EQUAL", "values": [ARN]}]
        for number, task in enumerate(self.tasks):
            yield {"quantumTasks": [{"quantumTaskArn": f"task/{number}", "tags": task.get("tags", {})}]}

    def _metadata(self, arn):
        self.step("status")
        number = int(arn.removeprefix("task/"))
        kind = json.loads(self.tasks[number]["action"])["braketSchemaHeader"]["name"]
        return {
            "quantumTaskArn": arn,
            "status": self.states.get(number, "COMPLETED"),
            "failureReason": "an ion was lost",
            "actionMetadata": {"actionType": kind},
            "outputS3Bucket": "bucket",
            "outputS3Directory": str(number),
        }

    def _result(self, bucket, key):
        self.step("fetch")
        number = int(key.partition("/")[0])
        task = self.tasks[number]
        result = json.loads(
            StateVectorSimulator().run(BraketSchemaBase.parse_raw_schema(task["action"]), shots=task["shots"]).json()
        )
        if number in self.spoilt:
            failure = {"failureReason": "an ion was lost", "retryable": True, "category": "DEVICE"}
            header = {"name": "braket.task_result.program_set_executable_failure", "version": "1"}
            result["programResults"][self.spoilt[number]]["executableResults"] = [
                {"braketSchemaHeader": header, "inputsIndex": 0, "failureMetadata": failure}
            ]
        return json.dumps(result)
