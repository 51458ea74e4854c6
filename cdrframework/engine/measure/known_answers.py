"""What came back beside what is known to be right, sorted for the checks of docs/guides/checks.md."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting

READOUT = -1
# A miswiring is a gross error. More shots, requests or terms than these would only cost time.
_MOST_SHOTS, _MOST_ANSWERS, _TERMS_FOR_A_QUBIT = 256, 256, 4


class Answer(NamedTuple):
    """One request's raw measurement.

    `known` has each term's value without noise, with the twirl's sign, or is None for a target. `flips` says which
    outcomes the twirl has reversed. Answers with equal `gates` differ only in their angles, and those that also have
    the same `row` only in their twirls. `level` is the number of the noise level, or READOUT.
    """

    setting: Setting
    measurement: Measurement
    known: FloatArray | None
    flips: BoolArray
    gates: Hashable
    row: int
    level: int


class Finding(NamedTuple):
    """A fault, and its cure in an executor. Unless it `is_certain`, more shots may name it better."""

    cause: str
    cure: str
    is_certain: bool = True

    @property
    def text(self) -> str:
        return f"{self.cause} {self.cure}"


@attrs.frozen(eq=False)
class Register:
    """K answers with known values that measure the same n `qubits`, and the `targets` that do so too.

    `supports` (C, weight) has the bits of each of C parities, padded with n. `known` (K, C) is NaN where a
    parity is no term of the answer's setting.
    """

    qubits: tuple[int, ...]
    answers: Sequence[Answer]
    targets: Sequence[Answer]
    supports: IntArray
    known: FloatArray
    _places: Sequence[tuple[IntArray, IntArray]]

    @classmethod
    def of(cls, answers: Sequence[Answer], targets: Sequence[Answer]) -> Self:
        qubits, settings = answers[0].setting.qubits, dict.fromkeys(answer.setting for answer in answers)
        bits_of = {
            setting: [tuple(bit for bit in support if bit < len(qubits)) for support in setting.supports.tolist()]
            for setting in settings
        }
        every = sorted({bits for terms in bits_of.values() for bits in terms}, key=lambda bits: (len(bits), bits))
        columns = {bits: column for column, bits in enumerate(every[: _TERMS_FOR_A_QUBIT * len(qubits)])}
        supports = np.full((len(columns), max(map(len, columns))), len(qubits))
        for bits, column in columns.items():
            supports[column, : len(bits)] = bits
        places = {}
        for setting, terms in bits_of.items():
            numbers = np.array([columns.get(bits, -1) for bits in terms])
            places[setting] = np.flatnonzero(numbers >= 0), numbers[numbers >= 0]
        by_answer = [places[answer.setting] for answer in answers]
        known = _tabulated([answer.known for answer in answers], by_answer, len(columns))
        # A simulator may have bits only of Clifford circuits.
        targets = list(filter(_has_bits, targets)) if all(map(_has_bits, answers)) else targets
        return cls(qubits, answers, targets, supports, known, by_answer)

    @cached_property
    def has_bits(self) -> bool:
        return all(map(_has_bits, self.answers))

    @cached_property
    def shots(self) -> FloatArray:
        """Those that are looked at, (K, 1)."""
        shots = np.array([[answer.measurement.shots] for answer in self.answers], dtype=float)
        return np.minimum(shots, _MOST_SHOTS) if self.has_bits else shots

    @cached_property
    def measured(self) -> FloatArray:
        """Like `known`."""
        return np.where(np.isnan(self.known), np.nan, self.parities(self.supports))

    @cached_property
    def bit_means(self) -> FloatArray:
        """Of each bit as ±1, for the answers and then the targets. NaN where an executor of means gave none."""
        answers, width = [*self.answers, *self.targets], len(self.qubits)
        if self.has_bits:
            shots = np.minimum([[answer.measurement.shots] for answer in answers], _MOST_SHOTS)
            return np.asarray(1 - 2 * np.bitwise_count(self._words[:width]).sum(axis=2).T / shots)
        means = np.full((len(answers), width), np.nan)
        for row, answer in zip(means, answers, strict=True):
            is_single = (answer.setting.supports[:, 1:] == width).all(axis=1)
            row[answer.setting.supports[is_single, 0]] = answer.measurement.term_means(answer.setting)[is_single]
        return means

    def parities(self, supports: IntArray) -> FloatArray:
        """The mean of any parities in each answer. NaN where an executor of means gave none."""
        if self.has_bits:
            odd = np.bitwise_count(np.bitwise_xor.reduce(self._words[supports, : len(self.answers)], axis=1))
            return np.asarray(1 - 2 * odd.sum(axis=2).T / self.shots)
        return self._means[:, [self._columns.get(bits.tobytes(), -1) for bits in np.sort(supports, axis=1)]]

    def touching(self, is_chosen: BoolArray) -> BoolArray:
        """Which parities have one of these bits."""
        return np.asarray(np.append(is_chosen, False)[self.supports].any(axis=1))

    @cached_property
    def _words(self) -> Any:
        """By bit, answer and word. The spare last bit is always 0."""
        answers = [*self.answers, *self.targets]
        bits = np.zeros((len(self.qubits) + 1, len(answers), _MOST_SHOTS), np.uint8)
        for number, answer in enumerate(answers):
            # Evenly spaced, since counts come sorted by outcome.
            taken = min(answer.measurement.shots, _MOST_SHOTS)
            shots = (2 * np.arange(taken) + 1) * answer.measurement.shots // (2 * taken)
            masks = (128 >> (shots & 7)).astype(np.uint8)
            bits[:-1, number, :taken] = np.asarray(answer.measurement.packed_bits)[:, shots >> 3] & masks
        return np.packbits(bits, axis=2).view(np.uint64)

    @cached_property
    def _means(self) -> FloatArray:
        """With a spare last column of NaN."""
        means = [answer.measurement.term_means(answer.setting) for answer in self.answers]
        return _tabulated(means, self._places, len(self.supports) + 1)

    @cached_property
    def _columns(self) -> dict[bytes, int]:
        return {bits.tobytes(): column for column, bits in enumerate(self.supports)}


def registers_of(answers: Iterable[Answer]) -> list[Register]:
    known, targets = (defaultdict[tuple[int, ...], list[Answer]](list) for _ in range(2))
    for answer in answers:
        (targets if answer.known is None else known)[answer.setting.qubits].append(answer)
    return [Register.of(_least_folded(members), _least_folded(targets[qubits])) for qubits, members in known.items()]


def _has_bits(answer: Answer) -> bool:
    return answer.measurement.packed_bits is not None


def _least_folded(answers: Sequence[Answer]) -> list[Answer]:
    """Those that have the most signal, by level and then in their order."""
    return sorted(answers, key=lambda answer: max(answer.level, 0))[:_MOST_ANSWERS]


def _tabulated(values: Sequence[Any], places: Sequence[tuple[IntArray, IntArray]], columns: int) -> FloatArray:
    table = np.full((len(values), columns), np.nan)
    for row, of_terms, (terms, their_columns) in zip(table, values, places, strict=True):
        row[their_columns] = of_terms[terms]
    return table
