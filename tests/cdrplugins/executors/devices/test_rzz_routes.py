"""A device's own rzz on each route. The far side has no noise, so the raw value is the exact one."""

import json
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliList
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator

from cdrframework import (
    CDRError,
    CDRWarning,
    CountsNeeded,
    Gate,
    Mitigator,
    Request,
    Setting,
    Template,
    list_runs,
    load_run,
    mitigate,
)
from cdrplugins.executors import CountsExecutor, FileExecutor, IBMExecutor
from cdrplugins.executors.devices.circuits import check_all, native_circuit
from cdrplugins.executors.devices.device import Device
from cdrplugins.generators import CliffordSwap
from tests.cdrplugins.executors.devices.ionq_cloud import Cloud, backend_of
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW, chances_of, counts_of, target_of
from tests.cdrplugins.executors.devices.test_dialect import DIALECTS
from tests.references import exact

NATIVE = FEW | {"native_rzz": True, "shots": 40_000, "generator": CliffordSwap(circuits=2)}


def kicked(width=2):
    circuit = QuantumCircuit(width)
    for angle in (-0.6, 2.54):
        circuit.rx(0.7, range(width))
        circuit.rzz(angle, range(width - 1), range(1, width))
    return circuit


def fractional_line():
    """Its rzz go one way only."""
    backend = GenericBackendV2(5, ["rz", "sx", "x", "cz", "rx"], coupling_map=CouplingMap.from_line(5), seed=1)
    errors = {pair: own for pair, own in backend.target["cz"].items() if pair[0] < pair[1]}
    backend.target.add_instruction(RZZGate(Parameter("angle")), errors)
    return backend


def request_with(angle):
    gates = [Gate("sx", (0,)), Gate("rz", (0,), 0.3), Gate("sx", (1,)), Gate("rzz", (0, 1), slot=0)]
    template, setting = Template(3, gates, [angle]), Setting(PauliList(["IZX"]))
    return Request(key="", template=template, angles=template.angles, setting=setting, shots=1, seed=0)


@pytest.mark.parametrize("name", ["aqt", "aria", "forte", "rzz"])
def test_an_rzz_is_one_gate_of_the_devices(name):
    native = native_circuit(request := request_with(0.8), Device.of(target_of(DIALECTS[name])))
    assert chances_of(native) == pytest.approx(chances_of(request.measured_circuit()), abs=1e-9)
    assert native.num_nonlocal_gates() == 1


@pytest.mark.parametrize("angle", [-1e-9, math.pi / 2 + 1e-9])
def test_an_angle_out_of_range_is_never_sent(angle):
    with pytest.raises(CDRError, match="outside 0 to pi/2"):
        check_all([request_with(angle)], None)


def test_ibms_service_gets_the_planned_jobs_and_angles_in_range():
    script = ScriptedService()
    script.backend.target.add_instruction(RZZGate(Parameter("angle")), dict(script.backend.target["cx"]))
    mitigator = Mitigator(IBMExecutor(script.backend), **NATIVE)
    plan, result = mitigator.plan(kicked(), "ZX"), mitigator.mitigate(kicked(), "ZX")
    assert result.noisy == pytest.approx(exact(kicked(), "ZX"), abs=0.03)
    assert (plan.native_rzz, plan.jobs, plan.shots) == (True, len(script.jobs), script.executions)
    for item in (item for job in script.jobs.values() for item in job.program.items):
        assert "cx" not in item.circuit.count_ops()
        columns = [list(item.circuit.parameters).index(one.params[0]) for one in item.circuit.get_instructions("rzz")]
        assert np.abs(item.circuit_arguments[..., columns] - math.pi / 4).max() <= math.pi / 4


@pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")
def test_ionq_gets_partial_gates(monkeypatch):
    cloud = Cloud().install(monkeypatch)
    result = mitigate(kicked(), "ZX", backend_of("ionq_qpu.forte-1"), **NATIVE)
    assert result.noisy == pytest.approx(exact(kicked(), "ZX"), abs=0.005)
    gates = [gate for job in cloud.jobs for one in job["input"]["circuits"] for gate in one["circuit"]]
    angles = np.array([gate["angle"] for gate in gates if gate["gate"] == "zz"])
    assert 0 <= angles.min() <= angles.max() <= 0.25
    assert np.abs(angles - 0.6 / math.tau).min() < 1e-3


