"""Finds the stored run that a larger budget, or a finer precision, can build on."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.legacy.naming import generator_as_named
from cdrframework.store.unfinished import has_spent
from cdrframework.store.variants import may_be_on

_PARTS_OF_A_CALL = ("call", "reuse_radius", "executor", "generator", "simulator", "problem", "one_bill", "references")


def base_for(store: Store, inputs: Mapping[str, Any], variant: str | None) -> str | None:
    """The run of the same call, but for its shots and precision, that has spent most."""
    found, own_name, call = {}, digest(inputs), _but_for_the_bill(inputs)
    for path in sorted(store.root.glob("runs/*/run.json") if store.root else ()):
        name, other = path.parent.name, None
        # A damaged run is reported when it is opened.
        with suppress(CDRError):
            other = store.read(f"runs/{name}/run.json")
        if name == own_name or other is None or _but_for_the_bill(other.content) != call:
            continue
        if not may_be_on(other.content, variant):
            continue
        if outcome := store.read(f"runs/{name}/result.json"):
            found[name] = sum(max(result["shots"] for result in group) for group in outcome.content["results"])
        elif has_spent(path.parent):
            raise CDRError(
                f"Run {name} of {store.root} is this call with another budget, and is unfinished. Nothing was spent. "
                "Finish it by making that call again, and then top it up."
            )
    return max(found, key=found.__getitem__, default=None)


def _but_for_the_bill(inputs: Mapping[str, Any]) -> Any:
    call = {name: inputs.get(name) for name in _PARTS_OF_A_CALL} | {"generator": generator_as_named(inputs)}
    circuits = [
        point
        | {"options": {name: value for name, value in point["options"].items() if name not in ("shots", "precision")}}
        for point in inputs.get("circuits", ())
    ]
    return call, circuits
