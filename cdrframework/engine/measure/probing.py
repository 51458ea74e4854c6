"""Measures what has to be known before the main run: the rows that generators ask for, and the gains of rzz."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.readings import read_terms
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.train.rows import Rows
from cdrframework.measuring.measurement import Measurement


@attrs.frozen
class Prober:
    designs: Mapping[int, Design]
    order: PlaceOrder
    entropy: int
    _sweeps: dict[int, list[Sweep]] = attrs.field(factory=lambda: defaultdict(list), init=False)

    def means_of(self, rows: Mapping[int, FloatArray]) -> dict[int, FloatArray]:
        """By point, from one order."""
        for point in rows:
            design, earlier = self.designs[point], self._sweeps[point]
            assert design.budget is not None
            earlier.append(Sweep.of_probes(point, len(earlier), design, design.budget, rows[point]))
        latest = {point: self._sweeps[point][-1] for point in sorted(rows)}
        measurements = self.order(interleaved(list(latest.values()), self.entropy))
        return {point: _means_of(sweep, measurements) for point, sweep in latest.items()}

    def completed(self, trained: Iterable[tuple[int, Rows]]) -> Iterator[tuple[int, Rows]]:
        """The rows with what was measured for them. Tuning comes last, so that the run follows it closely."""
        untuned = {}
        for point, made in trained:
            rows = attrs.evolve(made, probe_keys=tuple(chain.from_iterable(map(Sweep.keys, self._sweeps[point]))))
            if self.designs[point].tuning_bill:
                untuned[point] = rows
            else:
                yield point, rows
        tunings = {point: Tuning.before(point, self.designs[point]) for point in sorted(untuned)}
        measurements = self.order(interleaved(list(tunings.values()), self.entropy))
        for point, tuning in tunings.items():
            keys = (*untuned[point].probe_keys, *tuning.keys())
            yield point, attrs.evolve(untuned[point], probe_keys=keys, gains=tuning.gains(measurements))


def _means_of(probes: Sweep, measurements: Mapping[str, Measurement]) -> FloatArray:
    settings, groups = probes.design.settings, probes.design.groups
    return np.array([read_terms(outcomes, settings, groups).means[0] for outcomes in probes.read(measurements)])
