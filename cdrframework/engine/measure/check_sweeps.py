"""The requests of a host's checks, and what came back for them."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cdrframework.data.checks import CheckShots
from cdrframework.data.recording import Recording
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.checks import Checks
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.true_shots import with_true_shots
from cdrframework.measuring.measurement import Measurement


def sweeps_beside(host: Sweep, checks: Checks, budget: Budget | None) -> list[Sweep]:
    """One for each check. They have the host's folds, and its tuned rzz."""
    return [
        attrs.evolve(
            host,
            name=f"{host.name}-check{number}",
            budget=budget,
            rows=row.angles[np.newaxis],
            half_turns=half_turns,
            checks_tuning=False,
        )
        for number, (row, half_turns) in enumerate(zip(checks.rows, checks.half_turns, strict=True))
        if budget
    ]


def check_rounds(host: int, checks: Checks, sweeps: Mapping[int, Sequence[Sweep]]) -> Iterator[list[Sweep]]:
    """For each of the host's rounds. `sweeps` are the rounds of all points."""
    for sweep in sweeps[host]:
        spent = [other.budget for payer in checks.payers for other in sweeps[payer] if other.round == sweep.round]
        yield sweeps_beside(sweep, checks, checks.budget_beside(spent) if sweep.round else checks.budget)


def with_checks(
    host: Recording, checks: Checks, sweeps: Sequence[Sweep], measurements: Mapping[str, Measurement]
) -> Recording:
    """`sweeps` are those of the host's round."""
    found = []
    for row, sweep in zip(checks.rows, sweeps, strict=False):
        paid = {key: measurements[key] for key in sweep.keys()}  # noqa: SIM118
        of_copy = sweep.by_copy[host.setup.copy]
        (outcomes,) = of_copy.read(of_copy.its_part_of(with_true_shots(paid)))
        shots = 0 if of_copy.copy else sum(request.shots for request in paid.values())
        found.append(CheckShots(row, outcomes, sweep.times, sweep.budget.twirl_block, shots))
    return attrs.evolve(host, checks=tuple(found))
