"""An ansatz that a few bad training circuits cannot move."""

import attrs
import numpy as np

from cdrframework import Ansatz, Fit, TrainingSet
from cdrframework.validators import number


@attrs.frozen
class MedianRatio(Ansatz):
    """Divides each term by the median of noisy / exact over its training circuits.

    Attributes:
        threshold: Training values smaller than this say too little, and are left out.
    """

    threshold: float = attrs.field(default=0.2, validator=number(0, 1, positive=True))

    def fit(self, training: TrainingSet) -> Fit:
        usable = np.abs(training.exact) >= self.threshold
        dampings = np.ones(len(training.labels))
        for term in np.flatnonzero(usable.any(axis=0)):
            rows = usable[:, term]
            dampings[term] = max(0.02, np.median(training.noisy[rows, term] / training.exact[rows, term]))
        warnings = (
            () if usable.any(axis=0).all() else ("Some terms had no training signal, and were left as measured.",)
        )
        return Fit(lambda levels: levels[:, 0] / dampings, {"slope": 1 / dampings}, warnings)
