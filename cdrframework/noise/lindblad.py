"""Between rates by place and Qiskit's Pauli-Lindblad maps, which are by layer."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import PauliLindbladMap

from cdrframework.arrays import checked_floats
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.noise.keys import LETTERS, Key
from cdrframework.noise.layers import Layer


class Rates(NamedTuple):
    rates: dict[Key, float]
    stds: dict[Key, float]
    entangler: str | None


def map_of(rates: Mapping[Key, float], layer: Layer, site: str) -> PauliLindbladMap:
    is_before, wire_of = _is_before(site), {qubit: wire for wire, qubit in enumerate(layer.qubits)}
    totals: dict[tuple[tuple[int, str], ...], float] = defaultdict(float)
    for letters, rate in _in_readout(rates, layer) if layer.measured else _after_gates(rates, layer):
        moved = layer.moved(letters) if is_before else letters
        totals[tuple(sorted((wire_of[at], letter) for at, letter in moved.items() if letter != "I"))] += rate
    terms = [("".join(dict(pauli).values()), list(dict(pauli)), rate) for pauli, rate in totals.items() if pauli]
    return PauliLindbladMap.from_sparse_list(terms, len(layer.qubits))


def _after_gates(rates: Mapping[Key, float], layer: Layer) -> Iterator[tuple[dict[int, str], float]]:
    known, place_of = {qubits for kind, qubits, _ in rates if kind == "pair"}, layer.place_of
    pairs = {pair if pair in known else pair[::-1] for pair in layer.gates}
    if unknown := pairs - known:
        raise CDRError(f"The noise has no rates for a gate on qubits {min(unknown)[::-1]}. Give a layer on its pairs.")
    for (kind, qubits, letters), rate in rates.items():
        places = {place_of[qubit] for qubit in qubits if qubit in place_of}
        gates = sum(len(place) == 2 for place in places)
        if kind in ("pair", "turn"):
            times = int(qubits in pairs)
        elif kind in ("static", "driven") and places - {qubits, qubits[::-1]}:
            times = 1 if kind == "static" else gates
        else:
            times = int(kind == "idle" and places == {qubits})
        if times:
            yield {at: letter for at, letter in zip(qubits, letters, strict=True) if at in place_of}, times * rate


def _in_readout(rates: Mapping[Key, float], layer: Layer) -> Iterator[tuple[dict[int, str], float]]:
    if unknown := layer.measured - {qubits[0] for kind, qubits, _ in rates if kind == "readout"}:
        raise CDRError(f"The noise has no rate for the readout of qubit {min(unknown)}. Give a layer on its qubits.")
    for (kind, qubits, _), rate in rates.items():
        if kind in ("readout", "joint"):
            yield dict.fromkeys(layer.measured.intersection(qubits), "X"), rate


def rates_of(maps: Any, circuits: Any, site: str, qubits: Any, stds: Any) -> Rates:
    """A place that is in several layers gets their mean rates, and their scatter adds to the deviations."""
    is_before, given = _is_before(site), _by_layer(maps, circuits, qubits, stds)
    layers = [Layer.of(circuit, places, lindblad.num_qubits) for lindblad, circuit, places, _ in given]
    if len(entanglers := {name for layer in layers for name in layer.gates.values()}) > 1:
        raise CDRError(f"The layers have both {' and '.join(sorted(entanglers))}. Give layers of one entangling gate.")
    edges = {tuple(sorted(pair)) for layer in layers for pair in layer.gates}
    found: dict[Key, list[tuple[float, float]]] = defaultdict(list)
    split = []
    for layer, (lindblad, _, _, deviations) in zip(layers, given, strict=True):
        totals = {key: np.zeros(2) for key in _keys_in(layer, edges)}
        for letters, rate, std in _generators(lindblad, layer, deviations):
            keys = _keys_of(layer.moved(letters) if is_before else letters, layer, edges)
            split += [rate] * (len(keys) > 1 and rate > 0)
            for key in keys:
                totals[key] = totals.get(key, 0) + np.array([rate, std**2])
        for key, (rate, variance) in totals.items():
            found[key].append((rate, variance))
    if split:
        share = sum(split) / sum(lindblad.rates.sum() for lindblad, *_ in given)
        warnings.warn(
            f"{len(split)} generators, with {share:.1%} of the total rate, act on several gates or qubits at once. A "
            "PauliNoise has no place for them. Each was split into errors of the same rate. That is exact for "
            "a Pauli that meets one part, and overstates the damping of one that meets more.",
            CDRWarning,
            stacklevel=3,
        )
    tables = {key: np.array(entries).T for key, entries in found.items()}
    return Rates(
        {key: float(rates.mean()) for key, (rates, _) in tables.items()},
        {key: math.sqrt(variances.mean() / len(rates) + rates.var()) for key, (rates, variances) in tables.items()},
        min(entanglers, default=None),
    )


def _is_before(site: Any) -> bool:
    if not isinstance(site, str) or site not in ("before", "after"):
        raise CDRError(f'site says on which side of its layer a map acts: "before" or "after", not {site!r:.40}.')
    return site == "before"


def _by_layer(maps: Any, circuits: Any, qubits: Any, stds: Any) -> list[tuple[Any, ...]]:
    if isinstance(maps, PauliLindbladMap):
        return [(maps, circuits, qubits, stds)]
    if not (isinstance(maps, Sequence) and maps and all(isinstance(entry, PauliLindbladMap) for entry in maps)):
        raise CDRError("Give a PauliLindbladMap or a list of them. IBM's results have to_pauli_lindblad_map().")
    lists = {"layers": circuits, "qubits": qubits, "stds": stds}
    lists |= {name: [None] * len(maps) for name in ("qubits", "stds") if lists[name] is None}
    for name, entries in lists.items():
        if not isinstance(entries, Sequence | np.ndarray) or len(entries) != len(maps):
            raise CDRError(f"With a list of {len(maps)} maps, {name} must be a list with an entry for each map.")
    return list(zip(maps, *lists.values(), strict=True))


def _generators(lindblad: PauliLindbladMap, layer: Layer, stds: Any) -> Iterator[tuple[dict[int, str], float, float]]:
    rates = checked_floats(lindblad.rates, (len(lindblad),), "A map's rates")
    stds = np.zeros(len(rates)) if stds is None else checked_floats(stds, rates.shape, "The stds of a map's rates")
    if (rates < 0).any():
        raise CDRError("A Pauli-Lindblad map has a negative rate. Give the noise, not its inverse.")
    if (stds < 0).any():
        raise CDRError("The stds of a map's rates must not be negative.")
    for (letters, wires, rate), std in zip(lindblad.to_sparse_list(), stds, strict=True):
        yield {layer.qubits[wire]: letter for wire, letter in zip(wires, letters, strict=True)}, rate, std


def _keys_in(layer: Layer, edges: set[tuple[int, ...]]) -> list[Key]:
    """All that a map for this layer speaks of. What it leaves out of these is 0."""
    if layer.measured:
        return [("readout", (qubit,), "X") for qubit in sorted(layer.measured)]
    place_of = layer.place_of
    places = [("pair" if len(place) == 2 else "idle", place) for place in dict.fromkeys(place_of.values())]
    waiting = [edge for edge in sorted(edges) if place_of.keys() >= set(edge) and edge[1] not in place_of[edge[0]]]
    places += [("static", edge) for edge in waiting]
    return [(kind, place, letters) for kind, place in places for letters in LETTERS[kind]]


def _keys_of(letters: dict[int, str], layer: Layer, edges: set[tuple[int, ...]]) -> list[Key]:
    """The error that a generator is, or else the parts that it is split into."""
    if layer.measured:
        flipped = tuple(sorted(qubit for qubit in layer.measured.intersection(letters) if letters[qubit] != "Z"))
        return [("joint", flipped, "XX")] if flipped in edges else [("readout", (at,), "X") for at in flipped]
    support, places = tuple(sorted(letters)), dict.fromkeys(map(layer.place_of.__getitem__, letters))
    if len(places) == 2 and support in edges and set(letters.values()) == {"Z"}:
        return [("static", support, "ZZ")]
    return [
        ("pair" if len(place) == 2 else "idle", place, "".join(letters.get(qubit, "I") for qubit in place))
        for place in places
    ]
