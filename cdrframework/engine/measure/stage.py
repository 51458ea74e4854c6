"""Measures the rows of a batch of designs, in one order."""

from collections.abc import Mapping, Sequence

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.progress import Progress, counted, in_one_step
from cdrframework.engine.train.rows import Rows


def measure(
    designs: Sequence[Design],
    rows: Mapping[int, Rows],
    later_rounds: Sequence[Sequence[Budget]],
    order: PlaceOrder,
    entropy: int,
    progress: Progress,
) -> list[Measured]:
    with in_one_step(progress, "preparing"):
        sweeps = {
            index: Sweep.rounds_of(index, designs[index], rows[index], later_rounds[index]) for index in sorted(rows)
        }
        requests = interleaved([sweep for rounds in sweeps.values() for sweep in rounds], entropy)
    measurements = order(requests)
    return [
        Measured.of(sweeps[index], rows[index], measurements) if index in sweeps else Measured.unneeded(design)
        for index, design in counted(progress, "reading", enumerate(designs), len(designs))
    ]
