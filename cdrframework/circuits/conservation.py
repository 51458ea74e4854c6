"""Finds the exact value of a sum of terms that a circuit conserves, such as the number of particles."""

import math
from collections import defaultdict

from cdrframework.arrays import FloatArray
from cdrframework.circuits.rotations import BitPauli, PauliRotations

# Between the rotations of one conserving gate, the sum has a few more Paulis than at its ends.
_MOST_GROWTH, _ROUNDING = 8, 1e-12


def conserved_value(rotations: PauliRotations, angles: FloatArray) -> float | None:
    """Of the sum of all terms, which is propagated without truncation. None if it spreads."""
    weights: dict[tuple[int, int], complex] = defaultdict(complex)
    for term in filter(None, rotations.terms):
        weights[term.x, term.z] += 1j**term.phase
    for axis, angle in zip(rotations.axes[::-1], angles[::-1].tolist(), strict=True):
        # P becomes cos(a) P + i sin(a) A P, where it anticommutes with the axis A.
        turned = [(x, z, weight) for (x, z), weight in weights.items() if (x & axis.z ^ z & axis.x).bit_count() % 2]
        for x, z, weight in turned:
            weights[x, z] += weight * (math.cos(angle) - 1)
            weights[x ^ axis.x, z ^ axis.z] += weight * math.sin(angle) * _phase_of_product(axis, x)
        for x, z, _ in turned:
            for key in (x, z), (x ^ axis.x, z ^ axis.z):
                if abs(weights[key]) < _ROUNDING:
                    del weights[key]
        if len(weights) > _MOST_GROWTH * len(rotations.terms):
            return None
    return sum(weight.real for (x, _), weight in weights.items() if not x)


def _phase_of_product(axis: BitPauli, x: int) -> complex:
    """Of i A X^x Z^z, when all X are moved to the left."""
    return complex(1j ** ((1 + axis.phase + 2 * (axis.z & x).bit_count()) % 4))
