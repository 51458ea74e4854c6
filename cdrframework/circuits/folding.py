"""Raises the noise of a template by following gates with their inverse and themselves again."""

import math
import random
from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import attrs

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.errors import CDRError


def checked_scales(scales: Any) -> tuple[float, ...]:
    try:
        values = tuple(float(scale) for scale in scales)
    except (TypeError, ValueError):
        values = ()
    rises = all(low < high < math.inf for low, high in pairwise(values))
    if not values or values[0] != 1 or not rises or values[-1] > 99:
        raise CDRError(f"noise_scales must rise from 1 to at most 99, as in (1, 3), not {scales!r}.")
    return values


def fold(template: Template, scale: float, *, for_twirling: bool = False) -> Template:
    """A template with the same slots and unitary, and about `scale` times as many physical gates.

    Where the scale is not an odd integer, the folded gates are spread evenly through the circuit.

    A twirl made of half turns can only change its X at an sx. So `for_twirling` puts an sx and its inverse between
    the copies of an entangling gate, or their ZZ errors would add up as amplitudes. It also dithers the choice of
    gates, which could otherwise fall into step with the circuit and fold only the first CX of every pair.

    An rzz is followed by the target's angle backwards and forwards, in every row. So a Clifford row shows the noise
    of the gate at that angle. The sx that reverse the copies take the place of as many folded ones, and each
    qubit and pair gets its own share of the folds.
    """
    if scale == 1:
        return template
    owed: dict[Hashable, float] = defaultdict(lambda: 0.5)
    gates, draws = [], iter(random.Random(0).random, None)
    for gate in template.gates:
        gates.append(gate)
        if gate.name in ("sx", "x") or gate.is_entangling:
            account = gate.qubits if template.rzz_slots else len(gate.qubits)
            owed[account] += (scale - 1) / 2
            dither = (next(draws) - 0.5) * for_twirling
            is_even = scale % 2 == 1 and (gate.is_entangling or not template.rzz_slots)
            folds = int(scale) // 2 if is_even else max(0, math.floor(owed[account] + dither))
            owed[account] -= folds
            if gate.name == "rzz":
                # With either qubit at random, their Z errors add up as three independent ones would.
                for angle in [-template.angles[gate.slot], template.angles[gate.slot]] * folds:
                    owed[(qubit := gate.qubits[next(draws) < 0.5],)] -= 1
                    gates += [*sx_and_back(qubit), Gate("rzz", gate.qubits, float(angle))]
                continue
            inverse = inverse_of_sx(gate.qubits[0]) if gate.name == "sx" else [gate]
            padded = gate.qubits if for_twirling and gate.is_entangling and folds else ()
            gap = [step for qubit in padded for step in sx_and_back(qubit)]
            gates += [*gap, *inverse, *gap, gate] * folds
    return attrs.evolve(template, gates=gates)


def sx_and_back(qubit: int) -> list[Gate]:
    """An identity in which a twirl can flip the qubit."""
    return [Gate("sx", (qubit,)), *inverse_of_sx(qubit)]


def inverse_of_sx(qubit: int) -> list[Gate]:
    half_turn = Gate("rz", (qubit,), math.pi)
    return [half_turn, Gate("sx", (qubit,)), half_turn]
