"""Joins the rounds in which the same circuits were measured, unless the device has changed between them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.data.recording import Recording
from cdrframework.measuring.measurement import Measurement, Outcomes, joined
from cdrframework.measuring.setting import Setting
from cdrframework.measuring.shot_noise import variance_of_mean

_SURE_CHANGE, _LEAST_CHANGE = 4.0, 1e-3
# The scatter of fewer measurements does not show the error of their common change.
_FEWEST_TO_COMPARE = 16


class Entry(NamedTuple):
    """A recording, and the number of its circuit in the dataset."""

    circuit: int
    recording: Recording

    @property
    def key(self) -> Hashable:
        """Equal for the rounds of one experiment."""
        recording, setup = self.recording, self.recording.setup
        return self.circuit, recording.stamp, recording.is_earlier, setup.template.digest, setup.manner, setup.copy


def joined_rounds(entries: Sequence[Entry]) -> list[Entry]:
    rounds: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        rounds[entry.key].append(entry)
    return [Entry(alike[0].circuit, _joined([entry.recording for entry in alike])) for alike in rounds.values()]


def stretches_of(entries: Sequence[Entry]) -> list[list[Entry]]:
    """A cohort's rounds in order, with those joined that saw the same noise as the ones before them."""
    rounds: dict[int, list[Entry]] = defaultdict(list)
    for entry in entries:
        rounds[entry.recording.round].append(entry)
    first, *others = (rounds[number] for number in sorted(rounds))
    stretches = [joined_rounds(first)]
    for later in others:
        if _has_changed(stretches[-1], later):
            stretches.append(later)
        else:
            stretches[-1] = joined_rounds([*stretches[-1], *later])
    return stretches


def _joined(rounds: Sequence[Recording]) -> Recording:
    """A run repeats its twirls in each round. A user's own are taken to be new ones."""
    if len(rounds) == 1:
        return rounds[0]
    first = rounds[0]

    def twirls(by_round: Sequence[Sequence[Measurement]]) -> list[Measurement]:
        if len(first.times):
            return list(map(joined, zip(*by_round, strict=True)))
        return [twirl for in_round in by_round for twirl in in_round]

    def outcomes(by_round: Sequence[Outcomes]) -> Outcomes:
        return [list(map(twirls, zip(*level, strict=True))) for level in zip(*by_round, strict=True)]

    trainings = [recording.training for recording in rounds]
    of_training = tuple(map(outcomes, zip(*(training.outcomes for training in trainings), strict=True)))
    readout = tuple(twirls([training.readout for training in trainings]))
    return attrs.evolve(
        first,
        outcomes=outcomes([recording.outcomes for recording in rounds]),
        training=attrs.evolve(first.training, outcomes=of_training, readout=readout),
    )


def _has_changed(earlier: Sequence[Entry], later: Sequence[Entry]) -> bool:
    """Whether the signal, over all circuits, has grown or faded beyond chance."""
    figures = []
    for setting, old, new in _repeated(earlier, later):
        before, after = old.term_means(setting), new.term_means(setting)
        # The mean of all shots is uncorrelated with the difference.
        mean = (old.shots * before + new.shots * after) / (old.shots + new.shots)
        variances = sum(variance_of_mean(0.95 * mean, np.asarray(shots)) for shots in (old.shots, new.shots))
        in_step = (np.abs(mean) / np.sqrt(variances)).sum()
        figures.append(((mean / variances) @ (after - before), (mean / variances) @ mean, in_step))
    pulls, weights, deviations = np.reshape(figures, (-1, 3)).T
    change = pulls.sum() / (weights.sum() + 1e-300)
    scatter = deviations if len(pulls) < _FEWEST_TO_COMPARE else pulls - change * weights
    return bool(abs(change) > max(_SURE_CHANGE * np.linalg.norm(scatter) / (weights.sum() + 1e-300), _LEAST_CHANGE))


def _repeated(earlier: Sequence[Entry], later: Sequence[Entry]) -> Iterator[tuple[Setting, Measurement, Measurement]]:
    """What was measured in both."""
    before = {entry.key: entry.recording for entry in earlier}
    for old, new in ((before[entry.key], entry.recording) for entry in later if entry.key in before):
        for (setting, then), (_, now) in zip(old.by_setting(), new.by_setting(), strict=True):
            pairs = zip(then, now, strict=True) if len(old.times) else [(joined(then), joined(now))]
            yield from ((setting, *pair) for pair in pairs)
