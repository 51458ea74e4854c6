"""The paper's simple strategy."""

import attrs
import numpy as np

from cdrframework import FloatArray, Search
from cdrframework.validators import one_of
from cdrplugins.generators.replacement import Replacements
from cdrplugins.generators.sized import SizedGenerator


@attrs.frozen(kw_only=True)
class CliffordSwap(SizedGenerator):
    """Keeps some rotations at random, and replaces each of the others by a Clifford.

    Attributes:
        replacement: "weighted" draws it by the paper's weights; "nearest" takes the nearest.
    """

    replacement: str = attrs.field(default="weighted", validator=one_of("weighted", "nearest"))

    def generate(self, search: Search, rng: np.random.Generator) -> FloatArray:
        replacements = Replacements.of(search.template.angles, self.sigma if self.replacement == "weighted" else None)
        return replacements.rows(replacements.draw(search.circuits, search.kept, rng))
