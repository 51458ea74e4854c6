"""Takes the circuits that a user ran, with their counts, to recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray
from cdrframework.circuits.flattening import final_wires, flatten, require_bound
from cdrframework.circuits.folding import checked_scales, fold
from cdrframework.circuits.lowering import lower
from cdrframework.circuits.template import Template
from cdrframework.circuits.variants import Original, Split
from cdrframework.data.counts import measured_bits
from cdrframework.data.qubit_map import QubitMap
from cdrframework.data.recording import Recording, Setup, Training
from cdrframework.errors import CDRError
from cdrframework.measuring.measurement import Measurement
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.store.fingerprint import digest

# Fewer do not show their own scatter.
_FEWEST_TWIRLS = 4
# The most that a twirl and a change of basis add to a wire.
_FINAL_PULSES = 4
# The measured wires, each with its letter.
_Basis = tuple[tuple[int, str], ...]


class _Given(NamedTuple):
    circuit: QuantumCircuit
    template: Template
    bits: Mapping[int, BoolArray]


class _Variant(NamedTuple):
    """`gate_twirl` and `readout_twirl` are equal for variants that are twirled alike."""

    basis: _Basis
    scale: float
    measurement: Measurement
    gate_twirl: int
    readout_twirl: bytes


def recorded(pairs: Any) -> tuple[str, tuple[Recording, ...]]:
    """The circuit's identity, and a recording for each set of levels at which some of its bases were measured."""
    is_single = isinstance(pairs, list | tuple) and len(pairs) == 2 and not isinstance(pairs[0], list | tuple)
    listed = [pairs] if is_single else list(pairs) if isinstance(pairs, list | tuple | Iterator) else []
    if not listed or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in listed):
        raise CDRError("Give (circuit, counts), or a list of such pairs.")
    first = _given(*listed[0])
    variants = _variants(first, listed[1:])
    qubits = _qubit_map(first)
    identity = digest([first.template.digest, first.template.angles.tolist(), qubits.wires])
    by_basis: dict[_Basis, list[_Variant]] = defaultdict(list)
    for variant in variants:
        by_basis[variant.basis].append(variant)
    by_scales: dict[tuple[float, ...], list[list[_Variant]]] = defaultdict(list)
    for _, in_basis in sorted(by_basis.items()):
        by_scales[_scales_of(in_basis)].append(in_basis)
    return identity, tuple(_recording(first.template, qubits, scales, bases) for scales, bases in by_scales.items())


def _given(circuit: Any, counts: Any) -> _Given:
    circuit = read_circuit(circuit) if is_qasm(circuit) else circuit
    require_bound(flat := flatten(circuit))
    if any(not isinstance(delay.params[0], Real) for delay in flat.get_instructions("delay")):
        raise CDRError("It has a delay whose length is a stretch. Give it as it was scheduled, or without its delays.")
    gates, angles = lower(flat, for_device=True)
    physical = [gate for gate in gates if gate.name not in ("barrier", "id")]
    return _Given(
        circuit, Template(flat.num_qubits, physical, list(map(float, angles))), measured_bits(circuit, counts)
    )


def _variants(first: _Given, pairs: Sequence[Any]) -> list[_Variant]:
    original = Original(split := Split.of(first.template) if pairs else Split((), ()))
    variants = [_variant(first, split, 1.0, dict.fromkeys(first.bits, ("Z", False)))]
    for number, pair in enumerate(pairs, 1):
        try:
            other = _given(*pair)
            split, is_as_wide = Split.of(other.template), other.template.num_qubits == first.template.num_qubits
            if not is_as_wide or (measured := original.measured_by(split, other.bits)) is None:
                raise CDRError(
                    "Its circuit differs from the first by more than Pauli twirls, folds and final bases. Give "
                    "another circuit, or one on other qubits, a name of its own."
                )
            variants.append(_variant(other, split, _scale(other.template, first.template), measured))
        except CDRError as error:
            raise CDRError(f"Pair {number}: {error}") from error
    return variants


