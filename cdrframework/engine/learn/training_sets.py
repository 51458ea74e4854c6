"""Makes what an ansatz sees, from the recordings that have met the same noise."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.data.recording import Recording, Setup, Training
from cdrframework.engine.learn.exact_values import ExactValues
from cdrframework.engine.learn.rounds import Entry
from cdrframework.engine.learn.selection import Selection
from cdrframework.engine.prepare.question import Question
from cdrframework.extension.training_set import Experiment, TrainingSet
from cdrframework.measuring.measurement import Outcomes
from cdrframework.measuring.observables import on_wires
from cdrframework.measuring.readings import read_terms
from cdrframework.measuring.shot_noise import TargetShots
from cdrframework.noise.pauli_noise import PauliNoise


class Evidence(NamedTuple):
    """One target under one noise. `columns` are those of its terms to learn that were measured here.

    `sets` are what that noise is learnt from, the very same for all who share it. `twirl_noise` is half the difference
    of each training circuit's two twirls: a draw of the noise in their mean.
    """

    setup: Setup
    training: TrainingSet
    shots: TargetShots
    columns: IntArray
    twirl_noise: FloatArray | None
    sets: tuple[TrainingSet, ...] = ()


class _Rows(NamedTuple):
    """A part's training circuits, for some terms."""

    exact: FloatArray
    outcomes: tuple[Outcomes, ...]
    levels: FloatArray
    shots: FloatArray
    twirl_noise: FloatArray | None


@attrs.frozen(eq=False)
class _Part:
    """Recordings of the same gates and settings, whose training circuits serve each other."""

    entries: Sequence[Entry]
    training: Training
    earlier: int
    seconds: float
    _rows: dict[bytes, _Rows] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, entries: Sequence[Entry], seconds: float) -> "_Part":
        trainers = [entry.recording for entry in entries if len(entry.recording.training)]
        earlier = [recording.training for recording in trainers if recording.is_earlier]
        latest = [recording.training for recording in trainers if not recording.is_earlier]
        training = Training.pooled(earlier, latest) if trainers else entries[0].recording.training
        # With no later ones to compare them with, earlier circuits are taken as they are.
        return cls(entries, training, sum(map(len, earlier)) if latest else 0, seconds)

    def rows(self, selection: Selection) -> _Rows:
        if (key := selection.paulis.x.tobytes() + selection.paulis.z.tobytes()) not in self._rows:
            outcomes = self.training.outcomes
            outcomes = outcomes if selection.is_whole else tuple(map(selection.narrowed, outcomes))
            readings = [read_terms(row, selection.settings, selection.groups) for row in outcomes]
            shape = len(outcomes), len(selection.setup.noise_scales), len(selection.paulis)
            levels, shots = (
                np.reshape([row.means for row in readings], shape),
                np.reshape([row.shots for row in readings], shape),
            )
            has_pairs = {len(twirls) for row in outcomes for level in row for twirls in level} == {2}
            halves = np.array([(row.by_twirl[0] - row.by_twirl[1]) / 2 for row in readings]) if has_pairs else None
            self._rows[key] = _Rows(self._exact(selection), outcomes, levels, shots, halves)
        return self._rows[key]

    def _exact(self, selection: Selection) -> FloatArray:
        exact, setup = self.training.exact[:, selection.places], selection.setup
        if len(new := np.flatnonzero(selection.places < 0)) and len(exact):
            simulation = ExactValues(
                setup.compact_levels[0], on_wires(selection.paulis[new], setup.wires), self.seconds
            )
            exact[:, new] = simulation.of_training(self.training.angles)
        return np.asarray(exact)


