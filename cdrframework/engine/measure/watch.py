"""Checks the executor as its answers come in, and stops a run that it would spoil."""

from collections.abc import Mapping, Sequence

import attrs

from cdrframework.engine.measure.chains import lost_gates
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.known_answers import Answer, Finding
from cdrframework.engine.measure.sweep import Schedule, Sweep
from cdrframework.engine.measure.wiring import miswiring
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.run import Accusation, Run

# The chances of accusing a sound device. An optimiser makes thousands of calls, and none of them should be stopped.
_FALSE_STOP = 1e-7
FALSE_WARNING = 5e-4
# The shares of an order's shots after which its answers are checked. Only the last two go by an uncertain finding.
_LOOKS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)


@attrs.define
class Watch:
    """Over one round. `sweeps` has that round and those before it, by point. One that `goes_on` never stops."""

    run: Run
    sweeps: Mapping[int, Sequence[Sweep]]
    schedules: Mapping[int, Schedule]
    goes_on: bool
    _looks: int = attrs.field(default=0, init=False)

    def over(self, requests: Sequence[Request], order: PlaceOrder) -> None:
        """Places the order. An earlier accusation stands, since the executor may have been repaired in the meantime."""
        accusation = self.run.accusation()
        is_sure = accusation is not None and accusation.is_sure
        is_owed = any(request.key not in self.run.measurements for request in requests)
        if accusation and is_sure and is_owed and not self.goes_on:
            raise self.run.stopped(accusation.fault)
        checks = {key for *_, sweep in self.sweeps.values() for key in sweep.patterns.keys() + sweep.chains.keys()}
        order(requests, look=None if self.goes_on else self._look, optional=checks)
        if not is_sure and (finding := self._finding(FALSE_WARNING)):
            self.run.accuse(Accusation(finding.text, is_sure=self._finding(_FALSE_STOP) is not None))

    def _look(self, share: float) -> None:
        if (due := sum(share >= look for look in _LOOKS)) > self._looks and share < 1:
            self._looks = due
            if (finding := self._finding(_FALSE_STOP)) and (finding.is_certain or share >= _LOOKS[-2]):
                self.run.accuse(Accusation(finding.text, is_sure=True))
                raise self.run.stopped(finding.text)

    def _finding(self, chance: float) -> Finding | None:
        """From the first copy. The others are compared with it once they are corrected."""
        answers, of_first_rounds = {True: list[Answer](), False: list[Answer]()}, dict[str, Measurement]()
        for point, rounds in self.sweeps.items():
            sweep, measurements = rounds[-1], rounds[-1].its_part_of(self.run.measurements)
            of_first_rounds |= measurements if len(rounds) == 1 else rounds[0].its_part_of(self.run.measurements)
            answers[sweep.budget.is_twirled] += sweep.answers(measurements, self.schedules[point].rows.exact)
        # The tests of the wiring have power to spare, so they get a fifth of the chance.
        for is_twirled, alike in answers.items():
            if finding := miswiring(alike, chance / 10, is_twirled=is_twirled):
                return finding
        return lost_gates((rounds[0].chains for rounds in self.sweeps.values()), of_first_rounds, 0.8 * chance)
