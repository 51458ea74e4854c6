"""The checks of an executor against known values, from the user's side."""

import re

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import (
    CDRError,
    Dataset,
    Gate,
    Measurement,
    NoisyExecutor,
    Template,
    load_run,
    mitigate,
    mitigate_data,
)
from cdrframework.engine.measure.chains import Chains
from cdrframework.engine.measure.true_shots import with_true_shots
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import CountsExecutor, NoisyPauli
from tests.miswired import Miswired, inverting, misreading, reordering

FIELDS = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"], [1, 0.5, 0.2, -0.3])
QUICK = {"ansatz": Twin(max_paulis=1), "shots": 20_000, "twirls": 8, "seed": 1}


def ising(depth=2, qubits=4):
    circuit = QuantumCircuit(qubits)
    for _ in range(depth):
        for qubit in range(qubits):
            circuit.rx(0.25 + 0.3 * (qubit % 4), qubit)
        circuit.rzz(0.5, range(qubits - 1), range(1, qubits))
    return circuit


def sampled(circuit, shots, rng, error=0.0):
    """Bits by shot and qubit. Each CX flips either outcome with this chance."""
    bare = circuit.remove_final_measurements(inplace=False)
    outcomes = rng.choice(2**bare.num_qubits, shots, p=Statevector(bare).probabilities())
    gates = [bare.find_bit(qubit).index for gate in bare.get_instructions("cx") for qubit in gate.qubits]
    chances = (1 - 0.96 * (1 - 2 * error) ** np.bincount(gates, minlength=bare.num_qubits)) / 2
    return (outcomes[:, None] >> np.arange(bare.num_qubits)) & 1 ^ (rng.random((shots, len(chances))) < chances)


def counts_of(bits):
    return dict(zip(*np.unique(["".join(map(str, shot[::-1])) for shot in bits], return_counts=True), strict=True))


class Device(NoisyExecutor):
    """Pauli noise. Where it has no bits, as for a target, they are drawn from each qubit's mean."""

    def __init__(self):
        self.simulator = NoisyPauli(max_paulis=64)

    def measure(self, request, rng):
        if (found := self.simulator.measure(request, rng)).means is None:
            return found
        supports = request.setting.supports
        is_single = (supports[:, 1:] == len(request.setting.qubits)).all(axis=1)
        by_qubit = found.means[is_single][np.argsort(supports[is_single, 0])]
        return Measurement.from_bits(rng.random((request.shots, len(by_qubit))) < (1 - by_qubit) / 2)


DEVICE = Device()


class Queue(Miswired):
    """It has paid for all requests before it delivers one."""

    def run(self, order):
        for key, measurement in [(request.key, self.measure(request, request.rng())) for request in order.requests]:
            order.deliver({key: measurement})


@pytest.mark.parametrize(
    ("fault", "options", "name"),
    [
        ({"edit": np.logical_not}, {}, "All bits are inverted"),
        ({"edit": inverting([1, 3])}, {"ansatz": "linear"}, "bits of qubits 1 and 3 are inverted"),
        ({"edit": inverting([0])}, {"ansatz": "calibration", "twirls": 0}, "bits of qubit 0 are inverted"),
        ({"ignores_angles": True}, {"ansatz": "calibration", "twirls": 0}, "ignores the angles"),
        ({"edit": reordering([3, 1, 2, 0])}, {}, "bits of qubits 0 and 3 are swapped"),
        ({"edit": np.fliplr, "gives_means": True}, {"ansatz": "calibration"}, "reversed order"),
        ({"edit": reordering([1, 2, 0, 3])}, {}, "of qubits 0, 1 and 2 in the places of qubits 2, 0 and 1"),
        ({"ignores_angles": True}, {}, "ignores the angles"),
    ],
)
def test_a_fault_is_named_before_a_third_of_the_bill_is_spent(fault, options, name):
    with pytest.raises(CDRError, match=name):
        mitigate(ising(), FIELDS, device := Miswired(DEVICE, **fault), **QUICK | options)
    assert device.spent < QUICK["shots"] / 3


@pytest.mark.parametrize("errors", [(0, 1), (1, 0)])
def test_without_twirls_a_dead_qubit_is_not_taken_for_an_inverted_one(errors):
    edit = misreading(*np.transpose([errors, *[(0, 0)] * 3]), np.random.default_rng(0))
    result = mitigate(ising(), FIELDS, Miswired(DEVICE, edit), **QUICK | {"ansatz": "calibration", "twirls": 0})
    assert not [warning for warning in result.warnings if "Have " in warning]


