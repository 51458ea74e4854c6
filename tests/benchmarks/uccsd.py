"""Writes H2 and LiH, each with its UCCSD circuit at the optimum, to output/molecules.

python -m tests.benchmarks.uccsd      # where qiskit-nature and pyscf are installed
"""

import json

import numpy as np
from qiskit import qasm2, transpile
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.transformers import FreezeCoreTransformer
from scipy.optimize import minimize

from tests.shared_data import ROOT

FOLDER = ROOT / "output" / "molecules"


def write(name, problem, mapper):
    size = problem.num_spatial_orbitals, problem.num_particles, mapper
    ansatz = UCCSD(*size, initial_state=HartreeFock(*size))
    circuit = transpile(ansatz, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1, seed_transpiler=1)
    hamiltonian = mapper.map(problem.hamiltonian.second_q_op())

    def energy(values):
        return Statevector(circuit.assign_parameters(values)).expectation_value(hamiltonian).real

    best = minimize(energy, np.zeros(circuit.num_parameters), method="BFGS", options={"maxiter": 15}).x
    qasm2.dump(circuit.assign_parameters(best), FOLDER / f"{name}.qasm")
    (FOLDER / f"{name}.json").write_text(json.dumps({label: size.real for label, size in hamiltonian.to_list()}))
    print(name, circuit.num_qubits, "qubits,", len(hamiltonian), "terms,", circuit.count_ops()["cx"], "CX")


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    write("h2", PySCFDriver(atom="H 0 0 0; H 0 0 0.735").run(), JordanWignerMapper())
    lih = FreezeCoreTransformer(remove_orbitals=[3, 4]).transform(PySCFDriver(atom="Li 0 0 0; H 0 0 1.6").run())
    write("lih", lih, ParityMapper(lih.num_particles))


if __name__ == "__main__":
    main()
