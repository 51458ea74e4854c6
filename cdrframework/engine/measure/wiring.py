"""Names what is wrong with an executor whose answers contradict values that are known."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from cdrframework.engine.measure.agreement import Agreement
from cdrframework.engine.measure.known_answers import Answer, Finding, Register, registers_of
from cdrframework.engine.measure.misread_bits import misreadings

# Uneven readout gives values up to this, whatever the state. A dead qubit's value is beyond the second.
_OF_READOUT, _STUCK = 0.3, 0.9
# How far drift may move a value during a run.
_DRIFT = 0.02
_IGNORES_ANGLES = Finding(
    "The executor ignores the angles: circuits whose known values differ all came back alike.",
    "Have it run each circuit with its own angles, as in request.circuit(), and not the template or a cached circuit.",
)
_OUT_OF_ORDER = Finding(
    "The results seem to be in the wrong order of circuits: those with known values came back with clear signals "
    "that are not theirs.",
    "Have the executor return each result for its own circuit, in the order given.",
    is_certain=False,
)
_OF_MEANS = " Check also that each mean is that of its own Pauli, whose label has qubit 0 on the right."


def miswiring(answers: Iterable[Answer], chance: float, *, is_twirled: bool) -> Finding | None:
    """`chance` is that of accusing a sound device."""
    if not (registers := registers_of(answers)):
        return None
    # It is shared by four tests of each register.
    log_chance = math.log(chance / 4 / len(registers))
    if _ignores_angles(registers, log_chance):
        return _IGNORES_ANGLES
    widest_first = sorted(registers, key=lambda register: -len(register.qubits))
    findings = [_of_register(Agreement(register, is_twirled), log_chance) for register in widest_first]
    return max(filter(None, findings), key=lambda finding: finding.is_certain, default=None)


def _of_register(agreement: Agreement, chance: float) -> Finding | None:
    favoured = [
        misreading
        for misreading in misreadings(agreement)
        if agreement.favours(misreading.reading, misreading.changed, chance - misreading.choices)
    ]
    if favoured:
        best = max(favoured, key=lambda misreading: agreement.scores(misreading.reading).sum())
        explains_all = not agreement.is_contradicted(best.reading, chance / 2)
        return best.finding._replace(is_certain=best.finding.is_certain and explains_all)
    if agreement.is_contradicted(agreement.register.measured, chance):
        return _OUT_OF_ORDER._replace(cure=_OUT_OF_ORDER.cure + _OF_MEANS * (not agreement.register.has_bits))
    return None


def _ignores_angles(registers: Sequence[Register], chance: float) -> bool:
    """Whether circuits with the same gates all give one value, which is too large to be an error of readout."""
    sizes, misfits, freedom, response, information = [], [], 0, 0.0, 0.0
    for register in registers:
        alike = defaultdict(list)
        for number, answer in enumerate(register.answers):
            alike[answer.gates].append(number)
        for members in alike.values():
            columns = np.isfinite(register.known[members[0]])
            known, measured = register.known[members][:, columns], register.measured[members][:, columns]
            variances = 1 / register.shots[members] + _DRIFT**2
            if columns.any():
                known, mean = known - known.mean(axis=0), measured.mean(axis=0)
                # The parities of one answer may be wholly correlated, so they count as one.
                response += (known * measured / variances).mean(axis=1).sum()
                information += (known**2 / variances).mean(axis=1).sum()
                misfits.append(((measured - mean) ** 2 / variances).mean(axis=1).sum())
                freedom += len(members) - 1
                sizes.append(np.abs(mean) - 2 * math.sqrt(variances.mean() / len(members)))
    if not information or sum(misfits) > freedom + 4 * math.sqrt(2 * freedom):
        return False
    # The median leaves out dead qubits. If only one was measured, it has to follow the gates, or not be stuck.
    medians = [float(np.median(size)) for size in sizes]
    is_alone = len({qubit for register in registers for qubit in register.qubits}) == 1
    if max(medians) < _OF_READOUT or (is_alone and _is_stuck(registers[0])):
        return False
    # Were the size a signal, the values would follow the known ones with at least that slope.
    slope, error = response / information, 1 / math.sqrt(information)
    return abs(slope) < 3 * error and slope + math.sqrt(-2 * chance) * error < max(medians)


def _is_stuck(register: Register) -> bool:
    return bool(np.nanmin(np.abs(register.measured)) > _STUCK)
