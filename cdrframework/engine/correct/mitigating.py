"""From a dataset to corrected targets. Every way in ends here, whoever took the shots."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from cdrframework.engine.correct.batch import Unfitted, estimates
from cdrframework.engine.correct.corrected import Corrected, Judged
from cdrframework.engine.correct.known_values import with_known_values
from cdrframework.engine.learn.reading import Measured
from cdrframework.engine.progress import Progress, counted, silent
from cdrframework.extension.ansatz import Ansatz


def mitigate_targets(
    targets: Mapping[int, Measured],
    ansatzes: Mapping[int, Ansatz],
    references: Sequence[float] = (),
    pool: Executor | None = None,
    progress: Progress = silent,
) -> dict[int, Corrected]:
    """By circuit, from what a `Reader` has found of each. `references` are the values of those after the first."""
    unfitted = {circuit: Unfitted(measured, ansatzes[circuit]) for circuit, measured in targets.items()}
    found = dict(counted(progress, "fitting", estimates(unfitted, pool), len(unfitted)))
    corrected = {
        circuit: Corrected(measured, found[circuit], list(map(Judged, found[circuit].assessments)))
        for circuit, measured in targets.items()
    }
    return with_known_values(corrected, references)
