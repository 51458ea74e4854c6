"""Measures the rows of all designs in one order, and reads them cohort by cohort."""

from collections.abc import Mapping, Sequence

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.together import read_together
from cdrframework.engine.progress import Progress, counted, in_one_step
from cdrframework.engine.share.cohort import Cohort
from cdrframework.engine.train.rows import Rows


def measure(
    designs: Sequence[Design],
    cohorts: Sequence[Cohort],
    rows: Mapping[int, Rows],
    later_rounds: Sequence[Sequence[Budget | None]],
    order: PlaceOrder,
    entropy: int,
    progress: Progress,
) -> list[Measured]:
    with in_one_step(progress, "preparing"):
        sweeps = {
            point: Sweep.rounds_of(point, designs[point], rows[point], later_rounds[point]) for point in sorted(rows)
        }
        requests = interleaved([sweep for rounds in sweeps.values() for sweep in rounds], entropy)
    measurements = order(requests)
    measured: dict[int, Measured] = {}
    for cohort in counted(progress, "reading", cohorts, len(cohorts)):
        measured |= read_together(cohort, sweeps, rows, measurements)
    return [measured.get(point) or Measured.unneeded(design) for point, design in enumerate(designs)]