def test_two_of_forty_bits_that_the_readout_circuit_treats_alike_are_found():
    order, observable = np.arange(40), SparsePauliOp.from_sparse_list([("Z", [qubit], 1) for qubit in range(40)], 40)
    order[[4, 31]] = 31, 4
    with pytest.raises(CDRError, match="qubits 4 and 31 are swapped"):
        mitigate(ising(1, 40), observable, Miswired(DEVICE, reordering(order)), **QUICK)


def test_counts_in_the_wrong_order_are_named_and_the_rest_is_sent_only_on_request(tmp_path):
    rng, spent = np.random.default_rng(0), []

    def backwards(circuits, shots):
        spent.append(shots * len(circuits))
        return [counts_of(sampled(circuit, shots, rng)) for circuit in reversed(circuits)]

    executor, options = CountsExecutor(backwards, name="backwards"), QUICK | {"noise_scales": (1,)}
    with pytest.raises(CDRError, match="wrong order of circuits") as stop:
        mitigate(ising(1), FIELDS, executor, store=tmp_path, **options)
    assert sum(spent) < 0.7 * QUICK["shots"]
    result = mitigate(ising(1), FIELDS, executor, store=re.search(r"with (\S+) as", str(stop.value))[1], **options)
    assert sum(spent) == result.shots and "wrong order of circuits" in result.warnings[0]


@attrs.define
class Transpiling(NoisyExecutor):
    level: int
    error: float
    spent: int = attrs.field(default=0, init=False)

    def measure(self, request, rng):
        self.spent += request.shots
        circuit = request.circuit()
        if self.level:
            circuit = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=self.level)
        return Measurement.from_bits(sampled(circuit, request.shots, rng, self.error)[:, request.setting.qubits])


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("options", [{}, {"ansatz": "linear"}, {"ansatz": "calibration", "twirls": 0}])
def test_an_executor_that_optimises_is_named_at_the_first_look(level, options):
    with pytest.raises(CDRError, match=r"optimises gates.*optimization_level=0"):
        mitigate(ising(), FIELDS, device := Transpiling(level, 0.005), noise_scales=(1,), **QUICK | options)
    assert device.spent < QUICK["shots"] / 6


def test_perfect_gates_with_errors_of_readout_are_no_optimiser():
    result = mitigate(ising(1), FIELDS, Transpiling(0, 0.0), noise_scales=(1, 3), **QUICK | {"shots": 10**6})
    assert not [warning for warning in result.warnings if "Have " in warning] and result.shots <= 10**6


@settings(max_examples=6)
@given(
    st.lists(st.sampled_from([(0, 0), (0.1, 0.3), (0, 1), (1, 0), (0.5, 0.5)]), min_size=4, max_size=4), st.booleans()
)
def test_poor_and_dead_qubits_are_no_miswiring(errors, gives_means):
    edit = misreading(*np.transpose([(0.02, 0.02), *errors[1:]]), np.random.default_rng(0))
    result = mitigate(ising(), FIELDS, Miswired(DEVICE, edit, gives_means=gives_means), **QUICK)
    assert result.shots > 0.9 * QUICK["shots"] and not [warning for warning in result.warnings if "Have " in warning]


def test_a_stopped_run_goes_on_only_when_it_is_taken_up_and_pays_for_nothing_twice():
    with pytest.raises(CDRError) as stop:
        mitigate(ising(), FIELDS, broken := Miswired(DEVICE, np.logical_not), **QUICK)
    root, run = re.search(r"saved in (\S+)\. To go on regardless.* with (\S+) as", stop.value.__notes__[0]).groups()
    with pytest.raises(CDRError, match=f"inverted.*another folder.*{run}"):
        mitigate(ising(), FIELDS, repaired := Miswired(DEVICE), store=root, **QUICK)
    assert repaired.spent == 0
    result = mitigate(ising(), FIELDS, repaired, store=run, **QUICK)
    assert broken.spent + repaired.spent == result.shots
    for later in (result, load_run(root).refit("twin").results[0], mitigate_data(result.data, FIELDS).results[0][0]):
        assert "All bits are inverted" in later.warnings[0]


def test_a_repaired_function_with_a_new_fingerprint_starts_anew_in_the_same_store(tmp_path):
    def with_sign(sign):
        return lambda circuit, paulis, shots: [sign * Statevector(circuit).expectation_value(p).real for p in paulis]

    options = {"ansatz": "calibration", "shots": 4000, "seed": 1, "store": tmp_path}
    with pytest.raises(CDRError, match="inverted"):
        mitigate(ising(1, 2), "IZ", with_sign(-0.9), **options)
    assert mitigate(ising(1, 2), "IZ", with_sign(0.9), **options).value == pytest.approx(np.cos(0.25), abs=0.01)