@attrs.frozen
class SetMaker:
    """`questions` are those of the targets, by circuit. Those that are `checks` must not move the others."""

    questions: Mapping[int, Question]
    classical_seconds: float
    prior: PauliNoise | None
    checks: Collection[int] = ()

    def evidence(self, entries: Sequence[Entry]) -> tuple[list[tuple[int, Evidence]], tuple[TrainingSet, ...]]:
        """That of each target's recordings, with its circuit; and a set for each part, to learn the noise from."""
        by_part: dict[Hashable, list[Entry]] = defaultdict(list)
        for entry in entries:
            setup = entry.recording.setup
            by_part[entry.recording.cohort, entry.recording.part, setup.template.digest, setup.manner].append(entry)
        found, sets = [], list[TrainingSet]()
        for part in (_Part.of(members, self.classical_seconds) for members in by_part.values()):
            in_part = [(entry.circuit, evidence) for entry in part.entries if (evidence := self._of(entry, part))]
            found += [(circuit, evidence, len(sets)) for circuit, evidence in in_part]
            if in_part and (not len(part.training) or in_part[0][1].shots.groups is in_part[0][1].setup.groups):
                targets = [evidence.training for circuit, evidence in in_part if circuit not in self.checks]
                sets.append(_standing_for(in_part[0][1].training, targets))
            elif len(part.training):
                sets.append(self._without_a_target(part))
        shared = tuple(sets)
        return [(circuit, _among(shared, place, evidence)) for circuit, evidence, place in found], shared

    def _of(self, entry: Entry, part: _Part) -> Evidence | None:
        recording, question = entry.recording, self.questions.get(entry.circuit)
        if question is None or not recording.outcomes or not len(question.learnt):
            return None
        selection = Selection.of(recording.setup.qubits.placed(question.terms)[question.learnt], recording)
        if not len(terms := question.learnt[selection.columns]):
            return None
        outcomes = selection.narrowed(recording.outcomes)
        shots = TargetShots(outcomes, selection.settings, selection.groups, recording.times, recording.twirl_block)
        labels = [question.terms.labels[term] for term in terms]
        training = self._set(recording, part, selection, labels, question.leading_coefficients[terms], shots)
        twirl_noise = part.rows(selection).twirl_noise if part.training is recording.training else None
        return Evidence(recording.setup, training, shots, selection.columns, twirl_noise)

    def _without_a_target(self, part: _Part) -> TrainingSet:
        """On all the terms that its circuits were measured for."""
        recording = part.entries[0].recording
        setup = recording.setup
        labels, coefficients = setup.qubits.labels(setup.paulis), np.ones(len(setup.paulis))
        return self._set(recording, part, Selection.whole(setup), labels, coefficients, None)

    def _set(
        self,
        recording: Recording,
        part: _Part,
        selection: Selection,
        labels: Sequence[str],
        coefficients: FloatArray,
        target: TargetShots | None,
    ) -> TrainingSet:
        setup, rows = recording.setup, part.rows(selection)
        nothing = np.zeros(rows.levels.shape[1:])
        experiment = Experiment(
            qubits=setup.device_qubits,
            templates=setup.compact_levels,
            paulis=on_wires(selection.paulis, setup.wires),
            groups=selection.groups,
            is_twirled=setup.is_twirled,
            classical_seconds=self.classical_seconds,
            outcomes=rows.outcomes,
            readout_setting=setup.readout_setting,
            readout=part.training.readout,
            target_variance=target.variance if target else _variance_of_one_shot,
            earlier=part.earlier,
            reported_errors=setup.reported_errors,
            angle_errors=recording.angle_errors,
            prior=self.prior,
        )
        return TrainingSet(
            labels=tuple(labels),
            coefficients=coefficients,
            noise_scales=setup.noise_scales,
            angles=part.training.angles,
            exact=rows.exact,
            levels=rows.levels,
            shots=rows.shots,
            target=target.readings.means if target else nothing,
            target_shots=target.readings.shots if target else nothing + 1,
            experiment=experiment,
        )


def with_experiment(training: TrainingSet, changes: Mapping[str, object]) -> TrainingSet:
    """The same set, with these fields of its experiment changed."""
    return attrs.evolve(training, experiment=training.experiment and attrs.evolve(training.experiment, **changes))  # type: ignore[arg-type]


def _standing_for(first: TrainingSet, sets: Sequence[TrainingSet]) -> TrainingSet:
    """The first set of a part, with what each of the part's targets measured."""
    targets = [(training.target, training.target_shots) for training in sets if training.labels == first.labels]
    return with_experiment(first, {"targets": targets}) if len(targets) > 1 else first


def _among(sets: tuple[TrainingSet, ...], place: int, evidence: Evidence) -> Evidence:
    """`related` must have the target's very outcomes, at the `place` of its part."""
    if len(sets) == 1:
        return evidence._replace(sets=sets)
    experiment, theirs = evidence.training.experiment, sets[place].experiment
    is_there = experiment and theirs and experiment.outcomes is theirs.outcomes
    related = sets if is_there else (*sets[:place], evidence.training, *sets[place + 1 :])
    return evidence._replace(training=with_experiment(evidence.training, {"related": related}), sets=sets)


def _variance_of_one_shot(weights: FloatArray) -> float:
    return float(np.square(weights).sum())
