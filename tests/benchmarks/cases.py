"""The fixed circuits and noise on which the rivals are run. Defaults are chosen on the judge, and never on these."""

from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZXGate, RZZGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error

from cdrframework import read_circuit, read_observable
from cdrplugins.executors import NoisyMPS
from cdrplugins.executors.noise.model import device_of
from cdrplugins.problems import IsingQAOA
from tests import circuits
from tests.benchmarks.wide_cases import WIDE_CIRCUITS, circuit_and_observable, exact_means, wide_executor
from tests.shared_data import DATA

NOISES = ("incoherent", "coherent", "readout", "device")
SEEDS = {"held-out": (100, 101, 102), "wide": (100,)}
CIRCUITS = {
    "held-out": (
        *("qaoa 16 2", "qaoa 24 3", "qaoa 6 10"),
        *("ansatz 6 4", "ansatz 7 8", "trotter-ising 7 6", "trotter-xxz 6 2", "qft 5"),
        *("file qft_n4", "file vqe_n4", "file dnn_n8"),
        *("molecule h2_4q_jw_openfermion.data", "molecule nah_6q_labels.txt"),
    ),
    **WIDE_CIRCUITS,
}


class Case(NamedTuple):
    circuit: QuantumCircuit
    observable: SparsePauliOp
    exact: float
    problem: IsingQAOA | None = None

    @property
    def size(self):
        """The sum of the sizes of the coefficients that are measured, by which errors are divided."""
        paulis = self.observable.paulis
        return float(np.abs(self.observable.coeffs[(paulis.x | paulis.z).any(axis=1)]).sum())


def is_wide(name):
    return any(name in names for names in WIDE_CIRCUITS.values())


@cache
def case_of(name, seed):
    kind, *arguments = name.split()
    sizes = [int(argument) for argument in arguments if argument.isdecimal()]
    rng = np.random.default_rng(seed)
    if is_wide(name):
        circuit, observable = circuit_and_observable(name, rng)
        return Case(circuit, observable, float(exact_means(name, circuit, observable) @ observable.coeffs.real))
    if kind == "qaoa":
        problem = IsingQAOA(qubits=sizes[0], layers=sizes[1], instances=3)
        instance = problem.build(rng)[seed % 3]
        return Case(instance.tasks[0].circuit, problem.hamiltonian(), instance.exact, problem)
    if kind == "molecule":
        observable = read_observable(DATA / "hamiltonians" / arguments[0])
        circuit = circuits.hardware_efficient(observable.num_qubits, 3, rng, spread=0.5)
    elif kind == "file":
        circuit = read_circuit(DATA / "circuits" / f"qasmbench_{arguments[0]}.qasm")
        circuit.remove_final_measurements()
        observable = circuits.ising(circuit.num_qubits)
    elif kind == "trotter-ising":
        circuit = circuits.trotter_ising(*sizes, rng)
        observable = SparsePauliOp.from_sparse_list([("Z", [site], 1) for site in range(sizes[0])], sizes[0])
    elif kind == "trotter-xxz":
        circuit = circuits.trotter_xxz(*sizes, rng)
        staggered = [("Z", [site], (-1) ** site) for site in range(sizes[0])]
        observable = SparsePauliOp.from_sparse_list(staggered, sizes[0])
    else:
        circuit = circuits.fourier(*sizes, rng) if kind == "qft" else circuits.hardware_efficient(*sizes, rng)
        observable = circuits.ising(sizes[0])
    return Case(circuit, observable, float(Statevector(circuit).expectation_value(observable).real))


@cache
def executor_of(noise, qubits):
    if noise == "device" and qubits > 21:
        # The 27-qubit devices have no longer line, and a routed circuit that wide takes hours to simulate.
        return NoisyMPS("fake_brooklyn")
    if noise in ("incoherent", "device"):
        return NoisyMPS("ourense" if noise == "incoherent" else "fake_kolkata")
    model = NoiseModel()
    on_cx, on_sx = depolarizing_error(0.008 if noise == "readout" else 0.004, 2), depolarizing_error(4e-4, 1)
    model.add_all_qubit_quantum_error(on_sx, "x")
    if noise == "coherent":
        on_cx = on_cx.compose(coherent_unitary_error(Operator(RZXGate(0.04)) @ Operator(RZZGate(0.02))))
        on_sx = on_sx.compose(coherent_unitary_error(RXGate(0.01).to_matrix()))
    else:
        model.add_all_qubit_readout_error(ReadoutError([[0.985, 0.015], [0.04, 0.96]]))
    model.add_all_qubit_quantum_error(on_cx, "cx")
    model.add_all_qubit_quantum_error(on_sx, "sx")
    return NoisyMPS(model)


def at_level_3(case, executor):
    """As a rival's user would compile it: the fewest entanglers of five tries."""
    device = device_of(executor.noise)
    options = {"target": device.target} if device else {"basis_gates": ["rz", "sx", "x", "cx"]}
    tries = (transpile(case.circuit, optimization_level=3, seed_transpiler=seed, **options) for seed in range(5))
    circuit = min(tries, key=lambda circuit: circuit.count_ops().get("cx", 0))
    return case._replace(circuit=circuit, observable=case.observable.apply_layout(circuit.layout))


def device_for(name, noise, seed):
    if is_wide(name):
        return wide_executor(name, seed)
    return executor_of(noise, case_of(name, seed).circuit.num_qubits)
