"""The kinds of device that are each a stratum: steady drawn rates, rates that are no constants, and real ones."""

import csv
from functools import cache
from importlib.util import find_spec

import attrs
import numpy as np

from tests.benchmarks.judge.noise import PAIR_LABELS, Heating, draw_noise
from tests.benchmarks.judge.willow import draw_willow
from tests.shared_data import DATA

DEVICE_KINDS = ("steady", "heating", "shot to shot", "real rates", "willow")
# Their errors have a size of their own.
REAL_KINDS = DEVICE_KINDS[3:]
_REAL_RATES = DATA / "real_noise" / "pauli_lindblad.csv"


def is_available(kind):
    return _REAL_RATES.exists() if kind == "real rates" else kind != "willow" or find_spec("cirq_google") is not None


def draw_noise_of_kind(kind, width, entanglers, rng, *, is_pauli, error=None):
    """`entanglers` are the pairs of a circuit's entangling gates. Heating makes its last 1.5 to 3 times as bad."""
    pairs = sorted({tuple(sorted(pair)) for pair in entanglers})
    if kind == "willow":
        return draw_willow(width, pairs, rng)
    noise = draw_noise(width, pairs, rng, is_pauli=is_pauli, error=error)
    if kind == "heating":
        power = float(2 ** rng.uniform(-0.5, 0.5))
        return attrs.evolve(noise, heating=Heating(len(entanglers) * 2 ** (rng.uniform(-1, 1) / power), power))
    if kind == "shot to shot":
        share = rng.uniform(0.1, 0.3)
        return attrs.evolve(noise, kinds_of_shots=((1 - share, 1.0), (share, rng.uniform(2, 4))))
    return _with_real_rates(noise, rng) if kind == "real rates" else noise


def _with_real_rates(noise, rng):
    """The wires are consecutive qubits of a real chain, whose rates were learnt for a layer of gates.

    A gate has those of its two qubits, and of the bond that starts at the first. An idle qubit has its own.
    """
    width = len(noise.readout)
    singles, bonds = _real_rates("hanoi" if width <= 10 and rng.random() < 0.25 else "nazca")
    places = (rng.integers(len(singles)) + np.arange(width)) % len(singles)
    gates = {}
    for first, second in noise.gates:
        rates = np.zeros((4, 4))
        rates[1:, 0], rates[0, 1:], rates[1:, 1:] = *singles[places[[first, second]]], bonds[places[first] % len(bonds)]
        gates[first, second] = rates.ravel()[1:]
    # Its pattern, crosstalk and calibration were those of the drawn rates.
    tags = tuple(tag for tag in noise.tags[1:] if tag not in ("crosstalk", "calibration"))
    return attrs.evolve(
        noise, tags=tags, gates=gates, idle=dict(enumerate(singles[places])), crosstalk={}, reported=None
    )


@cache
def _real_rates(device):
    """By qubit and letter, and by bond and its two letters."""
    with _REAL_RATES.open() as file:
        rows = [row for row in csv.DictReader(file) if row["device"] == device]
    rates = {(int(row["first_qubit"]), row["pauli"]): float(row["rate"]) for row in rows}
    width, labels = 1 + max(rates)[0], [label for label in PAIR_LABELS if "I" not in label]
    singles = [[rates[qubit, letter] for letter in "XYZ"] for qubit in range(width)]
    bonds = [[rates[qubit, label] for label in labels] for qubit in range(width - 1)]
    return np.array(singles), np.reshape(bonds, (-1, 3, 3))
