"""Names what is wrong with an executor whose answers contradict values that are known."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.measure.agreement import Agreement, agreements_of
from cdrframework.engine.measure.known_answers import READOUT, Answer, Finding, Register, registers_of
from cdrframework.engine.measure.misread_bits import Misreading, misreadings

# Uneven readout gives values up to this, whatever the state. A dead qubit's value is beyond the second.
_OF_READOUT, _STUCK = 0.3, 0.9
# How far drift may move a value during a run.
_DRIFT = 0.02
_IGNORES_ANGLES = Finding(
    "The executor ignores the angles: circuits whose known values differ all came back alike.",
    "Have it run each circuit with its own angles, as in request.circuit(), and not the template or a cached circuit.",
)
_ELSE = " If it does, the measured qubits are dead, or have decayed."
_OUT_OF_ORDER = Finding(
    "The results seem to be in the wrong order of circuits: those with known values came back with clear signals "
    "that are not theirs.",
    "Have the executor return each result for its own circuit, in the order given.",
    is_certain=False,
)
_MEANS_OUT_OF_ORDER = Finding(
    "The means seem to be in the wrong order of circuits or of qubits: circuits with known values came back with "
    "clear signals that are not theirs.",
    "Have the executor return each mean for its own circuit and Pauli, whose label has qubit 0 on the right.",
    is_certain=False,
)


def miswiring(answers: Sequence[Answer], chance: float, *, is_twirled: bool) -> Finding | None:
    """`chance` is that of accusing a sound device."""
    if not (registers := registers_of(answers)):
        return None
    # It is shared by four tests of each register.
    log_chance = math.log(chance / 4 / len(registers))
    if finding := _ignored_angles(registers, log_chance):
        return finding
    # Without twirls, training circuits are so alike that a dead qubit can pass for a fault. Readout always has them.
    if not is_twirled and (of_readout := [answer for answer in answers if answer.level == READOUT]):
        registers, is_twirled = registers_of(of_readout), True
    widest_first = sorted(registers, key=lambda register: -len(register.qubits))
    findings = [_of_register(agreement, log_chance) for agreement in agreements_of(widest_first, is_twirled=is_twirled)]
    return max(filter(None, findings), key=lambda finding: finding.is_certain, default=None)


def _of_register(agreement: Agreement, chance: float) -> Finding | None:
    def worth(misreading: Misreading) -> float:
        return float(agreement.scores(misreading.reading).sum() - misreading.choices)

    register, ranked = agreement.register, sorted(misreadings(agreement), key=worth, reverse=True)
    suspects = [found for found in ranked if agreement.beats_luck(found.reading, found.changed, found.choices)]
    for suspect in suspects:
        if agreement.favours(suspect.reading, suspect.changed, chance - suspect.choices):
            explains_all = not agreement.is_contradicted(suspect.reading, chance / 2)
            return suspect.finding._replace(is_certain=suspect.finding.is_certain and explains_all)
    if not agreement.is_contradicted(register.measured, chance):
        return None
    # Something is wrong, so less evidence will do to say what.
    for suspect in suspects:
        is_whole = np.isfinite(suspect.reading[np.isfinite(register.measured)]).all()
        if is_whole and not agreement.is_contradicted(suspect.reading, 0):
            return suspect.finding._replace(is_certain=False)
    return _OUT_OF_ORDER if register.has_bits else _MEANS_OUT_OF_ORDER


def _ignored_angles(registers: Sequence[Register], chance: float) -> Finding | None:
    """Noise can leave one value in all deep circuits. It cannot in the readout circuit, so that has the last word."""
    groups = [group for register in registers for group in _alike(register)]
    of_readout = [group for group in groups if group.is_readout]
    if not _are_frozen(groups, chance) or (of_readout and not _are_frozen(of_readout, chance)):
        return None
    if len({qubit for register in registers for qubit in register.qubits}) == 1:
        # A qubit that was measured alone may be dead, unless its value changes with the gates.
        means, errors = np.array([(group.measured.mean(), group.error) for group in groups]).T
        is_constant = (means - 3 * errors).max() < (means + 3 * errors).min()
        if is_constant and (of_readout or np.abs(means).min() > _STUCK):
            return None
    return (
        _IGNORES_ANGLES if of_readout else _IGNORES_ANGLES._replace(cure=_IGNORES_ANGLES.cure + _ELSE, is_certain=False)
    )


class _Alike(NamedTuple):
    """The values of circuits with the same gates, by answer and parity."""

    known: FloatArray
    measured: FloatArray
    variances: FloatArray
    is_readout: bool

    @property
    def error(self) -> float:
        """Of a parity's mean."""
        return math.sqrt(self.variances.mean() / len(self.known))


def _alike(register: Register) -> Iterator[_Alike]:
    by_gates = defaultdict(list)
    for number, answer in enumerate(register.answers):
        by_gates[answer.gates].append(number)
    for members in by_gates.values():
        if (columns := np.isfinite(register.known[members[0]])).any():
            known, measured = register.known[members][:, columns], register.measured[members][:, columns]
            is_readout = register.answers[members[0]].level == READOUT
            yield _Alike(known, measured, 1 / register.shots[members] + _DRIFT**2, is_readout)


def _are_frozen(groups: Sequence[_Alike], chance: float) -> bool:
    """Whether each group has one value whatever is known of it, and that is too large for an error of readout."""
    size = misfit = freedom = response = information = 0.0
    for group in groups:
        known, mean = group.known - group.known.mean(axis=0), group.measured.mean(axis=0)
        # The parities of one answer may be wholly correlated, so they count as one.
        response += (known * group.measured / group.variances).mean(axis=1).sum()
        information += (known**2 / group.variances).mean(axis=1).sum()
        misfit += ((group.measured - mean) ** 2 / group.variances).mean(axis=1).sum()
        freedom += len(known) - 1
        # The few largest values may be those of dead qubits.
        size = max(size, np.sort(np.abs(mean))[(len(mean) - 1) * 4 // 5] - 2 * group.error)
    if size < _OF_READOUT or not information or misfit > freedom + 4 * math.sqrt(2 * freedom):
        return False
    # Were that size a signal, the values would follow the known ones with at least that slope.
    slope, error = response / information, 1 / math.sqrt(information)
    return abs(slope) < 4 * error and slope + math.sqrt(-2 * chance) * error < size
