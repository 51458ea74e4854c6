"""Reads a dataset for some targets: what was measured of each, and which training circuits stand behind that."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.data.dataset import Dataset, circuits_of, names_of
from cdrframework.data.recording import Recording
from cdrframework.engine.learn.known_circuits import KnownCircuits, on_common_templates
from cdrframework.engine.learn.rounds import Entry, joined_rounds, stretches_of
from cdrframework.engine.learn.training_sets import Evidence, SetMaker
from cdrframework.engine.learn.withheld import Withheld, withheld_beside
from cdrframework.engine.measure.given_counts import faults_in_counts
from cdrframework.engine.prepare.question import Question
from cdrframework.engine.progress import Progress, counted
from cdrframework.extension.training_set import TrainingSet
from cdrframework.noise.pauli_noise import PauliNoise

_CHANGED = "The noise changed between the rounds of measuring. "
_CORRECTED_APART = _CHANGED + "Each stretch of them was corrected by its own training data."
_MIXED = _CHANGED + "Some had no training data of their own, and the interval does not allow for that."
_PRIOR_LEFT_OUT = "The given noise was learnt in part from these very shots, so it was left out, lest they count twice."
_PRIOR_OF_THE_TARGET = (
    "The given noise was learnt from this circuit's own shots and simulated value, so the result leans on that "
    "simulation. Learn the noise from other circuits."
)


@attrs.frozen(eq=False)
class Measured:
    """All that a dataset has on one target.

    `wholes` has all rounds of each of its experiments together. `stretches` is what the ansatz is fitted to: the same,
    unless the noise changed between rounds. Targets that learn the noise together have equal `cohorts`.
    """

    question: Question
    recordings: Sequence[Recording]
    wholes: Sequence[Evidence] = ()
    stretches: Sequence[Evidence] = ()
    cohorts: tuple[Hashable, ...] = ()
    can_train: bool = True
    notices: tuple[str, ...] = ()
    checks: "Sequence[MeasuredCheck]" = ()

    @cached_property
    def training(self) -> TrainingSet:
        """The set with the most terms."""
        if self.wholes:
            return max((whole.training for whole in self.wholes), key=lambda training: len(training.labels))
        return TrainingSet(
            labels=(),
            coefficients=np.zeros(0),
            angles=np.zeros((0, len(self.recordings[0].setup.template.angles))),
            exact=np.zeros((0, 0)),
            levels=np.zeros((0, 1, 0)),
            shots=np.zeros((0, 1, 0)),
            target=np.zeros((1, 0)),
            target_shots=np.zeros((1, 0)),
        )

    def training_for(self, coefficients: FloatArray) -> TrainingSet:
        """Where the terms to learn were measured in several experiments, the set that has most of this sum."""
        if len(self.wholes) < 2:
            return self.training
        shown = max(self.wholes, key=lambda whole: (np.abs(coefficients[whole.columns]).sum(), len(whole.columns)))
        return shown.training

    @cached_property
    def noisy(self) -> FloatArray:
        """The terms to learn, as measured without folds."""
        if len(self.wholes) == 1:
            return np.asarray(self.training.target[0])
        totals, shots = np.zeros((2, len(self.question.learnt)))
        for whole in self.wholes:
            weights = np.minimum(whole.training.target_shots[0], 1e18)
            totals[whole.columns] += weights * whole.training.target[0]
            shots[whole.columns] += weights
        return np.asarray(totals / shots)

    @property
    def shots(self) -> int:
        return sum(recording.shots for recording in self.recordings)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        of_recordings = (warning for recording in self.recordings for warning in recording.warnings)
        return tuple(dict.fromkeys([*self.question.warnings, *of_recordings, *self.notices]))

    @cached_property
    def diagnostics(self) -> Mapping[str, Any]:
        if not (rounds := [recording for recording in self.recordings if recording.outcomes]):
            return {}
        ordered = sum(recording.ordered_shots for recording in rounds)
        return {
            **rounds[0].diagnostics,
            "rounds": len({recording.round for recording in rounds}),
            "target_shots": ordered,
        }


class MeasuredCheck(NamedTuple):
    """It is asked its target's question. `truths` are the exact values of the terms to learn, which no fit sees."""

    kind: str
    name: str
    measured: Measured
    truths: FloatArray


class _Cohort(NamedTuple):
    wholes: Sequence[tuple[int, Evidence]]
    stretches: Sequence[tuple[int, Evidence]]
    can_train: bool
    notices: tuple[str, ...]


