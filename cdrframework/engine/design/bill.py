"""Counts what a batch of designs would spend."""

from collections.abc import Sequence

import numpy as np

from cdrframework.engine.design.design import Design
from cdrframework.engine.design.rescaling import scaled
from cdrframework.engine.measure.levels import draw_half_turns
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.returns import returned
from cdrframework.results.plan import Plan


def make_plan(designs: Sequence[Design], executor: NoisyExecutor, stored_shots: int, bill: int | None) -> Plan:
    """From the very requests that a run makes, with the target's angles standing in for every row.

    Where more rounds may follow, each point is counted at its whole `bill`.
    """
    probing: list[Sweep] = []
    sweeps: list[Sweep] = []
    circuits = 0
    tunings = interleaved([Tuning.before(index, design) for index, design in enumerate(designs) if design.budget], 0)
    for index, design in enumerate(designs):
        if budget := design.budget:
            if bill and (whole := scaled(budget, (bill - design.tuning_bill) / budget.shots)):
                budget = whole
            rows = np.tile(design.template.angles, (1 + max(budget.circuits, budget.probes), 1))
            half_turns = draw_half_turns(design.template, budget, np.random.default_rng(0))
            sweeps.append(Sweep(str(index), design, budget, rows[: 1 + budget.circuits], half_turns))
            if budget.probes:
                probing.append(Sweep.of_probes(index, 0, design, budget, rows[: budget.probes]))
            circuits += (1 + budget.circuits) * len(budget.noise_scales) + budget.probes + bool(budget.readout_twirls)
    probes, requests = interleaved(probing, 0), interleaved(sweeps, 0)
    budgets = [design.budget for design in designs if design.budget]
    # What follows from probes, or from a first round, is not known beforehand.
    jobs = None if probes or bill else executor.jobs_for(requests) if requests else []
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
