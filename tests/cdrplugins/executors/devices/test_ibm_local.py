import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, CDRWarning, Mitigator, Order, Request, Setting, Template, mitigate
from cdrplugins.executors import IBMExecutor
from cdrplugins.generators import CliffordSwap
from tests.references import OBSERVABLE, exact, small_circuit

RING = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII", "ZIIZ"], [1, -1, 1, 1, 1])


def needs_routing():
    circuit = QuantumCircuit(4)
    circuit.x(1)
    for layer in range(2):
        circuit.ry(0.3 + 0.1 * layer, range(4))
        for pair in [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (1, 3)]:
            circuit.rzz(0.2, *pair)
    return circuit


@pytest.mark.parametrize("name", ["fake_manila", "fake_almaden", "fake_sherbrooke", "fake_torino"])
def test_a_routed_circuit_is_mitigated_fourfold_on_cx_u1_ecr_and_cz_devices(name):
    options = {"generator": CliffordSwap(circuits=12), "twirls": 8, "copies": 1 + (name == "fake_almaden"), "seed": 1}
    result = mitigate(needs_routing(), RING, IBMExecutor(name), **options)
    truth = exact(needs_routing(), RING)
    assert abs(result.value - truth) < abs(result.noisy - truth) / 4


def test_a_compiled_circuit_keeps_its_layout_and_gates_and_observables_follow():
    backend = FakeManilaV2()
    compiled = generate_preset_pass_manager(3, backend, initial_layout=[4, 2, 3, 1], seed_transpiler=1).run(
        needs_routing()
    )
    assert IBMExecutor(backend).compile(compiled) is compiled
    short, wide = (
        mitigate(compiled, observable, backend, shots=20_000, twirls=0, seed=1)
        for observable in (RING, RING.apply_layout(compiled.layout))
    )
    assert short.value == wide.value == pytest.approx(exact(needs_routing(), RING), abs=0.3)


def test_the_users_pass_manager_is_used_and_its_output_checked():
    backend = FakeManilaV2()
    manager = generate_preset_pass_manager(2, backend, initial_layout=[4, 0, 2], seed_transpiler=1)
    executor = IBMExecutor(backend, pass_manager=manager)
    assert executor.compile(small_circuit()).layout.initial_index_layout()[:3] == [4, 0, 2]
    before = executor.fingerprint()
    assert mitigate(small_circuit(), OBSERVABLE, executor, shots=20_000, twirls=0, seed=1).value == pytest.approx(
        exact(small_circuit(), OBSERVABLE), abs=0.08
    )
    assert executor.fingerprint() == before != IBMExecutor(backend).fingerprint()
    with pytest.raises(CDRError, match="has no instruction cx"), pytest.warns(CDRWarning, match="12 rzz"):
        Mitigator(IBMExecutor(backend, pass_manager=PassManager())).plan(needs_routing(), RING)


def test_dead_edges_are_avoided():
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 0]], seed=1)
    backend.target["cx"][1, 2].error = 1.0
    compiled = IBMExecutor(backend).compile(needs_routing())
    pairs = {
        frozenset(compiled.find_bit(qubit).index for qubit in one.qubits) for one in compiled.data if one.name == "cx"
    }
    assert len(pairs) == 3
    assert {1, 2} not in pairs


def test_no_route_leads_through_a_dead_qubit():
    backend = GenericBackendV2(5, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]], seed=1)
    backend.target["sx"][4,].error = 1.0
    compiled = IBMExecutor(backend, layout=[0, 1, 2, 3]).compile(needs_routing())
    assert compiled.qubits[4] not in {qubit for one in compiled.get_instructions("cx") for qubit in one.qubits}


def test_another_providers_backend_really_runs_the_circuits():
    class Elsewhere(GenericBackendV2):
        shots = 0

        def run(self, run_input, **options):
            self.shots += len(run_input) * options["shots"]
            return super().run(run_input, **options)

    backend = Elsewhere(3, seed=1)
    result = mitigate(small_circuit(), OBSERVABLE, backend, shots=3000, seed=1)
    assert result.shots == backend.shots
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=0.2)


def test_an_aer_simulator_keeps_its_noise_and_a_local_batch_works():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.3, 2), "cx")
    truth = exact(small_circuit(), "IIZ")
    result = mitigate(small_circuit(), "IIZ", AerSimulator(noise_model=model), shots=20_000, seed=1)
    assert (result.noisy, result.value) == pytest.approx((0.7 * truth, truth), abs=0.04)
    with Batch(FakeManilaV2()) as batch:
        assert mitigate(small_circuit(), "IIZ", IBMExecutor(batch), shots=3000).value == pytest.approx(truth, abs=0.15)


def test_local_shots_are_seeded_but_not_shared_between_rows_or_circuits():
    circuit = QuantumCircuit(2)
    circuit.rx(1.5, [0, 1])
    template, outcomes = Template.from_circuit(circuit), [{}, {}]
    requests = [
        Request(
            key=str(key),
            template=template,
            angles=template.angles,
            setting=Setting(PauliList([label])),
            shots=2000,
            seed=key,
        )
        for key, label in enumerate(["IZ", "IZ", "ZI"])
    ]
    for delivered in outcomes:
        notes = {}
        IBMExecutor("fake_manila").run(
            Order(requests=requests, deliver=delivered.update, notes=notes, note=notes.__setitem__)
        )
    bits = [np.concatenate([np.unpackbits(one.packed_bits, axis=1) for one in run.values()]) for run in outcomes]
    assert np.array_equal(*bits)
    assert np.abs(np.corrcoef(bits[0]) - np.eye(3)).max() < 0.1


def test_what_cannot_run_is_refused():
    wide = QuantumCircuit(6)
    wide.rx(0.3, 0)
    with pytest.raises(CDRError, match="6 qubits, but fake_manila has 5"):
        mitigate(wide, "IIIIIZ", FakeManilaV2())
    with pytest.raises(CDRError, match="not valid Sampler options"):
        IBMExecutor("fake_manila", options={"twirlng": {}})
