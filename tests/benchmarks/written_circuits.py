"""Circuits as people write them. Each takes a function that gives its next angle: a number, or a parameter."""

from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate, efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter, synth_qft_full

from cdrframework import read_circuit
from tests.shared_data import DATA

_FILES = ("qft_n4", "vqe_n4", "wstate_n3", "qaoa_n6", "dnn_n8", "ising_n10", "adder_n10", "ising_n98")


def bonds(width):
    return [(site, site + 1) for start in (0, 1) for site in range(start, width - 1, 2)]


def neel(width):
    circuit = QuantumCircuit(width)
    circuit.x(range(1, width, 2))
    return circuit


def by_hand(angle, letters, width=8, steps=3, is_symmetric=False, field="z"):
    """Trotter steps on a chain: a rotation for each of the `letters` on each bond, and a field on each site."""
    circuit, couplings = neel(width), {letter: angle() for letter in letters}
    half = [(f"r{letter * 2}", couplings[letter], bond) for bond in bonds(width) for letter in letters]
    strength = angle()
    fields = [(f"r{field}", strength * (1 + site / width), (site,)) for site in range(width)] if field else []
    for name, turn, qubits in steps * [*half, *fields, *half[::-1] * is_symmetric]:
        getattr(circuit, name)(turn, *qubits)
    return circuit


def evolution(angle, couplings, field, order, width=8, steps=3):
    terms = [(letters, bond, strength) for bond in bonds(width) for letters, strength in couplings.items()]
    terms += [(field, [site], 0.7) for site in range(width)] if field else []
    circuit, hamiltonian = neel(width), SparsePauliOp.from_sparse_list(terms, width)
    circuit.append(PauliEvolutionGate(hamiltonian, angle(), synthesis=SuzukiTrotter(order, steps)), circuit.qubits)
    return circuit


def hubbard_by_swaps(angle, sites=4, steps=2):
    """The spins of a site are neighbours, and fermionic swaps bring each to its like."""
    circuit, hop, repulsion = QuantumCircuit(2 * sites), angle(), angle()
    circuit.x([mode for mode in range(2 * sites) if mode % 4 < 2])
    for _ in range(2 * steps):
        for mode in range(0, 2 * sites, 2):
            circuit.cp(repulsion, mode, mode + 1)
            circuit.swap(mode, mode + 1)
            circuit.cz(mode, mode + 1)
        for mode in range(1, 2 * sites - 1, 2):
            circuit.rxx(hop, mode, mode + 1)
            circuit.ryy(hop, mode, mode + 1)
            circuit.swap(mode, mode + 1)
            circuit.cz(mode, mode + 1)
    return circuit


def hubbard_ladder(angle, sites=4, steps=3):
    circuit, hop, repulsion = QuantumCircuit(2 * sites), angle(), angle()
    circuit.x([site + sites * (site % 2) for site in range(sites)])
    for _ in range(steps):
        for first, second in bonds(sites):
            circuit.append(XXPlusYYGate(hop), [first, second])
            circuit.append(XXPlusYYGate(hop), [first + sites, second + sites])
        circuit.cp(repulsion, range(sites), range(sites, 2 * sites))
    return circuit


def uccsd(angle, width):
    """Singles and doubles out of the first half of the modes, with their Jordan-Wigner strings."""
    circuit, filled, empty = QuantumCircuit(width), range(width // 2), range(width // 2, width)
    circuit.x(filled)
    doubles = {"XXXY": 1, "XXYX": 1, "XYXX": -1, "YXXX": -1, "YYYX": -1, "YYXY": -1, "YXYY": 1, "XYYY": 1}
    excitations = [((*below, *above), doubles) for below in combinations(filled, 2) for above in combinations(empty, 2)]
    excitations += [((below, above), {"XY": 1, "YX": -1}) for below in filled for above in empty]
    for modes, signs in excitations:
        string = [mode for low, high in zip(modes[::2], modes[1::2], strict=True) for mode in range(low + 1, high)]
        terms = [(word + "Z" * len(string), [*modes, *string], sign / len(signs)) for word, sign in signs.items()]
        circuit.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, width), angle()), circuit.qubits)
    return circuit


def qaoa(angle, has_swaps, width=8, layers=2):
    """On the complete graph, directly or through a network of swaps on a line."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(layers):
        cost = angle()
        for pair in bonds(width) * (width // 2) if has_swaps else combinations(range(width), 2):
            circuit.rzz(cost, *pair)
            if has_swaps:
                circuit.swap(*pair)
        circuit.rx(angle(), range(width))
    return circuit


def fourier(angle, width=6):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(angle(), qubit)
    return circuit.compose(synth_qft_full(width))


def layered(angle, ansatz):
    return ansatz.assign_parameters([angle() for _ in ansatz.parameters])


_XXZ = {"XX": 1, "YY": 1, "ZZ": 0.6}
WRITTEN = {
    "XXZ": lambda angle: by_hand(angle, "xyz"),
    "XY": lambda angle: by_hand(angle, "xy"),
    "Ising": lambda angle: by_hand(angle, "z", field="x"),
    "XXZ, second order": lambda angle: by_hand(angle, "xyz", is_symmetric=True, field=None),
    "XXZ in a field, second order": lambda angle: by_hand(angle, "xyz", is_symmetric=True),
    "Ising, second order": lambda angle: by_hand(angle, "z", is_symmetric=True, field="x"),
    "XXZ evolution": lambda angle: evolution(angle, _XXZ, "Z", 1),
    "XXZ evolution, second order": lambda angle: evolution(angle, _XXZ, "Z", 2),
    "XY evolution, fourth order": lambda angle: evolution(angle, {"XX": 1, "YY": 1}, None, 4, steps=1),
    "Ising evolution, second order": lambda angle: evolution(angle, {"ZZ": 1}, "X", 2),
    "Hubbard by swaps": hubbard_by_swaps,
    "Hubbard ladder": hubbard_ladder,
    "UCCSD, 4 qubits": lambda angle: uccsd(angle, 4),
    "UCCSD, 8 qubits": lambda angle: uccsd(angle, 8),
    "efficient SU(2)": lambda angle: layered(angle, efficient_su2(8, reps=3)),
    "real amplitudes, full": lambda angle: layered(angle, real_amplitudes(6, entanglement="full", reps=2)),
    "QAOA": lambda angle: qaoa(angle, has_swaps=False),
    "QAOA by swaps": lambda angle: qaoa(angle, has_swaps=True),
    "Fourier": fourier,
}


def drawn_angles(seed):
    rng = np.random.default_rng(seed)
    return lambda: rng.uniform(0.2, 0.7)


def public_circuits():
    paths = {name: DATA / "circuits" / f"qasmbench_{name}.qasm" for name in _FILES}
    paths["qaoa_n100"] = DATA / "circuits" / "benchpress_qaoa_barabasi_albert_N100_3reps.qasm"
    found = {name: read_circuit(path) for name, path in paths.items() if path.exists()}
    return {name: circuit.remove_final_measurements(inplace=False) for name, circuit in found.items()}
