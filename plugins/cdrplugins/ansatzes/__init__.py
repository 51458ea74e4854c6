"""Maps from noisy to exact values."""

from cdrplugins.ansatzes.calibration import Calibration
from cdrplugins.ansatzes.constant import Constant
from cdrplugins.ansatzes.linear import Linear
from cdrplugins.ansatzes.scikit_learn import ScikitLearn
from cdrplugins.ansatzes.twin.ansatz import Twin

__all__ = ["Calibration", "Constant", "Linear", "ScikitLearn", "Twin"]
