"""Reads and writes the store's two kinds of file, atomically and with checksums."""

import errno
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cdrframework.errors import CDRError
from cdrframework.store.fingerprint import digest


class Document(NamedTuple):
    """JSON data, with arrays beside it in a file that ends in .npz."""

    content: Any
    arrays: Mapping[str, Any] = {}


def write_document(path: Path, document: Document) -> None:
    if path.suffix == ".json":
        wrapped = {"checksum": digest(document.content), "content": document.content}
        write_atomically(path, json.dumps(wrapped).encode())
        return
    buffer = io.BytesIO()
    header = np.frombuffer(json.dumps(document.content).encode(), np.uint8)
    np.savez_compressed(buffer, allow_pickle=False, content=header, **document.arrays)
    write_atomically(path, buffer.getvalue())


def read_document(path: Path) -> Document:
    try:
        if path.suffix == ".json":
            wrapped = json.loads(path.read_bytes())
            if digest(wrapped["content"]) != wrapped["checksum"]:
                raise ValueError("its checksum does not match")
            return Document(wrapped["content"])
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            # NumPy before 2.2 does not know that keyword of savez, and stores it as one more array.
            arrays = {name: array for name, array in archive.items() if name != "allow_pickle"}
        return Document(json.loads(arrays.pop("content").tobytes()), arrays)
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise damaged(path, error) from None


def damaged(path: Path, cause: object) -> CDRError:
    return CDRError(
        f"The store's file {path} is damaged ({type(cause).__name__}: {cause!s:.100}). Nothing was changed. "
        "Restore it from a copy, or move it away to have only its part of the run done again."
    )


def write_atomically(path: Path, data: bytes) -> None:
    unfinished = path.with_name(path.name + ".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("wb") as file:
            file.write(data)
            file.flush()
            _sync(file.fileno())
        os.replace(unfinished, path)
        if os.name == "posix":
            _sync_folder(path.parent)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        raise CDRError(
            f"Cannot write {path}: {error.strerror}. What was stored before is intact. "
            "Free some disk space or fix the folder's permissions, and make the same call again."
        ) from error


def _sync_folder(path: Path) -> None:
    with suppress(PermissionError):
        folder = os.open(path, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Network and container file systems may not offer it, which is no failed write.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF):
            raise
