"""A run's documents of any format, as today's format has them. The files are not changed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import attrs
import numpy as np

from cdrframework.data.qubit_map import UNKNOWN, QubitMap
from cdrframework.data.recording import Training
from cdrframework.errors import CDRError
from cdrframework.measuring.measurement import Measurement
from cdrframework.results.result import NORMAL_QUANTILE
from cdrframework.store.files import Document
from cdrframework.store.run import Run
from cdrframework.store.training_files import training_from

_OF_A_DESIGN = {
    "default_ansatz": "calibration",
    "classical_seconds": 5.0,
    "neglected": [],
    "shares_training": False,
    "reported_errors": [],
    "native_rzz": None,
    "tuning_shots": [0, 0],
    "teaches": 0.0,
}
_LAST_WITHOUT_COHORTS = 2
# A part's points, and the training circuits of earlier calls that serve them.
_Part = tuple[tuple[int, ...], Training | None]


def design(run: Run, point: int) -> Document | None:
    if (stored := run.read(f"circuits/{point}/design.npz")) is None:
        return _design_of_the_base(run, point)
    if "qubits" in stored.content:
        return stored
    found = run.read(f"circuits/{point}/qubits.json")
    qubits = found.content if found else attrs.asdict(_qubits_by_their_letters(stored.content))
    content = {**_OF_A_DESIGN, **stored.content, "qubits": qubits}
    return Document(content | {"budget": _budget(content["budget"], run, point)}, stored.arrays)


def keep_qubits(run: Run, point: int, qubits: QubitMap) -> None:
    """For a design that was stored without them."""
    run.write(f"circuits/{point}/qubits.json", Document(attrs.asdict(qubits)))


def later_rounds(run: Run, point: int) -> list[Any]:
    """The point's budgets after the first. Format 2 kept them with the point."""
    alone, of_all = run.read(f"circuits/{point}/rounds.json"), run.read("rounds.json")
    is_settled = run.read("result.json") or run.read("base.json")
    if alone is None and of_all is None and is_settled and point in run.points_with_later_shots:
        raise run.lost("rounds.json", "result.json and any base.json")
    budgets = [budgets[str(point)] for budgets in (of_all.content if of_all else ()) if str(point) in budgets]
    return [_budget(budget, run, point) for budget in (*(alone.content if alone else ()), *budgets)]


def cohorts(run: Run, groups: Mapping[int, Sequence[Sequence[int]]]) -> list[list[_Part]] | None:
    """For a run without cohorts.json, from the `groups` of each measured point. None if it does not say yet.

    Format 2 kept, once a run was measured, all that its points learnt from. Format 1 kept that with each point.
    """
    if (about := run.read("run.json")) is None or about.content.get("format", 1) > _LAST_WITHOUT_COHORTS:
        return None
    users: dict[str, list[int]] = defaultdict(list)
    trainers, alone = {point for point in groups if _training_circuits(run, point)}, list[list[_Part]]()
    for point in groups:
        if borrowed := run.read(name := f"circuits/{point}/borrowed.npz"):
            users[f"pools/{borrowed.content['pool']}.npz" if "pool" in borrowed.content else name].append(point)
        elif point in trainers:
            alone.append([((point,), None)])
        else:
            return None
    shared = []
    for name, points in users.items():
        if (pool := run.read(name)) is None:
            return None
        training = earlier_training(pool, groups[points[0]])
        fresh = pool.content.get("fresh", len(training)) if trainers.intersection(points) else 0
        shared.append([(tuple(points), _without_the_last(training, fresh))])
    return shared + alone if shared or run.read("result.json") is not None else None


def earlier_training(document: Document, groups: Sequence[Sequence[int]]) -> Training:
    """Format 1 kept only the terms' means."""
    if document.content.get("measurements"):
        return training_from(document)
    outcomes = tuple(
        [
            [[_of_means(means[list(group)], shots[group[0]])] for group in groups]
            for means, shots in zip(*row, strict=True)
        ]
        for row in zip(document.arrays["levels"], document.arrays["shots"], strict=True)
    )
    return Training(document.arrays["angles"], document.arrays["exact"], outcomes)


