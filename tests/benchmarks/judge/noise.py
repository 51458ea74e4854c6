"""Draws a device's noise. None of it comes from the twin's priors, and part of it lies outside the twin's model."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np
from qiskit.quantum_info import Pauli, pauli_basis

from cdrframework import Gate

PAIR_LABELS = pauli_basis(2).to_labels()[1:]
PATTERNS = ("even", "uneven", "sparse", "biased", "heavy-tailed")
FAULTS = ("decay", "over-rotation", "coupling", "leakage", "preparation", "defect")
# Dephasing, bit flips, Y errors, ZZ, and cross-resonance. The first letter is on the pair's first qubit.
_BIASES = (("IZ", "ZI", "ZZ"), ("IX", "XI", "XX"), ("IY", "YI", "YY"), ("ZZ",), ("ZX", "IX", "ZI"))


@cache
def clashes(label):
    """Whether each Pauli anticommutes with this one."""
    return Pauli(label).anticommutes(pauli_basis(len(label)))


class Heating(NamedTuple):
    """Each entangling gate is worse than the one before, as in an ion trap: twice as bad after `doubling` of them."""

    doubling: float
    power: float = 1.0

    def factor(self, gates_before):
        return 1 + (gates_before / self.doubling) ** self.power


@attrs.frozen(eq=False, kw_only=True)
class RzzNoise:
    """One pair's rzz. At u quarter turns it has the rates `steady` + `growing` (u^power + bump sin(pi u)).

    The share `early` of them acts before the rotation. It turns by (1 + excess) angle + ripple sin(2 angle).
    """

    steady: np.ndarray
    growing: np.ndarray
    power: float
    bump: float
    early: float
    excess: float
    ripple: float

    def growth(self, angles):
        return (angles / (np.pi / 2)) ** self.power + self.bump * np.sin(2 * angles)

    def turned(self, angles):
        if np.min(angles) < 0 or np.max(angles) > np.pi / 2:
            raise ValueError("The device's rzz takes only angles from 0 to pi/2.")
        return (1 + self.excess) * angles + self.ripple * np.sin(2 * angles)


@attrs.frozen(eq=False, kw_only=True)
class DeviceNoise:
    """Pauli errors are Lindblad rates, by label. Angles are in radians, and all else is a probability.

    `gates` follow each CX of a pair, and `crosstalk` has a (pair, label, rate) for the pairs beside it. `idle` acts on
    a qubit in each layer of CX that it sits out. `readout` has the chances of misreading 0 and 1, `joint_flips` those
    of misreading two neighbours at once, and `pulls` those that a qubit in 1 makes its neighbour read 1.
    `decay`, `couplings` and `detunings` act after every layer. The `defect` is on for a share of the time.
    Each of the `kinds_of_shots` is a share of them, and the factor by which their noise is `amplified`.
    """

    tags: tuple
    gates: dict
    pulses: np.ndarray
    readout: np.ndarray
    crosstalk: dict = attrs.field(factory=dict)
    idle: dict = attrs.field(factory=dict)
    joint_flips: dict = attrs.field(factory=dict)
    pulls: dict = attrs.field(factory=dict)
    decay: dict = attrs.field(factory=dict)
    cx_excess: dict = attrs.field(factory=dict)
    sx_excess: dict = attrs.field(factory=dict)
    couplings: dict = attrs.field(factory=dict)
    detunings: dict = attrs.field(factory=dict)
    leakage: dict = attrs.field(factory=dict)
    preparation: dict = attrs.field(factory=dict)
    defect: tuple | None = None
    reported: dict | None = None
    rzz: dict = attrs.field(factory=dict)
    heating: Heating | None = None
    kinds_of_shots: tuple = ((1.0, 1.0),)

    def amplified(self, factor):
        """With the Pauli rates of its fixed gates multiplied, and what is reported of them."""
        return attrs.evolve(
            self,
            gates={pair: factor * rates for pair, rates in self.gates.items()},
            pulses=factor * self.pulses,
            idle={qubit: factor * rates for qubit, rates in self.idle.items()},
            crosstalk={pair: [(*one[:2], factor * one[2]) for one in own] for pair, own in self.crosstalk.items()},
            reported=self.reported and {at: error * factor ** (len(at) - 1) for at, error in self.reported.items()},
        )

    @property
    def pair_error(self):
        return np.mean([rates.sum() for rates in self.gates.values()])

    def compiled(self, circuit):
        """In the device's own gates, from rz, sx, x and cx."""
        return circuit

    def with_carriers(self, gates):
        """With an id for each crosstalk, which has its rate and label, and for each wait, which has its layers."""
        depths, carried = defaultdict(int), []

        def wait(qubits, depth):
            waiting = [qubit for qubit in qubits if qubit in self.idle and depths[qubit] < depth]
            return [Gate("id", (qubit,), depth - depths[qubit]) for qubit in waiting]

        for gate in gates:
            if len(gate.qubits) == 1:
                carried.append(gate)
                continue
            depth = max(depths[qubit] for qubit in gate.qubits)
            beside = self.crosstalk.get(tuple(sorted(gate.qubits)), ())
            carried += [
                *wait(gate.qubits, depth),
                gate,
                *(Gate("id", at, rate, unit=label) for at, label, rate in beside),
            ]
            depths.update(dict.fromkeys(gate.qubits, depth + 1))
        return carried + wait(list(depths), max(depths.values(), default=0))

    def exponents(self, gate):
        """Of the Pauli error after a gate or a carrier, by 16 letters, with the first qubit's as the low index."""
        if len(gate.qubits) == 1:
            rates = gate.value * self.idle[gate.qubits[0]] if gate.name == "id" else self.pulses[gate.qubits[0]]
            return np.tile(2 * rates @ [clashes(letter) for letter in "XYZ"], 4)
        pair = tuple(sorted(gate.qubits))
        labels, rates = ([gate.unit], np.array([gate.value])) if gate.name == "id" else (PAIR_LABELS, self.gates[pair])
        return 2 * rates @ [clashes(label[::-1] if pair == gate.qubits else label) for label in labels]