def test_files_take_two_trips_and_the_stored_run_is_fitted_again(tmp_path):
    executor, rng = (
        FileExecutor(tmp_path, backend=target_of(["rz", "sx", "x", "rzz"]), format="qpy"),
        np.random.default_rng(0),
    )
    mitigator, spent = Mitigator(executor, store=tmp_path, **NATIVE), 0
    for _ in range(2):
        with pytest.raises(CountsNeeded) as needed:
            mitigator.mitigate(kicked(), "ZX")
        batch, counts = needed.value.folder, {}
        for entry in json.loads((batch / "manifest.json").read_text())["circuits"]:
            with (batch / entry["file"]).open("rb") as file:
                counts[entry["name"]] = counts_of(qpy.load(file)[0], entry["shots"], rng)
            spent += entry["shots"]
        (batch / "counts" / "all.json").write_text(json.dumps(counts))
    result = mitigator.mitigate(kicked(), "ZX")
    assert result.noisy == pytest.approx(exact(kicked(), "ZX"), abs=0.03)
    assert 39_000 < spent <= 40_000
    again = load_run(tmp_path, *list_runs(tmp_path)).refit("calibration").results[0]
    assert (again.value, again.shots) == (result.value, result.shots)
    assert any("depends on its angle" in warning for warning in again.warnings)


@pytest.mark.parametrize(
    ("factors", "gates"), [((1.9, 1), {"rzz": 4}), ((2.1, 1), {"rzz": 2, "cz": 4}), ((9, 9), {"rzz": 4})]
)
def test_two_cz_stand_for_an_rzz_with_more_than_their_error_unless_no_rzz_would_be_left(factors, gates):
    backend, sent, rng = fractional_line(), [], np.random.default_rng(0)
    for pair, factor in zip([(0, 1), (1, 2)], factors, strict=True):
        for order in (pair, pair[::-1]):
            backend.target.update_instruction_properties("cz", order, InstructionProperties(68e-9, 0.002))
        backend.target.update_instruction_properties("rzz", pair, InstructionProperties(68e-9, 0.002 * factor))

    def run(circuits, shots):
        sent.extend(circuits)
        return [counts_of(circuit, shots, rng) for circuit in circuits]

    executor = CountsExecutor(run, backend=backend, layout=[2, 1, 0])
    assert {
        name: count for name, count in executor.compile_with_rzz(kicked(3)).count_ops().items() if name in ("cz", "rzz")
    } == gates
    if "cz" in gates:
        assert mitigate(kicked(3), "IYZ", executor, **NATIVE).noisy == pytest.approx(exact(kicked(3), "IYZ"), abs=0.03)
        pairs = {circuit.find_bit(gate.qubits[0]).index for circuit in sent for gate in circuit.get_instructions("rzz")}
        assert pairs == {1}


def test_a_compiled_circuit_keeps_its_qubits_and_its_rewriting_is_named():
    backend = fractional_line()
    compiled, executor = (
        transpile(kicked(3), backend, initial_layout=[2, 3, 4], optimization_level=1),
        IBMExecutor(backend),
    )
    for answer, gates in ((executor.compile(compiled), {"cz": 8}), (executor.compile_with_rzz(compiled), {"rzz": 4})):
        pairs = [one for one in answer.data if len(one.qubits) == 2]
        assert {answer.find_bit(qubit).index for one in pairs for qubit in one.qubits} == {2, 3, 4}
        assert {one.name: len(pairs) for one in pairs} == gates
    turned_round = IBMExecutor(backend, layout=[4, 3, 2]).compile_with_rzz(kicked(3))
    assert {
        tuple(turned_round.find_bit(bit).index for bit in one.qubits) for one in turned_round.get_instructions("rzz")
    } == {(2, 3), (3, 4)}
    with pytest.warns(CDRWarning, match="compiled to rzz gates.*shots are too few"):
        plan = Mitigator(CountsExecutor(lambda circuits, shots: [], backend=backend), shots=4000).plan(compiled, "IIZ")
    assert plan.native_rzz is False


@pytest.mark.parametrize(
    "executor",
    [
        lambda: AerSimulator(),
        lambda: "noisy-mps",
        lambda: IBMExecutor("fake_manila"),
    ],
)
def test_asking_for_an_rzz_that_would_run_without_noise_or_not_at_all_is_refused(executor):
    with pytest.raises(CDRError, match="needs a device with an rzz"):
        mitigate(kicked(), "ZX", executor(), native_rzz=True)
