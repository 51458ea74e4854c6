import numpy as np
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Mitigator
from cdrplugins.simulators import StimSimulator
from tests.circuits import hardware_efficient


class Optimistic(StimSimulator):
    """Its estimate is far too low, as it is for rows that are steered to have signal."""

    def cost(self, template, paulis, kept):
        return 1e-9


def test_a_default_whose_rows_prove_too_dear_keeps_fewer_rotations():
    circuit, rng = hardware_efficient(34, 5, np.random.default_rng(0)), np.random.default_rng(0)
    observable = SparsePauliOp("Z" * 34)

    def device(circuit, paulis, shots):
        return rng.uniform(-0.1, 0.1, len(paulis))

    mitigator = Mitigator(
        device, ansatz="calibration", simulator=Optimistic(), classical_seconds=0.01, shots=1200, twirls=0, seed=1
    )
    planned = mitigator.plan(circuit, observable).kept
    assert mitigator.mitigate(circuit, observable).diagnostics["kept"] < planned == 204