def test_a_queue_is_never_interrupted_but_gets_no_further_round(tmp_path):
    result = mitigate(ising(), FIELDS, queue := Queue(DEVICE, np.fliplr), store=tmp_path, **QUICK)
    assert "reversed order" in result.warnings[0] and queue.spent == result.shots
    with pytest.raises(CDRError, match="reversed order"):
        mitigate(ising(), FIELDS, queue, store=tmp_path, top_up=True, **QUICK | {"shots": 40_000})
    assert queue.spent == result.shots


@pytest.mark.parametrize(
    ("edit", "name"), [(np.fliplr, "reversed order"), (np.logical_not, "inverted"), (np.asarray, None)]
)
def test_own_counts_are_checked_on_the_circuits_that_train(edit, name):
    rng, circuits = np.random.default_rng(0), {depth: ising(depth).measure_all(inplace=False) for depth in (1, 2, 3, 4)}
    bits = {depth: edit(sampled(circuit, 2000, rng)).astype(int) for depth, circuit in circuits.items()}
    data = Dataset.from_counts({depth: (circuits[depth], counts_of(bits[depth])) for depth in circuits})
    said = [text for text in mitigate_data(data, "IIIZ", targets=[4]).results[0][0].warnings if "from_counts" in text]
    assert [name in text for text in said] == [True] * bool(name)


@settings(max_examples=15)
@given(st.sampled_from(["cx", "cz", "ecr"]), st.permutations([0, 1]), st.permutations([1, 2]), st.booleans())
def test_qiskit_removes_the_gates_of_one_chain_and_none_of_the_other(name, first, second, is_twirled):
    template = Template(3, [Gate(name, tuple(first)), Gate(name, tuple(second))], [])
    circuits = [request.circuit() for _, request in Chains("", template, (0,), 2, 1, is_twirled).timed_requests(0)]
    assert circuits[0].count_ops() | {"rz": 0} == circuits[1].count_ops() | {"rz": 0}
    assert all(Statevector(circuit).probabilities()[0] > 0.9999 for circuit in circuits)
    optimised = (transpile(circuit, basis_gates=["rz", "sx", "x", name], optimization_level=2) for circuit in circuits)
    assert [circuit.count_ops().get(name, 0) for circuit in optimised] == [circuits[0].count_ops()[name], 0]


@pytest.mark.parametrize(("asked", "taken"), [((4000, 2000), None), ((2000, 2000), 500), ((100_000, 900), 1000)])
def test_shots_count_as_fewer_only_where_luck_cannot_explain_the_means(asked, taken):
    """One request is the target's, and twelve are training circuits. Half of its means are also those of 2000 shots."""
    rng, claimed = np.random.default_rng(0), [asked[0]] + [asked[1]] * 12
    for _ in range(20):
        means = [1 - 2 * rng.binomial(taken or shots, 0.3) / (taken or shots) for shots in claimed]
        counted = with_true_shots(dict(enumerate(map(Measurement.from_means, means, claimed))))
        assert counted[0].shots == (taken or asked[0]) and bool(counted[0].warnings) == bool(taken)


@pytest.mark.parametrize("fault", ["KeyError", "CDRError"])
def test_a_function_that_cannot_run_the_checks_still_gets_its_value_and_a_warning(fault):
    def for_one_problem(circuit, paulis, shots):
        gates = circuit.count_ops()["cx"] if fault == "KeyError" else 12
        asked = paulis if fault == "KeyError" else [SparsePauliOp("IIZZ")]
        return [0.99**gates * Statevector(circuit).expectation_value(pauli).real for pauli in asked]

    result = mitigate(ising(), "IIZZ", for_one_problem, ansatz="linear", shots=10**6, seed=1)
    assert result.value == pytest.approx(Statevector(ising()).expectation_value(SparsePauliOp("IIZZ")).real, abs=1e-6)
    assert any(f"failed with a {fault} on circuits that check it" in warning for warning in result.warnings)


def test_checks_that_failed_in_an_outage_are_tried_again(tmp_path):
    class Flaky(Device):
        is_down = True

        def measure(self, request, rng):
            if Flaky.is_down:
                raise ConnectionError
            return super().measure(request, rng)

    with pytest.raises(ConnectionError):
        mitigate(ising(), FIELDS, Flaky(), store=tmp_path, **QUICK)
    Flaky.is_down = False
    result = mitigate(ising(), FIELDS, Flaky(), store=tmp_path, **QUICK)
    assert not any("check it" in warning for warning in result.warnings)
