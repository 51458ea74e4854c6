"""Keeps what targets that share their noise have in common. It is dear, so it waits until a target needs it."""

from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import ref

import attrs

from cdrplugins.ansatzes.twin.learning.twin_noise import TwinNoise

Found = TypeVar("Found")


@attrs.define
class ByNoise(Generic[Found]):
    _recent: list[tuple[ref[TwinNoise], Found]] = attrs.field(factory=list)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return ByNoise, ()

    def of(self, noise: TwinNoise, find: Callable[[TwinNoise], Found]) -> Found:
        for earlier, found in self._recent:
            if earlier() is noise:
                return found
        found = find(noise)
        self._recent = [*(entry for entry in self._recent if entry[0]() is not None), (ref(noise), found)]
        return found
