"""Tells apart the variants of a device that share its name: IBM's custom calibrations, and IonQ's noise models.

The first releases did not, so their runs are named without the variant, and do not say which one they ran on. Such a
run goes to the first call that asks for it, which writes its variant into run.json. A program that is run again thus
finds what it paid for, and any other variant gets a run of its own.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from cdrframework.store.fingerprint import VARIANT, digest
from cdrframework.store.folder import Store


def without_variants(description: Any) -> Any:
    """As the first releases described it."""
    if isinstance(description, dict):
        return {name: without_variants(value) for name, value in description.items()}
    if isinstance(description, list | tuple):
        return [without_variants(item) for item in description if not _is_variant(item)]
    return description


def variant_in(description: Any) -> str | None:
    """A hash of what `without_variants` leaves out, or None where that is nothing."""
    variants = list(_variants(description))
    return digest(variants) if variants else None


def on_variant(store: Store, inputs: Mapping[str, Any], variant: str | None) -> dict[str, Any]:
    """The inputs that name the call on this variant."""
    plain = {name: value for name, value in inputs.items() if name != "variant"}
    apart = plain | {"variant": variant}
    if store.read(f"runs/{digest(apart)}/run.json") is not None:
        return apart
    stored = store.read(f"runs/{digest(plain)}/run.json")
    is_free = variant is None if stored is None else may_be_on(stored.content, variant)
    return plain if is_free else apart


def may_be_on(run: Mapping[str, Any], variant: str | None) -> bool:
    """By the content of its run.json."""
    return bool(run.get("variant", variant) == variant)


def _is_variant(item: Any) -> bool:
    return isinstance(item, dict) and list(item) == [VARIANT]


def _variants(description: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each with its place, in an order that is the same in any process."""
    if _is_variant(description):
        yield place, description[VARIANT]
    elif isinstance(description, dict | list | tuple):
        for key in sorted(description, key=str) if isinstance(description, dict) else range(len(description)):
            yield from _variants(description[key], f"{place}/{key}")
