"""Reads a cohort's measurements, and gives each of its points the training data of all."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import attrs

from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.rounds import Round, epochs_of, joined
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.true_shots import with_true_shots
from cdrframework.engine.share.cohort import Cohort
from cdrframework.engine.share.training_data import TrainingData
from cdrframework.engine.train.rows import Rows
from cdrframework.extension.training_set import TrainingSet
from cdrframework.measuring.measurement import Measurement

_CHANGED = "The noise changed between the rounds of measuring. "
_CORRECTED_APART = _CHANGED + "Each stretch of them was corrected by its own training data."
_MIXED = _CHANGED + "Some had no training data of their own, and the interval does not allow for that."


def read_together(
    cohort: Cohort,
    sweeps: Mapping[int, Sequence[Sweep]],
    rows: Mapping[int, Rows],
    measurements: Mapping[str, Measurement],
) -> dict[int, Measured]:
    """`sweeps` are each point's rounds. Where the noise changed between them, it did so for the whole cohort."""
    rounds: dict[int, dict[str, Measurement]] = defaultdict(dict)
    for point in cohort.points:
        keys = sweeps[point][0].keys()
        for sweep in sweeps[point]:
            rounds[sweep.round] |= with_true_shots(
                dict(zip(keys, map(measurements.__getitem__, sweep.keys()), strict=True))
            )
    epochs: Sequence[Round] = [rounds[number] for number in sorted(rounds)]
    if len(epochs) > 1:
        settings = {key: one for point in cohort.points for key, one in sweeps[point][0].settings_by_key().items()}
        epochs = epochs_of(epochs, settings)

    def read(epoch: Round) -> dict[int, Measured]:
        own = {point: Measured.of(sweeps[point], rows[point], epoch, measurements) for point in cohort.points}
        return _sharing(cohort, own)

    whole = read(joined(epochs))
    if len(epochs) == 1:
        return whole
    if any(len(epoch) < len(epochs[0]) for epoch in epochs) or not whole[cohort.points[0]].can_train:
        return {point: attrs.evolve(one, warnings=(*one.warnings, _MIXED)) for point, one in whole.items()}
    apart = [read(epoch) for epoch in epochs]
    return {
        point: attrs.evolve(one, warnings=(*one.warnings, _CORRECTED_APART), epochs=[own[point] for own in apart])
        for point, one in whole.items()
    }


def _sharing(cohort: Cohort, alone: Mapping[int, Measured]) -> dict[int, Measured]:
    if not cohort.is_shared:
        return dict(alone)
    shared = {}
    for points, lent in cohort.parts:
        own = [data for point in points if (data := alone[point].own_data) is not None]
        data = TrainingData.joined([] if lent is None else [lent], own)
        for point in points:
            one = alone[point]
            shared[point] = attrs.evolve(
                one,
                training=data.in_place_of(one.training),
                twirl_noise=one.twirl_noise if data is one.own_data else None,
                cohort=cohort.points[0],
                can_train=bool(own),
            )
    if len(cohort.parts) == 1:
        return shared
    related = tuple(shared[part.points[0]].training for part in cohort.parts)
    return {point: attrs.evolve(one, training=_with(related, one.training)) for point, one in shared.items()}


def _with(related: tuple[TrainingSet, ...], training: TrainingSet) -> TrainingSet:
    assert training.experiment is not None
    return attrs.evolve(training, experiment=attrs.evolve(training.experiment, related=related))
