"""Shots, apart from the call that took them."""

import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.data.recording import Recording
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.measuring.measurement import Measurement, bits_of
from cdrframework.measuring.setting import Setting, basis_of

_MOST_LISTED = 12
_SHARED_SHOTS = "Both datasets hold some of the very same shots. Those count once."


class RecordedCircuit(NamedTuple):
    """`identity` is equal for the same circuit at the same angles, however it was compiled."""

    identity: str
    recordings: tuple[Recording, ...]


@attrs.frozen(eq=False, repr=False)
class Dataset:
    """What ran and what came back: circuits, their training circuits, twirls, noise levels and bits.

    Get one from `from_counts`, or as the `data` of a result, a table or a stored run. `data + other` has the shots
    and the circuits of both. Circuits that were only numbered are numbered on, and a name must mean one circuit.

    Attributes:
        targets: The names of the circuits that `mitigate_data` corrects by default.
    """

    _circuits: tuple[RecordedCircuit, ...]
    _numbers: Mapping[Hashable, int]
    targets: tuple[Hashable, ...]
    _is_numbered: bool = False

    @classmethod
    def from_counts(cls, counts: Mapping[Any, Any]) -> "Dataset":
        """From anyone's shots, as `{name: (circuit, counts)}`.

        A circuit is logical or transpiled, and ends in its measurements. Its counts are Qiskit's dictionary, a
        `BitArray`, or a Sampler's result for it. A name may have a list of such pairs. Observables then refer to the
        first circuit, and the others may differ from it by Pauli twirls, folds and final bases.

        Examples:
            >>> from qiskit import QuantumCircuit
            >>> circuit = QuantumCircuit(2)
            >>> _ = circuit.ry(0.4, 0), circuit.measure_all()
            >>> Dataset.from_counts({"tilt": (circuit, {"00": 96, "01": 4})})
            <Dataset: 1 circuit, 100 shots>
        """
        from cdrframework.data.importing import recorded

        if not isinstance(counts, Mapping) or not counts:
            raise CDRError("from_counts needs a dict from names to (circuit, counts), with one entry or more.")
        circuits = []
        for name, pairs in counts.items():
            try:
                circuits.append(RecordedCircuit(*recorded(pairs)))
            except CDRError as error:
                raise CDRError(f"Circuit {name!r}: {error}") from error
        return cls(tuple(circuits), dict(zip(counts, count())), tuple(counts))

    @property
    def names(self) -> tuple[Hashable, ...]:
        """Those of all its circuits. A run of `mitigate` calls its circuit 0."""
        return tuple(self._numbers)

    @property
    def shots(self) -> int:
        """All that it cost, training and checks included."""
        recordings = (recording for circuit in self._circuits for recording in circuit.recordings)
        return sum(recording.shots + sum(check.shots for check in recording.checks) for recording in recordings)

    def bases(self, name: Hashable) -> tuple[str, ...]:
        """What was measured after this circuit, as labels with qubit 0 on the right. I marks a qubit that was not."""
        return tuple(dict.fromkeys(basis for basis, *_ in self._unfolded(name)))

    def counts(self, name: Hashable, basis: str | None = None) -> dict[str, int]:
        """As Qiskit's `get_counts`, without folds and with the twirls undone.

        A key has a bit for each of your qubits that was measured, with the lowest on the right. Where the circuit
        has several `bases`, the default is the one that has only Z. Each copy that ran adds its own outcome of a shot.
        """
        chosen, counts = self._basis(name, basis), Counter[str]()
        for label, recording, setting, twirls in self._unfolded(name):
            if label == chosen:
                counts.update(_bit_strings(recording, setting, twirls))
        return dict(sorted(counts.items()))

    def __add__(self, other: "Dataset") -> "Dataset":
        if not isinstance(other, Dataset):
            return NotImplemented
        circuits, numbers, renamed = list(self._circuits), dict(self._numbers), {}
        moved: dict[int, int] = {}
        for name, number in other._numbers.items():
            identity = other._circuits[number].identity
            renamed[name] = new_name = self._name_for(identity, numbers) if other._is_numbered else name
            if new_name in numbers and circuits[numbers[new_name]].identity != identity:
                raise CDRError(f"The name {name!r} stands for another circuit in each dataset. Give each its own name.")
            if new_name not in numbers and number not in moved:
                circuits.append(RecordedCircuit(identity, ()))
            numbers.setdefault(new_name, moved.setdefault(number, numbers.get(new_name, len(circuits) - 1)))
        for number, recordings in self._new_in(other, moved):
            circuits[number] = circuits[number]._replace(recordings=circuits[number].recordings + recordings)
        targets = dict.fromkeys([*self.targets, *map(renamed.get, other.targets)])
        return Dataset(tuple(circuits), numbers, tuple(targets), self._is_numbered and other._is_numbered)

    def __repr__(self) -> str:
        return f"<Dataset: {len(self._numbers)} circuit{'s' * (len(self._numbers) > 1)}, {self.shots:,} shots>"

    def _name_for(self, identity: str, taken: Mapping[Hashable, int]) -> Hashable:
        same = (name for name, number in self._numbers.items() if self._circuits[number].identity == identity)
        return next(same, next(name for name in count() if name not in taken))

    def _new_in(self, other: "Dataset", moved: Mapping[int, int]) -> Iterator[tuple[int, tuple[Recording, ...]]]:
        """The other's recordings that this lacks, by their circuit's new number. They come later, in new cohorts."""
        held = [recording for circuit in self._circuits for recording in circuit.recordings]
        cohorts = 1 + max(recording.cohort or 0 for recording in held)
        rounds = 1 + max(recording.round for recording in held)
        digests, is_shared = {recording.digest for recording in held if recording.outcomes}, False
        for old_number, number in moved.items():
            given = other._circuits[old_number].recordings
            new = [recording for recording in given if not recording.outcomes or recording.digest not in digests]
            is_shared |= len(new) < len(given)
            yield number, tuple(_after(recording, cohorts, rounds) for recording in new)
        if is_shared:
            warnings.warn(_SHARED_SHOTS, CDRWarning, stacklevel=3)

    def _unfolded(self, name: Hashable) -> Iterator[tuple[str, Recording, Setting, Sequence[Measurement]]]:
        for recording in self._circuits[number_of(self, name)].recordings:
            setup = recording.setup
            for setting, twirls in (
                zip(setup.settings, recording.outcomes[0], strict=True) if recording.outcomes else ()
            ):
                (basis,) = setup.qubits.labels(basis_of(setting))
                yield basis, recording, setting, twirls

    def _basis(self, name: Hashable, basis: str | None) -> str:
        if not (bases := self.bases(name)):
            raise CDRError(f"Circuit {name!r} has no shots: its values were known exactly, so it was never run.")
        if basis is None:
            choices = bases if len(bases) == 1 else [label for label in bases if set(label) <= {"I", "Z"}]
        else:
            choices = [label for label in bases if label == basis]
        if len(choices) != 1:
            raise CDRError(f"Circuit {name!r} was measured in {_listed(bases)}. Give one of these as the basis.")
        return choices[0]


