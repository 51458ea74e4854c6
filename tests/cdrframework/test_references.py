"""Circuits with known values beside the target. The truth is from Qiskit's state vector."""

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, SparsePauliOp

from cdrframework import CDRError, CDREstimator, Mitigator, Task, load_run, mitigate, mitigate_many
from cdrframework.engine.options import Options
from cdrframework.engine.point import points_of
from cdrframework.engine.prepare.references import on_the_same_gates
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.noise import draw_noise, with_rzz
from tests.benchmarks.references import WeakenedDevice, turns_by
from tests.references import exact

EDGES = [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (0, 5)]
MEAN_Z = SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / 6) for qubit in range(6)], 6)
NOISE = attrs.evolve(
    draw_noise(6, EDGES, np.random.default_rng(1), is_pauli=True, error=0.003, pattern="even"), crosstalk={}, idle={}
)
# Too few Paulis to follow any of these circuits.
BLIND = Twin(max_paulis=2)


def device_with(noise=NOISE, weakened=0.0, angle=0.5):
    """Of these circuits, only the targets turn by 0.5."""
    return WeakenedDevice(noise, None, weakened, angle)


def steps(field=0.9, count=4):
    circuit = QuantumCircuit(6)
    for _ in range(count):
        circuit.rx(field, range(6))
        circuit.rzz(0.8, *zip(*EDGES, strict=True))
    return circuit


def echo(kick=0.5):
    circuit = steps()
    circuit.ry(kick, [0, 3])
    return circuit.compose(steps().inverse())


