import sys

import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator

from cdrframework import CDRError, CDRWarning, Mitigator, Template, mitigate
from cdrplugins.ansatzes import Linear
from cdrplugins.executors import AerDensityMatrix, IBMExecutor, NoisyMPS
from cdrplugins.executors.simulated import memory
from tests.references import Depolarising, small_circuit


def entangled(qubits, entanglement="linear"):
    circuit = efficient_su2(qubits, reps=3, entanglement=entanglement)
    return circuit.assign_parameters(np.random.default_rng(0).uniform(0, 6, circuit.num_parameters))


class Unasked(Linear):
    def needs(self, outline):
        raise AssertionError("the ansatz was at work before the refusal")


@pytest.mark.parametrize(
    ("executor", "qubits", "message"),
    [
        (NoisyMPS(max_bond=16), 25, "too entangled"),
        (NoisyMPS(dense_qubits=14), 14, "needs 6.44 GB.*6 GB"),
        (AerDensityMatrix(max_qubits=30), 14, "needs 12.9 GB.*6 GB"),
        (AerSimulator(method="density_matrix"), 25, "GB of memory. Use noisy-mps"),
        (AerSimulator(), 29, "needs 8.59 GB"),
    ],
)
def test_a_device_that_cannot_hold_the_circuit_says_so_first(monkeypatch, executor, qubits, message):
    monkeypatch.setattr(memory, "most_memory", lambda: 6e9)
    with pytest.raises(CDRError, match=message):
        mitigate(entangled(qubits, "circular"), "Z" * qubits, executor, ansatz=Unasked())


def test_a_wide_circuit_in_local_mode_warns_of_its_time():
    executor = IBMExecutor("fake_kolkata")
    template = Template.from_circuit(executor.compile(entangled(21)).remove_final_measurements(inplace=False))
    with pytest.warns(CDRWarning, match="may take days"):
        executor.check(template)


def test_a_fake_device_plans_a_circuit_that_it_refuses_to_run(monkeypatch):
    monkeypatch.setattr(memory, "most_memory", lambda: 1e4)
    mitigator = Mitigator(IBMExecutor("fake_kolkata"), ansatz="linear", shots=20_000)
    assert mitigator.plan(entangled(10), "Z" * 10).qpu_seconds > 0
    with pytest.raises(CDRError, match="Aer's state of 10 qubits"):
        mitigator.mitigate(entangled(10), "Z" * 10)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not keep to this limit")
def test_the_processes_own_limit_is_seen():
    import resource

    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (10**9, before[1]))
    try:
        most = memory.most_memory()
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)
    assert most == 10**9 < memory.most_memory()


def test_running_out_of_memory_is_named_and_keeps_the_shots():
    device = Depolarising()

    def greedy(circuit, paulis, shots):
        return device(circuit, paulis, shots) if len(device.calls) < 2 else np.empty(2**58)

    with pytest.raises(CDRError, match="ran out of memory") as failure:
        mitigate(small_circuit(), "ZZI", greedy, ansatz="linear")
    assert "is saved in" in failure.value.__notes__[0]
