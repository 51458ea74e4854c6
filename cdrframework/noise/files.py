"""A noise as JSON data, and the file that holds them with a checksum."""

import base64
import json
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdrframework.errors import CDRError
from cdrframework.store.files import write_atomically
from cdrframework.store.fingerprint import digest

FORMAT = 1
_AS_THEY_ARE = ("sum_values", "entangler", "idle_seconds", "misfit", "sources")
_FIELDS = ("format", "rates", "sum_weights", *_AS_THEY_ARE)


def packed(weights: NDArray[np.float32]) -> str:
    return base64.b64encode(zlib.compress(weights.astype("<f4").tobytes())).decode()


def _unpacked(text: Any, rows: int, columns: int) -> NDArray[np.float32]:
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), 4 * rows * columns + 1)
        return np.frombuffer(raw, "<f4").reshape(rows, columns)
    except (TypeError, ValueError, zlib.error):
        raise CDRError(f'The "sum_weights" are not {rows} by {columns} packed numbers.') from None


def arguments_in(content: Any) -> dict[str, Any]:
    """Those of the `PauliNoise` that was turned into these data. It checks their values itself."""
    if not isinstance(content, Mapping) or type(version := content.get("format")) is not int or version < 1:
        raise CDRError('These are not the data of a PauliNoise: they have no "format" number.')
    if version > FORMAT:
        raise CDRError(f"The noise has format {version}, and this release reads up to {FORMAT}. Upgrade cdrframework.")
    if missing := [name for name in _FIELDS if name not in content]:
        raise CDRError(f'The noise lacks its "{missing[0]}".')
    if unknown := [name for name in content if name not in _FIELDS]:
        raise CDRError(f"The noise has the unknown entry {unknown[0]!r:.40}.")
    rows, values = content["rates"], content["sum_values"]
    if not isinstance(rows, list) or not all(map(_is_row, rows)):
        raise CDRError('The "rates" must be a list of rows: kind, qubits, letters, rate and standard deviation.')
    keys = [(kind, tuple(qubits), letters) for kind, qubits, letters, _, _ in rows]
    if len(set(keys)) < len(keys):
        raise CDRError('The "rates" have one error twice.')
    if not isinstance(values, list):
        raise CDRError('The "sum_values" must be a list of numbers.')
    return {
        "rates": {key: row[3] for key, row in zip(keys, rows, strict=True)},
        "stds": {key: row[4] for key, row in zip(keys, rows, strict=True)},
        "sum_weights": _unpacked(content["sum_weights"], len(values), len(rows)),
        **{name: content[name] for name in _AS_THEY_ARE},
    }


def _is_row(row: Any) -> bool:
    return (
        isinstance(row, list)
        and [type(entry) for entry in row[:3]] == [str, list, str]
        and all(type(qubit) is int for qubit in row[1])
        and len(row) == 5
    )


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike) or "\0" in str(path) or not Path(path).name:
        raise CDRError(f'Give the path of a file, such as "noise.json", not {path!r:.80}.')
    return Path(path).expanduser()


def write_noise(path: Path, content: Mapping[str, Any]) -> None:
    if path.is_dir():
        raise CDRError(f'{path} is a folder. Give the path of a file, such as "{path / "noise.json"}".')
    write_atomically(path, json.dumps({"checksum": _checksum(content), "pauli_noise": content}).encode() + b"\n")


def read_noise(path: Path) -> Any:
    try:
        wrapped = json.loads(path.read_bytes(), parse_float=_number)
    except OSError as error:
        raise CDRError(f"Cannot read the noise file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not whole JSON: {error!s:.100}") from None
    if not isinstance(wrapped, dict) or "pauli_noise" not in wrapped:
        raise CDRError(f"{path} holds no PauliNoise. Give a file that PauliNoise.save wrote.")
    if _checksum(wrapped["pauli_noise"]) != wrapped.get("checksum"):
        raise _damaged(path, "its checksum does not match")
    return wrapped["pauli_noise"]


def _number(text: str) -> float:
    """A program that has rewritten the file may have made 1.0 of a qubit's number."""
    return int(number) if (number := float(text)).is_integer() else number


def _checksum(content: Any) -> str:
    """It survives a program that lays the JSON out anew, and writes 0.0 as 0."""
    return digest(json.loads(json.dumps(content), parse_int=float, parse_float=lambda text: float(text) + 0.0))


def _damaged(path: Path, cause: str) -> CDRError:
    return CDRError(f"The noise file {path} is damaged ({cause}). Restore it from a copy, or learn the noise again.")
