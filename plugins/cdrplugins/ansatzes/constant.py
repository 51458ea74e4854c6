"""The paper's control."""

import attrs
import numpy as np

from cdrframework import Ansatz, Fit, TrainingSet


@attrs.frozen
class Constant(Ansatz):
    """The mean exact value of the training circuits, whatever was measured. A control, not a mitigation."""

    def fit(self, training: TrainingSet) -> Fit:
        means = training.exact.mean(axis=0)
        return Fit(lambda levels: np.tile(means, (len(levels), 1)), {"constant": means})
