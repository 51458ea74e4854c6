"""The choice of qubits, beside enumeration, Qiskit's level 3 and the fake devices' own figures."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeKolkataV2, FakeTorino

from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.embedding import Embedding
from tests.benchmarks.layouts import STEPS, chain, compared, steps_on, summed_error


def symmetric(rng, size, density):
    upper = np.triu(rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < density), 1)
    return upper + upper.T


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_the_search_finds_what_enumeration_finds(seed, qubits):
    rng = np.random.default_rng(seed)
    of_qubits, counts, couplers = rng.random((qubits, 6)), symmetric(rng, qubits, 0.45), symmetric(rng, 6, 0.5)
    # Gates have a direction, and some couplers run only one way.
    counts, couplers = (
        sizes * (rng.random(sizes.shape) < 0.8) * rng.random(sizes.shape) for sizes in (counts, couplers)
    )
    of_gates, pairs = np.where(couplers > 0, couplers, np.inf), np.argwhere(counts)

    def cost(layout):
        of_pairs = sum(counts[first, second] * of_gates[layout[first], layout[second]] for first, second in pairs)
        return of_qubits[range(qubits), layout].sum() + of_pairs

    least = min(cost(list(layout)) for layout in itertools.permutations(range(6), qubits))
    found = Embedding(of_qubits, counts[np.newaxis], of_gates[np.newaxis]).best()
    assert (np.inf if found is None else cost(found)) == pytest.approx(least)
    assert found is None or len(set(found)) == qubits


def test_the_longest_chain_of_working_couplers_is_found():
    # An integer program over Torino's working couplers shows that none is longer.
    backend = FakeTorino()
    _, entanglers = summed_error(Device.of(backend).compile(steps_on(chain(88)), None), backend.target)
    assert entanglers == 2 * STEPS * 87


def test_a_long_chain_avoids_the_bad_couplers():
    backend = FakeBoston()
    compiled = Device.of(backend).compile(steps_on(chain(100)), None)
    pairs = {tuple(compiled.find_bit(qubit).index for qubit in step.qubits) for step in compiled.get_instructions("cz")}
    assert len(pairs) == 99
    assert max(backend.target["cz"][pair].error for pair in pairs) < 0.02


@pytest.mark.parametrize("shape", ["chain of 6", "chain of 20", "ring of 12"])
def test_the_layout_has_no_more_error_than_that_of_level_3(shape):
    ratio, has_swaps, *_ = compared(FakeKolkataV2(), shape)
    assert ratio < 1.001 and not has_swaps


def test_the_busiest_pair_gets_the_best_coupler_also_with_free_parameters():
    backend = GenericBackendV2(5, ["rz", "sx", "x", "cz"], coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], seed=1)
    for pair, error in zip(backend.target["cz"], (0.03, 0.03, 0.1, 0.001), strict=True):
        backend.target["cz"][pair].error = error
    circuit, angle = QuantumCircuit(3), Parameter("angle")
    circuit.rzz(angle, 1, 2)
    for _ in range(10):
        circuit.rx(angle, 0)
        circuit.rzz(angle, 0, 1)
    assert Device.of(backend).compile(circuit, None).layout.final_index_layout() == [4, 3, 2]
    assert Device.of(backend).compile(circuit, [0, 1, 2]).layout.final_index_layout() == [0, 1, 2]
