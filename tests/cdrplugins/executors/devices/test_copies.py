import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

from cdrframework import Mitigator, Task, mitigate
from cdrframework.raw import place
from cdrplugins.executors import CountsExecutor, IBMExecutor
from cdrplugins.executors.devices.copies import _packed
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW
from tests.references import exact


def chain(width):
    circuit = QuantumCircuit(width)
    circuit.ry(0.6, range(width))
    circuit.rzz(0.4, range(width - 1), range(1, width))
    circuit.rx(0.5, range(width))
    return circuit


@cache
def on(name):
    return IBMExecutor(name)


@pytest.mark.parametrize(
    ("name", "width", "fewest"),
    [("fake_fez", 6, 14), ("fake_fez", 40, 1), ("fake_sherbrooke", 4, 8), ("fake_almaden", 2, 3)],
)
def test_copies_have_their_gates_and_an_idle_qubit_between_them(name, width, fewest):
    template = place(Task(chain(width), "Z" * width), on(name)).template
    qubits, backend = template.active_qubits, on(name).backend
    places = [qubits, *on(name).place_copies(template, qubits, None)]
    assert len(places) > fewest
    for moved in (dict(zip(qubits, at, strict=True)) for at in places):
        for gate in (gate for gate in template.gates if gate.is_entangling):
            assert backend.target[gate.name][tuple(map(moved.get, gate.qubits))].error < 0.5
    distances = backend.coupling_map.distance_matrix
    assert min(distances[np.ix_(first, second)].min() for first, second in itertools.combinations(places, 2)) >= 2


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_packing_comes_near_enumeration_and_leaves_no_room(seed):
    rng, couplers = np.random.default_rng(seed), np.array([(at, (at + 1) % 14) for at in range(14)])
    layouts, worths = (rng.choice(14, (8, 1), replace=False) + np.arange(2)) % 14, rng.uniform(0.1, 1, 8)

    def is_apart(chosen):
        gaps = ((layouts[first, 0] - layouts[second, 0]) % 14 for first, second in itertools.permutations(chosen, 2))
        return all(gap > 2 for gap in gaps)

    subsets = (chosen for size in range(1, 5) for chosen in itertools.combinations(range(8), size))
    best = max(worths[list(chosen)].sum() for chosen in filter(is_apart, subsets))
    found = _packed(layouts, worths, couplers)
    assert is_apart(found) and 0.8 * best <= worths[found].sum() <= best + 1e-9
    assert not any(is_apart([*found, other]) for other in set(range(8)).difference(found))


def test_ibm_gets_one_wide_circuit_for_the_same_executions():
    script = ScriptedService()
    result = mitigate(chain(2), "ZI", script.backend, shots=20_000, **FEW)
    assert script.executions == result.shots <= 20_000
    assert {item.circuit.num_clbits for job in script.jobs.values() for item in job.program.items} >= {2}
    assert len(copies := result.diagnostics["copies"]) == 2
    assert [copy["value"] for copy in copies] == pytest.approx([exact(chain(2), "ZI")] * 2, abs=0.06)


def test_copies_wait_to_be_asked_for_where_the_bill_is_not_known():
    backend = GenericBackendV2(9, coupling_map=[[at, at + 1] for at in range(8)], seed=1)
    for executor in (IBMExecutor(backend), CountsExecutor(lambda circuits, shots: [], backend=backend)):
        plans = [Mitigator(executor, copies=copies, **FEW).plan(chain(2), "ZI") for copies in (None, 2)]
        assert [plan.copies for plan in plans] == [1, 2]
