"""A prepared circuit before its shots are divided, as an ansatz is shown it."""

import math
from concurrent.futures import Executor
from copy import deepcopy
from typing import NamedTuple, Self

import numpy as np

from cdrframework.engine.choose.design import tuning_bill_of
from cdrframework.engine.choose.native import tuning_shots
from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Demand, Outline
from cdrframework.extension.returns import returned

_FEWEST_FOR_A_SETTING = 2000
# A pilot of this bill can pay for its checks.
_FEWEST_TO_VALIDATE = 4000


class Draft(NamedTuple):
    prepared: Prepared
    options: Options
    outline: Outline
    tuning_shots: tuple[int, int]

    @classmethod
    def of(cls, prepared: Prepared, options: Options, plugins: Plugins, pool: Executor | None) -> Self:
        executor, question, shots = plugins.executor, prepared.question, _likely_shots(options, prepared)
        if plugins.prior is not None:
            plugins.prior.require_for(prepared.template)
        tuning = (0, 0)
        if prepared.native_rzz:
            tuning = tuning_shots(prepared.trains, options, shots, executor.fewest_shots())
        template, paulis = prepared.compact
        outline = Outline(
            template=template,
            paulis=paulis,
            coefficients=question.leading_coefficients[question.learnt],
            settings=len(prepared.groups),
            shots=shots if options.shots_per_circuit else min(shots, options.bill - tuning_bill_of(prepared, tuning)),
            takes_sweeps=executor.takes_sweeps,
            classical_seconds=options.classical_seconds,
            pool=pool,
            reported_errors=prepared.reported_errors,
            most_twirls=options.twirls or returned(executor, "executor.most_twirls", executor.most_twirls(template)),
            prior=plugins.prior,
            qubits=prepared.wires,
        )
        return cls(prepared, options, outline, tuning)

    def deviation(self, demand: Demand) -> float:
        """Of a typical observable, with one shot in all."""
        of_a_term = (demand.deviation or 0) * math.sqrt(self.outline.shots) or math.sqrt(self.outline.settings)
        return of_a_term * float(np.linalg.norm(self.prepared.question.learnt_coefficients, axis=1).mean())


def demand_of_a_copy(question: tuple[Ansatz, Outline]) -> Demand | None:
    """For a worker. None leaves a refusal to the caller, who may have another ansatz to try."""
    ansatz, outline = question
    try:
        return returned(ansatz, "ansatz.needs", deepcopy(ansatz).needs(outline))
    except CDRError:
        return None


def _likely_shots(options: Options, prepared: Prepared) -> int:
    """The bill; or for a precision a first guess, which sets the circuits that all rounds will share."""
    if not options.precision:
        return options.bill
    groups = prepared.groups
    shared = prepared.question.learnt_coefficients / np.sqrt(np.bincount(np.concatenate(groups)))
    scatter = np.sum([np.linalg.norm(shared[:, list(group)], axis=1) for group in groups], axis=0).max()
    fewest = max(_FEWEST_FOR_A_SETTING * len(groups), options.validate and _FEWEST_TO_VALIDATE / options.checks_share)
    return int(min(max((scatter / options.precision) ** 2, fewest), options.bill))
