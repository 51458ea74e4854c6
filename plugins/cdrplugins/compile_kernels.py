"""Compiles every kernel into the cache, on all cores: `python -m cdrplugins.compile_kernels`.

Numba compiles for the types of a call, so this runs a small example of each use.
"""

import gc
import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Template, mitigate
from cdrplugins.executors import Noise, NoisyMPS
from cdrplugins.generators import MCMC, CliffordPaths, SteeredSwap
from cdrplugins.kernels import interpreter, jit
from cdrplugins.kernels.cache_folder import cache_folder
from cdrplugins.kernels.noise_learning.gram import congruent, congruent_diagonal, gram_matrix
from cdrplugins.kernels.threads import usable_cores
from cdrplugins.simulators import MPSSimulator, PauliPropagation


def _example(qubits: int, layers: int) -> tuple[QuantumCircuit, SparsePauliOp]:
    circuit = QuantumCircuit(qubits)
    for _ in range(layers):
        circuit.rx(0.7, range(qubits))
        circuit.rz(0.6, range(qubits))
        circuit.rzz(0.5, range(qubits - 1), range(1, qubits))
    return circuit, SparsePauliOp("Z" * qubits)


def _the_twin() -> None:
    mitigate(*_example(3, 2), "noisy-pauli", shots=10_000, seed=1)
    mitigate(*_example(3, 2), "noisy-pauli", generator=CliffordPaths(max_paulis=1), shots=10_000, seed=1)


def _near_clifford_training() -> None:
    for generator in (SteeredSwap(circuits=4, kept=2), MCMC(circuits=4, kept=2, max_steps=100)):
        mitigate(*_example(7, 1), NoisyMPS(), generator=generator, simulator="stim", ansatz="linear", twirls=0, seed=1)


def _many_rates() -> None:
    from scipy import sparse

    matrix = gram_matrix(rows := sparse.csr_array(np.eye(1000)))
    congruent(rows, matrix, np.empty(matrix.size))
    congruent_diagonal(rows, matrix)


def _large_problems() -> None:
    _many_rates()
    circuit, observable = _example(8, 5)
    PauliPropagation().expectation_value(Template.from_circuit(circuit), observable, refine_error=False)


def _quimb() -> None:
    """It has kernels of its own."""
    circuit, observable = _example(4, 2)
    template = Template.from_circuit(circuit)
    MPSSimulator().prepare(template, observable.paulis)(template.angles[np.newaxis])


EXAMPLES = (_the_twin, _quimb, _near_clifford_training, _large_problems)


def the_twin_backwards() -> None:
    """For `second_core`. One such process at a time is enough for a cache."""
    from filelock import FileLock, Timeout

    folder = cache_folder("cdrplugins.kernels.jit", os.environ.get("NUMBA_CACHE_DIR", ""))
    with suppress(Timeout), FileLock(f"{folder}/compiling.lock", blocking=False):
        gc.disable()
        perfect = NoisyMPS(Noise.from_process_matrices({}))
        mitigate(*_example(2, 1), perfect, shots=2000, twirls=4, seed=1, shorten=False)
        _many_rates()
        for kernel, arguments in reversed(jit.interpreted.items()):
            if not kernel.is_on_disk():
                kernel.compile_for(arguments)


def _compiled(example: Callable[[], None]) -> None:
    interpreter.budget.steps = 0
    with warnings.catch_warnings(action="ignore"):
        example()


def main() -> None:
    import numba

    if cache_folder("cdrplugins.kernels.jit", numba.config.CACHE_DIR) is None:
        raise SystemExit("There is no cache folder that can be written. Set NUMBA_CACHE_DIR to one.")
    with ProcessPoolExecutor(min(usable_cores(), len(EXAMPLES)), multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_compiled, EXAMPLES))


if __name__ == "__main__":
    main()
