"""Matches the counts that came back to the circuits that went out, and accepts all of them or none."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import CDRError, CountsNeeded, Measurement
from cdrplugins.executors.offline.count_files import Counts

_OVERRIDE = "If the counts are right, finish with lenient=True, or --lenient."
_LEAST_CONTRAST = 0.3
_UNLIKELY = 1e-6


class Entry(NamedTuple):
    """One circuit's file. `key` is its request's, or None for the check of the bit order."""

    name: str
    key: str | None
    shots: int
    width: int


def matched(
    entries: Sequence[Entry], counts: Mapping[str, Counts], batch: Path, *, is_lenient: bool
) -> dict[str, Measurement]:
    """By request key."""
    if strangers := sorted(counts.keys() - {entry.name for entry in entries}):
        raise CDRError(
            f"{counts[strangers[0]].file} has counts for {strangers[0]!r:.60}, which is not in this batch's manifest. "
            "Name counts after their circuits, and move those of other batches away."
        )
    measurements = {
        entry: _measured(entry, counts[entry.name], is_lenient) for entry in entries if entry.name in counts
    }
    if missing := [entry.name for entry in entries if entry.name not in counts]:
        raise CountsNeeded(
            f"The counts of {len(missing)} of the {len(entries)} circuits in {batch} are missing: "
            f"{', '.join(missing[:5])}{', ...' * (len(missing) > 5)}. Add them, and come back.",
            batch,
        )
    if not is_lenient:
        _refuse_copies(counts)
    is_reversed = any(_has_bit_zero_on_the_left(entry, one) for entry, one in measurements.items() if entry.key is None)
    return {
        entry.key: attrs.evolve(one, packed_bits=np.asarray(one.packed_bits)[::-1].copy()) if is_reversed else one
        for entry, one in measurements.items()
        if entry.key is not None
    }


def _measured(entry: Entry, counts: Counts, is_lenient: bool) -> Measurement:
    where = f"{counts.file}, circuit {entry.name}"
    total = sum(count for count in counts.outcomes.values() if isinstance(count, int | float))
    # Before the shots are spelt out, which for a mistyped count could fill the memory.
    if total > 1000 * entry.shots + 10**6:
        raise CDRError(f"{where}: there are {total} shots, but the manifest asks for {entry.shots}. Check the counts.")
    try:
        measurement = Measurement.from_counts(counts.outcomes)
    except CDRError as error:
        raise CDRError(f"{where}: {error}") from None
    if (width := len(np.asarray(measurement.packed_bits))) != entry.width:
        raise CDRError(
            f"{where}: the strings have {width} bits, but the circuit measures {entry.width} qubits. "
            "Give only the bits of its register, and check that these are its counts."
        )
    # Some providers round probabilities to counts, or drop a few shots.
    if abs(measurement.shots - entry.shots) > 2 + 0.02 * entry.shots and not is_lenient:
        raise CDRError(
            f"{where}: there are {measurement.shots} shots, but the manifest asks for {entry.shots}. "
            f"They may be another circuit's, or added up twice. {_OVERRIDE}"
        )
    return measurement


def _refuse_copies(counts: Mapping[str, Counts]) -> None:
    seen: dict[frozenset[tuple[str, int]], str] = {}
    for name, (_, outcomes) in counts.items():
        other = seen.setdefault(frozenset(outcomes.items()), name)
        # By chance, each count but the largest comes out the same again about once in sqrt(4 pi n) times.
        chance = math.prod(1 / math.sqrt(4 * math.pi * count) for count in sorted(outcomes.values())[:-1] if count)
        if other != name and chance * len(counts) < _UNLIKELY:
            raise CDRError(
                f"Circuits {other} and {name} have the very same counts, which chance does not explain: one is a "
                f"copy, or a simulator used one seed for both. {_OVERRIDE}"
            )


def _has_bit_zero_on_the_left(entry: Entry, measurement: Measurement) -> bool:
    ones = np.bitwise_count(np.asarray(measurement.packed_bits)).sum(axis=1) / measurement.shots
    if abs(ones[0] - ones[-1]) < _LEAST_CONTRAST:
        raise CDRError(
            f"Circuit {entry.name} flips bit 0 alone, to show at which end of a string that is, but its counts have "
            f"a 1 on the left in {ones[-1]:.0%} of the shots and on the right in {ones[0]:.0%}. Check that counts and "
            "circuits have not been mixed up, or run that circuit again."
        )
    return bool(ones[-1] > ones[0])
