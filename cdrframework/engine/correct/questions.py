"""Puts observables to a circuit that has run already, and says which of their terms it cannot answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray
from cdrframework.data.recording import Recording
from cdrframework.engine.learn.selection import in_bases, measured_in
from cdrframework.engine.prepare.fixed_terms import nothing_to_measure, rotating_part, values_fixed_in
from cdrframework.engine.prepare.question import Question
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import Terms, collect_terms, label_for_widths, paulis_of

_MOST_FACTORS = 12


def question_for(recordings: Sequence[Recording], observables: Sequence[Any]) -> Question:
    qubits, template = recordings[0].setup.qubits, recordings[0].setup.template
    terms = collect_terms(
        [
            label_for_widths(observable, qubits.widths) if isinstance(observable, str) else observable
            for observable in observables
        ]
    )
    doubts = dict.fromkeys(doubt for recording in recordings for doubt in recording.setup.qubits.doubts(terms))
    fixed = values_fixed_in(rotating_part(template), qubits.placed(terms))
    fixed[qubits.off_the_map(terms)] = np.nan
    is_measured = np.any([_is_measured(terms, recording) for recording in recordings], axis=0)
    lacking = np.flatnonzero(np.isnan(fixed) & ~is_measured)
    # As in a run, terms that add up to less than the shot noise are bounded and not measured.
    sizes, shots = np.abs(terms.coefficients[:, lacking]), sum(recording.shots for recording in recordings)
    shot_noise = np.linalg.norm(terms.coefficients * (np.isnan(fixed) & is_measured), axis=1) / np.sqrt(shots or 1)
    if (is_short := sizes.sum(axis=1) > shot_noise).any():
        raise _not_measured(terms.labels[lacking[sizes[is_short].max(axis=0).argmax()]], len(lacking), recordings)
    fixed[lacking] = 0.0
    notices = () if np.isnan(fixed).any() else (nothing_to_measure(template).replace("were spent", "were used"),)
    return Question(terms, fixed, tuple(lacking.tolist()), (*doubts, *notices))


def _is_measured(terms: Terms, recording: Recording) -> BoolArray:
    qubits = recording.setup.qubits
    if not recording.outcomes:
        return np.zeros(len(terms.labels), dtype=bool)
    return np.asarray(measured_in(qubits.placed(terms), recording).any(axis=0))


def _not_measured(label: str, count: int, recordings: Sequence[Recording]) -> CDRError:
    term = Terms((label,), np.ones((1, 1)))
    name, others = _named(paulis_of([label], len(label))), f", nor {count - 1} more" * (count > 1)
    setups = [recording.setup for recording in recordings]
    if any(in_bases(setup.qubits.placed(term), setup.settings).any() for setup in setups):
        return CDRError(
            f"The shots do not show the term {name}{others}. Its basis {label} was measured, but the executor gave "
            "only the means of the terms that it was asked for. Run the circuit with this observable."
        )
    return CDRError(
        f"No setting measured the term {name}{others}. It needs the basis {label}, with qubit 0 on the right and any "
        "letter for I. Run the circuit with this observable, and add those data."
    )


def _named(pauli: PauliList) -> str:
    factors = [f"{letter}{qubit}" for qubit, letter in enumerate(reversed(pauli.to_labels()[0])) if letter != "I"]
    return " ".join(factors[:_MOST_FACTORS]) + " ..." * (len(factors) > _MOST_FACTORS)