def circuits_of(data: Dataset) -> tuple[RecordedCircuit, ...]:
    return data._circuits


def number_of(data: Dataset, name: Hashable) -> int:
    """The circuit's place in `circuits_of`. Two names may share one."""
    if not isinstance(name, Hashable) or name not in data._numbers:
        raise CDRError(f"The dataset has no circuit named {name!r}. Its names are {_listed(data.names)}.")
    return data._numbers[name]


def widths_of(data: Dataset) -> tuple[int, int]:
    """Those that an observable of the first circuit may have: before it was compiled, and after."""
    qubits = data._circuits[0].recordings[0].setup.qubits
    return len(qubits.wires), qubits.width


def names_of(data: Dataset, numbers: Collection[int]) -> str:
    """For a message on these circuits."""
    return _listed([name for name, number in data._numbers.items() if number in numbers])


def _after(recording: Recording, cohorts: int, rounds: int) -> Recording:
    cohort = None if recording.cohort is None else cohorts + recording.cohort
    return attrs.evolve(recording, cohort=cohort, round=rounds + recording.round)


def _bit_strings(recording: Recording, setting: Setting, twirls: Sequence[Measurement]) -> dict[str, int]:
    qubits = recording.setup.qubits
    if any(twirl.packed_bits is None for twirl in twirls):
        raise CDRError("The executor gave only the mean of each term, so there are no bit strings. Use one of bits.")
    for group in (group for group in qubits.interchangeable if qubits.wires[group[0]] in setting.qubits):
        for doubt in qubits.doubts_on_the_order(group):
            warnings.warn(doubt, CDRWarning, stacklevel=3)
    rows = [setting.qubits.index(wire) for wire in reversed(qubits.wires) if wire in setting.qubits]
    characters = np.ascontiguousarray(np.hstack(list(map(bits_of, twirls)))[rows].T + np.uint8(ord("0")))
    strings, numbers = np.unique(characters.view(f"S{len(rows)}"), return_counts=True)
    return {string.decode(): number for string, number in zip(strings.tolist(), numbers.tolist(), strict=True)}


def _listed(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more
