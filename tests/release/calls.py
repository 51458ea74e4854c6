"""Programs that write stores. The fixtures were made from these very calls, so none of them may change."""

import json

import attrs
import numpy as np
from click.testing import CliRunner
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import PTM, SparsePauliOp, Statevector

from cdrframework import CDREstimator, Instance, Mitigator, ProblemSpec, Task, mitigate
from cdrframework.cli import main
from cdrplugins.executors import IBMExecutor, NoisyMPS

OBSERVABLE = SparsePauliOp(["IZ", "ZZ", "XI"], [1.0, -0.5, 0.7])
EXECUTORS = ("function", "simulation", "ibm")


class Interruption(BaseException):
    """The program stops here."""


def circuit_at(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.ry(0.9, 1)
    circuit.cx(0, 1)
    circuit.rx(0.5, 0)
    circuit.ry(0.3, 1)
    return circuit


@attrs.frozen
class TwoAngles(ProblemSpec):
    def build(self, rng):
        return [Instance([Task(circuit_at(angle), OBSERVABLE) for angle in (0.4, 0.7)])]


class Damped:
    def __init__(self):
        self.fidelity = 0.8

    def __call__(self, circuit, paulis, shots):
        state = Statevector(circuit)
        return [self.fidelity * state.expectation_value(pauli).real for pauli in paulis]


def executor_of(name, service):
    if name == "ibm":
        return IBMExecutor(service.backend, timeout=0.0, max_executions=1500)
    return Damped() if name == "function" else NoisyMPS("fake_manila")


def options_of(executor):
    """The simulation is twirled and folded. The function's calls have no seed."""
    return {
        "function": {"shots": 2400},
        "simulation": {"shots": 8000, "noise_scales": (1, 3), "seed": 5},
        "ibm": {"shots": 2400, "seed": 6},
    }[executor]


def by_mitigate(executor, options):
    return [mitigate(circuit_at(0.4), OBSERVABLE, executor, **options)]


def by_solve(executor, options):
    return list(Mitigator(executor, **options).solve(TwoAngles()).instances[0].results)


def by_estimator(executor, options):
    estimator = CDREstimator(executor, reuse_radius=0.1, **options)
    (answer,) = estimator.run([(circuit_at(Parameter("a")), OBSERVABLE, [[0.4], [0.45]])]).result()
    return list(answer.metadata["results"])


WAYS_IN = {"mitigate": by_mitigate, "solve": by_solve, "estimator": by_estimator}


def by_command(folder, store):
    qasm2.dump(circuit_at(0.4), folder / "circuit.qasm")
    noisy_cx = np.diag([1.0] + [0.9375] * 15) @ np.round(PTM(CXGate()).data.real)
    (folder / "noise.json").write_text(json.dumps({"cx": noisy_cx.tolist()}))
    words = ["mitigate", folder / "circuit.qasm", "Z0 - 0.5 Z0 Z1", "--noise", folder / "noise.json", "--store", store]
    outcome = CliRunner().invoke(main, [*map(str, words), "--shots", "4000", "--json", "--quiet"])
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)["value"]
