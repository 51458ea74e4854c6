"""Joins the rounds in which the same circuits were measured, unless the device has changed between them."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cdrframework.engine.measure.shot_noise import variance_of_mean
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting

_SURE_CHANGE, _LEAST_CHANGE = 4.0, 1e-3

Round = Mapping[str, Measurement]


def joined(rounds: Sequence[Round]) -> Round:
    """A round lacks the keys of the points that sat it out."""
    if len(rounds) == 1:
        return rounds[0]
    keys = dict.fromkeys(key for one in rounds for key in one)
    return {key: _together([one[key] for one in rounds if key in one]) for key in keys}


def epochs_of(rounds: Sequence[Round], settings: Mapping[str, Setting]) -> list[Round]:
    """The rounds, with those joined that saw the same noise as the ones before them."""
    epochs = [rounds[0]]
    for later in rounds[1:]:
        if _has_changed(epochs[-1], later, settings):
            epochs.append(later)
        else:
            epochs[-1] = joined([epochs[-1], later])
    return epochs


def _together(parts: Sequence[Measurement]) -> Measurement:
    shots = np.array([part.shots for part in parts])
    warnings = tuple(dict.fromkeys(warning for part in parts for warning in part.warnings))
    whole = attrs.evolve(parts[0], shots=int(shots.sum()), warnings=warnings)
    if whole.packed_bits is None:
        return attrs.evolve(whole, means=shots @ np.array([part.means for part in parts]) / shots.sum())
    bits = [np.unpackbits(np.asarray(part.packed_bits), axis=1, count=part.shots) for part in parts]
    return attrs.evolve(whole, packed_bits=np.packbits(np.hstack(bits), axis=1))


def _has_changed(earlier: Round, later: Round, settings: Mapping[str, Setting]) -> bool:
    """Whether the signal, over all circuits, has grown or faded beyond chance."""
    keys = [key for key in later if key in earlier]
    pulls, weights = np.zeros((2, len(keys)))
    for number, key in enumerate(keys):
        old, new, setting = earlier[key], later[key], settings[key]
        before, after = old.term_means(setting), new.term_means(setting)
        # The mean of all shots is uncorrelated with the difference.
        mean = (old.shots * before + new.shots * after) / (old.shots + new.shots)
        variances = sum(variance_of_mean(0.95 * mean, np.asarray(one.shots)) for one in (old, new))
        pulls[number], weights[number] = (mean / variances) @ (after - before), (mean / variances) @ mean
    change = pulls.sum() / (weights.sum() + 1e-300)
    error = np.linalg.norm(pulls - change * weights) / (weights.sum() + 1e-300)
    return bool(abs(change) > max(_SURE_CHANGE * error, _LEAST_CHANGE))
