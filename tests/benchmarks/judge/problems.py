"""Draws a problem from a seed: a circuit, an observable, a device, a kind of executor and a bill."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import Task, Template
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.circuits.twirling import Twirler
from cdrframework.raw import measure_all, place
from tests import circuits
from tests.benchmarks.judge.device_kinds import DEVICE_KINDS, draw_noise_of_kind
from tests.benchmarks.judge.devices import AsOffered, DenseDevice, bits_of, pauli_device
from tests.benchmarks.judge.hard import SCRAMBLING_FAMILIES, WIDE_FAMILIES, hard_circuit, hard_device
from tests.benchmarks.judge.noise import FAULTS, draw_noise
from tests.benchmarks.judge.scrambling import FAMILIES, sampled, scrambling_problem
from tests.benchmarks.judge.willow import WillowDevice
from tests.benchmarks.wide_cases import circuit_and_observable, edges_of, exact_means, mean_of, on_edges

try:
    from cdrframework.engine.prepare.fixed_terms import fixed_values
except ImportError:
    # Where the releases have it, which the judge is run on too.
    from cdrframework.engine.design.fixed_terms import fixed_values

SMALL_FAMILIES = ("ising", "xxz", "qaoa", "ansatz", "fourier", "echo", "arithmetic")
# With the lattice, and the depths at 8 to 16 qubits and at 50 to 150.
_LARGER_FAMILIES = (
    ("free-ising", (3, 14), (4, 12)),
    ("one-site", (3, 14), (4, 16)),
    ("disordered-xy", (2, 8), (2, 6)),
    ("kicked", (2, 6), (2, 6)),
    ("maxcut", (1, 4), (1, 4)),
    ("annealing", (2, 5), (2, 5)),
    ("layers", (1, 3), (1, 3)),
)
SIZES = {"3 to 6": 0.84, "8 to 16": 0.12, "50 to 150": 0.04}
# Sets of problems that hold some choices fixed.
SETS = {
    "any": {},
    "small": {"size": "3 to 6"},
    "wide": {"size": "50 to 150"},
    "few-letters": {"width": 6, "shots": 10**5, "noise": {"error": 0.01, "pattern": "biased", "faults": ()}},
    "all-faults": {"width": 5, "shots": 10**6, "noise": {"error": 0.007, "faults": FAULTS}},
    "small-devices": {"size": "3 to 6", "devices": DEVICE_KINDS[1:]},
    "hard-scrambling": {"hard": SCRAMBLING_FAMILIES, "devices": DEVICE_KINDS},
    "hard-wide": {"hard": WIDE_FAMILIES, "devices": DEVICE_KINDS},
    **{f"scrambling-{width}": {"scrambles": width} for width in (6, 10, 12, 14, 16, 20, 24)},
}
_LEAST_SIGNAL, _LEAST_DAMPING, _MOST_CX = 0.15, 0.1, 120


class Problem(NamedTuple):
    """`bias` is that of the twirled device. `scatter` is the raw value's standard deviation for one shot in all.

    `exact_terms` are in the observable's order, and without its coefficients.
    """

    circuit: QuantumCircuit
    observable: SparsePauliOp
    executor: AsOffered
    shots: int
    exact: float
    bias: float
    scatter: float
    damping: float
    strata: dict
    exact_terms: np.ndarray


def device_kind_of(seed, name):
    """Or None, for a set that has only its own. Families and kinds take turns, so that all of them meet."""
    kinds, families = SETS[name].get("devices", [None]), len(SETS[name].get("hard", [None]))
    return kinds[sum(divmod(seed, families)) % len(kinds)]


@lru_cache(maxsize=1)
def draw_problem(seed, name="any"):
    """Circuits with next to no signal, before or after the noise, are drawn again."""
    rng, fixed = np.random.default_rng([seed, len(name)]), SETS[name]
    device_kind = device_kind_of(seed, name)
    if "hard" in fixed:
        return _hard(fixed["hard"][seed % len(fixed["hard"])], name == "hard-wide", device_kind, rng)
    if "scrambles" in fixed:
        return _scrambling(FAMILIES[seed % len(FAMILIES)], fixed["scrambles"], seed)
    size = "3 to 6" if "width" in fixed else fixed.get("size") or str(rng.choice([*SIZES], p=[*SIZES.values()]))
    shots = fixed.get("shots") or int(10 ** rng.uniform(4, 7))
    kind = str(rng.choice(["bits", "means", "function"], p=[0.5, 0.25, 0.25]))
    while True:
        is_small = size == "3 to 6"
        family, circuit, observable, exact = _small(fixed.get("width"), rng) if is_small else _larger(size, rng)
        weights, entanglers = (
            observable.coeffs.real,
            [one for one in Template.from_circuit(circuit).gates if one.is_entangling],
        )
        is_trivial = np.abs(np.abs(exact) - 0.5).min() > 0.499 and family != "arithmetic"
        if np.average(exact**2, weights=weights**2) < _LEAST_SIGNAL**2 or is_trivial:
            continue
        if is_small and (len(entanglers) > _MOST_CX or _needs_no_device(circuit, observable)):
            continue
        pairs = sorted({tuple(sorted(gate.qubits)) for gate in entanglers})
        if device_kind:
            entangled = [gate.qubits for gate in entanglers]
            noise = draw_noise_of_kind(device_kind, circuit.num_qubits, entangled, rng, is_pauli=False)
        else:
            noise = draw_noise(circuit.num_qubits, pairs, rng, is_pauli=not is_small, **fixed.get("noise", {}))
        device = (WillowDevice if device_kind == "willow" else DenseDevice if is_small else pauli_device)(noise)
        noisy, scatter = _twirled(device, circuit, observable, rng)
        damping = float(weights**2 @ (exact * noisy) / (weights**2 @ exact**2))
        if damping > _LEAST_DAMPING:
            break
    power = min(int(np.log10(shots)), 6)
    strata = {
        "noise": [*noise.tags, *["no fault"] * (not {*noise.tags} & {*FAULTS} and device_kind != "willow")],
        "device": [device_kind] * bool(device_kind),
        "family": [family],
        "qubits": [size],
        "shots": [f"1e{power} to 1e{power + 1}"],
        "executor": [kind],
    }
    executor, bias = AsOffered(device, kind, noise.reported), float(weights @ (noisy - exact))
    return Problem(circuit, observable, executor, shots, float(weights @ exact), bias, scatter, damping, strata, exact)


def _hard(family, is_wide, device_kind, rng):
    """Its `scatter` is that of terms that are not correlated."""
    circuit, observable, exact = hard_circuit(family, is_wide, rng)
    device, noisy = hard_device(device_kind, circuit, observable, exact, rng)
    kind, weights, width = (
        str(rng.choice(["bits", "means"], p=[0.75, 0.25])),
        observable.coeffs.real,
        circuit.num_qubits,
    )
    qubits = ("50 to 99" if width < 100 else "100 to 150") if is_wide else str(width)
    strata = {"device": [device_kind], "family": [family], "qubits": [qubits], "executor": [kind]}
    value, raw, scatter = float(weights @ exact), float(weights @ noisy), float(np.sqrt(weights**2 @ (1 - noisy**2)))
    executor = AsOffered(device, kind, device.noise.reported)
    return Problem(circuit, observable, executor, 10**6, value, raw - value, scatter, raw / value, strata, exact)


def _scrambling(family, width, seed):
    rng = np.random.default_rng([seed, width])
    circuit, observable, exact, device = scrambling_problem(family, width, rng)
    kind, value = str(rng.choice(["bits", "means"], p=[0.75, 0.25])), float(observable.coeffs.real @ exact)
    shots = sampled(circuit, observable, device, 10**6)
    strata = {"noise": [*device.noise.tags], "family": [family], "qubits": [str(width)], "executor": [kind]}
    executor, noisy = AsOffered(device, kind, device.noise.reported), shots.mean()
    return Problem(
        circuit, observable, executor, 10**6, value, noisy - value, shots.std(), noisy / value, strata, exact
    )


def _needs_no_device(circuit, observable):
    return not np.isnan(fixed_values(PauliRotations.of(Template.from_circuit(circuit), observable.paulis))).any()


def _larger(size, rng):
    family, *depths = _LARGER_FAMILIES[rng.integers(len(_LARGER_FAMILIES))]
    is_wide = size == "50 to 150"
    name = f"{family} line {rng.integers(50, 151) if is_wide else rng.integers(8, 17)} {rng.integers(*depths[is_wide])}"
    circuit, observable = circuit_and_observable(name, rng)
    exact = exact_means(name, circuit, observable) if is_wide else _means(circuit, observable)
    return (
        {"layers": "ansatz", "disordered-xy": "xxz", "maxcut": "qaoa", "annealing": "qaoa"}.get(family, "ising"),
        circuit,
        observable,
        exact,
    )


def _means(circuit, observable):
    state = Statevector(circuit)
    return np.array([state.expectation_value(pauli).real for pauli in observable.paulis])


def _small(width, rng):
    width, family = width or int(rng.choice([3, 4, 5, 6], p=[0.15, 0.35, 0.35, 0.15])), str(rng.choice(SMALL_FAMILIES))
    edges, depth = edges_of("line", width) + [(0, width - 1)] * (rng.random() < 0.25), int(rng.integers(2, 9))
    circuit, every = QuantumCircuit(width), range(width)
    if family in ("ising", "echo"):
        coupling, field = rng.uniform(0.1, 1.2, 2)
        for _ in range(depth if family == "ising" else -(-depth // 2)):
            circuit.rx(field, every)
            on_edges(circuit.rzz, coupling, edges)
        if family == "echo":
            back = circuit.inverse()
            circuit.ry(rng.uniform(0.2, 1.2), int(rng.integers(width)))
            circuit.compose(back, inplace=True)
    elif family == "xxz":
        circuit = circuits.trotter_xxz(width, -(-depth // 2), rng)
    elif family == "qaoa":
        circuit.h(every)
        for _ in range(depth):
            on_edges(circuit.rzz, rng.uniform(-0.9, 0), edges)
            circuit.rx(rng.uniform(-1.2, 0), every)
    elif family == "ansatz":
        circuit = circuits.hardware_efficient(width, depth, rng, spread=rng.choice([0.3, 0.8, np.pi]))
    elif family == "fourier":
        circuit = circuits.fourier(width, rng)
    else:
        circuit.x([qubit for qubit in every if rng.random() < 0.7] or [0])
        for _ in range(-(-depth // 2)):
            circuit.ccx(*map(int, rng.integers(width - 2) + rng.permutation(3)))
        for qubit in set(every) - {circuit.find_bit(bit).index for one in circuit.data[-4:] for bit in one.qubits[1:]}:
            circuit.cx(qubit, (qubit + 1) % width)
    observable = _observable(width, edges, rng)
    return family, circuit, observable, _means(circuit, observable)


def _observable(width, edges, rng):
    kind, letter, site = rng.integers(6), str(rng.choice(["X", "Y", "Z"], p=[0.2, 0.1, 0.7])), rng.integers(width)
    if kind == 0:
        return mean_of(letter, range(width), width, rng.choice([1, -1]) ** np.arange(width))
    if kind == 1:
        return mean_of(letter, [site], width)
    if kind == 2:
        return mean_of(2 * letter, edges, width)
    if kind == 3:
        return circuits.ising(width) / (3 * width - 1)
    if kind == 4:
        support = rng.permutation(width)[: rng.integers(2, width + 1)]
        return mean_of(len(support) * letter, [support], width)
    labels = {"".join(rng.choice([*"IXYZ"], width, p=[0.55, 0.1, 0.05, 0.3])) for _ in range(10)} - {"I" * width}
    weights = rng.normal(size=len(labels))
    return SparsePauliOp(sorted(labels), weights / np.abs(weights).sum())


def _twirled(device, circuit, observable, rng):
    """The terms' noisy means, and the sum's scatter where shots go to the settings as their standard deviations do."""
    placed, noisy, scatter = place(Task(circuit, observable), device), {}, 0.0
    if isinstance(device, DenseDevice):
        twirler = Twirler.of(placed.template)
        half_turns = rng.random((64, len(twirler.template.angles))) < 0.5
        states = device.states(twirler.template, twirler.twirl(np.tile(placed.template.angles, (64, 1)), half_turns))
        x, z = twirler.frames(half_turns)
    for setting, weights in zip(placed.settings, placed.coefficients, strict=True):
        if isinstance(device, DenseDevice):
            reversing = {"X": z, "Y": x ^ z, "Z": x}
            flips = np.column_stack([reversing[b][:, q] for q, b in zip(setting.qubits, setting.bases, strict=True)])
            bits = np.pad(bits_of(len(setting.qubits)) ^ flips[:, None], ((0, 0), (0, 0), (0, 1)))
            signs = (-1.0) ** bits[..., setting.supports].sum(axis=-1).reshape(-1, len(weights))
            chances = device.chances(states, setting).ravel() / len(states)
            means = chances @ signs
            scatter += np.sqrt(chances @ (signs @ weights) ** 2 - (means @ weights) ** 2)
        else:
            means = measure_all([(placed.template, setting, 10**12)], device, 0, None)[0].term_means(setting)
            scatter += np.sqrt(weights**2 @ (1 - means**2))
        noisy |= dict(zip(setting.paulis.to_labels(), means, strict=True))
    return np.array([noisy[label] for label in observable.paulis.to_labels()]), float(scatter)
