"""A point before its shots are divided, as an ansatz is shown it."""

import math
from concurrent.futures import Executor
from copy import deepcopy
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.calibration import reported_errors
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.grouping import group
from cdrframework.engine.design.native import tuning_shots
from cdrframework.engine.options import Options
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Demand, Outline
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.returns import returned

_FEWEST_FOR_A_SETTING = 2000


class Draft(NamedTuple):
    """`weights` are the settings'."""

    design: Design
    options: Options
    outline: Outline
    weights: FloatArray

    @classmethod
    def of(cls, design: Design, options: Options, executor: NoisyExecutor, pool: Executor | None) -> Self:
        bill = None if options.shots_per_circuit else options.bill
        grouping = group(design.learnt_paulis, design.terms.coefficients[:, design.learnt], bill, options.precision)
        neglected, fixed = design.learnt[grouping.is_neglected], design.fixed.copy()
        fixed[neglected] = 0.0
        design = attrs.evolve(design, fixed=fixed, neglected=tuple(neglected.tolist()), groups=grouping.groups)
        design = attrs.evolve(design, reported_errors=reported_errors(executor, design))
        shots = _likely_shots(options, design)
        if design.native_rzz:
            tuning = tuning_shots(design.trains, options, shots, executor.fewest_shots())
            design = attrs.evolve(design, tuning_shots=tuning)
        template, paulis = design.compact
        outline = Outline(
            template=template,
            paulis=paulis,
            coefficients=design.leading_coefficients[design.learnt],
            settings=len(design.groups),
            shots=min(shots, bill - design.tuning_bill) if bill else shots,
            takes_sweeps=executor.takes_sweeps,
            classical_seconds=options.classical_seconds,
            pool=pool,
            reported_errors=design.reported_errors,
            most_twirls=options.twirls or returned(executor, "executor.most_twirls", executor.most_twirls(template)),
        )
        return cls(design, options, outline, grouping.weights)

    def deviation(self, demand: Demand) -> float:
        """Of a typical observable, with one shot in all."""
        of_a_term = (demand.deviation or 0) * math.sqrt(self.outline.shots) or math.sqrt(self.outline.settings)
        return of_a_term * float(np.linalg.norm(self.design.terms.coefficients[:, self.design.learnt], axis=1).mean())


def demand_of_a_copy(question: tuple[Ansatz, Outline]) -> Demand | None:
    """For a worker. None leaves a refusal to the caller, who may have another ansatz to try."""
    ansatz, outline = question
    try:
        return returned(ansatz, "ansatz.needs", deepcopy(ansatz).needs(outline))
    except CDRError:
        return None


def _likely_shots(options: Options, design: Design) -> int:
    """The bill; or for a precision a first guess, which sets the circuits that all rounds will share."""
    if not options.precision:
        return options.bill
    groups, coefficients = design.groups, design.terms.coefficients[:, design.learnt]
    shared = coefficients / np.sqrt(np.bincount(np.concatenate(groups)))
    scatter = np.sum([np.linalg.norm(shared[:, list(own)], axis=1) for own in groups], axis=0).max()
    return int(min(max((scatter / options.precision) ** 2, _FEWEST_FOR_A_SETTING * len(groups)), options.bill))
