import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as OlderSampler
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, mitigate
from cdrplugins.executors import CountsExecutor, NoisyMPS, SamplerExecutor
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW, Elsewhere, counts_of, measured_by, requests_of, target_of
from tests.references import OBSERVABLE, exact, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
TRUTH = exact(small_circuit(), OBSERVABLE)


class ThirdParty(BaseSamplerV2):
    def __init__(self, backend=None, seed=None):
        self.backend, self.seed, self.gates = backend, seed, set()
        self._sampler = StatevectorSampler(seed=np.random.default_rng(1))

    def run(self, pubs, *, shots=None):
        self.gates |= {name for pub in pubs for name in (pub[0] if isinstance(pub, tuple) else pub).count_ops()}
        return self._sampler.run(pubs, shots=shots)


@pytest.mark.parametrize(
    ("make", "noise"),
    [
        (StatevectorSampler, NoiseModel()),
        (AerSampler, NoiseModel()),
        (ThirdParty, NoiseModel()),
        (lambda: BackendSamplerV2(backend=GenericBackendV2(3, seed=1)), GenericBackendV2(3, seed=1)),
        (lambda: BackendSamplerV2(backend=FakeManilaV2()), "fake_manila"),
        (lambda: Sampler(FakeManilaV2()), "fake_manila"),
        (lambda: OlderSampler(FakeManilaV2()), "fake_manila"),
    ],
)
def test_any_sampler_is_an_executor(make, noise):
    expected = mitigate(small_circuit(), OBSERVABLE, NoisyMPS(noise, infinite_shots=True), **FEW)
    result = mitigate(small_circuit(), OBSERVABLE, make(), **FEW)
    assert result.noisy == pytest.approx(expected.noisy, abs=0.02)
    assert result.value == pytest.approx(TRUTH, abs=0.06)


def test_aers_sampler_keeps_its_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.3, 2), "cx")
    sampler, truth = AerSampler(options={"backend_options": {"noise_model": model}}), exact(small_circuit(), "IIZ")
    result = mitigate(small_circuit(), "IIZ", sampler, shots=20_000, **FEW)
    assert (result.noisy, result.value) == pytest.approx((0.7 * truth, truth), abs=0.04)


@pytest.mark.parametrize("kind", [Sampler, OlderSampler])
def test_ibms_samplers_keep_their_options_and_their_jobs_are_tagged(kind):
    script = ScriptedService()
    mitigate(small_circuit(), "IIZ", kind(script.backend, options={"max_execution_time": 77}), shots=1000, **FEW)
    assert script.jobs["job-0"].options["max_execution_time"] == 77
    assert script.jobs["job-0"].options["job_tags"][0].startswith("cdr-")


@pytest.mark.parametrize("names", [["rz", "r", "rxx"], ["r", "cz"]])
def test_a_samplers_backend_decides_the_gates(names):
    sampler = ThirdParty(Elsewhere(names))
    assert mitigate(small_circuit(), OBSERVABLE, sampler, shots=20_000, **FEW).noisy == pytest.approx(TRUTH, abs=0.06)
    assert sampler.gates == {*names, "measure"}


def test_a_fixed_seed_does_not_repeat_the_shots_of_a_row_or_is_warned_of():
    requests = requests_of([1000, 100], labels=["ZII"])
    bits = np.unpackbits(measured_by(SamplerExecutor(StatevectorSampler(seed=5)), requests)["0/0"].packed_bits)
    assert len({row.tobytes() for row in bits.reshape(10, 100)}) == 10
    assert "fixed seed" in measured_by(SamplerExecutor(ThirdParty(seed=5)), requests)["0/0"].warnings[0]


class Device:
    def __init__(self, fails_at=None):
        self.calls, self.fails_at = [], fails_at

    def __call__(self, circuits, shots):
        if len(self.calls) == self.fails_at:
            raise ConnectionError("the device is down")
        rng = np.random.default_rng(len(self.calls))
        self.calls.append((circuits, shots))
        counts = [counts_of(circuit, shots, rng) for circuit in circuits]
        return counts if len(counts) > 1 else counts[0]


def test_a_function_of_counts_keeps_its_limits_and_resumes(tmp_path):
    def run(device):
        executor = CountsExecutor(device, max_circuits=5, max_shots=400, backend=target_of(["r", "cz"]))
        return mitigate(small_circuit(), OBSERVABLE, executor, shots=20_000, store=tmp_path, **FEW)

    dying, healthy = Device(fails_at=2), Device()
    with pytest.raises(ConnectionError):
        run(dying)
    result, calls = run(healthy), dying.calls + healthy.calls
    assert result.value == pytest.approx(TRUTH, abs=0.08)
    assert sum(len(circuits) * shots for circuits, shots in calls) == result.shots
    assert all(len(circuits) <= 5 and shots <= 400 for circuits, shots in calls)
    assert set(calls[0][0][0].count_ops()) == {"r", "cz", "measure"}


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "a list with a dict"),
        ([{"0": 10}] * 3, "3 results for 2 circuits"),
        ([{"000": 10}] * 2, "3 bits for a circuit that measures 1"),
        ([{"0x1": 10}] * 2, "bit strings"),
        ([{0: 10}] * 2, "bit strings"),
        ([{"0": 0.25, "1": 0.75}] * 2, "Probabilities"),
        ([{"0": -1, "1": 11}] * 2, "whole numbers"),
        ([{"0": 0}] * 2, "no shots"),
    ],
)
def test_a_wrong_answer_stops_the_run_after_one_call(answer, message):
    calls = []
    executor = CountsExecutor(lambda circuits, shots: calls.append(shots) or answer, max_circuits=2)
    with pytest.raises(CDRError, match=message):
        measured_by(executor, requests_of([10] * 6, labels=["IIZ"]))
    assert len(calls) == 1


def test_what_is_no_sampler_or_function_of_counts_is_refused():
    with pytest.raises(CDRError, match=r"must take \(circuits, shots\)"):
        CountsExecutor(lambda circuit, paulis, shots: None)
    with pytest.raises(CDRError, match="must be a Qiskit SamplerV2"):
        SamplerExecutor(FakeManilaV2())
    with pytest.raises(CDRError, match="A layout needs a backend"):
        CountsExecutor(Device(), layout=[0, 1, 2]).compile(small_circuit())
