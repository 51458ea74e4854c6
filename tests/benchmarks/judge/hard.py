"""The problems on which a capped twin fails: ten qubits that scramble, and 50 to 150. They meet every device."""

import attrs
import numpy as np
from qiskit.quantum_info import Statevector

from cdrframework import Task, Template
from cdrframework.raw import place
from tests.benchmarks.judge.device_kinds import REAL_KINDS, draw_noise_of_kind
from tests.benchmarks.judge.folder import key_of, key_of_task, remembered
from tests.benchmarks.judge.interference import TESTS, small_test, wide_test
from tests.benchmarks.judge.pauli_channel_device import NoisyCircuit, PauliChannelDevice
from tests.benchmarks.judge.scrambling import DAMPINGS, FAMILIES, scrambling_circuit
from tests.benchmarks.wide_cases import circuit_and_observable, exact_means, in_layers

# Each with the family and lattice of `wide_cases`, the lattice's sizes, and the depths.
_WIDE = {
    "free ising": ("free-ising line", range(50, 151), range(6, 15)),
    "disordered xy": ("disordered-xy line", range(50, 101), range(3, 7)),
    "kicked heavy-hex": ("kicked heavy-hex", (5, 7), range(3, 6)),
    "maxcut heavy-hex": ("maxcut heavy-hex", (5, 7), (2,)),
    "ising grid": ("ising grid", (8, 9, 10), (2, 3)),
    "layers": ("layers line", range(50, 101), (2, 3)),
    "annealing": ("annealing line", range(50, 151), range(4, 9)),
    "xxz": ("xxz line", range(50, 81), (2,)),
}
SCRAMBLING_FAMILIES, WIDE_FAMILIES = (*FAMILIES, *TESTS), (*_WIDE, *TESTS)
_RING_WITH_TAILS = in_layers([*((site, (site + 1) % 8) for site in range(8)), (0, 8), (4, 9)])
_LEAST_SIGNAL, _ANGLE_SPREAD, _WORST_PAIR_ERROR, _MOST_ROUNDS = 0.15, 0.3, 0.04, 4


def hard_circuit(family, is_wide, rng):
    """With its observable, and the terms' exact values. One with next to no signal is drawn again."""
    while True:
        circuit, observable, exact = (_wide if is_wide else _scrambling)(family, rng)
        weights = observable.coeffs.real
        if abs(weights @ exact) > _LEAST_SIGNAL * np.abs(weights).sum():
            return circuit, observable, exact


def _scrambling(family, rng):
    if family in TESTS:
        circuit, observable = small_test(family, 10, rng)
    else:
        # Ten sites make no grid but a ladder.
        circuit, observable = scrambling_circuit(family, 9 if family == "grid quench" else 10, rng, _RING_WITH_TAILS)

    def compute():
        state = Statevector(circuit)
        return [state.expectation_value(pauli).real for pauli in observable.paulis]

    return circuit, observable, remembered(key_of_task(circuit, observable), compute)


def _wide(family, rng):
    if family in TESTS:
        return wide_test(family, int(rng.integers(51, 151)), rng)
    kind, sizes, depths = _WIDE[family]
    name = f"{kind} {rng.choice(sizes)} {rng.choice(depths)}"
    circuit, observable = circuit_and_observable(name, rng, _ANGLE_SPREAD)
    # All of the family's terms, a few in a row, or one.
    count = rng.choice([len(observable), rng.integers(4, 17), 1], p=[0.4, 0.4, 0.2])
    observable = observable[(first := rng.integers(len(observable) - count + 1)) : first + count]
    observable = observable / np.abs(observable.coeffs).sum()
    exact = remembered(key_of_task(circuit, observable), lambda: exact_means(name, circuit, observable))
    return circuit, observable, exact


def hard_device(kind, circuit, observable, exact, rng):
    """A device whose gates damp the value to within DAMPINGS, and the terms' means on it.

    A real device keeps its own strength where that does so. No other is made worse than 4% for a mean pair.
    """
    width, weights = circuit.num_qubits, observable.coeffs.real
    entanglers = [gate.qubits for gate in Template.from_circuit(circuit).gates if gate.is_entangling]
    exponent, (lowest, highest) = -np.log(rng.uniform(*DAMPINGS)), -np.log(DAMPINGS[::-1])
    # A path is on about two qubits at a time, and so meets four times the gates of a mean qubit.
    met = max(4 * len(entanglers) / width, np.bincount(np.ravel(entanglers)).max())
    drawn = draw_noise_of_kind(kind, width, entanglers, rng, is_pauli=True, error=min(exponent / met, 0.02))
    if width <= 10 or np.bincount(np.ravel([*{*entanglers}])).max() > 8:
        # Crosstalk would make a density matrix several times as slow.
        drawn = attrs.evolve(drawn, crosstalk={}, tags=tuple(tag for tag in drawn.tags if tag != "crosstalk"))

    def calibrated():
        factor, aim = 1.0, exponent
        for turn in range(_MOST_ROUNDS):
            gates_alone, contrasts = _means(drawn.amplified(factor), circuit, observable)
            found = -np.log(np.clip(weights @ gates_alone / (weights @ exact), 0.01, 0.99))
            if kind in REAL_KINDS:
                aim = np.clip(found, 1.2 * lowest, highest / 1.2)
            is_in_range = lowest <= found <= highest and (kind in REAL_KINDS or turn or 0.7 < found / aim < 1.4)
            wanted = float(f"{min(factor * aim / found, _WORST_PAIR_ERROR / drawn.pair_error):.2g}")
            if is_in_range or wanted == factor or turn + 1 == _MOST_ROUNDS:
                return np.append(factor, gates_alone * contrasts)
            factor = wanted

    factor, *noisy = remembered(key_of(key_of_task(circuit, observable), kind, drawn.readout, exponent), calibrated)
    noise = drawn.amplified(float(factor))
    noise = attrs.evolve(
        noise, reported=noise.reported and {at: min(error, 0.4) for at, error in noise.reported.items()}
    )
    return PauliChannelDevice(noise), np.array(noisy)


def _means(noise, circuit, observable):
    """The terms' means before readout, and what readout leaves of each."""
    placed, found = place(Task(circuit, observable), PauliChannelDevice(noise)), {}
    for setting in placed.settings:
        noisy = NoisyCircuit(noise, placed.template, setting)
        pairs = zip(noisy.means(), noisy.by_term(1 - 2 * noisy.misreads), strict=True)
        found |= dict(zip(setting.paulis.to_labels(), pairs, strict=True))
    return np.transpose([found[label] for label in observable.paulis.to_labels()])
