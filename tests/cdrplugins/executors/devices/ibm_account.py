"""An account with several instances. The service is IBM's real class too, and only its HTTP clients are mocks."""

import json
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import qiskit_ibm_runtime
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.executor.executor import QUANTUM_PROGRAM_PARAMS_CONVERTERS

_SNAPSHOTS = Path(qiskit_ibm_runtime.__file__).parent / "fake_provider" / "backends" / "manila"
_STATUS = {"backend_name": "", "backend_version": "1", "operational": True, "pending_jobs": 0, "status_msg": "active"}


@cache
def _snapshot(kind):
    return next(_SNAPSHOTS.glob(f"{kind}*.json")).read_text()


class Account:
    """Its default instance is the first. Each has ibm_manila, and those in `with_mock` also have mock_manila.

    `jobs` has all that was submitted. Real jobs stay queued, and a mock's have the state that `verdict` gives them.
    """

    def __init__(self, instances=("crn:default", "crn:chosen"), with_mock=(), has_rzz=False, **configuration):
        self.jobs, self.has_rzz, self.configuration = [], has_rzz, configuration
        self.verdict, self.billed = lambda job: {"status": "Completed"}, lambda job: 1
        self.clients = {crn: self._client(crn, crn in with_mock) for crn in instances}
        self.service = object.__new__(qiskit_ibm_runtime.QiskitRuntimeService)
        vars(self.service).update(
            _channel="ibm_quantum_platform",
            _account=SimpleNamespace(instance=instances[0]),
            _default_instance=True,
            _instance_auto=False,
            _active_api_client=self.clients[instances[0]],
            _api_clients=self.clients,
            _all_instances=[{"crn": crn} for crn in instances],
            _saved_instances=[],
            _backend_instance_groups=[],
            _backend_configs={},
            _backends_info_per_instance={},
        )
        self.backend = self.service.backend("ibm_manila", instance=instances[-1], use_fractional_gates=None)

    def on(self, device):
        return [job for job in self.jobs if job.backend == device]

    def _client(self, crn, has_mock):
        client = Mock(_instance=crn)
        client.list_backends.return_value = [{"name": "ibm_manila"}, {"name": "mock_manila", "class": "mock"}][
            : 1 + has_mock
        ]
        client.backend_configuration.side_effect = self._configuration
        client.backend_properties.side_effect = self._properties
        client.backend_status.return_value, client.cloud_usage.return_value = _STATUS, {}
        client.create_session.return_value = {"id": "held"}
        client.program_run.side_effect = lambda **request: self._run(crn, request)
        client.job_get.side_effect = lambda job_id, **_: self._job(crn, job_id)
        client.jobs_get.side_effect = lambda job_tags, **_: self._search(crn, job_tags)
        client.job_metadata.side_effect = self._metadata
        client.job_results.return_value = ""
        return client

    def _configuration(self, backend_name, **_):
        configuration = json.loads(_snapshot("conf")) | {"backend_name": backend_name} | self.configuration
        if self.has_rzz:
            configuration["basis_gates"].append("rzz")
            configuration["gates"] += [
                gate | {"name": "rzz"} for gate in configuration["gates"] if gate["name"] == "cx"
            ]
        return configuration

    def _properties(self, name, **_):
        properties = json.loads(_snapshot("props"))
        of_cx = [gate for gate in json.loads(_snapshot("props"))["gates"] if gate["gate"] == "cx"]
        properties["gates"] += [gate | {"gate": "rzz", "name": "rzz"} for gate in of_cx if self.has_rzz]
        return properties

    def _run(self, crn, request):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        program, _ = converter.decoder(converter.model.model_validate(request["params"]))
        job = SimpleNamespace(
            id=str(len(self.jobs)),
            instance=crn,
            backend=request["backend_name"],
            session=request["session_id"],
            tags=request["job_tags"],
            bytes=len(json.dumps(request["params"])),
            executions=program.shots * sum(item.size() for item in program.items),
            program=program,
        )
        self.jobs.append(job)
        return {"id": job.id, "backend": job.backend}

    def _job(self, crn, job_id):
        if (job := self.jobs[int(job_id)]).instance != crn:
            raise RequestsApiError("Not Found", 404)
        return {"id": job.id, "state": self.verdict(job) if job.backend == "mock_manila" else {"status": "Queued"}}

    def _search(self, crn, tags):
        found = [self._job(crn, job.id) for job in self.jobs if job.instance == crn and set(tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def _metadata(self, job_id):
        return {"usage": {"status": "completed", "qpu_charge_time_seconds": self.billed(self.jobs[int(job_id)])}}
