"""Any scikit-learn regressor as the ansatz, as the paper's outlook proposes."""

import importlib
from typing import Any

import attrs
import numpy as np

from cdrframework import Ansatz, CDRError, Fit, FloatArray, TrainingSet


def _as_regressor(regressor: Any) -> Any:
    try:
        from sklearn.base import clone
    except ImportError:
        raise CDRError('This ansatz needs scikit-learn. In a clone, run: pip install ".[sklearn]"') from None
    try:
        if isinstance(regressor, str):
            module, _, name = regressor.removeprefix("sklearn.").rpartition(".")
            regressor = getattr(importlib.import_module(f"sklearn.{module}"), name)()
        own = clone(regressor)
        if not hasattr(own, "predict"):
            raise TypeError("it cannot predict")
    except (ImportError, AttributeError, TypeError) as error:
        raise CDRError(
            f"{regressor!r} is not a scikit-learn regressor ({error}). Pass an instance, or a name such as "
            "'linear_model.Ridge'."
        ) from None
    unseeded = [name for name, value in own.get_params().items() if name.endswith("random_state") and value is None]
    return own.set_params(**dict.fromkeys(unseeded, 0))


@attrs.frozen
class ScikitLearn(Ansatz):
    """Fits a copy of a regressor to each term, with its noisy value at each noise level as the features.

    Attributes:
        regressor: An instance, or a name inside scikit-learn such as "linear_model.Ridge". A `random_state`
            that is not set becomes 0.
    """

    regressor: Any = attrs.field(default="linear_model.BayesianRidge", converter=_as_regressor)

    def fit(self, training: TrainingSet) -> Fit:
        from sklearn.base import clone

        models = [
            clone(self.regressor).fit(training.levels[:, :, term], exact) for term, exact in enumerate(training.exact.T)
        ]

        def predict(levels: FloatArray) -> FloatArray:
            return np.column_stack([model.predict(levels[:, :, term]) for term, model in enumerate(models)])

        return Fit(predict)
