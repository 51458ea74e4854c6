"""The yardstick's wide circuits, and a device for them whose noise is partly outside the twin's model."""

from functools import lru_cache

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, pauli_basis
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from cdrframework import Template
from cdrplugins.executors import NoisyPauli
from cdrplugins.simulators import MPSSimulator, PauliPropagation
from tests import circuits

# A family, a lattice with its size, and a depth.
WIDE_CIRCUITS = {
    "wide": (
        *("free-ising line 100 30", "disordered-xy line 60 12", "kicked heavy-hex 7 5", "maxcut heavy-hex 7 2"),
        *("ising grid 8 3", "layers line 80 3", "one-site line 72 20"),
        *("annealing line 150 8", "xxz line 50 3", "maxcut grid 10 1"),
    ),
}
MOST_PAULIS = 100_000


def edges_of(lattice, size):
    """In layers that share no qubit."""
    if lattice == "line":
        return [(qubit, qubit + 1) for qubit in [*range(0, size - 1, 2), *range(1, size - 1, 2)]]
    coupling = CouplingMap.from_heavy_hex(size) if lattice == "heavy-hex" else CouplingMap.from_grid(size, size)
    return in_layers(coupling.get_edges())


def in_layers(edges):
    edges, graph = sorted({tuple(sorted(map(int, edge))) for edge in edges}), rustworkx.PyGraph()
    graph.extend_from_edge_list(edges)
    colours = rustworkx.graph_bipartite_edge_color(graph)
    return [edges[index] for index in sorted(colours, key=lambda index: (colours[index], index))]


def mean_of(letters, places, width, signs=None):
    signs = np.ones(len(places)) if signs is None else signs
    terms = [(letters, np.atleast_1d(place), sign / len(places)) for place, sign in zip(places, signs, strict=True)]
    return SparsePauliOp.from_sparse_list(terms, width)


def on_edges(gate, angle, edges):
    for edge in edges:
        gate(angle, *edge)


def circuit_and_observable(name, rng, spread=0.1):
    """The angles differ from the family's usual ones by up to the share `spread`."""
    family, lattice, size, depth = name.split()
    edges, depth = edges_of(lattice, int(size)), int(depth)
    width = 1 + max(map(max, edges))
    circuit, every = QuantumCircuit(width), range(width)
    first, second = rng.uniform(1 - spread, 1 + spread, 2)
    if family in ("free-ising", "one-site"):
        for _ in range(depth):
            on_edges(circuit.rxx, 0.5 * first, edges)
            circuit.rz(0.45 * second, every)
        return circuit, mean_of("Z", every if family == "free-ising" else [width // 2], width)
    if family in ("disordered-xy", "xxz"):
        circuit.x(range(1, width, 2))
        fields = rng.uniform(-1.2, 1.2, width)
        for _ in range(depth):
            for edge in edges:
                circuit.rxx(0.2 * first, *edge)
                circuit.ryy(0.2 * first, *edge)
                if family == "xxz":
                    circuit.rzz(0.8 * second, *edge)
            for qubit in every if family == "disordered-xy" else ():
                circuit.rz(fields[qubit], qubit)
        return circuit, mean_of("Z", every, width, (-1) ** np.arange(width))
    if family in ("kicked", "ising"):
        for _ in range(depth):
            circuit.rx((0.6 if family == "kicked" else 0.4) * first, every)
            on_edges(circuit.rzz, -np.pi / 2 if family == "kicked" else 0.4 * second, edges)
        return circuit, mean_of("Z", every, width)
    if family == "layers":
        return circuits.hardware_efficient(width, depth, rng, spread=0.4), circuits.ising(width) / width
    circuit.h(every)
    for progress in (np.arange(depth) + 0.5) / depth:
        on_edges(circuit.rzz, -1.2 * first * progress, edges)
        circuit.rx(-1.4 * second * (1 - progress), every)
    bonds = mean_of("ZZ", edges, width)
    return circuit, bonds + mean_of("X", every, width) if family == "annealing" else bonds


def exact_means(name, circuit, observable):
    """Free fermions need few Paulis and the light cones are small, so next to nothing is truncated."""
    template = Template.from_circuit(circuit)
    is_shallow = name.split()[0] in ("layers", "xxz")
    simulator = MPSSimulator() if is_shallow else PauliPropagation(cutoff=1e-8, max_paulis=MOST_PAULIS)
    evaluate = simulator.prepare(template, observable.paulis)
    means = evaluate(template.angles[np.newaxis])[0]
    assert evaluate.truncation < 1e-4, evaluate.truncation
    return means


@lru_cache(maxsize=1)
def wide_executor(name, seed):
    """Errors of about 0.5% a CX and 1.5% in readout that differ from place to place, crosstalk, and dephasing."""
    _, lattice, size, _ = name.split()
    edges, rng = edges_of(lattice, int(size)), np.random.default_rng([seed, 1])
    width = 1 + max(map(max, edges))
    model = NoiseModel()
    for qubit in range(width):
        flip = 0.015 * rng.lognormal(-0.125, 0.5)
        model.add_readout_error(ReadoutError([[1 - flip, flip], [flip, 1 - flip]]), [qubit])
        model.add_quantum_error(depolarizing_error(4e-4 * rng.lognormal(-0.125, 0.5), 1), ["sx", "x"], [qubit])
    dephasing = [("Z", [qubit], 2e-4 * rng.lognormal(-0.125, 0.5)) for qubit in range(width)]
    maps = {(): PauliLindbladMap.from_sparse_list(dephasing, width)}
    for edge in edges:
        error = 0.005 * rng.lognormal(-0.125, 0.5)
        rates = error * rng.dirichlet(np.ones(15))
        own = [(label, edge, rate) for label, rate in zip(pauli_basis(2).to_labels()[1:], rates, strict=True)]
        beside = [other for other in edges if len({*other} & {*edge}) == 1]
        crosstalk = [("ZZ", other, 0.15 * error * rng.exponential() / len(beside)) for other in beside]
        maps[edge] = PauliLindbladMap.from_sparse_list(own + crosstalk, width)
    return NoisyPauli(model, lindblad=maps, cutoff=1e-7, max_paulis=MOST_PAULIS)
