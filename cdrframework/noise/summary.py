"""A noise in a few words and figures."""

from collections.abc import Iterable
from itertools import groupby

_MOST_RUNS = 8


def in_runs(qubits: Iterable[int]) -> str:
    """Such as "0-3, 7"."""
    steps = groupby(enumerate(sorted(qubits)), lambda numbered: numbered[1] - numbered[0])
    runs = [[qubit for _, qubit in run] for _, run in steps]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(words[:_MOST_RUNS] + ["..."] * (len(words) > _MOST_RUNS)) or "none"
