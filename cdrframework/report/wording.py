"""Numbers and lists as a report writes them."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from cdrframework.noise.summary import consecutive_runs


def counted(count: int | Sequence[int], noun: str) -> str:
    """Several counts give their range."""
    number = span(count if isinstance(count, Sequence) else [count])
    return f"{number} {noun}{'s' * (number != '1')}"


def span(counts: Sequence[int]) -> str:
    return f"{min(counts):,}" + f" to {max(counts):,}" * (max(counts) > min(counts))


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def rounded(number: float, half_width: float) -> str:
    """To the second digit of the interval's half-width."""
    if math.isnan(number):
        return "undefined"
    if not 1e-9 < half_width < 1e6:
        return f"{number:z.8g}"
    return f"{number:z.{max(0, 1 - math.floor(math.log10(half_width)))}f}"


def qubit_runs(qubits: Iterable[int]) -> str:
    """All of them, such as "0-3, 7"."""
    runs = consecutive_runs(qubits)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def pauli_name(label: str) -> str:
    """Such as "Z0 X2"."""
    return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(reversed(label)) if letter != "I") or "I"


def moment(time: str) -> str:
    """A time in ISO 8601, to the minute. One without a zone stays as the executor gave it."""
    try:
        parsed = datetime.fromisoformat(time)
    except ValueError:
        return time
    return f"{parsed.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if parsed.tzinfo else time
