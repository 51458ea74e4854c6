"""A template under twirled noise, as operations with a Pauli channel after each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.quantum_info import PauliLindbladMap

from cdrframework import CDRError, FloatArray, Gate, IntArray, Template
from cdrplugins.executors.noise.model import Noise, learnt_source_of
from cdrplugins.kernels.propagation.circuit.operations import NONE, operations_of

# The pair whose gates it follows, or () for every layer; the qubits; their letters; the rate.
Generator: TypeAlias = tuple[tuple[int, ...], tuple[int, ...], str, float]

_QISKITS_ORDER = np.array([0, 1, 3, 2])
_LETTERS = np.arange(16)
_ANTICOMMUTES = np.bitwise_count(_LETTERS[:, np.newaxis] & ((_LETTERS & 5) << 1 | (_LETTERS & 10) >> 1)) % 2


class NoisyOperations(NamedTuple):
    """`tables` have the fidelity of each letter, by the number of an operation's noise."""

    operations: IntArray
    tables: FloatArray


def as_generators(maps: Any) -> tuple[Generator, ...]:
    if maps is None or isinstance(maps, tuple):
        return maps or ()
    placed = {(): maps} if isinstance(maps, PauliLindbladMap) else maps
    if not isinstance(placed, Mapping) or not all(
        isinstance(pair, tuple) and len(pair) in (0, 2) and isinstance(one, PauliLindbladMap)
        for pair, one in placed.items()
    ):
        raise CDRError("lindblad must be a PauliLindbladMap, or a dict from pairs of qubits such as (0, 1) to maps.")
    generators = tuple(
        (tuple(sorted(map(int, pair))), tuple(map(int, qubits)), letters, float(rate))
        for pair, one in placed.items()
        for letters, qubits, rate in one.to_sparse_list()
        if letters
    )
    if not all(0 <= rate < np.inf for *_, rate in generators):
        raise CDRError(
            "A Pauli-Lindblad map has a rate that is negative or not finite. Give the noise, not its inverse."
        )
    return generators


def twirled_fidelities(error: FloatArray) -> FloatArray:
    """By letter, from a Pauli transfer matrix on one or two qubits."""
    if len(error) == 4:
        return np.asarray(np.diag(error)[_QISKITS_ORDER[_LETTERS & 3]])
    return np.asarray(np.diag(error)[_QISKITS_ORDER[_LETTERS & 3] + 4 * _QISKITS_ORDER[_LETTERS >> 2]])


def noisy_operations(
    template: Template, noise: Noise, generators: Sequence[Generator], alpha: float
) -> NoisyOperations:
    tables: list[FloatArray] = []
    # An id whose unit says so carries one of the tables below, and other gates with that unit are perfect.
    steps: dict[tuple[int, ...], list[Gate]] = defaultdict(list)
    for (pair, qubits, letters), table in _gathered(generators, template.num_qubits).items():
        tables.append(alpha * table + 1 - alpha)
        there = list(_onto_one_qubit(qubits, letters))
        carrier = Gate("id", qubits[:1] if letters else qubits, len(tables) - 1, unit="map")
        steps[pair] += [*there, carrier, *(step for gate in reversed(there) for step in _inverse(gate))]

    def noise_of(gate: Gate) -> int:
        if gate.unit == "map":
            return int(gate.value) if gate.name == "id" else NONE
        if (error := noise.error_after(gate)) is None:
            return NONE
        tables.append(twirled_fidelities(error))
        return len(tables) - 1

    gates = source.with_carriers(template) if (source := learnt_source_of(noise)) else template.gates
    operations = operations_of(_with_maps(gates, template.num_qubits, steps) if steps else gates, noise_of)
    return NoisyOperations(operations, np.array(tables).reshape(-1, 16))


def _gathered(
    generators: Sequence[Generator], width: int
) -> dict[tuple[tuple[int, ...], tuple[int, ...], str], FloatArray]:
    """One table for all generators on the same one or two qubits, and one for each that is wider."""
    tables: dict[tuple[tuple[int, ...], tuple[int, ...], str], FloatArray] = defaultdict(lambda: np.ones(16))
    for pair, qubits, letters, rate in generators:
        if max(qubits) >= width:
            raise CDRError(f"A Pauli-Lindblad map acts on qubit {max(qubits)}, but the circuit has {width} qubits.")
        is_wide = len(qubits) > 2
        letter = 2 if is_wide else sum("IXZY".index(one) << 2 * place for place, one in enumerate(letters))
        tables[pair, qubits, letters * is_wide] *= np.exp(-2 * rate * _ANTICOMMUTES[letter])
    return tables


def _onto_one_qubit(qubits: tuple[int, ...], letters: str) -> Iterator[Gate]:
    """Perfect gates that take a Pauli to Z on its first qubit."""
    for qubit, letter in zip(qubits, letters, strict=False):
        if letter == "X":
            yield Gate("rz", (qubit,), np.pi / 2, unit="map")
        if letter != "Z":
            yield Gate("sx", (qubit,), unit="map")
        if qubit != qubits[0]:
            yield Gate("cx", (qubit, qubits[0]), unit="map")


def _inverse(gate: Gate) -> list[Gate]:
    return [gate] * (1 if gate.name == "cx" else 3)


def _with_maps(gates: Sequence[Gate], width: int, steps: Mapping[tuple[int, ...], list[Gate]]) -> list[Gate]:
    """In layers, where each entangling gate runs as early as it can. Slots keep their numbers, but not their order."""
    depths = [0] * width
    layers: dict[int, list[Gate]] = defaultdict(list)
    after: dict[int, list[Gate]] = defaultdict(list)
    for gate in gates:
        depth = max(depths[qubit] for qubit in gate.qubits)
        layers[depth].append(gate)
        is_real = gate.is_entangling and gate.unit != "virtual"
        if is_real:
            after[depth] += steps.get(tuple(sorted(gate.qubits)), ())
        if len(gate.qubits) > 1:
            for qubit in gate.qubits:
                depths[qubit] = depth + is_real
    return [
        gate
        for depth in sorted(layers)
        for gate in (*layers[depth], *after.get(depth, ()), *(steps.get((), ()) if depth in after else ()))
    ]