def references(run: Run) -> list[Any]:
    """Format 3 kept only the value of each, since all served the first point."""
    stored, about = run.read("references.json"), run.read("run.json")
    beyond_the_targets = about and run.read(f"circuits/{len(about.content['circuits'])}/design.npz")
    if stored is None and beyond_the_targets and run.read("circuits/0/design.npz"):
        raise run.lost("references.json", "circuits/0/design.npz")
    return [
        entry if isinstance(entry, dict) else {"number": number, "targets": [0], "values": [entry]}
        for number, entry in enumerate(stored.content if stored else ())
    ]


def outcome(document: Document) -> dict[str, Any]:
    """The content of result.json."""
    results = [list(map(_result, of_point)) for of_point in document.content["results"]]
    return {"places": None, "table": None, "validations": [], **document.content, "results": results}


def combination(document: Document) -> Document:
    return Document(document.content, {"widening": np.ones(()), **document.arrays})


def _design_of_the_base(run: Run, point: int) -> Document | None:
    """For a top-up that has lost its copy. A new design would be for the larger bill, and miss the stored shots."""
    if (base := run.read("base.json")) is None:
        return None
    if (found := design(run.beside(base.content["name"]), point)) is None:
        raise CDRError(
            f"Run {run.name} has lost circuits/{point}/design.npz, and so has run {base.content['name']}, which it "
            "tops up. Nothing was spent. Restore either, or make the earlier call again first."
        )
    return found


def _result(content: Mapping[str, Any]) -> dict[str, Any]:
    result, diagnostics = {"ansatz": None, "validation": None, **content}, content["diagnostics"]
    if "classical_converged" in diagnostics and "is_self_assessed" not in diagnostics:
        # Format 2 stored the residuals of the twin's factor on circuits that it is not meant for.
        result["diagnostics"] = {**diagnostics, "is_self_assessed": True}
        result["error_bar"] = 3 * (content["interval"][1] - content["value"]) / NORMAL_QUANTILE
    return result


def _budget(content: Mapping[str, Any] | None, run: Run, point: int) -> dict[str, Any] | None:
    """Format 1 folded after twirling. Formats 1 and 2 kept the whole budget of a point that only borrowed."""
    if content is None:
        return None
    borrows = {"circuits": 0, "readout_twirls": 0} if _training_circuits(run, point) == 0 else {}
    return {"twirls_after_folding": False, **content, **borrows}


def _training_circuits(run: Run, point: int) -> int | None:
    rows = run.read(f"circuits/{point}/training.npz")
    return None if rows is None else len(rows.arrays["angles"])


def _without_the_last(training: Training, circuits: int) -> Training | None:
    if not circuits:
        return training
    kept = len(training) - circuits
    return Training(training.angles[:kept], training.exact[:kept], training.outcomes[:kept]) if kept else None


def _of_means(means: Any, shots: float) -> Measurement:
    is_finite = bool(np.isfinite(shots))
    return Measurement.from_means(means, int(shots) if is_finite else 1, has_shot_noise=is_finite)


def _qubits_by_their_letters(design: Mapping[str, Any]) -> QubitMap:
    """Formats 1 to 3 have the terms on the user's qubits and on the wires, and a qubit is where its letters are."""
    qubits_with, wires_with = (_by_letters(design[name]) for name in ("labels", "placed_labels"))
    is_unmoved, idle = design["labels"] == design["placed_labels"], "I" * len(design["labels"])
    wire_of: dict[int, int] = {}
    for letters, qubits in qubits_with.items():
        wire_of |= zip_longest(qubits, wires_with[letters] if is_unmoved or letters != idle else (), fillvalue=UNKNOWN)
    interchangeable = (tuple(qubits) for qubits in qubits_with.values() if wire_of[qubits[0]] != UNKNOWN)
    return QubitMap(
        width=design["num_qubits"],
        wires=tuple(wire_of[qubit] for qubit in sorted(wire_of)),
        interchangeable=tuple(qubits for qubits in interchangeable if len(qubits) > 1),
    )


def _by_letters(labels: Sequence[str]) -> dict[str, list[int]]:
    """The qubits that have each sequence of letters, from term to term."""
    qubits = defaultdict(list)
    for qubit, letters in enumerate(zip(*(label[::-1] for label in labels), strict=True)):
        qubits["".join(letters)].append(qubit)
    return qubits
