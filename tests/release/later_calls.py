"""Programs for what format 3 added to a store. The fixtures were made from these very calls, so none may change."""

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import NoiseModel, depolarizing_error

from cdrframework import CDREstimator, mitigate, mitigate_many
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyMPS
from tests.references import exact
from tests.release.calls import OBSERVABLE, circuit_at


def by_table(store):
    circuits = {depth: circuit_at(0.4).repeat(depth) for depth in (1, 2)}
    device = NoisyMPS("fake_manila", layout=(3, 2))
    table = mitigate_many(circuits, {"sum": OBSERVABLE, "first": "IZ"}, device, shots=8000, seed=1, store=store)
    return [result for row in table.results for result in row]


def by_precision(store):
    return [mitigate(circuit_at(0.4), OBSERVABLE, NoisyMPS("fake_manila"), precision=0.03, seed=2, store=store)]


def by_top_up(store):
    options = {"seed": 3, "store": store, "top_up": True}
    return [mitigate(circuit_at(0.4), OBSERVABLE, "noisy-mps", shots=shots, **options) for shots in (3000, 6000)]


def by_reference(store):
    references = [(circuit_at(0.3), exact(circuit_at(0.3), OBSERVABLE))]
    options = {"ansatz": Twin(max_paulis=2), "references": references, "shots": 10_000, "seed": 4, "store": store}
    return [mitigate(circuit_at(0.4), OBSERVABLE, "noisy-mps", **options)]


def by_two_calls(store):
    estimator, circuit = CDREstimator("noisy-mps", shots=4000, seed=5, store=store), circuit_at(Parameter("a"))
    answers = [estimator.run([(circuit, OBSERVABLE, [[angle]])]).result()[0] for angle in (0.4, 0.6)]
    return [answer.metadata["results"][0] for answer in answers]


def by_native_rzz(store):
    circuit, model = QuantumCircuit(2), NoiseModel()
    circuit.rx(0.9, [0, 1])
    circuit.rzz(0.7, 0, 1)
    circuit.rx(0.4, [0, 1])
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), ["cx", "rzz"])
    return [mitigate(circuit, OBSERVABLE, NoisyMPS(model), native_rzz=True, shots=20_000, seed=6, store=store)]


LATER_CALLS = {
    "table": by_table,
    "precision": by_precision,
    "top-up": by_top_up,
    "reference": by_reference,
    "two-calls": by_two_calls,
    "native-rzz": by_native_rzz,
}
