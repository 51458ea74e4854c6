"""Takes a twirl's signs out of a measurement."""

from collections.abc import Sequence

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting


def untwirled(measurement: Measurement, setting: Setting, flips: BoolArray) -> Measurement:
    """`flips` says for each of the setting's qubits whether the twirl has reversed its outcome."""
    if not flips.any():
        return measurement
    if measurement.packed_bits is None:
        return attrs.evolve(
            measurement, means=measurement.term_means(setting) * signs_of(setting, flips[np.newaxis])[0]
        )
    every_shot = np.packbits(np.ones(measurement.shots, dtype=bool))
    return attrs.evolve(measurement, packed_bits=measurement.packed_bits ^ np.outer(flips, every_shot).astype(np.uint8))


def without_offsets(
    twirls: Sequence[Measurement], setting: Setting, flips: BoolArray, rows: Sequence[int]
) -> Sequence[Measurement]:
    """For means alone: takes out what does not follow a twirl's sign, such as the bias of uneven readout.

    It would average out over many twirls. The twirls of each row show it, and a training circuit has only few.
    """
    if any(twirl.means is None for twirl in twirls):
        return twirls
    means, signs = np.array([twirl.means for twirl in twirls]), signs_of(setting, flips)
    totals = np.zeros((max(rows) + 1, signs.shape[1]))
    np.add.at(totals, list(rows), signs)
    varying = signs - (totals / np.bincount(rows)[:, np.newaxis])[list(rows)]
    weighted = np.array([twirl.shots for twirl in twirls])[:, np.newaxis] * varying
    offsets = (weighted * signs * means).sum(axis=0) / np.maximum((weighted * varying).sum(axis=0), 1e-9)
    return [attrs.evolve(twirl, means=of_twirl - offsets) for twirl, of_twirl in zip(twirls, means, strict=True)]


def signs_of(setting: Setting, flips: BoolArray) -> FloatArray:
    """By twirl and term."""
    padded = np.hstack([flips, np.zeros((len(flips), 1), dtype=bool)])
    return np.asarray(1.0 - 2 * np.logical_xor.reduce(padded[:, setting.supports], axis=2))