def _variant(given: _Given, split: Split, scale: float, measured: Mapping[int, tuple[str, bool]]) -> _Variant:
    wires = sorted(given.bits)
    flips = np.array([measured[wire][1] for wire in wires])
    measurement = Measurement.from_bits(np.column_stack([given.bits[wire] for wire in wires]) ^ flips)
    basis = tuple((wire, measured[wire][0]) for wire in wires)
    return _Variant(basis, scale, measurement, hash(split.steps), flips.tobytes())


def _scale(variant: Template, first: Template) -> float:
    """The noise level, from the entangling gates."""
    entangling, unfolded = (sum(gate.is_entangling for gate in template.gates) for template in (variant, first))
    if entangling < unfolded:
        raise CDRError("Its circuit has fewer entangling gates than the first. Put one that is not folded first.")
    pulses, at_first = (sum(gate.name in ("sx", "x") for gate in template.gates) for template in (variant, first))
    if not unfolded and (entangling or pulses > at_first + _FINAL_PULSES * len(variant.active_qubits)):
        raise CDRError("The first circuit has no entangling gate, so a fold has no noise level. Leave this pair out.")
    return round(entangling / unfolded, 3) if unfolded else 1.0


def _scales_of(in_basis: Sequence[_Variant]) -> tuple[float, ...]:
    if (scales := sorted({variant.scale for variant in in_basis}))[0] != 1:
        letters = " ".join(f"{letter}{wire}" for wire, letter in in_basis[0].basis[:8])
        raise CDRError(f"The basis that begins {letters} was measured only with folds. Add a pair without them.")
    return checked_scales(scales)


def _qubit_map(first: _Given) -> QubitMap:
    """An observable may also be on the device's qubits, as in Qiskit; or, without a layout, on the classical bits."""
    width, wires = first.template.num_qubits, tuple(final_wires(first.circuit))
    by_bit = [tuple(first.bits)] if len(first.bits) < len(wires) == width else []
    return QubitMap(width=width, wires=wires, other_numberings=(tuple(range(width)), *by_bit))


def _recording(
    template: Template, qubits: QubitMap, scales: tuple[float, ...], bases: Sequence[Sequence[_Variant]]
) -> Recording:
    paulis, groups = _local_paulis(template, [in_basis[0].basis for in_basis in bases])
    by_level = [[[variant for variant in in_basis if variant.scale == scale] for in_basis in bases] for scale in scales]
    setup = Setup(
        template=template,
        qubits=qubits,
        paulis=paulis,
        groups=groups,
        folded=tuple(fold(template, scale) for scale in scales),
        noise_scales=scales,
        is_twirled=all(_are_twirls(variants) for level in by_level for variants in level),
    )
    shots = sum(variant.measurement.shots for in_basis in bases for variant in in_basis)
    return Recording(
        setup=setup,
        outcomes=[[[variant.measurement for variant in variants] for variants in level] for level in by_level],
        training=Training.none_for(setup),
        shots=shots,
        ordered_shots=shots,
    )


def _are_twirls(variants: Sequence[_Variant]) -> bool:
    """Of both the gates and the readout."""
    of_gates, of_readout = zip(*((variant.gate_twirl, variant.readout_twirl) for variant in variants), strict=True)
    return len(set(of_gates)) >= _FEWEST_TWIRLS and len(set(of_readout)) > 1


def _local_paulis(template: Template, bases: Sequence[_Basis]) -> tuple[PauliList, tuple[tuple[int, ...], ...]]:
    """In each basis, the Pauli of each wire and of each two that share a gate. They show the noise of that place."""
    pairs = sorted({tuple(sorted(gate.qubits)) for gate in template.gates if gate.is_entangling})
    numbers: dict[_Basis, int] = {}
    groups = []
    for letter_of in map(dict, bases):
        supports = [*((wire,) for wire in letter_of), *(pair for pair in pairs if letter_of.keys() >= set(pair))]
        products = [tuple((wire, letter_of[wire]) for wire in support) for support in supports]
        groups.append(tuple(sorted(numbers.setdefault(product, len(numbers)) for product in products)))
    z, x = np.zeros((2, len(numbers), template.num_qubits), dtype=bool)
    for number, product in enumerate(numbers):
        for wire, letter in product:
            z[number, wire], x[number, wire] = letter in "YZ", letter in "XY"
    return PauliList.from_symplectic(z, x), tuple(groups)
