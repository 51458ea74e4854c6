"""Counts what a batch of designs would spend."""

from collections.abc import Sequence

import attrs
import numpy as np

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.levels import draw_half_turns
from cdrframework.engine.design.rescaling import Wish, in_one_unit
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.point import Bill
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.returns import returned
from cdrframework.results.plan import Plan


def make_plan(designs: Sequence[Design], executor: NoisyExecutor, stored_shots: int, bills: Sequence[Bill]) -> Plan:
    """From the very requests that a run makes, with the target's angles standing in for every row.

    Where more rounds may follow, the `bills` are given, and each is counted in full.
    """
    probing: list[Sweep] = []
    sweeps: list[Sweep] = []
    circuits = 0
    tunings = interleaved([Tuning.before(index, design) for index, design in enumerate(designs) if design.budget], 0)
    in_full = _in_full(designs, bills)
    for index, design in enumerate(designs):
        if budget := in_full.get(index, design.budget):
            rows = np.tile(design.template.angles, (1 + max(budget.circuits, budget.probes), 1))
            half_turns = draw_half_turns(design.template, budget, np.random.default_rng(0))
            sweeps.append(Sweep(str(index), design, budget, rows[: 1 + budget.circuits], half_turns))
            if budget.probes:
                probing.append(Sweep.of_probes(index, 0, design, budget, rows[: budget.probes]))
            circuits += (1 + budget.circuits) * len(budget.noise_scales) + budget.probes + bool(budget.readout_twirls)
    probes, requests = interleaved(probing, 0), interleaved(sweeps, 0)
    budgets = [design.budget for design in designs if design.budget]
    # What follows from probes, or from a first round, is not known beforehand.
    jobs = None if probes or bills else executor.jobs_for(requests) if requests else []
    returned(executor, "executor.jobs_for", jobs)
    if jobs is not None and tunings:
        jobs = [*(executor.jobs_for(tunings) or ()), *jobs]
    seconds = [
        returned(executor, "executor.qpu_seconds", executor.qpu_seconds(one))
        for one in (probes, tunings, requests)
        if one
    ]
    return Plan(
        circuits=circuits,
        settings=max((len(design.groups) for design in designs), default=0),
        shots=sum(request.shots for request in probes + tunings + requests) if jobs is None else sum(map(sum, jobs)),
        jobs=None if jobs is None else len(jobs),
        sent_circuits=None if jobs is None else sum(map(len, jobs)),
        stored_shots=stored_shots,
        qpu_seconds=float(sum(seconds)),
        kept=max((design.kept for design in designs), default=0),
        noise_scales=max((budget.noise_scales for budget in budgets), default=(1.0,)),
        twirls=max((budget.target_twirls for budget in budgets), default=0),
        native_rzz=max((design.native_rzz for design in designs if design.native_rzz is not None), default=None),
    )


def _in_full(designs: Sequence[Design], bills: Sequence[Bill]) -> dict[int, Budget]:
    wishes, rooms = dict[int, Wish](), []
    for bill in bills:
        budgets = {point: attrs.evolve(one, probes=0) for point in bill.points if (one := designs[point].budget)}
        rooms.append(bill._replace(shots=bill.shots - sum(designs[point].tuning_bill for point in bill.points)))
        factor = rooms[-1].shots / max(sum(one.shots for one in budgets.values()), 1)
        wishes |= {point: Wish.scaling(one, factor, factor) for point, one in budgets.items()}
    return in_one_unit(wishes, rooms)
