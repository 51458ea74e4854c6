"""Finds the stored run that a larger budget, or a finer precision, can build on."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from cdrframework.errors import CDRError, CDRWarning
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.legacy.naming import comparable, generator_as_named
from cdrframework.store.unfinished import has_spent
from cdrframework.store.variants import may_be_on

# As the user knows each part of the inputs, and of one of their circuits.
_OF_A_CALL = {
    "call": "call of the estimator",
    "reuse_radius": "reuse_radius",
    "executor": "executor",
    "simulator": "simulator",
    "problem": "problem",
    "one_bill": "kind of call",
    "references": "references",
}
_OF_A_CIRCUIT = {"circuit": "circuits", "parameter_values": "parameter values", "observables": "observables"}
_BILL = ("shots", "precision")


def base_for(store: Store, inputs: Mapping[str, Any], variant: str | None) -> str | None:
    """The run of the same call, but for its shots and precision, that has spent most. Warns if all are others."""
    found, others = {}, {}
    for name, other in runs_beside(store, inputs):
        if differing := differences(inputs, other, variant):
            # An estimator's earlier calls are in the store that its next one begins in.
            if other["call"] == inputs["call"]:
                others[name] = differing
        elif (shots := shots_of(store, name)) is None:
            options = other["circuits"][0]["options"]
            bill = " and ".join(f"{keyword}={options[keyword]}" for keyword in _BILL if options.get(keyword))
            raise CDRError(
                f"Run {name} of {store.root} is this call with {bill}, and is unfinished. Nothing was spent. "
                "Finish it by making that call again, and then top it up."
            )
        else:
            found[name] = shots
    if others and not found:
        nearest = min(others.values(), key=len)
        warnings.warn(
            f"top_up=True finds no run to build on in {store.root}, so this call pays for all its shots. The nearest "
            f"run differs in its {', '.join(nearest)}. Only shots, precision and the order of a table may change.",
            CDRWarning,
            stacklevel=2,
        )
    return max(found, key=found.__getitem__, default=None)


def runs_beside(store: Store, inputs: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The names and inputs of the other mitigations that are finished, or have spent shots."""
    of_the_call = digest(inputs)
    for path in sorted(store.root.glob("runs/*/run.json") if store.root else ()):
        folder, other = path.parent, None
        # A damaged run is reported when it is opened.
        with suppress(CDRError):
            other = store.read(f"runs/{folder.name}/run.json")
        is_a_mitigation = other is not None and "call" in other.content and folder.name != of_the_call
        if other and is_a_mitigation and ((folder / "result.json").exists() or has_spent(folder)):
            yield folder.name, other.content


def shots_of(store: Store, name: str) -> int | None:
    """None for a run that is unfinished."""
    if (outcome := store.read(f"runs/{name}/result.json")) is None:
        return None
    return sum(max(result["shots"] for result in group) for group in outcome.content["results"])


def differences(inputs: Mapping[str, Any], other: Mapping[str, Any], variant: str | None) -> list[str]:
    """What tells a stored run from a call, apart from the bill."""
    differing = [word for name, word in _OF_A_CALL.items() if inputs.get(name) != other.get(name)]
    differing += ["generator"] * (generator_as_named(inputs) != generator_as_named(other))
    differing += ["calibration or noise model"] * (not may_be_on(other, variant))
    differing += ["circuits"] * (len(inputs["circuits"]) != len(other["circuits"]))
    for point, stored in zip(comparable(inputs, other)["circuits"], other["circuits"], strict=False):
        differing += [word for name, word in _OF_A_CIRCUIT.items() if point[name] != stored[name]]
        options = sorted({*point["options"], *stored["options"]}.difference(_BILL))
        differing += [name for name in options if point["options"].get(name) != stored["options"].get(name)]
    return list(dict.fromkeys(differing))


def has_the_bill_of(inputs: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """For two tables, whose circuits share one."""
    options, stored = (run["circuits"][0]["options"] for run in (inputs, other))
    return all(options.get(name) == stored.get(name) for name in _BILL)
