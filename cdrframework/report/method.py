"""An account of the method for a paper. Each sentence rests on the run's record, so none tells of what did not run."""

from collections.abc import Iterator

from cdrframework import __version__
from cdrframework.report.account import device_of, scales_of
from cdrframework.report.content import Content
from cdrframework.report.wording import counted, listed, moment, span
from cdrframework.results.result import Result

_FITS = {
    "Linear": "For each Pauli term, the exact values of the training circuits were fitted as a linear function of the "
    "measured ones, and that function was applied to the term's measured value.",
    "Calibration": "For each Pauli term, a straight line was fitted to the measured values of the training circuits "
    "against their exact ones, with slopes pooled across terms, and inverted at the term's measured value.",
    "Constant": "Each Pauli term was given the mean exact value of the training circuits, whatever was measured. That "
    "is a control, and not a mitigation.",
}


def paragraphs(content: Content) -> list[str]:
    if not content.points:
        return [f"The values were found without a device, by cdrframework {_version(content)}. No shots were taken."]
    parts = _measuring(content), _correcting(content), _checking(content)
    return [" ".join(sentences) for sentences in parts]


def _version(content: Content) -> str:
    return str(content.provenance.get("versions", {}).get("cdrframework", __version__))


def _measuring(content: Content) -> Iterator[str]:
    about, each = content.provenance, "each circuit" if len(content.points) > 1 else "the circuit"
    where = f" on {device}" if (device := device_of(about)) else ""
    if calibrations := about.get("calibrations"):
        where += f", with the calibration{'s' * (len(calibrations) > 1)} of {listed(map(moment, calibrations))}"
    yield (
        f"Expectation values were mitigated by Clifford data regression [1], with cdrframework {_version(content)}. "
        f"In all, {counted(content.shots, 'shot')} were taken{where}."
    )
    if circuits := [circuit for circuit in about.get("circuits", ()) if circuit and circuit["written"]]:
        if shortened := sum(circuit["written"]["is_shortened"] for circuit in circuits):
            which = each if shortened == len(circuits) else f"each of {shortened} of the circuits"
            yield f"Before compiling, {which} was shortened in ways that leave the exact values as they are."
        written, sent = ([circuit[form]["entanglers"] for circuit in circuits] for form in ("written", "sent"))
        widths = [len(circuit["qubits"][0]) for circuit in circuits]
        yield (
            f"The circuit{'s' * (len(circuits) > 1)} ran on {counted(widths, 'qubit')}, with "
            f"{counted(sent, 'two-qubit gate')} ({counted(written, 'CX gate')} as written)."
        )
        if any("rzz" in circuit["sent"]["gates"] for circuit in circuits):
            tuned = ", whose angles were calibrated in the same run" * bool(content.figures_of("rzz_excess"))
            yield f"Two-qubit rotations used the device's own RZZ gate{tuned}."
    if copies := content.figures_of("copies"):
        which = each if len(copies) == len(content.points) else f"each of {len(copies)} of the circuits"
        yield f"Every shot of {which} ran {span(list(map(len, copies)))} copies side by side, on separate qubits."
    if twirls := [count for count in content.figures_of("twirls") if count]:
        which = each if len(twirls) == len(content.points) else f"each of {len(twirls)} of the circuits"
        yield f"The noise was twirled by running {which} in {span(twirls)} random Pauli frames."
    if about.get("is_decoupled"):
        yield "Any long wait of a qubit was filled with pairs of X pulses, for dynamical decoupling."
    if folded := [scales for scales in scales_of(content) if len(scales) > 1]:
        levels = "; or ".join(listed(f"{scale:g}" for scale in scales) for scales in folded)
        some = "" if len(folded) == len(scales_of(content)) else " of some circuits"
        yield f"Gate folding scaled the noise{some} by the factors {levels}."


