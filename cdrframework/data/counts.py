"""Takes the shots that a user has, in any of Qiskit's forms, to a bit for each measured qubit."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.result import Result

from cdrframework.arrays import BoolArray
from cdrframework.errors import CDRError

_MOST_BITS = 4e9


def measured_bits(circuit: QuantumCircuit, counts: Any) -> dict[int, BoolArray]:
    """Each measured qubit's bit in every shot, in the order of the classical bits."""
    qubit_of = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.get_instructions("measure")
    }
    if not qubit_of:
        raise CDRError("It measures no qubit. Give the circuit as it ran, with its measurements.")
    columns = _by_classical_bit(circuit, _unwrapped(counts), set(qubit_of))
    if stray := [clbit for clbit, column in columns.items() if clbit not in qubit_of and column.any()]:
        raise CDRError(
            f"Its counts have ones in classical bit {stray[0]}, which it never writes. Give the counts of this very "
            "circuit, with bit 0 on the right."
        )
    return {qubit: columns[clbit] for clbit, qubit in sorted(qubit_of.items())}


def _unwrapped(counts: Any) -> Any:
    if isinstance(counts, PrimitiveResult | Result):
        entries = list(counts) if isinstance(counts, PrimitiveResult) else counts.results
        if len(entries) != 1:
            raise CDRError(f"Its result is that of {len(entries)} circuits. Give each circuit its own part of it.")
        counts = entries[0] if isinstance(counts, PrimitiveResult) else counts.get_counts()
    return counts.data if isinstance(counts, PubResult) else counts


def _by_classical_bit(circuit: QuantumCircuit, counts: Any, written: set[int]) -> dict[int, BoolArray]:
    registers = {register.name: [circuit.find_bit(bit).index for bit in register] for register in circuit.cregs}
    if isinstance(counts, DataBin):
        return _of_registers(registers, counts, written)
    if isinstance(counts, BitArray):
        shots = _of_array(counts)
    elif isinstance(counts, Mapping):
        shots = _of_dictionary(counts, [len(bits) for bits in registers.values()], circuit.num_clbits)
    else:
        raise CDRError(
            f"Its counts must be a dict, a BitArray or a Sampler's result, not {type(counts).__name__}. An array "
            'with a row for each shot and bit i in column i is BitArray.from_bool_array(array, order="little").'
        )
    in_turn = [clbit for clbits in registers.values() for clbit in clbits]
    # One register's counts do where it takes every measurement, as after measure_all.
    for clbits in (in_turn, range(circuit.num_clbits), *registers.values()):
        if len(clbits) == shots.shape[1] and written <= set(clbits):
            return dict(zip(clbits, shots.T, strict=True))
    raise CDRError(
        f"Its counts have {shots.shape[1]} bits, but it has {circuit.num_clbits} classical bits. Give the counts of "
        "this very circuit, with all its registers."
    )


def _of_registers(registers: Mapping[str, Sequence[int]], data: DataBin, written: set[int]) -> dict[int, BoolArray]:
    columns: dict[int, BoolArray] = {}
    for name, array in data.items():
        if not isinstance(array, BitArray) or array.num_bits != len(registers.get(name, ())):
            raise CDRError(
                f"Its result has {name!r}, but it has no register of that name and size. Give a Sampler's result for "
                "this very circuit."
            )
        columns |= zip(registers[name], _of_array(array).T, strict=True)
    if lacking := sorted(written - columns.keys()):
        raise CDRError(f"Its result lacks the register of classical bit {lacking[0]}. Give all its registers.")
    if len({len(column) for column in columns.values()}) > 1:
        raise CDRError("The registers of its result have different numbers of shots. Give those of one job.")
    return columns


def _of_array(array: BitArray) -> BoolArray:
    """By shot and bit."""
    if array.size != 1:
        raise CDRError(
            f"Its BitArray has the shape {array.shape}, from a sweep. Give each bound circuit its own entry of it."
        )
    if not array.num_shots:
        raise CDRError("Its counts have no shots in them. Leave the circuit out.")
    octets = array.array.reshape(array.num_shots, -1)
    return np.unpackbits(octets[:, ::-1], axis=1, count=array.num_bits, bitorder="little").astype(bool)


def _of_dictionary(counts: Mapping[Any, Any], sizes: Sequence[int], clbits: int) -> BoolArray:
    for key, number in counts.items():
        if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) < np.inf or number % 1:
            raise CDRError(
                f"Its counts must be whole numbers of shots, but {key!r:.60} has {number!r:.60}. Probabilities do not "
                "show their shot noise."
            )
    strings, numbers = [_bit_string(key, sizes, clbits) for key in counts], list(map(int, counts.values()))
    if not sum(numbers):
        raise CDRError("Its counts have no shots in them. Leave the circuit out.")
    if len(lengths := sorted(set(map(len, strings)))) > 1:
        raise CDRError(f"Its counts have keys of {lengths[0]} and of {lengths[-1]} bits. Give those of one circuit.")
    if sum(numbers) * lengths[0] > _MOST_BITS:
        raise CDRError(f"Its counts have {sum(numbers):.3g} shots, too many to hold in memory. Give a sample of them.")
    outcomes = np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)[:, ::-1] == ord("1")
    return np.repeat(outcomes, numbers, axis=0)


def _bit_string(key: Any, sizes: Sequence[int], clbits: int) -> str:
    """With bit 0 on the right."""
    if isinstance(key, str) and re.fullmatch(r"0x[0-9a-fA-F]+", key):
        key = int(key, 16)
    if isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0:
        if int(key) >> clbits:
            raise CDRError(f"Its counts have the outcome {key}, too large for its {clbits} classical bits.")
        return format(int(key), f"0{clbits}b")
    if not isinstance(key, str) or not re.fullmatch(r"[01]+( [01]+)*", key):
        raise CDRError(f"Its counts must have bit strings as their keys, not {key!r:.60}.")
    if " " in key and (given := [len(part) for part in reversed(key.split())]) != [size for size in sizes if size]:
        raise CDRError(
            f"Its counts have registers of {given} bits, from the right, but its own have {list(sizes)}. Give the "
            "counts of this very circuit."
        )
    return key.replace(" ", "")
