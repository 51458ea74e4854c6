import copy
import pickle

import pytest
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import Batch

from cdrframework import CDRError, Mitigator
from cdrframework.store.fingerprint import digest
from cdrplugins.converters import CirqExecutor, PennyLaneExecutor
from cdrplugins.executors import FileExecutor, FunctionExecutor, IBMExecutor, NoisyMPS, SamplerExecutor
from tests.cdrplugins.executors.devices.ionq_cloud import TOKEN, Cloud, backend_of
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW, Elsewhere, measured_by, requests_of
from tests.references import exact, small_circuit


def on_cirq():
    return CirqExecutor(pytest.importorskip("cirq").Simulator())


def on_pennylane():
    return PennyLaneExecutor(pytest.importorskip("pennylane").device("default.qubit"))


@pytest.mark.parametrize(
    "make",
    [lambda: IBMExecutor("fake_manila"), lambda: SamplerExecutor(StatevectorSampler()), on_cirq, on_pennylane],
)
def test_a_used_executor_is_the_same_device_in_every_copy(make):
    executor = make()
    Mitigator(executor, shots=200, **FEW).mitigate(small_circuit(), "ZZI")
    copies = copy.copy(executor), copy.deepcopy(executor), pickle.loads(pickle.dumps(executor))
    assert {digest(one.fingerprint()) for one in copies} == {digest(executor.fingerprint())}
    result = Mitigator(copies[-1], shots=4000, **FEW).mitigate(small_circuit(), "ZZI")
    assert result.noisy == pytest.approx(exact(small_circuit(), "ZZI"), abs=0.15)


@pytest.mark.parametrize("in_batch", [False, True])
def test_a_pickle_names_ibms_backend_and_opens_it_with_the_saved_account(monkeypatch, in_batch):
    here, there = ScriptedService(), ScriptedService()
    here.backend._calibration_id, here.backend._instance, here.client.token = "tuned", "crn:paid", TOKEN
    executor = IBMExecutor(Batch(here.backend) if in_batch else here.backend)
    measured_by(executor, requests_of([10]))
    assert digest(copy.deepcopy(executor).fingerprint()) == digest(executor.fingerprint())
    written = pickle.dumps([executor, FileExecutor("job", backend=here.backend), NoisyMPS(here.backend)])
    assert TOKEN.encode() not in written

    there.service.backend.return_value = there.backend
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: there.service)
    measured_by(pickle.loads(written)[0], requests_of([10]))
    assert there.service.backend.call_args.kwargs.items() >= {"instance": "crn:paid", "calibration_id": "tuned"}.items()
    assert there.jobs["job-0"].others.get("session_id") == ("held" if in_batch else None)
    assert not there.client.create_session.called

    there.service.backend.side_effect = OSError("no account")
    with pytest.raises(CDRError, match=r"holds no credential.*no account"):
        pickle.loads(written)


@pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")
def test_a_pickle_of_ionqs_backend_takes_its_token_from_the_environment(monkeypatch):
    Cloud().install(monkeypatch)
    backend = backend_of("ionq_simulator")
    backend.set_options(noise_model="forte-1")
    measured_by(executor := IBMExecutor(backend), requests_of([10]))
    assert TOKEN.encode() in pickle.dumps(backend)
    written = pickle.dumps(Mitigator(executor))
    assert TOKEN.encode() not in written
    monkeypatch.setenv("QISKIT_IONQ_API_TOKEN", "another")
    monkeypatch.setenv("QISKIT_IONQ_API_URL", "mock:/v0.4")
    again = pickle.loads(written)._driver.plugins.executor
    assert digest(again.fingerprint()) == digest(executor.fingerprint())
    assert again.backend.client.api_headers["Authorization"] == "apiKey another"


@pytest.mark.parametrize("login", [{"_api_key": "s3cret"}, {"headers": {"Authorization": "Bearer s3cret"}}])
def test_an_unknown_provider_with_a_credential_is_shared_by_copies_and_never_written(login):
    backend = Elsewhere()
    pickle.dumps(IBMExecutor(backend))
    vars(backend).update(login)
    assert copy.deepcopy(IBMExecutor(backend)).backend is backend
    with pytest.raises(CDRError, match="its backend holds a credential") as refusal:
        pickle.dumps(Mitigator(backend))
    assert "s3cret" not in str(refusal.value)


def test_a_local_function_is_written_only_without_a_credential():
    dill = pytest.importorskip("dill")

    def logged_in(login):
        return FunctionExecutor(lambda circuit, paulis, shots: [len(login)])

    assert dill.copy(logged_in({"user": "me"})).function(None, None, None) == [1]
    with pytest.raises(CDRError, match="its function holds a credential"):
        dill.dumps(logged_in({"user": "me", "password": "s3cret"}))
