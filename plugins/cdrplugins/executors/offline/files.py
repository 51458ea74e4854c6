"""The executor that writes circuits to files, and later reads their counts."""

import hashlib
import io
import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import PauliList

from cdrframework import CDRError, CountsNeeded, Gate, Order, Request, Setting, Template, describe
from cdrframework.validators import one_of, true_or_false
from cdrplugins.executors.devices.circuits import check_all, native_circuit
from cdrplugins.executors.devices.compiling_executor import CompilingExecutor
from cdrplugins.executors.offline.count_files import read_count_files
from cdrplugins.executors.offline.matching import Entry, matched

_SHOTS_FOR_THE_BIT_ORDER = 32
_FINISHED = "finished"
_INSTRUCTIONS = [
    "Run the circuits in this order, each with its shots. Do not optimise or recompile them.",
    'Put their counts, such as {"01": 48, "11": 2}, into counts/NAME.json, or many as {"NAME": counts} into one file.',
    "A string has one bit for each measured qubit. Bit 0 may be at either end, but at the same end in all counts.",
]


def _as_folder(folder: Any) -> Path:
    if not isinstance(folder, str | PathLike) or folder == "":
        raise CDRError(f"folder must be the path of a folder, not {folder!r}.")
    return Path(folder).expanduser().absolute()


@attrs.frozen(eq=False, slots=False)
class FileExecutor(CompilingExecutor):
    """Writes circuits to files and raises `CountsNeeded`. Once the counts are there, the same call finishes.

    Attributes:
        folder: Takes the circuits and the counts. It must be the call's `store` too, and may be moved.
        format: qasm3, qpy, or qasm2, which needs Qiskit's extended qelib1.inc.
        lenient: Accept counts whose shots differ from the manifest's, or that look like copies of each other.
    """

    folder: Path = attrs.field(converter=_as_folder)
    format: str = attrs.field(default="qasm3", kw_only=True, validator=one_of("qasm2", "qasm3", "qpy"))
    lenient: bool = attrs.field(default=False, kw_only=True, validator=true_or_false())
    compile_with_rzz = CompilingExecutor.compile_with_rzz
    place_copies = CompilingExecutor.place_copies

    def run(self, order: Order) -> None:
        stamp = hashlib.sha256(repr(sorted(one.key for one in order.requests)).encode()).hexdigest()[:8]
        batch = self.folder / f"batch-{stamp}"
        if batch.name not in order.notes:
            self._begin(order, batch, stamp)
        entries = [Entry(*entry) for entry in order.notes[batch.name]]
        try:
            if not (batch / "manifest.json").exists():
                self._write(batch, entries, order.requests)
            if not (counts := read_count_files(batch / "counts")):
                raise CountsNeeded(
                    f"{len(entries)} circuits, with {sum(entry.shots for entry in entries)} shots, are in {batch}. "
                    "Run them as its manifest.json says, put their counts into its counts folder, and come back.",
                    batch,
                )
            measurements = matched(entries, counts, batch, is_lenient=self.lenient)
            (batch / _FINISHED).touch()
        except OSError as error:
            raise CDRError(f"Cannot use {error.filename or batch}: {error.strerror}.") from None
        order.deliver(measurements)

    def jobs_for(self, requests: Sequence[Request]) -> list[list[int]]:
        return [[entry.shots for entry in _entries(requests, "")]]

    def fingerprint(self) -> Any:
        return describe(self._device_parts())

    def _begin(self, order: Order, batch: Path, stamp: str) -> None:
        needs_store = CDRError(
            f"The counts can be used only if this run is kept. Give the executor's folder, {self.folder}, as the store."
        )
        if not (self.folder / "store.json").exists():
            raise needs_store
        for manifest in self.folder.glob("batch-*/manifest.json"):
            if manifest.parent != batch and not manifest.with_name(_FINISHED).exists():
                raise CDRError(
                    f"{manifest.parent} is waiting for the counts of another call. To finish that, make it exactly "
                    "as before, with this folder as the store. For a new one, use another folder."
                )
        check_all(order.requests, self._device)
        order.note(batch.name, _entries(order.requests, stamp))
        if not any(self.folder.glob(f"runs/*/notes/{batch.name}.json")):
            raise needs_store

    def _write(self, batch: Path, entries: Sequence[Entry], requests: Sequence[Request]) -> None:
        by_key: dict[str | None, Request] = {request.key: request for request in requests}
        by_key[None] = _bit_order_check(requests)
        suffix = "qpy" if self.format == "qpy" else "qasm"
        for name in ("circuits", "counts"):
            (batch / name).mkdir(parents=True, exist_ok=True)
        listing = []
        for name, key, shots, _ in entries:
            file = f"circuits/{name}.{suffix}"
            (batch / file).write_bytes(_dumped(native_circuit(by_key[key], self._device).copy(name), self.format))
            listing.append({"name": name, "file": file, "shots": shots, "measured": by_key[key].setting.qubits})
        # Last and in one step, so that a manifest stands for a whole set of circuits.
        unfinished = batch / "manifest.part"
        unfinished.write_text(json.dumps({"instructions": _INSTRUCTIONS, "circuits": listing}, indent=1))
        unfinished.replace(batch / "manifest.json")


def _entries(requests: Sequence[Request], stamp: str) -> list[Entry]:
    digits = len(str(len(requests)))
    entries = [
        Entry(f"c{stamp}_{index:0{digits}}", one.key, int(one.shots), len(one.setting.qubits))
        for index, one in enumerate(requests, 1)
    ]
    if (width := max(entry.width for entry in entries)) == 1:
        return entries
    # The check's shots come out of the largest request, so that the bill stays as planned.
    largest = max(range(len(entries)), key=lambda index: entries[index].shots)
    shots = min(_SHOTS_FOR_THE_BIT_ORDER, entries[largest].shots // 2)
    entries[largest] = entries[largest]._replace(shots=entries[largest].shots - shots)
    return [Entry(f"c{stamp}_{0:0{digits}}", None, max(1, shots), width), *entries]


def _bit_order_check(requests: Sequence[Request]) -> Request:
    """Flips bit 0 alone. Stacks differ in the end at which they print it."""
    widest = max(requests, key=lambda request: len(request.setting.qubits))
    qubits, width = widest.setting.qubits, widest.template.num_qubits
    label = "".join("Z" if qubit in qubits else "I" for qubit in reversed(range(width)))
    template = Template(width, [Gate("x", qubits[:1])], [])
    return attrs.evolve(widest, template=template, angles=template.angles, setting=Setting(PauliList([label])))


def _dumped(circuit: QuantumCircuit, format: str) -> bytes:
    if format != "qpy":
        return str((qasm2 if format == "qasm2" else qasm3).dumps(circuit) + "\n").encode()
    buffer = io.BytesIO()
    # The oldest version, since providers often pin an older Qiskit.
    qpy.dump(circuit, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)
    return buffer.getvalue()
