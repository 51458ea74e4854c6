"""Finds the terms that a recording has measured, and narrows its outcomes to them."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, IntArray
from cdrframework.data.recording import Recording, Setup
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.setting import Setting, letter_codes


@attrs.frozen(eq=False)
class Selection:
    """`columns` are the asked terms that were measured, and `paulis` those terms. `groups` index them.

    Each group is read from one of the setup's settings, its `source`. `places` has each term's place among the
    setup's own Paulis, or -1.
    """

    setup: Setup
    columns: IntArray
    paulis: PauliList
    places: IntArray
    groups: tuple[tuple[int, ...], ...]
    sources: tuple[int, ...]
    settings: tuple[Setting, ...]

    @classmethod
    def whole(cls, setup: Setup) -> Self:
        every = np.arange(len(setup.paulis))
        return cls(setup, every, setup.paulis, every, setup.groups, tuple(range(len(setup.groups))), setup.settings)

    @classmethod
    def of(cls, asked: PauliList, recording: Recording) -> Self:
        setup, places = recording.setup, _places(asked, recording.setup)
        if np.array_equal(places, np.arange(len(setup.paulis))):
            return cls.whole(setup)
        is_read = measured_in(asked, recording)
        columns, sources = np.flatnonzero(is_read.any(axis=0)), np.flatnonzero(is_read.any(axis=1)).tolist()
        groups = tuple(tuple(np.flatnonzero(is_read[source, columns]).tolist()) for source in sources)
        settings = tuple(Setting(asked[columns[list(group)]]) for group in groups)
        return cls(setup, columns, asked[columns], places[columns], groups, tuple(sources), settings)

    @property
    def is_whole(self) -> bool:
        return self.paulis is self.setup.paulis

    def narrowed(self, outcomes: Outcomes) -> Outcomes:
        if self.is_whole:
            return outcomes
        return [
            [self._narrowed(number, level[source]) for number, source in enumerate(self.sources)] for level in outcomes
        ]

    def _narrowed(self, number: int, twirls: Sequence[Measurement]) -> list[Measurement]:
        source, group = self.sources[number], list(self.groups[number])
        qubits = np.searchsorted(self.setup.settings[source].qubits, self.settings[number].qubits)
        terms = np.searchsorted(self.setup.groups[source], self.places[group])
        return [
            attrs.evolve(twirl, means=np.asarray(twirl.means)[terms])
            if twirl.packed_bits is None
            else attrs.evolve(twirl, packed_bits=twirl.packed_bits[qubits])
            for twirl in twirls
        ]


def measured_in(asked: PauliList, recording: Recording) -> BoolArray:
    """By setting and term. A term that the settings were made for is read from its own, and any other from bits."""
    setup, places = recording.setup, _places(asked, recording.setup)
    is_read, settings = in_bases(asked, setup.settings), len(setup.settings)
    for number, (_, twirls) in enumerate(recording.by_setting()):
        if twirls is not recording.training.readout and any(twirl.packed_bits is None for twirl in twirls):
            is_read[number % settings] = False
    for in_setting, group in zip(is_read, setup.groups, strict=True):
        in_setting[places >= 0] = np.isin(places[places >= 0], group)
    return is_read


def in_bases(paulis: PauliList, settings: Sequence[Setting]) -> BoolArray:
    """By setting and Pauli: whether it has letters, and each of them was measured."""
    letters, bases = letter_codes(paulis), (letter_codes(setting.paulis).max(axis=0) for setting in settings)
    fits = [((letters == 0) | (letters == basis)).all(axis=1) & letters.any(axis=1) for basis in bases]
    return np.array(fits, dtype=bool).reshape(len(settings), len(paulis))


def _places(asked: PauliList, setup: Setup) -> IntArray:
    place_of = {letters.tobytes(): place for place, letters in enumerate(letter_codes(setup.paulis))}
    return np.array([place_of.get(letters.tobytes(), -1) for letters in letter_codes(asked)], dtype=np.int64)
