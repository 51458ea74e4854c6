"""A noise in a few words and figures."""

import html
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby
from statistics import mean, median

import numpy as np

from cdrframework.noise.keys import LETTERS, Key

_MOST_RUNS = 8
_HEADER = ("kind", "places", "median rate", "largest", "on qubits")


def consecutive_runs(qubits: Iterable[int]) -> list[list[int]]:
    steps = groupby(enumerate(sorted(qubits)), lambda numbered: numbered[1] - numbered[0])
    return [[qubit for _, qubit in run] for _, run in steps]


def in_runs(qubits: Iterable[int]) -> str:
    """Such as "0-3, 7"."""
    runs = consecutive_runs(qubits)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(words[:_MOST_RUNS] + ["..."] * (len(words) > _MOST_RUNS)) or "none"


def _totals(rates: Mapping[Key, float], *kinds: str) -> dict[tuple[int, ...], float]:
    """By place, over these kinds and all letters."""
    totals: dict[tuple[int, ...], float] = defaultdict(float)
    for (kind, qubits, _), rate in rates.items():
        if kind in kinds:
            totals[qubits] += rate
    return totals


def _rows(rates: Mapping[Key, float]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for kind in LETTERS:
        if totals := _totals(rates, kind):
            worst = max(totals, key=totals.__getitem__)
            figures = f"{median(totals.values()):.2e}", f"{totals[worst]:.2e}"
            rows.append((kind, str(len(totals)), *figures, ", ".join(map(str, worst)) or "all"))
    return rows


def as_text(title: str, rates: Mapping[Key, float]) -> str:
    return "\n".join([title, *("{:<13}{:>6}{:>13}{:>10}  {}".format(*row) for row in (_HEADER, *_rows(rates)))])


def as_html(title: str, rates: Mapping[Key, float]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, body = row("th", _HEADER), "".join(row("td", cells) for cells in _rows(rates))
    return f"<table><caption>{html.escape(title)}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"


def chances_of_errors(rates: Mapping[Key, float]) -> dict[str, list[list[float]]]:
    """As in a result's diagnostics: the qubits and the chance of an error, for each pair's gate and each readout."""
    by_edge = defaultdict(list)
    for pair, total in _totals(rates, "pair", "turn").items():
        by_edge[tuple(sorted(pair))].append(-np.expm1(-total))
    flips: dict[int, float] = defaultdict(float)
    for place, total in _totals(rates, "readout", "joint").items():
        for qubit in place:
            flips[qubit] += total
    return {
        "pairs": [[*edge, float(mean(chances))] for edge, chances in by_edge.items()],
        "readout": [[qubit, float(-np.expm1(-2 * total) / 2)] for qubit, total in flips.items()],
    }
