"""Decides whether rotations run as the device's own rzz, and sets shots aside to tune its angles."""

from collections import Counter
from warnings import warn

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rzz_trains import ROWS, Trains
from cdrframework.engine.choose.budget import FEWEST_SHOTS
from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.calibration import reported_error
from cdrframework.engine.prepare.compiling import Compiled
from cdrframework.engine.prepare.source import Source
from cdrframework.errors import CDRError, CDRWarning, TooFewShots
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.noise.usual_errors import USUAL_ERRORS

# Of the bill: before the run, and during it.
_SHARES = (0.05, 0.02)
# Fewer shots for a request would leave angles that are off by over 0.006.
_ENOUGH_SHOTS = 16
_LEAST_SAVING = 0.25


def require_rzz(native: Compiled | None, point: Point, executor: NoisyExecutor) -> None:
    """Where it was asked for, and the circuit has a use for it."""
    if point.options.native_rzz and native is None and point.source.to_run_with_rzz() is not None:
        raise CDRError(
            f"native_rzz=True needs a device with an rzz of its own, and this {type(executor).__name__} offers none. "
            "Open IBM's devices with use_fractional_gates=True and without the Sampler's twirling, or leave it out."
        )


def reason_against(native: Compiled, point: Point, plugins: Plugins) -> str | None:
    """Why the circuit is better run without rzz, whatever the ansatz expects; or None."""
    options, executor = point.options, plugins.executor
    if options.native_rzz:
        return None
    if options.twirls == 0 or options.noise_scales == (1,) or options.shots_per_circuit or plugins.named_generator:
        return "their noise is learnt from the default training circuits, twirled and folded, within a whole bill"
    if point.source.parameters:
        return "the circuit has parameters, and each of its points would have to be tuned by itself"
    requests = ROWS * len(Trains(native.template(point.values)).layers)
    if _SHARES[0] * options.bill < requests * max(_ENOUGH_SHOTS, 3 * executor.fewest_shots()):
        return "the shots are too few to tune their angles"
    with_rzz, otherwise = _errors(native, executor)
    return (
        None
        if with_rzz <= (1 - _LEAST_SAVING) * otherwise
        else "they would save less than a quarter of the gates' error"
    )


def notices_of_rewriting(source: Source, reason: str | None) -> tuple[str, ...]:
    """Whoever compiled a circuit to rzz expects it to run so. The result says so too, but then the shots are spent."""
    if reason is None or source.flat.layout is None or "rzz" not in source.flat.count_ops():
        return ()
    notice = f"The circuit was compiled to rzz gates, but each runs as two fixed gates, since {reason}."
    warn(notice := f"{notice} native_rzz=True keeps them.", CDRWarning, stacklevel=2)
    return (notice,)


def tuning_shots(trains: Trains, options: Options, likely: int, floor: int) -> tuple[int, int]:
    """For each request of the tuning and of its check. A precision's `likely` shots are far below what it will take."""
    if not (requests := ROWS * len(trains.layers)):
        return 0, 0
    if options.shots_per_circuit:
        return (max(options.shots_per_circuit // ROWS, floor, FEWEST_SHOTS),) * 2
    whole = min(options.bill, likely / _SHARES[0])
    first, later = (max(int(share * whole / requests), floor, FEWEST_SHOTS) for share in _SHARES)
    if 2 * requests * (first + later) > options.bill:
        raise TooFewShots(
            f"Tuning the angles of a circuit's rzz takes {requests * (first + later)} shots, and may take only half.",
            2 * requests * (first + later) / options.bill,
            "give native_rzz=False",
        )
    return first, later


def _errors(native: Compiled, executor: NoisyExecutor) -> tuple[float, float]:
    """The sum of the gates' errors as they are, and with fixed entangling gates in place of each rzz."""

    def error_of(name: str, qubits: tuple[int, ...], usual: float) -> float:
        reports = (reported_error(executor, Gate(name, order)) for order in (qubits, qubits[::-1]))
        return next((report for report in reports if report is not None), usual)

    with_rzz = otherwise = 0.0
    for_each = native.source.short.entanglers_for_an_rzz if native.source.short else 2
    for (name, qubits), count in Counter((gate.name, gate.qubits) for gate in native.gates).items():
        if name == "rzz":
            error = error_of("rzz", qubits, error_of("cz", qubits, USUAL_ERRORS["cz"]))
            with_rzz += count * error
            otherwise += for_each * count * error_of("cz", qubits, error)
        elif name in USUAL_ERRORS:
            error = count * error_of(name, qubits, USUAL_ERRORS[name])
            with_rzz, otherwise = with_rzz + error, otherwise + error
    return with_rzz, otherwise
