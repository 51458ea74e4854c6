"""Chooses, by an object's type, the plugin's function that turns it into something the engine knows."""

import pkgutil
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from cdrframework.errors import CDRError


@attrs.frozen
class Adapter:
    accepts: type | str
    adapt: Callable[[Any], Any]
    plugin: str

    def distance(self, thing: object) -> int | None:
        """How far up the thing's ancestry the accepted type is, or None if it is not of that type."""
        kind = _loaded(self.accepts) if isinstance(self.accepts, str) else self.accepts
        if not isinstance(kind, type) or not isinstance(thing, kind):
            return None
        ancestry = type(thing).__mro__
        return ancestry.index(kind) if kind in ancestry else len(ancestry)


def adapters_of(offers: Iterable[Mapping[Any, Any]], plugin: str) -> list[Adapter]:
    adapters = [Adapter(accepts, adapt, plugin) for offer in offers for accepts, adapt in offer.items()]
    for one in adapters:
        if not isinstance(one.accepts, type) and not (isinstance(one.accepts, str) and "." in one.accepts):
            raise CDRError("the keys of cdr_executor_adapters and cdr_converters must be classes or their dotted names")
    return adapters


def nearest(adapters: Iterable[Adapter], thing: object, purpose: str) -> Adapter | None:
    distances = [(distance, one) for one in adapters if (distance := one.distance(thing)) is not None]
    best = [one for distance, one in distances if distance == min(distance for distance, _ in distances)]
    if len(best) > 1:
        raise CDRError(
            f"Both {best[0].plugin} and {best[1].plugin} turn a {type(thing).__name__} into {purpose}. "
            f"Uninstall one of them, or pass {purpose}."
        )
    return best[0] if best else None


def _loaded(name: str) -> object:
    """Nobody has an instance of a class whose package was never imported."""
    try:
        return pkgutil.resolve_name(name) if name.partition(".")[0] in sys.modules else None
    except (ImportError, AttributeError, ValueError):
        return None
