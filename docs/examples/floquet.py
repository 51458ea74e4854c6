"""Takes the 51-qubit Floquet circuit from its file to its plan and its first circuits, on a fake device."""

import argparse
from pathlib import Path

from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeBoston

from cdrframework import CountsNeeded, Mitigator, read_circuit
from cdrplugins.executors import FileExecutor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path, help="floquet_51q_16c.qasm")
parser.add_argument("--output", type=Path, default=Path("output/floquet"), help="takes the run and its circuits")
options = parser.parse_args()

circuit = read_circuit(options.file)
width = circuit.num_qubits
magnetisation = SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / width) for qubit in range(width)], width)

backend = FakeBoston()
backend.target.add_instruction(RZZGate(Parameter("angle")), dict(backend.target["cz"]))
executor = FileExecutor(options.output, backend=backend, format="qpy")
mitigator = Mitigator(executor, shots=1_000_000, seed=1, store=options.output)
print(mitigator.plan(circuit, magnetisation))
try:
    print(mitigator.mitigate(circuit, magnetisation))
except CountsNeeded as needed:
    print(needed)
