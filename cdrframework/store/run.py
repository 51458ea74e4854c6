"""One run's documents in a store. docs/guides/upgrading.md describes the format."""

import logging
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from cdrframework.errors import CDRError
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.files import Document
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import FORMAT, RunStopped, Store

_LOG = logging.getLogger("cdrframework")
ACCUSATION = "accusation.json"
_LIBRARIES = (
    "cdrframework",
    "numpy",
    "scipy",
    "numba",
    "qiskit",
    "qiskit-aer",
    "qiskit-ibm-runtime",
    "stim",
    "quimb",
)


class Accusation(NamedTuple):
    """A fault that a run's shots have shown in its executor. One that `is_sure` stops further spending."""

    fault: str
    is_sure: bool


class Run:
    """`measurements` and `notes` start with all that earlier attempts recorded."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self.name = name
        self._folder = f"runs/{name}"
        self.measurements: dict[str, Measurement] = {}
        self.notes: dict[str, Any] = {}
        for path in store.list(f"{self._folder}/measurements"):
            if document := store.read(path):
                self.measurements.update(decode_measurements(document))
        for path in store.list(f"{self._folder}/notes"):
            if document := store.read(path):
                self.notes[path.rpartition("/")[2].removesuffix(".json")] = document.content

    def read(self, name: str) -> Document | None:
        return self._store.read(f"{self._folder}/{name}")

    def write(self, name: str, document: Document) -> None:
        self._store.write(f"{self._folder}/{name}", document)

    def beside(self, name: str) -> "Run":
        return Run(self._store, name)

    def begin(self, inputs: Mapping[str, Any], variant: str | None) -> None:
        if self.read("run.json") is None:
            started = datetime.now(UTC).isoformat(timespec="seconds")
            about = {"variant": variant, "format": FORMAT, "started": started, "versions": _versions()}
            self.write("run.json", Document({**inputs, **about}))
        self.claim(variant)

    def claim(self, variant: str | None) -> None:
        """Says which variant of its device the run is on, if the release that began it did not."""
        if (about := self.read("run.json")) is None or "variant" in about.content:
            return
        if variant is not None:
            _LOG.warning(
                "The store's %s does not say which calibration_id or noise model it ran on, and is taken to be this "
                "call's. If it ran on another, use another folder.",
                self._folder,
            )
        self.write("run.json", Document({**about.content, "variant": variant}))

    def record(self, measurements: Mapping[str, Measurement]) -> None:
        self.measurements.update(measurements)
        name = f"{self._folder}/measurements/{digest(list(measurements))}.npz"
        self._store.write(name, encode_measurements(measurements), is_paid_for=True)

    def accusation(self) -> Accusation | None:
        stored = self.read(ACCUSATION)
        return None if stored is None else Accusation(**stored.content)

    def accuse(self, accusation: Accusation) -> None:
        self.write(ACCUSATION, Document(accusation._asdict()))

    @cached_property
    def points_with_later_shots(self) -> frozenset[int]:
        """Those that the stored measurements show to have had a round after the first."""
        matches = (re.match(r"(\d+)/[0-9a-f]+-\d+/", key) for key in self.measurements)
        return frozenset(int(match[1]) for match in matches if match)

    def lost(self, name: str, dependants: str) -> CDRError:
        """For a file that is made again only together with the `dependants`."""
        return CDRError(
            f"Run {self.name} of {self._store.root} has lost {name}. Nothing was spent. Restore it, or move its "
            f"{dependants} away too, and make the same call again: that keeps the stored shots."
        )

    def stopped(self, fault: str) -> RunStopped:
        return self._store.stopped(self.name, fault)

    def note(self, name: str, content: Any) -> None:
        if not re.fullmatch(r"[\w-]{1,100}", name):
            raise CDRError(f"A note's name must be letters, digits and hyphens, not {name!r}.")
        self.notes[name] = content
        self._store.write(f"{self._folder}/notes/{name}.json", Document(content), is_paid_for=True)


@cache
def _versions() -> dict[str, str]:
    return {library: version(library) for library in _LIBRARIES}


def encode_measurements(measurements: Mapping[str, Measurement]) -> Document:
    entries = []
    bits = [np.zeros(0, np.uint8)]
    for key, measurement in measurements.items():
        entry = {
            "key": key,
            "shots": int(measurement.shots),
            "has_shot_noise": measurement.has_shot_noise,
            "warnings": measurement.warnings,
        }
        if measurement.packed_bits is not None:
            entry["qubits"] = len(measurement.packed_bits)
            bits.append(measurement.packed_bits.ravel())
        else:
            entry["means"] = np.asarray(measurement.means).tolist()
        entries.append(entry)
    return Document(entries, {"bits": np.concatenate(bits)})


def decode_measurements(document: Document) -> dict[str, Measurement]:
    measurements = {}
    start = 0
    for entry in document.content:
        size = entry.get("qubits", 0) * -(-entry["shots"] // 8)
        bits = document.arrays["bits"][start : start + size]
        start += size
        measurements[entry["key"]] = Measurement(
            shots=entry["shots"],
            packed_bits=bits.reshape(entry["qubits"], -1) if size else None,
            means=None if size else np.array(entry["means"]),
            has_shot_noise=entry["has_shot_noise"],
            warnings=tuple(entry["warnings"]),
        )
    return measurements
