"""The store as a whole: its format version, its lock, and the rescue of a run that had none."""

import json
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from cdrframework.errors import CDRError
from cdrframework.store.files import Document, read_document, write_atomically, write_document
from cdrframework.store.fingerprint import digest

FORMAT = 4


class RunStopped(CDRError):
    """The shots of the `run` have shown a fault of its executor."""

    run: str


class Store:
    """Documents by relative path. All that is read or written is also held in memory, for `rescue`."""

    def __init__(self, root: Path | None, entropy: int, format: int = FORMAT) -> None:
        self.root = root
        self._format = format
        self.entropy = entropy
        self._held: dict[str, Document] = {}
        self._has_unsaved_spending = False

    def read(self, name: str) -> Document | None:
        if name not in self._held and self.root is not None and (self.root / name).exists():
            self._held[name] = read_document(self.root / name)
        return self._held.get(name)

    def write(self, name: str, document: Document, *, is_paid_for: bool = False) -> None:
        self._held[name] = document
        had_unsaved_spending = self._has_unsaved_spending
        self._has_unsaved_spending |= is_paid_for
        if self.root is not None:
            if self._format < FORMAT:
                # The release that wrote the store would misread what this one adds to it.
                _write_header(self.root, self.entropy)
                self._format = FORMAT
            write_document(self.root / name, document)
            self._has_unsaved_spending = had_unsaved_spending

    def list(self, folder: str) -> list[str]:
        """The documents in a folder that earlier calls left."""
        if self.root is None:
            return []
        paths = (self.root / folder).glob("[!.]*")
        return sorted(f"{folder}/{path.name}" for path in paths if path.suffix in (".json", ".npz"))

    def stopped(self, run: str, fault: str) -> RunStopped:
        """Without a folder, `rescue` adds how to go on."""
        cure = " Once it is repaired, make the call again."
        if self.root is not None:
            cure = f" Once it is repaired, use another folder as the store. {_regardless(self.root, run)}"
        error = RunStopped(f"{fault} The run was stopped, to save the rest of its shots.{cure}")
        error.run = run
        return error

    def rescue(self, failure: BaseException) -> None:
        """Saves what was paid for but is not on disk, and says where on the exception."""
        if not self._has_unsaved_spending:
            return
        try:
            root = Path(tempfile.mkdtemp(prefix="cdr-rescued-"))
            _write_header(root, self.entropy)
            for name, document in self._held.items():
                write_document(root / name, document)
        except (OSError, CDRError) as error:
            failure.add_note(f"The latest measurements could not be saved elsewhere either: {error}")
        else:
            going_on = "Make the same call with that folder as the store to go on from there."
            if isinstance(failure, RunStopped):
                going_on = _regardless(root, failure.run)
            failure.add_note(f"What was measured or submitted so far is saved in {root}. {going_on}")


def _regardless(root: Path, run: str) -> str:
    return f"To go on regardless, with the shots so far, make the same call with {root / 'runs' / run} as the store."


@contextmanager
def writing(root: Path | None) -> Iterator[Store]:
    """The store at `root`, made if need be and locked; for None, one in memory."""
    with _locked(root):
        if root is not None and (root / "store.json").exists():
            store = reading(root)
        else:
            store = Store(root, secrets.randbits(52))
            if root is not None:
                if (root / "runs").exists():
                    raise CDRError(f"{root} has runs but no store.json. Restore that file, or use a new folder.")
                _write_header(root, store.entropy)
        try:
            yield store
        except BaseException as failure:
            store.rescue(failure)
            raise


def reading(root: Path) -> Store:
    path = root / "store.json"
    if not path.is_file():
        raise CDRError(f"{root} is not a run store: it has no store.json. Give the folder passed as store.")
    try:
        header = json.loads(path.read_bytes())
        if header["format"] > FORMAT:
            raise CDRError(
                f"The store {root} has format {header['format']}, which is newer than this release's "
                f"({FORMAT}). Upgrade cdrframework. Nothing was changed."
            )
        if header["format"] not in range(1, FORMAT + 1) or header["checksum"] != digest(header["entropy"]):
            raise ValueError("its checksum does not match")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise CDRError(f"The store's file {path} is damaged ({error}). Restore it from a copy.") from None
    return Store(root, header["entropy"], header["format"])


def _write_header(root: Path, entropy: int) -> None:
    header = {"format": FORMAT, "entropy": entropy, "checksum": digest(entropy)}
    write_atomically(root / "store.json", json.dumps(header).encode())


@contextmanager
def _locked(root: Path | None) -> Iterator[None]:
    if root is None:
        yield
        return
    lock = FileLock(root / "lock", blocking=False)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise CDRError(
            f"The store {root} is in use by another process or thread. Wait for it to end, or use another folder."
        ) from None
    except OSError as error:
        raise CDRError(f"Cannot use {root} as a store: {error.strerror}. Give a writable folder.") from None
    try:
        yield
    finally:
        lock.release()
