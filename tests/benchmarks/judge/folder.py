"""Where the judge keeps its rows, and the arrays that take far longer than any method: $CDR_JUDGE, or output/judge."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from tests.shared_data import ROOT

FOLDER = Path(os.environ.get("CDR_JUDGE", ROOT / "output" / "judge"))


def key_of(*parts):
    """Arrays count by their bytes, and anything else by its text."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def key_of_task(circuit, observable):
    """It rests on Qiskit alone, so that every version of the project finds the same."""
    wires = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    gates = [(gate.name, *map(float, gate.params), *map(wires.get, gate.qubits)) for gate in circuit.data]
    return key_of(gates, observable.paulis.x, observable.paulis.z, observable.coeffs)


def remembered(key, compute):
    path = FOLDER / "chances" / f"{key}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be reading it.
        np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), compute())
        draft.replace(path)
    return np.load(path)


def read_rows(name):
    """By seed."""
    path = FOLDER / f"{name}.jsonl"
    return {row["seed"]: row for row in map(json.loads, path.read_text().splitlines())} if path.exists() else {}


def add_row(name, row):
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / f"{name}.jsonl").open("a") as file:
        file.write(json.dumps(row) + "\n")
