"""A stand-in for IBM's service. The Sampler, the backend and the jobs are the real classes; the far side of the
network follows a script."""

from functools import reduce
from types import SimpleNamespace
from unittest.mock import create_autospec

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobNotFound
from qiskit_ibm_runtime.executor.executor import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions


class Death(BaseException):
    """The caller's process ends here."""


def http_error(status):
    """As the runtime raises it: wrapped, with the status only in the context."""
    error = IBMRuntimeError(f"Failed to run program: {status}")
    error.__context__ = RequestsApiError("scripted", status)
    return error


class AlreadyDecoded:
    is_applicable = staticmethod(lambda result: False)


class ScriptedService:
    """`faults` has, for each call, what to raise in turn (None for nothing). `fates` has each job's states."""

    def __init__(self, faults=None, fates=None, shots_returned=1.0, fake=None):
        self.faults, self.fates, self.shots_returned = faults or {}, fates or {}, shots_returned
        self.jobs, self.log = {}, []
        self.client = create_autospec(RuntimeClient, instance=True)
        self.client.job_get.side_effect = self._job_get
        self.client.cloud_usage.return_value = {}
        self.client.job_results.side_effect = self._job_results
        self.service = create_autospec(QiskitRuntimeService, instance=True)
        self.service.is_local, self.service.channel = False, "ibm_quantum_platform"
        self.service._run.side_effect = self._run
        self.service.job.side_effect = self._job
        self.service.jobs.side_effect = self._jobs
        self.service.backends.return_value = []
        self.active = "crn:open"
        self.service.active_instance.side_effect = lambda: self.active
        self.service.instances.return_value = [{"crn": "crn:open"}, {"crn": "crn:paid"}]
        self.service._get_api_client.return_value = self.client
        self.client.create_session.return_value = {"id": "held"}
        fake = fake or FakeManilaV2()
        self.client.backend_properties.return_value = fake.properties().to_dict()
        self.backend = IBMBackend(fake.configuration(), self.service, self.client)
        self.backend._properties = fake.properties()

    def _step(self, call):
        self.log.append(call)
        if self.faults.get(call) and (fault := self.faults[call].pop(0)):
            raise fault

    def _run(self, program_id, inputs, options=None, **others):
        self._step("submit")
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        program, _ = converter.decoder(converter.model.model_validate(inputs))
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        job_id = f"job-{len(self.jobs)}"
        states = list(self.fates.get(len(self.jobs), ["Queued", "Running", "Completed"]))
        self.jobs[job_id] = SimpleNamespace(
            program=program, inputs=inputs, options=options, states=states, others=others, instance=self.active
        )
        self._step("reply")
        return self._handle(job_id)

    def _handle(self, job_id):
        return RuntimeJobV2(self.backend, self.client, job_id, "executor", self.service, result_decoder=AlreadyDecoded)

    def _job(self, job_id):
        self._step("find")
        if job_id not in self.jobs or self.jobs[job_id].instance != self.active:
            raise RuntimeJobNotFound(f"Job not found: {job_id}")
        return self._handle(job_id)

    def _jobs(self, job_tags, limit, instance=None):
        self._step("search")
        self.active = instance or self.active
        tagged = (name for name, job in self.jobs.items() if set(job_tags) <= set(job.options["job_tags"]))
        return [self._handle(name) for name in tagged if self.jobs[name].instance == self.active]

    def _job_get(self, job_id):
        self._step("status")
        states = self.jobs[job_id].states
        state = states.pop(0) if len(states) > 1 else states[0]
        if state == "TooLong":
            return {"state": {"status": "Cancelled", "reason": "ran too long", "reason_code": 1305}}
        return {
            "state": {"status": state.replace("Empty", "Completed"), "reason": "a cold fridge" * (state == "Failed")}
        }

    def _job_results(self, job_id):
        self._step("fetch")
        job = self.jobs[job_id]
        if job.states[0] != "Completed":
            return ""
        job.program.shots = int(job.program.shots * self.shots_returned)
        job.program.passthrough_data["post_processor"]["shots"] = job.program.shots
        result = run_quantum_program(
            AerSimulator(method="density_matrix"), job.program, SimulatorOptions(seed_simulator=1)
        )
        return reduce(
            lambda data, step: step.decode(data) if step.is_applicable(data) else data,
            DEFAULT_DECODERS["executor"],
            result,
        )

    @property
    def executions(self):
        return sum(job.program.shots * item.size() for job in self.jobs.values() for item in job.program.items)
