"""The sections on what ran, where, and at what cost."""

from collections.abc import Mapping
from typing import Any

from cdrframework import __version__
from cdrframework.report.content import Content
from cdrframework.report.markup import MOST_ROWS_OPEN, Markup, facts, folded, joined, paragraph, table
from cdrframework.report.wording import counted, listed, moment, qubit_runs, span
from cdrframework.results.validation import verdict_of

_MOST_JOBS_OPEN = 12


def byline(content: Content) -> str:
    about = content.provenance
    if not content.shots:
        return "No shot was needed."
    where = f" on {device}" if (device := device_of(about)) else ""
    when = f", begun {moment(about['started'])}" if "started" in about else ""
    remarks = [verdict_of(content.validation)] if content.validation else []
    remarks += [counted(len(content.warnings), "warning")] * bool(content.warnings)
    return ". ".join([f"{counted(content.shots, 'shot')}{where}{when}", *remarks]) + "."


def device_of(provenance: Mapping[str, Any]) -> str | None:
    name = provenance.get("device")
    if provenance.get("is_simulated"):
        return f"a simulated device ({name})" if name else "a simulated device"
    return name


def of_device(content: Content) -> Markup:
    about = content.provenance
    if "executor" not in about:
        return paragraph("These values come from a Dataset, which does not say where it was measured.")
    entries = [("device", device_of(about) or "not recorded"), ("executor", about["executor"])]
    if calibrations := about.get("calibrations"):
        entries.append(("calibration", listed(map(moment, calibrations))))
    for number, qubits in enumerate(by_copy := about.get("qubits", ()), 1):
        name = f"qubits of copy {number}" if len(by_copy) > 1 else counted(len(qubits), "qubit")
        entries.append((name, qubit_runs(qubits)))
    if jobs := about.get("job_ids"):
        ids = ", ".join(jobs)
        entries.append(("job ids", folded(counted(len(jobs), "job"), ids) if len(jobs) > _MOST_JOBS_OPEN else ids))
    return joined([facts(entries), *_circuits(content)])


def of_bill(content: Content) -> Markup:
    entries, points, about = [("shots", f"{content.shots:,}")], content.points, content.provenance
    if points and len(asked := content.figures_of("target_shots")) == len(points):
        others = "checks, training and readout" if content.validation else "training and readout"
        entries.append(("for the circuits themselves", f"{sum(asked):,}; the rest went to {others}"))
    if content.validation:
        entries.append(("spent on checks", f"{content.validation.shots:,}"))
    if about.get("shots", content.shots) != content.shots:
        entries.append(("shots of the whole run", f"{about['shots']:,}"))
    if seconds := about.get("qpu_seconds"):
        entries.append(("device time", f"about {seconds:,.0f} s for the run, as the executor estimates it"))
    if points:
        entries += [
            ("circuits measured", f"{len(points):,}"),
            ("training circuits", f"{content.training_circuits:,}"),
            ("noise scales", "; ".join(", ".join(f"{scale:g}" for scale in scales) for scales in scales_of(content))),
        ]
    entries += [(name, span(counts)) for name in ("twirls", "rounds") if (counts := content.figures_of(name))]
    return facts(entries)


def of_versions(content: Content) -> Markup:
    about = content.provenance
    entries = [(name, str(about[name])) for name in ("run", "problem", "seed") if about.get(name) is not None]
    versions = ", ".join(f"{library} {version}" for library, version in about.get("versions", {}).items())
    return facts(
        [*entries, ("begun with", versions or "unknown versions"), ("this report", f"cdrframework {__version__}")]
    )


def scales_of(content: Content) -> list[tuple[float, ...]]:
    return sorted({tuple(point.training.noise_scales) for point in content.points})


def _circuits(content: Content) -> list[Markup]:
    """A table's equal circuits run once, and then its names do not apply."""
    circuits = content.provenance.get("circuits", ())
    names = content.circuits
    if len(names) != len(circuits):
        names = ["the circuit"] if len(circuits) == 1 else [f"no. {place + 1}" for place in range(len(circuits))]
    sizes, gates = [], []
    for name, circuit in zip(names, circuits, strict=True):
        if circuit and (written := circuit["written"]):
            sent = circuit["sent"]
            sizes.append((len(circuit["qubits"][0]), written["entanglers"], sent["entanglers"], sent["depth"]))
            gates.append((name, f"{_by_name(written['gates'])} as written; {_by_name(sent['gates'])} as sent"))
    if not sizes:
        return []
    about = paragraph(
        "Gates are counted for one copy, without folds, changes of basis or decoupling. A two-qubit gate as written "
        "counts as the CX gates that it takes."
    )
    header = ["", "qubits", "two-qubit gates as written", "as sent", "two-qubit depth"]
    rows = [[name, *(f"{count:,}" for count in counts)] for (name, _), counts in zip(gates, sizes, strict=True)]
    if len(rows) > MOST_ROWS_OPEN:
        ranges = [counted(len(rows), "circuit"), *map(span, zip(*sizes, strict=True))]
        return [about, table(header, [ranges]), folded("Circuit by circuit", table(header, rows), facts(gates))]
    if len(rows) == 1:
        return [about, table(header, rows), facts([("all gates", gates[0][1])])]
    return [about, table(header, rows), folded("All gates, by name", facts(gates))]


def _by_name(gates: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in gates.items())
