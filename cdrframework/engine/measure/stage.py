"""Measures the rows of a batch of designs, in one order."""

from collections.abc import Mapping, Sequence

from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.train.rows import Rows


def measure(designs: Sequence[Design], rows: Mapping[int, Rows], order: PlaceOrder, entropy: int) -> list[Measured]:
    sweeps = {index: Sweep.of(index, designs[index], rows[index]) for index in sorted(rows)}
    measurements = order(interleaved(list(sweeps.values()), entropy))
    return [
        Measured.of(sweeps[index], rows[index], measurements) if index in sweeps else Measured.unneeded(design)
        for index, design in enumerate(designs)
    ]
