"""What comes back from an executor."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import ByteArray, FloatArray, checked_floats
from cdrframework.errors import CDRError
from cdrframework.measuring.setting import Setting
from cdrframework.validators import whole_number


@attrs.frozen(eq=False, kw_only=True)
class Measurement:
    """The outcome of one `Request`. Build it with `from_bits`, `from_counts` or `from_means`.

    Attributes:
        shots: How many shots really came back.
        packed_bits: One row for each measured qubit, eight shots to a byte; or None.
        means: One mean for each term, where there are no bits.
        has_shot_noise: False where a simulation gave the limit of infinitely many shots.
        warnings: Text for `Result.warnings`.
    """

    shots: int = attrs.field(validator=whole_number(1))
    packed_bits: ByteArray | None = None
    means: FloatArray | None = None
    has_shot_noise: bool = True
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_bits(cls, bits: ArrayLike, *, warnings: tuple[str, ...] = ()) -> Self:
        """From zeros and ones of shape (shots, qubits), with columns in the order of `Setting.qubits`."""
        array = np.asarray(bits)
        if array.ndim != 2 or (array.dtype != bool and not np.isin(array, (0, 1)).all()):
            raise CDRError("An executor's bits must be zeros and ones of shape (shots, measured qubits).")
        packed = np.packbits(np.ascontiguousarray(array.T, dtype=bool), axis=1)
        return cls(shots=len(array), packed_bits=packed, warnings=warnings)

    @classmethod
    def from_counts(cls, counts: Mapping[str, int]) -> Self:
        """From Qiskit's counts for `Request.measured_circuit`."""
        keys = list(counts) if isinstance(counts, Mapping) else []
        are_bits = all(isinstance(key, str) and key and not key.strip("01") for key in keys)
        if not are_bits or len({len(key) for key in keys}) != 1:
            raise CDRError(
                f"An executor's counts must have bit strings of one length as their keys, not {keys or counts!r:.60}."
            )
        for key, count in counts.items():
            if isinstance(count, bool) or not isinstance(count, Real) or not count >= 0 or count % 1:
                raise CDRError(
                    f"An executor's counts must be whole numbers of shots, but {key} has {count!r:.60}. "
                    "Probabilities do not show their shot noise."
                )
        if not any(counts.values()):
            raise CDRError("An executor's counts have no shots in them.")
        outcomes = np.array([[bit == "1" for bit in reversed(key)] for key in counts])
        return cls.from_bits(np.repeat(outcomes, [int(count) for count in counts.values()], axis=0))

    @classmethod
    def from_means(
        cls, means: ArrayLike, shots: int, *, has_shot_noise: bool = True, warnings: tuple[str, ...] = ()
    ) -> Self:
        """From the mean of each term. Bits are better: they also show how the terms are correlated."""
        values = checked_floats(means, np.shape(np.asarray(means, dtype=object)), "An executor's means")
        return cls(shots=shots, means=np.array(values, ndmin=1), has_shot_noise=has_shot_noise, warnings=warnings)

    def check(self, setting: Setting) -> None:
        """Raises `CDRError` unless this can be an outcome of that setting."""
        if self.packed_bits is not None:
            if self.packed_bits.shape != (len(setting.qubits), -(-self.shots // 8)):
                raise CDRError(
                    f"The executor's bits have the wrong shape: it measured {len(self.packed_bits)} qubits, "
                    f"not the {len(setting.qubits)} of request.setting.qubits."
                )
            return
        means = checked_floats(self.means, (len(setting.paulis),), "An executor's means, one for each Pauli,")
        # Corrected readout may stray past 1, but not as far as counts or a weighted sum would.
        if np.abs(means).max() > 1.5 + 6 / np.sqrt(self.shots):
            raise CDRError(
                f"The executor returned {means[np.abs(means).argmax()]:g} as the mean of a Pauli term. "
                "Return means between -1 and 1, without coefficients."
            )

    def term_means(self, setting: Setting) -> FloatArray:
        """The mean of each term of the setting."""
        if self.means is not None:
            return self.means
        odd = np.bitwise_count(self.term_parities(setting)).sum(axis=1)
        return np.asarray(1 - 2 * odd / self.shots)

    def term_parities(self, setting: Setting) -> ByteArray:
        """Packed like `packed_bits`, with a row for each term: 1 where a shot gave -1."""
        if self.packed_bits is None:
            raise CDRError("This measurement has only means, and no single shots.")
        padded = np.concatenate([self.packed_bits, np.zeros_like(self.packed_bits[:1])])
        return np.asarray(np.bitwise_xor.reduce(padded[setting.supports], axis=1))


Outcomes: TypeAlias = Sequence[Sequence[Sequence[Measurement]]]
"""Those of one circuit, by level, setting and twirl."""


def bits_of(measurement: Measurement) -> ByteArray:
    """By measured qubit and shot, for a measurement that has them."""
    return np.unpackbits(np.asarray(measurement.packed_bits), axis=1, count=measurement.shots)


def joined(parts: Sequence[Measurement]) -> Measurement:
    """All shots of one setting. They have all bits, or all means."""
    shots = np.array([part.shots for part in parts])
    warnings = tuple(dict.fromkeys(warning for part in parts for warning in part.warnings))
    has_bits = parts[0].packed_bits is not None
    return Measurement(
        shots=int(shots.sum()),
        packed_bits=np.packbits(np.hstack(list(map(bits_of, parts))), axis=1) if has_bits else None,
        means=None if has_bits else shots @ np.array([part.means for part in parts]) / shots.sum(),
        has_shot_noise=parts[0].has_shot_noise,
        warnings=warnings,
    )


def side_by_side(parts: Mapping[Setting, Measurement]) -> Measurement:
    """Of the setting that has the terms of all, in this order. They are on different qubits, with equal shots."""
    first, order = next(iter(parts.values())), np.argsort([qubit for setting in parts for qubit in setting.qubits])
    bits = [part.packed_bits for part in parts.values() if part.packed_bits is not None]
    has_bits = len(bits) == len(parts)
    return attrs.evolve(
        first,
        packed_bits=np.vstack(bits)[order] if has_bits else None,
        means=None if has_bits else np.concatenate([part.term_means(setting) for setting, part in parts.items()]),
        warnings=tuple(dict.fromkeys(warning for part in parts.values() for warning in part.warnings)),
    )
