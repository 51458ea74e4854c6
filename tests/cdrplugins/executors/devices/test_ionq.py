import json

import attrs
import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, CDRWarning, Template, list_runs, load_run, mitigate
from cdrplugins.executors import IBMExecutor
from tests.cdrplugins.executors.devices.ionq_cloud import Cloud, backend_of
from tests.cdrplugins.executors.devices.stand_ins import FEW, measured_by, requests_of, send
from tests.circuits import hardware_efficient
from tests.references import exact, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")


@pytest.fixture
def cloud(monkeypatch):
    return Cloud().install(monkeypatch)


@pytest.mark.parametrize(
    ("name", "gateset", "gates"),
    [
        ("ionq_qpu.aria-1", "qis", {"gpi2", "ms"}),
        ("ionq_qpu.forte-1", "native", {"gpi2", "zz"}),
        ("simulator", "qis", {"v", "rz", "x"}),
    ],
)
@pytest.mark.parametrize("observable", [SparsePauliOp(["ZII", "IIZ"]), "ZZZ"], ids=["ZII+IIZ", "ZZZ"])
def test_bits_are_read_right_and_a_device_gets_its_native_gates(cloud, name, gateset, gates, observable):
    result = mitigate(small_circuit(), observable, backend_of(name, gateset), shots=200_000, **FEW)
    truth = exact(small_circuit(), observable)
    assert (result.noisy, result.value) == pytest.approx((truth, truth), abs=0.02)
    sent = {gate["gate"] for job in cloud.jobs for one in job["input"]["circuits"] for gate in one["circuit"]}
    assert sent - {"gpi"} == gates
    if name != "simulator":
        assert all(job["shots"] <= 10_000 for job in cloud.jobs)
        assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in cloud.jobs)


def test_a_backend_sampler_gives_way_to_its_backend(cloud):
    result = mitigate(small_circuit(), "ZZZ", BackendSamplerV2(backend=backend_of("ionq_qpu.aria-1")), **FEW)
    assert result.noisy == pytest.approx(exact(small_circuit(), "ZZZ"), abs=0.002)


def test_a_noisy_simulator_keeps_its_model_and_gets_its_native_gates(cloud):
    backend = backend_of("simulator")
    backend.set_options(noise_model="forte-1")
    measured_by(IBMExecutor(backend), requests_of([100]))
    assert (cloud.jobs[0]["noise"]["model"], cloud.jobs[0]["input"]["gateset"]) == ("forte-1", "native")
    assert "zz" in {gate["gate"] for gate in cloud.jobs[0]["input"]["circuits"][0]["circuit"]}


@pytest.mark.parametrize(("gateset", "verbatim"), [("native", True), ("qis", False)])
def test_the_shots_of_a_noise_model_in_the_run_options_are_not_drawn_again(cloud, gateset, verbatim):
    """The mock's shots have no noise of their own, so two requests give the same ones."""
    options = {"noise_model": "forte-1", "verbatim": verbatim}
    executor = IBMExecutor(backend_of("simulator", gateset), run_options=options)
    requests = requests_of([10_000] * 2, labels=["ZZZ"])
    one, other = measured_by(executor, [attrs.evolve(one, angles=requests[0].angles) for one in requests]).values()
    assert (one.packed_bits == other.packed_bits).all()
    assert "ms" not in {gate["gate"] for gate in cloud.jobs[0]["input"]["circuits"][0]["circuit"]}


@pytest.mark.parametrize("model", ["ideal", "aria-1"])
def test_one_seed_for_all_circuits_gets_a_warning(cloud, model):
    backend = backend_of("simulator")
    backend.set_options(sampler_seed=0, noise_model=model)
    with pytest.warns(CDRWarning, match="share their shot noise"):
        assert "sampler_seed" in mitigate(small_circuit(), "IIZ", backend, **FEW).warnings[0]


def test_a_sampler_of_ones_own_on_the_default_gates_gets_a_warning_before_any_shot(cloud):
    class Mine(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            raise KeyboardInterrupt

    with pytest.warns(CDRWarning, match="Mine may recompile"), pytest.raises(KeyboardInterrupt):
        mitigate(small_circuit(), "IIZ", Mine(backend=backend_of("ionq_qpu.aria-1")), **FEW)


def test_the_default_gates_can_be_insisted_on_with_a_warning(cloud):
    executor = IBMExecutor(backend_of("ionq_qpu.aria-1"), run_options={"verbatim": False})
    with pytest.warns(CDRWarning, match="free to recompile"):
        mitigate(small_circuit(), "ZZZ", executor, **FEW)
    assert cloud.jobs[0]["input"]["gateset"] == "qis"


@pytest.mark.parametrize(("fate", "jobs"), [("completed", 1), ("failed", 2)])
def test_a_job_is_found_again_and_repeated_only_if_it_failed(cloud, fate, jobs):
    notes, requests, cloud.states[0] = {}, requests_of([100] * 3), "submitted"
    with pytest.raises(CDRError, match="live on: 0"):
        measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1"), timeout=0), requests, notes)
    cloud.states[0] = fate
    assert len(measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1")), requests, notes)) == 3
    assert len(cloud.jobs) == jobs


def test_a_failure_is_named(cloud):
    cloud.states[0] = "failed"
    with pytest.raises(CDRError, match=r"Job 0 failed.*an ion was lost"):
        measured_by(IBMExecutor(backend_of("ionq_qpu.aria-1")), requests_of([100]))


def test_each_noise_model_of_the_simulator_is_another_device(cloud, tmp_path):
    backend, jobs = backend_of("simulator"), []
    for model in ("aria-1", "ideal", "forte-1", "aria-1", "ideal"):
        backend.set_options(noise_model=model)
        mitigate(small_circuit(), "IIZ", backend, store=tmp_path, **FEW)
        jobs.append(len(cloud.jobs))
    assert 0 < jobs[0] < jobs[1] < jobs[2] == jobs[4]
    # What the releases called the simulator, with any noise model.
    assert {load_run(tmp_path, name).inputs["executor"][1] for name in list_runs(tmp_path)} == {
        "0f34f574a0bd9e32adc0b587"
    }


@pytest.mark.parametrize(
    ("name", "limit", "stated", "lowered"),
    [
        ("aria-1", "max_bytes", 10e6, 60_000),
        ("forte-1", "max_bytes", 10e6, 60_000),
        ("aria-1", "max_gates", 150_000, 600),
    ],
)
def test_jobs_are_cut_by_their_gates_and_by_the_bytes_of_their_text(monkeypatch, name, limit, stated, lowered):
    cloud, rng = Cloud().install(monkeypatch), np.random.default_rng(0)
    executor = IBMExecutor(backend_of(f"ionq_qpu.{name}"))
    assert getattr(executor._provider, limit) == stated
    object.__setattr__(executor, "_provider", executor._provider._replace(**{limit: lowered}))
    circuit = executor.compile(hardware_efficient(3, 6, rng)).remove_final_measurements(inplace=False)
    requests = requests_of([50] * 20, ["IIIZ"], Template.from_circuit(circuit))
    for request in requests:
        request.angles[:] = rng.normal(size=len(request.angles))
    send(executor, requests)
    gates = [sum(len(row["circuit"]) for row in job["input"].get("circuits", [job["input"]])) for job in cloud.jobs]
    sizes = gates if limit == "max_gates" else [len(json.dumps(job)) for job in cloud.jobs]
    assert lowered / 2 < max(sizes) <= lowered < sum(sizes)
