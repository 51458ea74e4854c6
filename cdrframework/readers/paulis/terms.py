"""What every format is read into."""

from typing import NamedTuple

from cdrframework.errors import CDRError

EXAMPLES = "Terms look like '0.5 Z0 Z1', '0.5 ZZI' or '0.5 [Z0 Z1]'."


class Term(NamedTuple):
    """Either letters by qubit, or a dense label whose qubit order is still open."""

    coefficient: complex
    paulis: dict[int, str] | str
    line: int | None


class Line(NamedTuple):
    number: int
    text: str


def fault(line: int | None, message: str) -> CDRError:
    return CDRError(message if line is None else f"line {line}: {message}")


def two_readings(line: int | None, one: str, other: str) -> CDRError:
    return fault(line, f"This is ambiguous: it may mean {one[:70]!r} or {other[:70]!r}. Write the one that you mean.")