def _correcting(content: Content) -> Iterator[str]:
    if content.training_circuits:
        yield from _training(content)
    names = dict.fromkeys(point.provenance.get("ansatz") for point in content.points)
    for name in names:
        if name is None:
            yield "The run's record does not say which ansatz made the correction."
        elif name == "Twin":
            yield from _twin(content)
        else:
            yield _FITS.get(name, f"The measured values were corrected by the ansatz {name}.")
    if content.figures_of("copies"):
        yield "Each copy was corrected by itself, and the copies were averaged with weights by their precision."
        if any(not copy["weight"] for copies in content.figures_of("copies") for copy in copies):
            yield "A copy that disagreed with the others was left out."
    if any("references" in result.diagnostics for _, result in content.measured):
        yield "Reference circuits with known values were mitigated in the same way, and their misses were allowed for."
    if any(_is_exact_in_part(result) for _, result in content.results):
        yield "Terms that no rotation can change entered with their exact values."
    if any("unmeasured_bound" in result.diagnostics for _, result in content.results):
        yield "The smallest terms were left out, and a bound on their sum was added to the interval."


def _is_exact_in_part(result: Result) -> bool:
    """A term that was too small to measure has no fit either, and the value 0."""
    has_bound = "unmeasured_bound" in result.diagnostics
    return any(term.fit is None and term.label.strip("I") and (term.value or not has_bound) for term in result.terms)


def _training(content: Content) -> Iterator[str]:
    kept = max(content.figures_of("kept"), default=None)
    count = counted(content.training_circuits, "Clifford training circuit" if kept == 0 else "training circuit")
    rotations = f", and at most {counted(kept, 'non-Clifford rotation')} each" if kept else ""
    yield f"The correction was learnt from {count}, with the same gates at other angles{rotations}."
    if generators := set(filter(None, [*content.figures_of("generator"), content.provenance.get("generator")])):
        yield f"Their angles were chosen by the generator {listed(sorted(map(str, generators)))}."
    if simulators := set(content.figures_of("simulator")):
        yield f"Their noiseless values came from {listed(sorted(simulators))}."


def _twin(content: Content) -> Iterator[str]:
    if content.training_circuits:
        prior = ", starting from an earlier model" * bool(content.provenance.get("has_prior"))
        yield f"In place of the straight line of [1], a Pauli model of the noise (the twin) was fitted to them{prior}."
    model = "that noise" if content.training_circuits else "a Pauli model of the noise"
    yield (
        f"Each Pauli term was simulated by Pauli propagation with and without {model}, and its measured value was "
        "corrected by the ratio of the two, or by the usual damping where the noisy one was near zero."
    )
    if any(len(scales) > 1 for scales in scales_of(content)):
        yield "Any trend of the corrected values with the noise level was extrapolated to zero noise."
    if content.figures_of("held_out"):
        yield "Training circuits that were held out of the fit measured the model's remaining error."


def _checking(content: Content) -> Iterator[str]:
    yield (
        "Intervals are at 95% confidence. They allow for shot noise, the uncertainty of the correction, and an "
        "estimate of its bias, which is not a bound."
    )
    if content.derived:
        yield "The errors of derived quantities were propagated with the covariance of the values."
    if validation := content.validation:
        failed = sum(not check.passed for check in validation)
        within = sum(check.interval[0] <= check.truth <= check.interval[1] for check in validation)
        verdict = f"{failed:,} missed" if failed else "none missed"
        yield (
            f"The method was validated on {counted(len(validation), 'value')} of circuits with the same gates, whose "
            f"exact values were withheld from it. Of these, {within:,} had the exact value within the interval, and "
            f"{verdict} it by more than the limit of {validation.limit:.1f} standard deviations."
        )
    if settled := sum(bool(result.diagnostics.get("classical_converged")) for _, result in content.measured):
        count = len(content.measured)
        which = "" if count == 1 else " for all values" if settled == count else f" for {settled:,} of {count:,} values"
        yield f"Classical simulation alone had converged{which}."
