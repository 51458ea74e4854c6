"""From a dataset to corrected targets. Every way in ends here, whoever took the shots."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from cdrframework.engine.correct.batch import Unfitted, estimates
from cdrframework.engine.correct.corrected import Corrected, Judged
from cdrframework.engine.correct.known_values import with_known_values
from cdrframework.engine.correct.validating import Tried, handicapped, validated
from cdrframework.engine.learn.noise import Learner
from cdrframework.engine.learn.reading import Measured
from cdrframework.engine.prepare.references import KnownValues
from cdrframework.engine.progress import Progress, counted, silent
from cdrframework.extension.ansatz import Ansatz


def mitigate_targets(
    targets: Mapping[int, Measured],
    ansatzes: Mapping[int, Ansatz],
    references: Sequence[KnownValues] = (),
    pool: Executor | None = None,
    progress: Progress = silent,
) -> dict[int, Corrected]:
    """By circuit, from what a `Reader` has found of each. The last of them are the `references`."""
    unfitted = {circuit: Unfitted(measured, ansatzes[circuit]) for circuit, measured in targets.items()}
    found = dict(counted(progress, "fitting", estimates(unfitted, learner := Learner(pool)), len(unfitted)))
    alone = {
        circuit: Corrected(measured, found[circuit], list(map(Judged, found[circuit].assessments)))
        for circuit, measured in targets.items()
    }
    corrected = with_known_values(alone, references)
    if not (checks := [(host, check) for host, measured in targets.items() for check in measured.checks]):
        return corrected
    asked = dict(list(corrected.items())[: len(targets) - len(references)])
    blind = {
        number: Unfitted(handicapped(check.measured, asked.values()), ansatzes[host])
        for number, (host, check) in enumerate(checks)
    }
    tried = dict(counted(progress, "validating", estimates(blind, learner), len(blind)))
    return corrected | validated(asked, [Tried(*pair, tried[number]) for number, pair in enumerate(checks)])
