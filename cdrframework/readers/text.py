"""The one place where files are opened and decoded."""

import codecs
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from cdrframework.errors import CDRError

MAX_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Puts the file's name in front of any error."""
    try:
        yield
    except CDRError as error:
        raise CDRError(f"{path}: {error}") from None


def read_bytes(path: str | PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise CDRError(f"The file cannot be read ({getattr(error, 'strerror', error)}). Check its path.") from None
    if len(data) > MAX_BYTES:
        raise CDRError(f"The file is larger than the limit of {MAX_BYTES // 2**20} MB.")
    return data


def decode(data: bytes) -> str:
    """Text with plain line ends and spaces. All that has meaning here is ASCII, so a code page can be guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")
    if any(unicodedata.category(letter) == "Cc" and not letter.isspace() for letter in set(text)):
        raise CDRError("The file is not text. Save it as plain text, such as UTF-8.")
    text = tidy(text)
    if not text.strip():
        raise CDRError("The file is empty.")
    return text


def tidy(text: str) -> str:
    """Undoes what word processors and spreadsheets do to line ends, spaces, quotes and minus signs."""
    typographic = {0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-", 0x2013: "-"}
    quotes = {0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'"}
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(typographic | quotes)
