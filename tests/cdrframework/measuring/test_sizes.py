import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, mitigate, mitigate_many
from tests.references import chain, never


def test_a_term_too_small_to_work_with_is_refused_beside_an_exact_one_too():
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.x(1)
    with pytest.raises(CDRError, match=r"1e-170.*other units"):
        mitigate(circuit, {"ZI": 1, "IZ": 1e-170}, never)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("power", [-400, -64, 220])
def test_a_unit_only_scales_values_and_errors(power):
    def in_units_of(unit):
        observable = SparsePauliOp(["IIZ", "IZZ"], [unit, unit])
        table = mitigate_many([chain(1), chain(2)], observable, "noisy-mps", shots=8000, twirls=4, seed=1)
        return np.vstack([table.values.T / unit, table.stds.T / unit, table.covariance / unit**2])

    np.testing.assert_allclose(in_units_of(2.0**power), in_units_of(1), rtol=1e-4)