def draw_noise(width, pairs, rng, *, is_pauli, error=None, pattern=None, faults=None):
    """`error` is that of a typical CX. A device that `is_pauli` has no faults, and even readout."""
    error = error or float(np.exp(rng.uniform(np.log(0.002), np.log(0.02))))
    pattern = pattern or str(rng.choice(PATTERNS))
    if faults is None:
        faults = () if is_pauli or rng.random() < 0.4 else [one for one in FAULTS if rng.random() < 0.35]
    qubits, unevenness = range(width), rng.uniform(0, 0.7)

    def scattered(size, count):
        return size * rng.lognormal(-(unevenness**2) / 2, unevenness, count)

    errors, flips = scattered(error, len(pairs)), scattered(10 ** rng.uniform(-2.5, -1.5), width)
    pulses, tags = scattered(error * rng.uniform(0.01, 0.1), width), [pattern, *faults]
    if rng.random() < 0.3:
        tags.append("bad places")
        for sizes, most in ((errors, 0.15), (flips, 0.2), (pulses, 0.02)):
            bad = rng.choice(len(sizes), 1 + len(sizes) // 30, replace=False)
            sizes[bad] = np.minimum(sizes[bad] * rng.uniform(4, 15, len(bad)), most)
    parts = {"gates": dict(zip(pairs, errors[:, None] * _shares(pattern, len(pairs), rng), strict=True))}
    # Where any qubit meets any other, those next in number are taken to be neighbours.
    is_chip = np.bincount(np.ravel(pairs)).max() <= 4
    edges = pairs if is_chip else [pair for pair in pairs if pair[1] == pair[0] + 1]
    if rng.random() < 0.5:
        tags.append("crosstalk")
        parts |= _crosstalk(qubits, pairs, edges, error * rng.uniform(0.05, 0.3), rng)
    tilts = np.zeros(width) if is_pauli else rng.uniform(0, 0.7, width)
    if not is_pauli and rng.random() < 0.3:
        tags.append("correlated readout")
        parts["joint_flips"] = {edge: 0.2 * flips.mean() * rng.exponential() for edge in edges}
        parts["pulls"] = {edge: 0.3 * flips.mean() * rng.exponential() for edge in edges}
    parts |= _faults(faults, qubits, pairs, edges, error, rng)
    if rng.random() < 0.3:
        tags.append("calibration")
        # It is stale: every figure has moved, and one in twenty is far off.
        sizes = dict(zip([*pairs, *((qubit,) for qubit in qubits)], [*errors, *flips], strict=True))
        parts["reported"] = {
            place: min(size * rng.lognormal(-0.2, 1.5 if rng.random() < 0.05 else 0.3), 0.4)
            for place, size in sizes.items()
        }
    readout = flips[:, None] * np.column_stack([1 - tilts, 1 + tilts])
    return DeviceNoise(
        tags=tuple(tags), pulses=pulses[:, None] * rng.dirichlet([2] * 3, width), readout=readout, **parts
    )


def with_rzz(noise, rng):
    """The same device with an rzz on each pair, which at a quarter turn has as much error as the CX."""
    pairs, steady, power = list(noise.gates), rng.uniform(0.2, 1), 2 ** rng.uniform(-1, 1)
    bump, early, excess = rng.uniform(0, 0.4), rng.uniform(0, 0.5), rng.uniform(0.02, 0.04)
    gates = {}
    for pair, shares in zip(pairs, _shares(str(rng.choice(PATTERNS)), len(pairs), rng), strict=True):
        own = np.clip(steady + rng.normal(0, 0.1), 0, 1)
        gates[pair] = RzzNoise(
            steady=own * noise.gates[pair],
            growing=(1 - own) * noise.gates[pair].sum() * shares,
            power=power * rng.lognormal(0, 0.15),
            bump=bump * rng.uniform(0.5, 1.5),
            early=early,
            excess=excess + rng.normal(0, 0.01),
            ripple=rng.normal(0, 0.005),
        )
    return attrs.evolve(noise, rzz=gates)


def _shares(pattern, count, rng):
    """Of each pair's error, by label."""
    if pattern == "even":
        shares = np.ones((count, 15))
    elif pattern == "uneven":
        shares = rng.uniform(0, 1, (count, 15)) * rng.uniform(0.2, 1, 15)
    elif pattern == "sparse":
        shares = rng.uniform(0.2, 1, (count, 15)) * (rng.random((count, 15)).argsort() < rng.integers(1, 5))
    elif pattern == "biased":
        letters = _BIASES[rng.integers(len(_BIASES))] if rng.random() < 0.7 else rng.choice(PAIR_LABELS, 2)
        shares = np.isin(PAIR_LABELS, letters) * rng.uniform(0.5, 1, (count, 15)) + rng.choice([0, 0.01])
    else:
        shares = rng.pareto(1.2, (count, 15))
    return shares / shares.sum(axis=1, keepdims=True)


def _crosstalk(qubits, pairs, edges, size, rng):
    """Most of it is ZZ. The twin's model has no other kind."""
    crosstalk = {}
    for pair in pairs:
        beside = [edge for edge in edges if len({*edge} & {*pair}) == 1]
        labels = ["ZZ" if rng.random() < 0.7 else str(rng.choice(PAIR_LABELS)) for _ in beside]
        rates = size * rng.exponential(size=len(beside)) / max(1, len(beside))
        crosstalk[pair] = list(zip(beside, labels, rates, strict=True))
    return {"crosstalk": crosstalk, "idle": {qubit: size * rng.dirichlet([0.3, 0.3, 2]) / 2 for qubit in qubits}}


def _faults(faults, qubits, pairs, edges, error, rng):
    """Each costs a good part of a CX's Pauli error. A rotation by a has the error a²/4."""
    angle, parts = np.sqrt(error), {}
    if "decay" in faults:
        parts["decay"] = {qubit: error * rng.uniform(0.1, 0.6) for qubit in qubits}
    if "over-rotation" in faults:
        parts["cx_excess"] = {pair: angle * rng.normal(0.4, 0.3) for pair in pairs}
        parts["sx_excess"] = {qubit: angle * rng.normal(0.1, 0.1) for qubit in qubits}
    if "coupling" in faults:
        parts["couplings"] = {edge: angle * rng.uniform(0.1, 0.6) for edge in edges}
        parts["detunings"] = {qubit: angle * rng.normal(0, 0.3) for qubit in qubits}
    if "leakage" in faults:
        parts["leakage"] = {qubit: error * rng.uniform(0.02, 0.2) for qubit in qubits}
    if "preparation" in faults:
        parts["preparation"] = {qubit: rng.uniform(0, 0.03) for qubit in qubits}
    if "defect" in faults:
        parts["defect"] = (int(rng.choice(qubits)), error * rng.uniform(1, 4), rng.uniform(0.1, 0.5))
    return parts