def run(circuit, device=None, **options):
    return mitigate(
        circuit,
        MEAN_Z,
        device or device_with(),
        **{"ansatz": BLIND, "shots": 10**6, "seed": 1, "shorten": False} | options,
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store, device = tmp_path_factory.mktemp("echo"), device_with()
    return run(echo(), device, store=store), device, store


def test_an_echo_is_corrected_by_itself_without_the_kick(stored):
    result, alone, truth = stored[0], run(echo(), references=[]), exact(echo(), MEAN_Z)
    assert [one["exact"] for one in result.diagnostics["references"]] == [pytest.approx(1)]
    assert "references" not in alone.diagnostics
    # A fault that no Clifford circuit has would take a tenth of the value.
    assert run(echo(), device_with(weakened=0.1, angle=0.9)).value / result.value == pytest.approx(0.95, abs=0.025)
    assert result.interval[0] < truth < result.interval[1]
    assert result.interval[1] - result.value < alone.interval[1] - alone.value
    assert result.value == pytest.approx(sum(term.coefficient * term.value for term in result.terms))


def test_a_reference_shares_the_bill_and_takes_turns_with_the_target(stored):
    result, device, _ = stored
    (requests,) = device.orders
    assert 0.99e6 < result.shots == sum(one.shots for one in requests) <= 10**6
    assert Mitigator(device_with(), ansatz=BLIND, shots=10**6).plan(echo(), MEAN_Z).shots == result.shots
    is_target = [turns_by(0.5, one) for one in requests if turns_by(0.9, one)]
    assert [np.mean(part) for part in np.array_split(is_target, 3)] == pytest.approx([0.5] * 3, abs=0.1)


def test_a_weaker_target_gives_a_smaller_result(stored):
    assert run(echo(), device_with(weakened=0.1)).value / stored[0].value == pytest.approx(0.9, abs=0.015)


def test_the_run_opens_refits_resumes_and_is_topped_up_with_its_reference(stored):
    result, _, store = stored
    opened, device = load_run(store), device_with()
    assert [one.value for one in opened.results] == [result.value]
    assert opened.refit(BLIND).results[0].interval == pytest.approx(result.interval)
    assert run(echo(), device, store=store).value == pytest.approx(result.value)
    assert not device.orders
    larger = run(echo(), device, store=store, shots=2 * 10**6, top_up=True)
    assert sum(one.shots for order in device.orders for one in order) == larger.shots - result.shots > 0.9e6
    assert len(larger.diagnostics["references"]) == 1


def test_an_echo_that_was_stored_without_a_reference_stays_so(tmp_path):
    followed, device = run(echo(), ansatz=Twin(), store=tmp_path), device_with()
    assert "references" not in followed.diagnostics
    assert run(echo(), device, store=tmp_path).shots == followed.shots
    assert not device.orders


def test_a_wrong_value_is_noticed_and_can_be_corrected_for_free(tmp_path):
    target, near, device = steps(0.45), steps(0.4), device_with()
    truth, known = exact(target, MEAN_Z), exact(near, MEAN_Z)
    wrong = run(target, references=[(near, known - 0.2)], store=tmp_path)
    assert any("for reference 0" in warning for warning in wrong.warnings)
    assert wrong.interval[0] < truth < wrong.interval[1]
    right = run(target, device, references=[(near, MEAN_Z, known)], store=tmp_path)
    assert not device.orders
    assert wrong.value == pytest.approx(right.value, abs=0.02)
    assert f"reference 0 is {known:.4g}" in str(right)
    right.report(tmp_path / "run.html")
    assert f">{known:.4g}<" in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert not any("reference" in warning for warning in right.warnings)
    assert right.value == pytest.approx(truth, abs=0.006)


def test_a_reference_that_is_damped_differently_has_little_weight():
    references = [(one, exact(one, MEAN_Z)) for one in (steps(0.55, 8), steps(0.02, 8))]
    near, far = run(steps(0.6, 8), references=references).diagnostics["references"]
    assert near["weight"] > 1 / 3 and abs(far["weight"]) < 0.1


def test_references_run_on_native_gates_and_with_another_ansatz():
    known, truth = [(steps(0.4), exact(steps(0.4), MEAN_Z))], exact(steps(0.45), MEAN_Z)
    device = device_with(with_rzz(NOISE, np.random.default_rng(0)))
    native = run(steps(0.45), device, references=known, native_rzz=True)
    turned = [request for request in device.orders[-1] if turns_by(0.45, request) or turns_by(0.4, request)]
    assert turned and all(request.template.rzz_slots for request in turned)
    for result in native, run(steps(0.45), references=known, ansatz="calibration", shots=10**5):
        assert result.interval[0] < truth < result.interval[1]
        assert result.diagnostics["references"][0]["weight"] > 0


def test_a_tables_reference_serves_the_circuits_with_its_gates_in_each_observable(tmp_path):
    circuits, observables = {"short": steps(0.45, 2), "weak": steps(0.45), "strong": steps(0.48)}, [MEAN_Z, "IIIIZZ"]
    known, device = [exact(steps(0.4), observable) for observable in observables], device_with()
    options = {"ansatz": BLIND, "shots": 10**6, "seed": 1, "store": tmp_path}
    table = mitigate_many(circuits, observables, device, references=[(steps(0.4), known)], **options)
    assert table.shots == sum(row[0].shots for row in table.results) <= 10**6
    assert table.shots == sum(request.shots for order in device.orders for request in order)
    assert not any("references" in result.diagnostics for result in table.results[0])
    for row in table.results[1:]:
        assert [result.diagnostics["references"][0]["exact"] for result in row] == pytest.approx(known)
    truths = [[exact(circuit, observable) for observable in observables] for circuit in circuits.values()]
    assert (np.abs(table.values - truths) < 3 * table.stds).all()
    assert load_run(tmp_path).refit(BLIND).table.values == pytest.approx(table.values)
    device, miscalculated = device_with(), [(steps(0.4), [known[0], known[1] - 0.4])]
    wrong = mitigate_many(circuits, observables, device, references=miscalculated, **options)
    is_warned = [[any("reference 0" in text for text in result.warnings) for result in row] for row in wrong.results]
    assert is_warned == [[False, False], [False, True], [False, True]]
    assert not device.orders
    for references, message in (
        ([(steps(0.4), 0.5)], "each of the 2"),
        ([(steps(0.4, 3), known)], "None of the circuits"),
    ):
        with pytest.raises(CDRError, match=message):
            Mitigator(device).plan(circuits, observables, references=references)


def test_an_estimator_measures_its_reference_beside_a_circuit_with_parameters():
    known, device, circuit = exact(steps(0.4), MEAN_Z), device_with(), steps(Parameter("field"))
    estimator = CDREstimator(device, ansatz=BLIND, shots=300_000, seed=1, references=[(steps(0.4), known)])
    (pub,) = estimator.run([(circuit, MEAN_Z, [[0.43], [0.46]])]).result()
    assert (np.abs(pub.data.evs - [exact(steps(field), MEAN_Z) for field in (0.43, 0.46)]) < 3 * pub.data.stds).all()
    assert [result.diagnostics["references"][0]["exact"] for result in pub.metadata["results"]] == [known] * 2
    assert 500_000 < pub.metadata["shots"] == sum(one.shots for order in device.orders for one in order) <= 600_000
    with pytest.raises(CDRError, match="different observables"):
        estimator.run([(circuit, MEAN_Z, [0.43]), (circuit, "IIIIIZ", [0.46])]).result()


def test_every_standard_gate_takes_the_references_angles():
    gates = [
        one
        for one in get_standard_gate_name_mapping().values()
        if one.params and one.name not in ("delay", "global_phase")
    ]
    circuits = [QuantumCircuit(3), QuantumCircuit(3)]
    for circuit, rng in zip(circuits, map(np.random.default_rng, (1, 2)), strict=True):
        for gate in gates:
            circuit.append(gate.base_class(*rng.uniform(0.1, 1, len(gate.params))), range(gate.num_qubits))
        circuit.crx(rng.uniform(), 1, 2, ctrl_state=0)
    target, other = points_of([Task(one, "XYZ") for one in circuits], Options())
    for circuit, point in zip(circuits, on_the_same_gates([target, other]), strict=True):
        rebuilt = QuantumCircuit(3)
        for one in point.source.flat.data:
            rebuilt.append(one.operation, one.qubits)
        assert Operator(rebuilt.assign_parameters(point.values)).equiv(circuit)


def test_a_conserved_number_checks_the_result_and_does_not_move_it():
    circuit = QuantumCircuit(6)
    circuit.x(0)
    for edge in EDGES * 3:
        circuit.rxx(0.5, *edge)
        circuit.ryy(0.5, *edge)
    tilted = SparsePauliOp(MEAN_Z.paulis, np.arange(1, 7) / 21)
    sound, weak = (
        mitigate(circuit, tilted, device_with(NOISE, share), ansatz=BLIND, shots=10**6, seed=1) for share in (0, 0.3)
    )
    assert sound.diagnostics["references"][0]["exact"] == pytest.approx(4 / 6)
    assert [any("the mean of Z" in warning for warning in one.warnings) for one in (sound, weak)] == [False, True]
    assert weak.value / sound.value == pytest.approx(0.7, abs=0.02)
    assert weak.interval[0] < exact(circuit, tilted) < weak.interval[1]


@pytest.mark.parametrize(
    ("references", "message"),
    [
        ([(steps(0.4, 3), 0.5)], r"references\[0\]: As gate 36 it has nothing, where the target has rx on \[0\]"),
        ([(steps(0.4), 0.5), (steps(0.4).reverse_bits(), 0.5)], r"references\[1\]: As gate 0 it has rx on \[5\]"),
        ([(QuantumCircuit(7), "Z" * 7, 0.5)], "other qubits"),
        ([(steps(), 0.5)], "the target itself"),
        ([(steps(0.0), 1)], "no rotation can change"),
        ([(steps(0.4), 1.5)], "within ±1,"),
        ([(steps(0.4), float("nan"))], "real number"),
        ([(steps(0.4), "ZZ")], "real number"),
        ([steps(0.4)], r"a list, with each entry as \(circuit, value\)"),
        ((steps(0.4), 0.5), r"a list, with each entry as \(circuit, value\)"),
        ([(0.5, steps(0.4))], "each entry as"),
        (steps(0.4), "must be a list"),
    ],
)
def test_a_bad_reference_is_refused_before_any_shot(references, message):
    with pytest.raises(CDRError, match=message):
        run(steps(), device := device_with(), references=references)
    assert not device.orders
