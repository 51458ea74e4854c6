"""How earlier formats named a run.

Format 1 had its default generator, a point for each task, and shots in place of a precision. Up to format 3 nothing
was shortened or copied, and no name says so.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdrframework.measuring.observables import Terms, paulis_of
from cdrframework.measuring.setting import group_terms
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.variants import on_variant

_LAST_UNSHORTENED = 3
_UNSAID = {"shorten": False, "copies": 1}
_UNNAMED_GENERATOR = ["SteeredSwap", "a68870cf08299d1e703e3c0e"]


class EarlierCall(NamedTuple):
    """The inputs that name it. For each task, `shots` has those that stood for its precision, or None."""

    inputs: Mapping[str, Any]
    shots: Sequence[int | None]


def earlier_call(
    store: Store, inputs: Mapping[str, Any], terms: Sequence[Terms], variant: str | None
) -> EarlierCall | None:
    """The same call, if the store has it under an earlier name. `inputs` and `terms` have an entry for each task."""
    circuits, shots = [], list[int | None]()
    for circuit, of_task in zip(_without_the_unsaid(inputs)["circuits"], terms, strict=True):
        options = dict(circuit["options"])
        if inputs["call"] and "precision" in options:
            options["shots"] = _shots_for(of_task, options.pop("precision"))
        circuits.append(circuit | {"options": options})
        shots.append(None if options == circuit["options"] else options["shots"])
    renamed = {**inputs, "generator": inputs["generator"] or _UNNAMED_GENERATOR, "circuits": circuits}
    stored = store.read(f"runs/{digest(renamed := on_variant(store, renamed, variant))}/run.json")
    return EarlierCall(renamed, shots) if stored is not None and _is_of_format_1(stored.content) else None


def as_unshortened(store: Store, inputs: Mapping[str, Any], variant: str | None) -> dict[str, Any] | None:
    """The name under which an earlier format has this call, if that asks for what such a run did anyway."""
    stored = store.read(f"runs/{digest(renamed := on_variant(store, _without_the_unsaid(inputs), variant))}/run.json")
    return renamed if stored is not None and _is_unshortened(stored.content) else None


def comparable(inputs: Mapping[str, Any], run: Mapping[str, Any]) -> Mapping[str, Any]:
    """A call's inputs, as the format of this content of a run.json has them."""
    return _without_the_unsaid(inputs) if _is_unshortened(run) else inputs


def _is_unshortened(run: Mapping[str, Any]) -> bool:
    return "started" in run and run.get("format", 1) <= _LAST_UNSHORTENED


def _without_the_unsaid(inputs: Mapping[str, Any]) -> dict[str, Any]:
    circuits = [circuit | {"options": dict(circuit["options"])} for circuit in inputs["circuits"]]
    for options in (circuit["options"] for circuit in circuits):
        for name in [name for name, value in _UNSAID.items() if options.get(name) == value]:
            del options[name]
    return {**inputs, "circuits": circuits}


def generator_as_named(run: Mapping[str, Any]) -> Any:
    """From the content of a run.json: the generator that its caller named, or None."""
    return None if _is_of_format_1(run) and run.get("generator") == _UNNAMED_GENERATOR else run.get("generator")


def _is_of_format_1(run: Mapping[str, Any]) -> bool:
    return "started" in run and run.get("format", 1) == 1


def _shots_for(terms: Terms, precision: float) -> int:
    """Four times what uncorrelated, undamped terms need."""
    paulis = paulis_of(terms.labels, terms.num_qubits)
    weights = np.abs(terms.coefficients).max(axis=0) * (paulis.x | paulis.z).any(axis=1)
    groups = [list(group) for group in group_terms(paulis, weights) if weights[list(group)].any()]
    shares = [np.linalg.norm(weights[group]) for group in groups]
    variances = sum(
        ((terms.coefficients[:, group] ** 2 * (weights[group] > 0)).sum(axis=1) * sum(shares) / share)
        for group, share in zip(groups, shares, strict=True)
    )
    wanted = math.ceil(4 * np.max(variances) / precision**2)
    return max(min(wanted, 10**13), 200 * max(1, len(groups)))
