"""Circuits whose operators outgrow Pauli propagation, on few enough qubits for a state vector to give the truth."""

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from cdrframework import Task, Template
from cdrframework.raw import measure_all, place
from tests.benchmarks.judge.noise import draw_noise
from tests.benchmarks.judge.twirled_device import TwirledDevice
from tests.benchmarks.wide_cases import in_layers, mean_of, on_edges

FAMILIES = ("grid quench", "heavy-hex quench", "floquet", "xy ladder", "hubbard", "deep qaoa", "echo")
DAMPINGS = 0.15, 0.8
# Their luck is an error of the device, which no method is told of.
_TRAJECTORIES = {12: 2**14, 14: 2**12, 16: 2**11, 20: 2**9, 24: 2**7}
_LEAST_SIGNAL, _MOST_DENSE, _PILOT_TRAJECTORIES = 0.15, 10, 64


def scrambling_problem(family, width, rng):
    """The circuit, its observable, the terms' exact values, and a device that damps them to within DAMPINGS."""
    value = 0
    while abs(value) < _LEAST_SIGNAL:
        circuit, observable = scrambling_circuit(family, width, rng)
        chances = Statevector(circuit).probabilities()
        masks = observable.paulis.z @ 2 ** np.arange(width)
        exact = np.array([chances @ (1 - 2.0 * (np.bitwise_count(np.arange(2**width) & one) % 2)) for one in masks])
        value = observable.coeffs.real @ exact
    entanglers = [gate for gate in Template.from_circuit(circuit).gates if gate.is_entangling]
    pairs, exponent = sorted({tuple(sorted(gate.qubits)) for gate in entanglers}), -np.log(rng.uniform(*DAMPINGS))
    # A path is on about two qubits at a time, and so meets four in `width` of the gates.
    noise = draw_noise(width, pairs, rng, is_pauli=True, error=exponent * width / (4 * len(entanglers)))
    # Crosstalk would make a density matrix several times as slow.
    noise = attrs.evolve(noise, idle={}, **({"crosstalk": {}} if width <= _MOST_DENSE else {}))
    noise = attrs.evolve(noise, tags=tuple(tag for tag in noise.tags if noise.crosstalk or tag != "crosstalk"))
    for _ in range(2):
        pilot = TwirledDevice(attrs.evolve(noise, readout=0 * noise.readout), _PILOT_TRAJECTORIES)
        damping = sampled(circuit, observable, pilot, 10**5).mean() / value
        noise = noise.amplified(exponent / -np.log(np.clip(damping, 0.03, 0.97)))
    return circuit, observable, exact, device_with(noise)


def device_with(noise):
    width = len(noise.readout)
    return TwirledDevice(noise, None if width <= _MOST_DENSE else _TRAJECTORIES[width])


def sampled(circuit, observable, device, shots):
    """The observable in each shot. All of its terms are products of Z."""
    placed = place(Task(circuit, observable), device)
    (setting,), (weights,) = placed.settings, placed.coefficients
    (outcome,) = measure_all([(placed.template, setting, shots)], device, 0, None)
    signs = np.pad(
        1 - 2.0 * np.unpackbits(outcome.packed_bits, axis=1, count=shots), ((0, 1), (0, 0)), constant_values=1
    )
    return weights @ signs[setting.supports].prod(axis=1)


def _grid(rows, columns):
    sites = np.arange(rows * columns).reshape(rows, columns)
    along = [edge for lines in (sites, sites.T) for edge in zip(lines[:, :-1].flat, lines[:, 1:].flat, strict=True)]
    return in_layers(along)


def _ring(width):
    edges = [(at, (at + 1) % width) for at in range(width)]
    return edges if width % 2 else in_layers(edges)


def _heavy_hex(width):
    """A ring of 12, with a tail on every second site. From 21 sites on, a second ring shares three of them."""
    edges = [(at, (at + 1) % 12) for at in range(12)]
    if width >= 21:
        edges += [*zip([0, *range(12, 21)], [*range(12, 21), 2], strict=True)]
    roots = (4, 6, 8) if width >= 21 else (0, 2, 4, 6, 8, 10, 12, 13)
    return in_layers(edges + list(zip(roots, range(21 if width >= 21 else 12, width), strict=False)))


def scrambling_circuit(family, width, rng, small_hex=None):
    """Under 12 qubits, the edges of `small_hex` stand for the heavy-hex lattice, or else a ladder does."""
    circuit, every, half = QuantumCircuit(width), range(width), width // 2
    rows = max(count for count in (2, 3, 4) if width % count == 0 and count**2 <= width)
    grid, ladder = _grid(rows, width // rows), _grid(2, half)
    observable = mean_of("Z", every if rng.random() < 0.75 else [rng.integers(width)], width)
    if family == "deep qaoa":
        depth, step, edges = rng.integers(5, 9), rng.uniform(0.7, 1.1), [*ladder, (0, half + 1)]
        circuit.h(every)
        for share in (np.arange(depth) + 0.5) / depth:
            on_edges(circuit.rzz, step * share, edges)
            circuit.rx(-step * (1 - share), every)
        return circuit, mean_of("ZZ", edges, width)
    if family in ("xy ladder", "hubbard"):
        # A domain wall. Hubbard's two legs are the spins, so there the wall has one spin on either side.
        signs = np.where(np.arange(width) % half < half / 2, 1, -1) * np.repeat(
            [1, 1 - 2 * (family == "hubbard")], half
        )
        circuit.x(np.flatnonzero(signs < 0).tolist())
        hopping, repulsion = rng.uniform(0.25, 0.5), rng.uniform(0.3, 1)
        for _ in range(rng.integers(3, 6) + 2 * (family == "hubbard")):
            for first, second in ladder:
                if family == "hubbard" and second - first == half:
                    circuit.rzz(repulsion, first, second)
                else:
                    circuit.rxx(hopping, first, second)
                    circuit.ryy(hopping, first, second)
        return circuit, mean_of("Z", every, width, signs)
    edges, couplings, fields, depths = {
        "grid quench": (grid, (0.4, 0.8), (0.5, 0.9), (6, 10)),
        "heavy-hex quench": (
            _heavy_hex(width) if width >= 12 else small_hex or ladder,
            (0.6, 1.3),
            (0.5, 0.9),
            (8, 14),
        ),
        "floquet": (_ring(width), (0.9, 1.2), (0.4, 0.8), (10, 17)),
        "echo": (ladder, (0.5, 1.2), (0.6, 1.2), (3, 6)),
    }[family]
    coupling, field, tilt = rng.uniform(*couplings), rng.uniform(*fields), rng.uniform(0, 0.3)
    for _ in range(rng.integers(*depths)):
        circuit.rx(field, every)
        circuit.rz(tilt, every)
        on_edges(circuit.rzz, coupling, edges)
    if family == "echo":
        back, kick = circuit.inverse(), rng.uniform(0.4, 1)
        circuit.ry(kick, rng.choice(width, width // 4, replace=False).tolist())
        circuit.compose(back, inplace=True)
    return circuit, observable
