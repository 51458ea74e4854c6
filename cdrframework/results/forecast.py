"""What a run is likely to give, known beforehand."""

import math

import attrs

from cdrframework.errors import CDRError


@attrs.frozen(kw_only=True)
class Forecast:
    """From a rehearsal of the run on the device's calibration. A real device is usually somewhat worse.

    Attributes:
        damping: The share of the signal that noise leaves.
        raw_error: How far the unmitigated value is off.
        error: One standard deviation of the mitigated value, with `shots`.
        bias: The part of it that no number of shots removes.
        shots: The bill that `error` is for.
        is_hopeless: Whether mitigation would gain next to nothing with these shots.
        is_classically_easy: Whether the twin gives the answer by itself, with no device.
        classical_value: The twin's own value.
        task: For a problem, the indices of the instance and of its task that all these figures are for. They are not
            those of the answer.
        cell: For a table, the row and column that they are for: the least sure value of the circuit with the most
            gates. `shots` is then the table's, and `error` leaves out the gain from sharing the training.
        is_signal_known: False where simulation has lost the circuit's signal. `damping` is then that of Clifford
            circuits on its largest paths, and `raw_error` is for the largest value that the observable can have.
            `error` and `bias` are for a value of at least half that size.
    """

    damping: float
    raw_error: float
    error: float
    bias: float
    shots: int
    is_hopeless: bool
    is_classically_easy: bool
    classical_value: float
    task: tuple[int, int] | None = None
    cell: tuple[int, int] | None = None
    is_signal_known: bool = True

    def shots_for(self, precision: float) -> int | None:
        """About how many shots make one standard deviation this small; None where bias is in the way."""
        if not precision > 0:
            raise CDRError(f"precision must be a positive number, not {precision!r}.")
        if precision <= self.bias:
            return None
        return math.ceil(self.shots * max(self.error**2 - self.bias**2, 0) / (precision**2 - self.bias**2))

    @property
    def verdict(self) -> str:
        """In plain words."""
        on_device = (
            "Hopeless on this device with these shots: mitigation would gain next to nothing."
            if self.is_hopeless
            else "Simulation cannot follow this circuit, so its value is not known, nor what mitigation will gain. "
            f"It should pay if the value is over about {2 * self.error / max(1 - self.damping, 1e-6):.1g} in size."
            if not self.is_signal_known
            else f"Mitigation should cut the error {self.raw_error / self.error:.2g} times."
            if self.raw_error > 2 * self.error > 0
            else "The noise hardly shows beside the shot noise, so mitigation has little to do."
        )
        part = "task" if self.task else "value" if self.cell else None
        needless = f"That {part} needs no device" if part else "No device is needed"
        alone = f" {needless}: simulation alone gives {self.classical_value:.6g}."
        subject = f"For task {self.task[1] + 1} of instance {self.task[0] + 1}: " if self.task else ""
        subject += f"For values[{self.cell[0]}, {self.cell[1]}]: " if self.cell else ""
        return subject + on_device + alone * self.is_classically_easy
