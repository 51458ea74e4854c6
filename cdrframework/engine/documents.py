"""The values of the first two steps, as the documents that a store keeps. docs/guides/upgrading.md lists them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.data.checks import KnownRow
from cdrframework.data.qubit_map import QubitMap
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.checks import Checks
from cdrframework.engine.choose.design import Copy, Design
from cdrframework.engine.choose.generating import Rows
from cdrframework.engine.measure.sweep import Schedule
from cdrframework.engine.planning import entanglers_and_depth
from cdrframework.engine.prepare.prepared import Prepared, Written
from cdrframework.engine.prepare.question import Question
from cdrframework.measuring.observables import Terms
from cdrframework.store.files import Document

_CHOICES = ("kept", "default_ansatz", "classical_seconds", "shares_training", "teaches")


def design_document(prepared: Prepared) -> Document:
    template, question = prepared.template, prepared.question
    content = {
        "num_qubits": template.num_qubits,
        "gates": template.gates,
        "qubits": attrs.asdict(prepared.qubits),
        "labels": question.terms.labels,
        "neglected": question.neglected,
        "warnings": question.warnings,
        "groups": prepared.groups,
        "reported_errors": _listed(prepared.reported_errors),
        "native_rzz": prepared.native_rzz,
        "budget": None,
    }
    if isinstance(prepared, Design):
        content |= {name: getattr(prepared, name) for name in (*_CHOICES, "tuning_shots")}
        content["budget"] = attrs.asdict(prepared.budget)
        content["other_copies"] = [[moves, worth, _listed(errors)] for moves, worth, errors in prepared.other_copies]
        content["written"], content["sent"] = prepared.written, _as_sent(prepared)
    arrays = {"angles": template.angles, "coefficients": question.terms.coefficients, "fixed": question.fixed}
    return Document(content, arrays)


def design_from(document: Document) -> Prepared:
    content, arrays = document
    gates = [Gate(name, tuple(qubits), *rest) for name, qubits, *rest in content["gates"]]
    terms = Terms(tuple(content["labels"]), arrays["coefficients"])
    prepared: dict[str, Any] = {
        "template": Template(content["num_qubits"], gates, arrays["angles"]),
        "qubits": _qubits_from(content["qubits"]),
        "question": Question(terms, arrays["fixed"], tuple(content["neglected"]), tuple(content["warnings"])),
        "groups": tuple(map(tuple, content["groups"])),
        "reported_errors": _by_gate(content["reported_errors"]),
        "native_rzz": content["native_rzz"],
        "written": Written(*content["written"]) if content.get("written") else None,
    }
    if content["budget"] is None:
        return Prepared(**prepared)
    choices = {name: content[name] for name in _CHOICES}
    choices["other_copies"] = tuple(
        Copy(tuple(map(tuple, moves)), worth, _by_gate(errors))
        for moves, worth, errors in content.get("other_copies", ())
    )
    return Design(
        **prepared, **choices, budget=Budget(**content["budget"]), tuning_shots=tuple(content["tuning_shots"])
    )


def circuit_account(document: Document) -> dict[str, Any] | None:
    """For the provenance, from a design's document. None where nothing was sent, or the store does not say."""
    if not (sent := document.content.get("sent")):
        return None
    written = document.content["written"] and Written(*document.content["written"])._asdict()
    return {"qubits": sent["qubits"], "written": written, "sent": sent["circuit"]}


def schedule_document(schedule: Schedule) -> Document:
    rows, gains = schedule.rows, {} if schedule.gains is None else {"gains": schedule.gains}
    return Document(
        {"diagnostics": rows.diagnostics, "warnings": rows.warnings, "probe_keys": schedule.probe_keys},
        {"angles": rows.angles, "exact": rows.exact, "half_turns": rows.half_turns, **gains},
    )


def schedule_from(document: Document) -> Schedule:
    content, arrays = document
    rows = Rows(
        arrays["angles"], arrays["exact"], arrays["half_turns"], content["diagnostics"], tuple(content["warnings"])
    )
    return Schedule(rows, tuple(content["probe_keys"]), np.atleast_2d(arrays["gains"]) if "gains" in arrays else None)


def checks_document(checks: Checks) -> Document:
    kinds, names, angles, exact = zip(*checks.rows, strict=True)
    content = {"payers": checks.payers, "share": checks.share, "budget": attrs.asdict(checks.budget)}
    arrays = {"angles": np.array(angles), "exact": np.array(exact), "half_turns": np.array(checks.half_turns)}
    return Document(content | {"kinds": kinds, "names": names}, arrays)


def checks_from(document: Document) -> Checks:
    content, arrays = document
    rows = list(map(KnownRow, content["kinds"], content["names"], arrays["angles"], arrays["exact"]))
    budget = Budget(**content["budget"])
    return Checks(tuple(content["payers"]), content["share"], budget, rows, list(arrays["half_turns"]))


def _as_sent(design: Design) -> dict[str, Any]:
    """One copy's gates, without folds. They are counted here, so that no result has to read the template again."""
    template = design.template
    counts = Counter(gate.name for gate in template.gates if gate.name != "barrier")
    entanglers, depth = entanglers_and_depth(template)
    return {
        "qubits": [[int(moves.get(wire, wire)) for wire in design.wires] for moves in ({}, *map(dict, design.moves))],
        "circuit": {"gates": dict(sorted(counts.items())), "entanglers": entanglers, "depth": depth},
    }


def _listed(errors: Mapping[Gate, float]) -> list[Any]:
    return [[gate.name, gate.qubits, error] for gate, error in errors.items()]


def _by_gate(listed: Sequence[Any]) -> dict[Gate, float]:
    return {Gate(name, tuple(wires)): error for name, wires, error in listed}


def _qubits_from(content: Mapping[str, Any]) -> QubitMap:
    return QubitMap(
        width=content["width"],
        wires=tuple(content["wires"]),
        other_numberings=tuple(map(tuple, content["other_numberings"])),
        interchangeable=tuple(map(tuple, content["interchangeable"])),
    )
