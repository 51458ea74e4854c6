"""The cost of a run, known beforehand."""

import attrs

from cdrframework.results.forecast import Forecast
from cdrframework.results.notebook import html_summary

_MOST_LISTED = 16
_NATIVE_RZZ = {
    True: "yes: one gate for each rotation, after a first trip to the device that tunes the angles",
    False: "no: two fixed gates for each rotation",
}


@attrs.frozen(kw_only=True)
class Plan:
    """What a run would spend. For a problem, sums over its circuits, or else the largest of any.

    Attributes:
        circuits: Targets, training circuits and checks at every noise level, and those that the generator measures.
        settings: The measurement settings of each.
        shots: The whole bill.
        stored_shots: How much of it the store already has for this very call.
        qpu_seconds: The executor's estimate of device time for the whole bill, without the queue.
        kept: Non-Clifford rotations in a training circuit.
        noise_scales: The noise levels.
        twirls: How many twirls share the target's shots; 0 for none.
        jobs: How many the executor submits. None for a simulation, and where later work depends on earlier data.
        sent_circuits: The circuits in those jobs, with every twirl and setting: what a provider counts.
        precision: What was asked for. `shots` and `qpu_seconds` are then those of the cap.
        forecast: What to expect, for the point with the most gates. None without the twin or a calibration.
        native_rzz: Whether rotations run as the device's own rzz. None where there is nothing to choose.
        checks: How many circuits `validate` runs. One that turns out to be a training circuit is left out.
        validation_shots: Their part of `shots`.
        qubits: Those of the device that have gates. This and the rest are for the circuit with the most gates.
        couplers: The pairs of them that have entangling gates.
        written_entanglers: The cx that the circuit would take gate for gate, without routing.
        entanglers: The entangling gates that are sent, before any folding.
        depth: The most of those that come one after another.
        copies: How many copies of it run side by side.
        copy_qubits: The qubits of each, in the order of `qubits`. Those are the first copy's.
    """

    circuits: int
    settings: int
    shots: int
    stored_shots: int
    qpu_seconds: float
    kept: int
    noise_scales: tuple[float, ...]
    twirls: int
    precision: float | None = None
    forecast: Forecast | None = None
    jobs: int | None = None
    sent_circuits: int | None = None
    native_rzz: bool | None = None
    checks: int = 0
    validation_shots: int = 0
    qubits: tuple[int, ...] = ()
    couplers: tuple[tuple[int, ...], ...] = ()
    written_entanglers: int = 0
    entanglers: int = 0
    depth: int = 0
    copies: int = 1
    copy_qubits: tuple[tuple[int, ...], ...] = ()

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._summary())

    def _repr_html_(self) -> str:
        return html_summary(self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        return [
            ("circuits", f"{self.circuits:,}"),
            ("settings", f"{self.settings:,}"),
            (
                "shots",
                "at most " * bool(self.precision)
                + f"{self.shots:,}"
                + f", of which {self.stored_shots:,} are stored" * bool(self.stored_shots),
            ),
            *([("validation", self._validation())] if self.checks else []),
            *([("jobs", f"{self.jobs:,}, with {self.sent_circuits:,} circuits in all")] if self.jobs else []),
            (
                "QPU time",
                f"about {self.qpu_seconds:,.0f} s"
                + ", for all those shots" * bool(self.precision or self.stored_shots),
            ),
            *(self._circuit() if self.qubits else ()),
            *([] if self.native_rzz is None else [("native rzz", _NATIVE_RZZ[self.native_rzz])]),
            ("kept", f"{self.kept} rotations in each training circuit"),
            ("noise scales", ", ".join(f"{scale:g}" for scale in self.noise_scales)),
            ("twirls", f"{self.twirls}"),
            *(self._expected(self.forecast) if self.forecast else ()),
        ]

    def _circuit(self) -> list[tuple[str, str]]:
        listed = ", ".join(map(str, self.qubits[:_MOST_LISTED])) + ", ..." * (len(self.qubits) > _MOST_LISTED)
        sent = f"{self.written_entanglers:,} as written, {self.entanglers:,} sent, at a depth of {self.depth:,}"
        copies = f"{self.copies}" + f", on {self.copies * len(self.qubits)} qubits in all" * (self.copies > 1)
        return [("qubits", f"{len(self.qubits)}: {listed}"), ("copies", copies), ("entanglers", sent)]

    def _validation(self) -> str:
        share, circuits = self.validation_shots / self.shots, f"{self.checks} circuit" + "s" * (self.checks > 1)
        return f"{self.validation_shots:,} of those shots ({share:.1%}), on {circuits} with known values"

    def _expected(self, forecast: Forecast) -> list[tuple[str, str]]:
        # A problem's precision is that of its answer, and the forecast is of one task.
        precision = (not forecast.task and self.precision) or float(f"{forecast.error / 2:.1g}") or 1e-3
        shots, is_known = forecast.shots_for(precision), forecast.is_signal_known
        roughly = "" if is_known else "roughly "
        needed = (
            f"takes about {shots:.2g} shots" if shots is not None else f"is out of reach: bias is {forecast.bias:.2g}"
        )
        subject = (
            "of one task, on the circuit with the most gates, and not of the answer"
            if forecast.task
            else "of one value, on the circuit with the most gates, before the gain from shared training"
        )
        return [
            *([("forecast", subject)] if forecast.task or forecast.cell else []),
            ("damping", f"{roughly}{forecast.damping:.2g}"),
            ("raw error", f"{forecast.raw_error:.2g}" if is_known else "not known"),
            ("error", f"{roughly}{forecast.error:.2g} with {forecast.shots:,} shots; {precision:g} {needed}"),
            ("verdict", forecast.verdict),
        ]
