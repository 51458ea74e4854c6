"""Counts what a batch of designs would spend."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cdrframework.circuits.lowering import lower
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.checks import Checks
from cdrframework.engine.choose.design import designs_among
from cdrframework.engine.choose.dividing import in_full
from cdrframework.engine.measure.check_sweeps import sweeps_beside
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.point import Bill, Point
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.returns import returned
from cdrframework.results.plan import Plan


def make_plan(
    points: Sequence[Prepared],
    checks: Mapping[int, Checks],
    executor: NoisyExecutor,
    stored_shots: int,
    bills: Sequence[Bill],
) -> Plan:
    """From the very requests that a run makes, with the target's angles standing in for every row.

    Where more rounds may follow, the `bills` are given, and each is counted in full. `checks` are by host.
    """
    probing: list[Sweep] = []
    sweeps: dict[int, Sweep] = {}
    circuits, designs = 0, designs_among(points)
    tunings = interleaved([Tuning.before(point, design) for point, design in designs.items()], 0)
    of_whole_bills = in_full(designs, bills)
    for point, design in designs.items():
        budget = of_whole_bills.get(point, design.budget)
        sweeps[point] = Sweep.foreseen(point, design, budget)
        if budget.probes:
            probing.append(Sweep.of_probes(point, 0, design, np.tile(design.template.angles, (budget.probes, 1))))
        circuits += (1 + budget.circuits) * len(budget.noise_scales) + budget.probes + bool(budget.readout_twirls)
    checking: list[Sweep] = []
    for host, of_host in checks.items():
        spent = [sweeps[payer].budget for payer in of_host.payers]
        checking += sweeps_beside(sweeps[host], of_host, of_host.budget_beside(spent) if bills else of_host.budget)
    probes, requests = interleaved(probing, 0), interleaved([*sweeps.values(), *checking], 0)
    budgets = [design.budget for design in designs.values()]
    # What follows from probes, or from a first round, is not known beforehand.
    jobs = None if probes or bills else executor.jobs_for(requests) if requests else []
    returned(executor, "executor.jobs_for", jobs)
    if jobs is not None and tunings:
        jobs = [*(executor.jobs_for(tunings) or ()), *jobs]
    seconds = [
        returned(executor, "executor.qpu_seconds", executor.qpu_seconds(order))
        for order in (probes, tunings, requests)
        if order
    ]
    return Plan(
        circuits=circuits + sum(len(sweep.levels) for sweep in checking),
        settings=max((len(design.groups) for design in designs.values()), default=0),
        shots=sum(request.shots for request in probes + tunings + requests) if jobs is None else sum(map(sum, jobs)),
        jobs=None if jobs is None else len(jobs),
        sent_circuits=None if jobs is None else sum(map(len, jobs)),
        stored_shots=stored_shots,
        qpu_seconds=float(sum(seconds)),
        kept=max((design.kept for design in designs.values()), default=0),
        noise_scales=max((budget.noise_scales for budget in budgets), default=(1.0,)),
        twirls=max((budget.target_twirls for budget in budgets), default=0),
        native_rzz=max((point.native_rzz for point in points if point.native_rzz is not None), default=None),
        checks=len(checking),
        validation_shots=sum(sweep.budget.shots for sweep in checking),
    )


def with_largest_circuit(plan: Plan, circuits: Sequence[Prepared], points: Sequence[Point]) -> Plan:
    if not (designs := designs_among(circuits)):
        return plan
    largest = max(designs, key=lambda point: len(designs[point].template.gates))
    template, (written, _) = designs[largest].template, lower(points[largest].source.flat, for_device=False)
    entanglers, depth = entanglers_and_depth(template)
    by_copy = [{}, *map(dict, designs[largest].moves)]
    return attrs.evolve(
        plan,
        qubits=template.active_qubits,
        couplers=tuple(sorted({tuple(sorted(gate.qubits)) for gate in template.gates if gate.is_entangling})),
        written_entanglers=sum(gate.is_entangling for gate in written),
        entanglers=entanglers,
        depth=depth,
        copies=len(by_copy),
        copy_qubits=tuple(tuple(moves.get(qubit, qubit) for qubit in template.active_qubits) for moves in by_copy),
    )


def entanglers_and_depth(template: Template) -> tuple[int, int]:
    pairs, depths = [gate.qubits for gate in template.gates if gate.is_entangling], [0] * template.num_qubits
    for first, second in pairs:
        depths[first] = depths[second] = 1 + max(depths[first], depths[second])
    return len(pairs), max(depths)
