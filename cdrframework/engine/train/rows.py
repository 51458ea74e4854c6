"""What training makes: rows of angles, their exact values, and the twirls that they will run in."""

from typing import Any, Self

import attrs

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.store.files import Document


@attrs.frozen(eq=False)
class Rows:
    """`half_turns` has a row for each twirl of the target, then of each training circuit.

    `gains` are those of the device's rzz, by slot. The requests that found them are among the `probe_keys`.
    """

    angles: FloatArray
    exact: FloatArray
    half_turns: BoolArray
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]
    probe_keys: tuple[str, ...] = ()
    gains: FloatArray | None = None

    def to_document(self) -> Document:
        return Document(
            {"diagnostics": self.diagnostics, "warnings": self.warnings, "probe_keys": self.probe_keys},
            {"angles": self.angles, "exact": self.exact, "half_turns": self.half_turns}
            | ({} if self.gains is None else {"gains": self.gains}),
        )

    @classmethod
    def from_document(cls, document: Document) -> Self:
        content, arrays = document
        return cls(
            arrays["angles"],
            arrays["exact"],
            arrays["half_turns"],
            content["diagnostics"],
            tuple(content["warnings"]),
            tuple(content["probe_keys"]),
            arrays.get("gains"),
        )
