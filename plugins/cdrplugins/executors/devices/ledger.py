"""The run's notes on its jobs: what each holds, what came back, and what is still owed."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cdrframework import CDRError, Measurement, Order, Request
from cdrplugins.executors.devices.packing import PackedJob

TAG_PREFIX = "cdr-"


def job_notes(order: Order) -> dict[str, Any]:
    return {tag: note for tag, note in order.notes.items() if tag.startswith(TAG_PREFIX)}


class Ledger:
    """A request that is spread over jobs is delivered once it is whole. Until then, the notes keep its bits."""

    def __init__(self, order: Order, warnings: tuple[str, ...]) -> None:
        self._order, self._warnings = order, warnings
        self._wanted = {request.key: request for request in order.requests}
        self._owed = {request.key: request.shots for request in order.requests}
        self._held: dict[str, dict[str, Any]] = {}
        for tag, note in job_notes(order).items():
            for key in note.get("parts", {}).keys() & self._wanted.keys():
                self._owed[key] -= note["shares"][key]
                self._held.setdefault(key, {})[tag] = note["parts"][key]

    def open_jobs(self) -> Iterator[tuple[str, str | None]]:
        """The tag and id of each earlier job that may still bring something that is owed."""
        for tag, note in job_notes(self._order).items():
            if not note["has_failed"] and any(self._owed[key] > 0 for key in self._awaited(tag)):
                yield tag, note["job_id"]

    def count_on(self, tag: str) -> None:
        shares = self._order.notes[tag].get("shares", {})
        for key in self._awaited(tag):
            self._owed[key] -= shares.get(key, self._wanted[key].shots)

    def unsent(self) -> list[Request]:
        """With the shots that no job holds."""
        return [attrs.evolve(self._wanted[key], shots=shots) for key, shots in self._owed.items() if shots > 0]

    def most_executions(self) -> int | None:
        """Half as many as the smallest job that failed for its size."""
        failed = [note["executions"] for note in job_notes(self._order).values() if note.get("is_too_large")]
        if failed and min(failed) < 2:
            raise CDRError("A job failed for its size even with a single shot. Use a shorter circuit.")
        return -(-min(failed) // 2) if failed else None

    def enter(self, tag: str, job: PackedJob, details: Mapping[str, Any]) -> None:
        note = {
            "contents": [[[part.request.key, part.rows] for part in pub] for pub in job.pubs],
            "shares": {one.key: share for one, _, share, _ in job.parts if share != self._wanted[one.key].shots},
            "executions": job.shots * job.rows,
            "job_id": None,
            "has_failed": False,
        }
        self._order.note(tag, note | dict(details))

    def enter_id(self, tag: str, job_id: str) -> None:
        self._amend(tag, {"job_id": job_id})

    def enter_failure(self, tag: str, *, is_too_large: bool) -> None:
        note = self._order.notes[tag]
        # The first release did not note a job's size. It was at most the shots of its requests.
        executions = note.get("executions") or sum(self._wanted[key].shots for key in self._awaited(tag))
        self._amend(tag, {"has_failed": True, "is_too_large": is_too_large, "executions": executions})

    def has_failed_before(self, tag: str) -> bool:
        """Whether the very same job was run, and failed."""
        notes = job_notes(self._order)
        return any(
            note["has_failed"] and note["job_id"] and note["contents"] == notes[tag]["contents"]
            for other, note in notes.items()
            if other != tag
        )

    def read(self, tag: str, rows: Sequence[Any]) -> dict[str, Any]:
        """The bits of each request, from each row's bits or counts. A row that is None did not run."""
        contents = [entry for pub in self._order.notes[tag]["contents"] for entry in pub]
        if len(rows) != (expected := sum(count for _, count in contents)):
            raise CDRError(f"it has {len(rows)} results for {expected} circuits")
        remaining, awaited, bits = iter(rows), set(self._awaited(tag)), {}
        for key, count in contents:
            own = [row for row in (next(remaining) for _ in range(count)) if row is not None]
            if key in awaited and own:
                bits[key] = np.concatenate([_bits_of(row, len(self._wanted[key].setting.qubits)) for row in own])
        return bits

    def keep(self, tag: str, bits: Mapping[str, Any]) -> int:
        """Stores what came back, and returns how many of the job's requests did not."""
        note, lacking = self._order.notes[tag], len(set(self._awaited(tag)) - bits.keys())
        parts = {
            key: {"shots": len(bits[key]), "bits": base64.b64encode(np.packbits(bits[key]).tobytes()).decode()}
            for key in bits.keys() & note.get("shares", {}).keys()
        }
        if parts:
            self._amend(tag, {"parts": note.get("parts", {}) | parts})
        for key, part in parts.items():
            self._held.setdefault(key, {})[tag] = part
        self._deliver({key: own for key, own in bits.items() if key not in parts})
        self.deliver_completed()
        return lacking

    def deliver_completed(self) -> None:
        whole = {}
        for key, held in self._held.items():
            shares = sum(self._order.notes[tag]["shares"][key] for tag in held)
            if key in self._wanted and shares >= self._wanted[key].shots:
                width = len(self._wanted[key].setting.qubits)
                whole[key] = np.concatenate([_unpacked(part, width) for part in held.values()])
        self._deliver(whole)

    def _deliver(self, bits: Mapping[str, Any]) -> None:
        if bits:
            self._order.deliver({key: Measurement.from_bits(own, warnings=self._warnings) for key, own in bits.items()})
        for key in bits:
            del self._wanted[key], self._owed[key]

    def _awaited(self, tag: str) -> list[str]:
        note = self._order.notes[tag]
        keys = (key for pub in note["contents"] for key, _ in pub)
        return [key for key in keys if key in self._wanted and key not in note.get("parts", {})]

    def _amend(self, tag: str, changes: Mapping[str, Any]) -> None:
        self._order.note(tag, {**self._order.notes[tag], **changes})


def _bits_of(row: Any, width: int) -> Any:
    if not isinstance(row, np.ndarray):
        measurement = Measurement.from_counts(row)
        row = np.unpackbits(np.asarray(measurement.packed_bits), axis=1, count=measurement.shots).T.astype(bool)
    if row.shape[1:] != (width,) or not len(row):
        raise CDRError(f"it has {len(row)} outcomes of {row.shape[-1]} bits for a circuit that measures {width} qubits")
    return row


def _unpacked(part: Mapping[str, Any], width: int) -> Any:
    packed = np.frombuffer(base64.b64decode(part["bits"]), np.uint8)
    return np.unpackbits(packed, count=part["shots"] * width).reshape(-1, width).astype(bool)