@attrs.frozen(eq=False)
class Reader:
    """`questions` are those of the targets, by circuit. Any other circuit trains, unless it is `set_aside`."""

    data: Dataset
    questions: Mapping[int, Question]
    classical_seconds: float
    prior: PauliNoise | None = None
    set_aside: Collection[int] = ()

    def targets(self, progress: Progress) -> dict[int, Measured]:
        prior, notices = self._usable_prior()
        maker = SetMaker(self._asked, self.classical_seconds, prior, self._checks)
        wanted = [
            label
            for label, entries in self._cohorts.items()
            if any(entry.circuit in self.questions for entry in entries)
        ]
        wholes, stretches, cohorts = defaultdict(list), defaultdict(list), defaultdict(dict)  # type: ignore[var-annotated]
        for label in counted(progress, "reading", wanted, len(wanted)):
            cohort = self._read(label, maker)
            for circuit, evidence in cohort.wholes:
                wholes[circuit].append(evidence)
                cohorts[circuit][label] = cohort
            for circuit, evidence in cohort.stretches:
                stretches[circuit].append(evidence)

        def measured(circuit: int, notices: tuple[str, ...], checks: Sequence[MeasuredCheck]) -> Measured:
            return Measured(
                self._asked[circuit],
                self._recordings[circuit],
                wholes[circuit],
                stretches[circuit],
                tuple(cohorts[circuit]),
                all(cohort.can_train for cohort in cohorts[circuit].values()),
                (*notices, *(notice for cohort in cohorts[circuit].values() for notice in cohort.notices)),
                checks,
            )

        checks = defaultdict(list)
        for number, check in self._checks.items():
            if wholes[number] and (truths := check.truths(self._asked[number], self.classical_seconds)) is not None:
                checks[check.host].append(
                    MeasuredCheck(check.row.kind, check.row.name, measured(number, (), ()), truths)
                )
        return {circuit: measured(circuit, notices[circuit], checks[circuit]) for circuit in self.questions}

    def training_sets(self) -> tuple[TrainingSet, ...]:
        """Of all cohorts together."""
        entries = [
            entry for label in self._cohorts for entry in self._ready(label, joined_rounds(self._cohorts[label]))
        ]
        return SetMaker({}, self.classical_seconds, None).evidence(entries)[1]

    def sources(self) -> set[str]:
        """The digests of the recordings that train."""
        idle = {*self._asked, *self.set_aside, *self._known.unknown}
        entries = (entry for entries in self._cohorts.values() for entry in entries)
        return {recording.digest for circuit, recording in entries if len(recording.training) or circuit not in idle}

    def left_out(self) -> tuple[str, ...]:
        """A notice of the circuits that were to train, and could not."""
        if not self._known.unknown:
            return ()
        return (
            f"No simulator found the exact values of {names_of(self.data, self._known.unknown)} in time, so their "
            "shots were not used. More classical_seconds may help.",
        )

    @cached_property
    def _checks(self) -> dict[int, Withheld]:
        """Those of the targets, numbered on from the dataset's circuits."""
        circuits = circuits_of(self.data)
        found = (check for host in self.questions for check in withheld_beside(host, circuits[host].recordings))
        return dict(enumerate(found, len(circuits)))

    @cached_property
    def _asked(self) -> dict[int, Question]:
        return {**self.questions, **{number: self.questions[check.host] for number, check in self._checks.items()}}

    @cached_property
    def _recordings(self) -> list[Sequence[Recording]]:
        of_circuits = [circuit.recordings for circuit in circuits_of(self.data)]
        return [*of_circuits, *(check.recordings for check in self._checks.values())]

    @cached_property
    def _cohorts(self) -> dict[int | None, list[Entry]]:
        cohorts = defaultdict(list)
        for number, recordings in enumerate(self._recordings):
            for recording in (recording for recording in recordings if recording.setup.groups):
                cohorts[recording.cohort].append(Entry(number, recording))
        return dict(cohorts)

    @cached_property
    def _known(self) -> KnownCircuits:
        return KnownCircuits({*self._asked, *self.set_aside}, self.classical_seconds)

    def _read(self, label: int | None, maker: SetMaker) -> _Cohort:
        earlier = [entry for entry in self._cohorts[label] if entry.recording.is_earlier]
        stretches = stretches_of([entry for entry in self._cohorts[label] if not entry.recording.is_earlier])
        whole = self._ready(label, joined_rounds([entry for stretch in stretches for entry in stretch]))
        can_train = any(len(entry.recording.training) for entry in whole)
        if label is None and not can_train:
            earlier = list(self._of_runs_beside(whole))
        wholes, notices = maker.evidence([*whole, *earlier])[0], self.left_out() if label is None else ()
        if label is None:
            notices += faults_in_counts([entry.recording for entry in whole])
        if len(stretches) == 1:
            return _Cohort(wholes, wholes, can_train, notices)
        if not can_train or len({frozenset(entry.key for entry in stretch) for stretch in stretches}) > 1:
            return _Cohort(wholes, wholes, can_train, (*notices, _MIXED))
        apart = (maker.evidence([*self._ready(label, stretch), *earlier])[0] for stretch in stretches)
        return _Cohort(wholes, [pair for pairs in apart for pair in pairs], can_train, (*notices, _CORRECTED_APART))

    def _ready(self, label: int | None, entries: Sequence[Entry]) -> list[Entry]:
        """With every circuit that is no target as a training circuit."""
        if label is None:
            targets = [
                (entry.recording, self.questions[entry.circuit]) for entry in entries if entry.circuit in self.questions
            ]
            asked = [recording.setup.qubits.placed(question.terms)[question.learnt] for recording, question in targets]
            entries = list(on_common_templates(entries, asked))
        return list(self._known.with_training(entries))

    def _of_runs_beside(self, entries: Sequence[Entry]) -> Iterator[Entry]:
        """A user's own counts without training circuits learn from those that runs have measured on their qubits."""
        wires = {wire for entry in entries for wire in entry.recording.setup.wires}
        for label in (label for label in self._cohorts if label is not None):
            for circuit, recording in joined_rounds(self._cohorts[label]):
                if len(recording.training) and wires.intersection(recording.setup.device_qubits):
                    yield Entry(circuit, attrs.evolve(recording, outcomes=()))

    def _usable_prior(self) -> tuple[PauliNoise | None, Mapping[int, tuple[str, ...]]]:
        """Shots must not count twice. With the prior come notices, by target."""
        notices: dict[int, tuple[str, ...]] = dict.fromkeys(self.questions, ())
        if self.prior is None or not (sources := set(self.prior.sources)):
            return self.prior, notices
        digests = [{recording.digest for recording in circuit.recordings} for circuit in circuits_of(self.data)]
        if sources & self.sources():
            return None, notices if sources <= set().union(*digests) else dict.fromkeys(notices, (_PRIOR_LEFT_OUT,))
        return self.prior, {circuit: (_PRIOR_OF_THE_TARGET,) * bool(sources & digests[circuit]) for circuit in notices}
