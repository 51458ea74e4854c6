"""How often each miswiring is named, and how often a sound device is accused. docs/guides/checks.md has the figures.

python -m tests.benchmarks.miswiring faults small 721000 84
python -m tests.benchmarks.miswiring sound small 721000 322

A problem is measured once, and not fitted. Its shots then go through the engine's checks again for each fault.
"""

import argparse
import re
from collections import defaultdict
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import NamedTuple
from unittest import mock

import attrs
import numpy as np
from qiskit import QuantumCircuit, transpile

from cdrframework import CDRError, NoisyExecutor, Template, mitigate
from cdrframework.engine.measure.delivery import place_order
from cdrframework.engine.measure.watch import Watch
from cdrframework.store.folder import RunStopped, Store
from cdrframework.store.run import Run
from cdrplugins.ansatzes import Twin
from cdrplugins.generators import SteeredSwap
from tests.benchmarks.judge.devices import DenseDevice, pauli_device
from tests.benchmarks.judge.noise import draw_noise
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.wide_cases import circuit_and_observable
from tests.miswired import as_means, edited, inverting, misreading, reordering

CAPS = {"cap 1": 1, "cap 4": 4, "cap 1000": 1000}
METHODS = (*CAPS, "twin", "calibration", "linear", "untwirled")
_WIDE = ("free-ising", "one-site", "disordered-xy", "kicked", "maxcut", "annealing", "layers")
_MOST_SHOTS, _BATCH = 10**5, 10


class Measured(NamedTuple):
    watch: Watch
    requests: list
    measurements: dict
    device: NoisyExecutor


class _Done(BaseException):
    pass


def measured(circuit, observable, device, method, shots, seed):
    """The first order of a run, and what the device answers."""

    def over(watch, requests, order):
        raise _Done(Measured(watch, requests, answered(device, requests), device))

    options = {"ansatz": Twin(max_paulis=CAPS[method])} if method in CAPS else {}
    if method in METHODS[-3:]:
        options = {"twirls": 0} if method == "untwirled" else {"ansatz": method}
        # The simulator of wide circuits has bits only where no rotation is kept.
        options["generator"] = SteeredSwap(kept=0) if circuit.num_qubits > 20 else None
    try:
        with mock.patch.object(Watch, "over", over):
            mitigate(
                circuit,
                observable,
                device,
                shots=shots,
                seed=seed,
                classical_seconds=0.3,
                references=[],
                shorten=False,
                **options,
            )
    except _Done as done:
        return done.args[0]
    except CDRError:
        return None


def answered(device, requests):
    return dict(place_order(device, requests, Run(Store(None, 0), "")))


@attrs.frozen
class _Replay(NoisyExecutor):
    measurements: dict

    def measure(self, request, rng):
        return self.measurements[request.key]


def checked(run, measurements, gives_means):
    """The accusation, if any, and the share of the shots that were spent."""
    if gives_means:
        measurements = {request.key: as_means(measurements[request.key], request.setting) for request in run.requests}
    watch = attrs.evolve(run.watch, run=Run(Store(None, 0), ""))
    with suppress(RunStopped), mock.patch.object(Run, "record", lambda self, new: self.measurements.update(new)):
        watch.over(run.requests, partial(place_order, _Replay(measurements), run=watch.run))
    spent = sum(request.shots for request in run.requests if request.key in watch.run.measurements)
    accusation = watch.run.accusation()
    return accusation.fault if accusation else "", spent / sum(request.shots for request in run.requests)


def with_edit(run, edit, qubits=None):
    """In all settings, or in those that measure just these qubits."""
    keys = (request.key for request in run.requests if qubits in (None, request.setting.qubits))
    with_bits = (key for key in keys if run.measurements[key].means is None)
    return run.measurements | {key: edited(run.measurements[key], edit) for key in with_bits}


def out_of_order(run, shuffle):
    """Within batches of circuits that have the same shots and width, as a provider's job does."""

    def kind(request):
        return request.shots, len(request.setting.qubits), run.measurements[request.key].means is None

    measurements = dict(run.measurements)
    for (*_, has_bits), requests in groupby(sorted(run.requests, key=kind), kind):
        keys = [request.key for request in requests] if has_bits else []
        for batch in (keys[start : start + _BATCH] for start in range(0, len(keys), _BATCH)):
            measurements |= dict(zip(batch, map(run.measurements.get, shuffle(batch)), strict=True))
    return measurements


def optimised(run, level):
    """The chains go through Qiskit's transpiler. No other test looks for an optimiser, so the rest is left as it is."""
    options = {"basis_gates": ["rz", "sx", "x", "cx"], "optimization_level": level, "routing_method": "none"}
    requests = []
    for request in (request for request in run.requests if "/chain/" in request.key):
        # The device needs a slot and a gate, and these leave |0> as it is.
        start = QuantumCircuit(request.template.num_qubits)
        start.rz(1, 0), start.x([0, 0])
        template = Template.from_circuit(start.compose(transpile(request.circuit(), **options)))
        requests.append(attrs.evolve(request, template=template, angles=template.angles))
    return run.measurements | answered(run.device, requests)


def faults(run, rng):
    """Each with its measurements, and a pattern for its name. A message that says which bits must be right."""
    qubits = np.array(
        max((request.setting.qubits for request in run.requests if "/chain/" not in request.key), key=len)
    )
    width, plain = len(qubits), np.arange(len(qubits))
    bit, pair, swapped = rng.integers(width), np.sort(rng.permutation(width)[:2]), plain.copy()
    swapped[pair] = pair[::-1]
    edits = {"all inverted": (np.logical_not, "inverted" if width == 1 else "[Aa]ll bits are inverted")}
    if width > 1:
        edits["one inverted"] = (
            inverting([bit]),
            f"of qubit {qubits[bit]} are inverted|others in the same terms|Some or all",
        )
        edits["two swapped"] = reordering(swapped), _name_of(swapped, qubits)
    if width > 2:
        while ((order := rng.permutation(width)) != plain).sum() < 3:
            pass
        edits |= {"reversed": (np.fliplr, "reversed order"), "any order": (reordering(order), _name_of(order, qubits))}
    for fault, (edit, name) in edits.items():
        measurements = with_edit(run, edit, None if fault in ("all inverted", "reversed") else tuple(qubits.tolist()))
        if any(_changes_a_term(request, run.measurements, measurements) for request in run.requests):
            yield fault, measurements, name
    yield "circuits reversed", out_of_order(run, reversed), "order of circuits"
    yield "circuits shuffled", out_of_order(run, rng.permutation), "order of circuits"
    ignoring = [attrs.evolve(request, angles=request.template.angles) for request in run.requests]
    yield "angles ignored", answered(run.device, ignoring), "ignores the angles"
    for level in (1, 2):
        yield f"optimised at level {level}", optimised(run, level), "optimise"


def _changes_a_term(request, before, after):
    means = (measurements[request.key].term_means(request.setting) for measurements in (before, after))
    return not re.search("readout|chain", request.key) and not np.allclose(*means)


def _name_of(order, qubits):
    moved = qubits[order != np.arange(len(order))]
    if (order == np.arange(len(order))[::-1]).all():
        return "reversed order"
    exactly = f"{moved[0]} and {moved[1]} are swapped" if len(moved) == 2 else ", ".join(map(str, moved[:-1][:12]))
    return f"of qubits {exactly}|known only in part"


def hardships(run, rng):
    """What can befall the readout of a sound device."""
    wires = sorted({wire for request in run.requests for wire in request.setting.qubits})
    is_dead, tilts = np.arange(wires[-1] + 1) == rng.choice(wires), rng.uniform(0, 0.7, wires[-1] + 1)
    up, down = [(0, 1), (1, 0), (0.5, 0.5), (0.2, 0.8)][rng.integers(4)]
    for name, chances in {
        "a dead qubit": lambda time: np.outer([up, down], is_dead),
        "20% readout error": lambda time: 0.2 * np.array([1 - tilts, 1 + tilts]),
        "readout drifts to 10%": lambda time: 0.1 * time * np.array([1 - tilts, 1 + tilts]),
    }.items():
        measurements = dict(run.measurements)
        for time, request in zip(np.linspace(0, 1, len(run.requests)), run.requests, strict=True):
            if (found := measurements[request.key]).means is None:
                measurements[request.key] = edited(found, misreading(*chances(time)[:, request.setting.qubits], rng))
        yield name, measurements


def harsh(noise, rng):
    """The name of a harder kind of device, and its noise."""
    pairs, qubits = list(noise.gates), range(len(noise.readout))
    clean = type(noise)(
        tags=(), gates=dict.fromkeys(pairs, np.zeros(15)), pulses=0 * noise.pulses, readout=0 * noise.readout
    )
    kinds = {
        "noiseless": clean,
        "only readout error": attrs.evolve(clean, readout=noise.readout),
        "only preparation error": attrs.evolve(clean, preparation=dict.fromkeys(qubits, 0.04)),
        "no signal left": attrs.evolve(noise.amplified(30), decay=dict.fromkeys(qubits, 0.05)),
        "a dead coupler": attrs.evolve(noise, gates=noise.gates | {pairs[0]: np.full(15, 0.05)}),
        "coherent errors of 0.1 to 0.2": attrs.evolve(
            noise,
            cx_excess={pair: rng.uniform(0.1, 0.2) for pair in pairs},
            couplings={pair: rng.uniform(0, 0.1) for pair in pairs},
            detunings={qubit: rng.normal(0, 0.05) for qubit in qubits},
        ),
        "2% leakage": attrs.evolve(noise, leakage=dict.fromkeys(qubits, 0.02)),
    }
    return list(kinds.items())[rng.integers(len(kinds))]


def drawn(size, seed, rng):
    """A circuit, an observable, its device's noise, and a device that gives bits."""
    if size != "wide":
        problem = draw_problem(seed, size)
        return problem.circuit, problem.observable, problem.executor.device.noise, problem.executor.device
    circuit, observable = circuit_and_observable(
        f"{_WIDE[seed // len(METHODS) % len(_WIDE)]} line {rng.integers(50, 101)} {rng.integers(2, 4)}", rng
    )
    pairs = {tuple(sorted(gate.qubits)) for gate in Template.from_circuit(circuit).gates if gate.is_entangling}
    noise = draw_noise(circuit.num_qubits, sorted(pairs), rng, is_pauli=True)
    return circuit, observable, noise, attrs.evolve(pauli_device(noise), max_paulis=64)


def of_faults(size, seed, rng):
    (circuit, observable, _, device), method = drawn(size, seed, rng), METHODS[seed % len(METHODS)]
    if run := measured(circuit, observable, device, method, _MOST_SHOTS, seed):
        gives_means = rng.random() < 0.25
        for fault, measurements, name in faults(run, rng):
            accusation, spent = checked(run, measurements, gives_means)
            details = gives_means, *observable.paulis.to_labels()[: 3 * (size != "wide")], accusation
            yield (fault, method), bool(re.search(name, accusation)), bool(accusation), spent, details


def of_sound_devices(size, seed, rng):
    (circuit, observable, noise, device), kind = drawn(size, seed, rng), "as drawn"
    if size == "small" and seed % 2:
        kind, noise = harsh(noise, rng)
        device = DenseDevice(noise)
    method, shots = METHODS[seed % len(METHODS)], int(10 ** rng.uniform(3, 5.5))
    if run := measured(circuit, observable, device, method, shots, seed):
        gives_means = rng.random() < 0.25
        for name, measurements in [(kind, run.measurements), *(hardships(run, rng) if kind == "as drawn" else ())]:
            accusation, spent = checked(run, measurements, gives_means)
            yield (name, "all"), not accusation, bool(accusation), spent, (method, shots, gives_means, accusation)


TRIALS = {"faults": of_faults, "sound": of_sound_devices}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("size", help="wide, or a set of the judge's small problems")
    parser.add_argument("first_seed", type=int)
    parser.add_argument("problems", type=int)
    given, cells = parser.parse_args(), defaultdict(lambda: defaultdict(list))
    for seed in range(given.first_seed, given.first_seed + given.problems):
        for (row, column), *outcome, details in TRIALS[given.trial](given.size, seed, np.random.default_rng(seed)):
            cells[row][column].append(outcome)
            if not outcome[0]:
                print(f"seed {seed}, {row}, {column}: {str(details)[:150]}", flush=True)
    print("\nJudged rightly (accused) of all runs, and the median share of the shots spent")
    for row, by_column in cells.items():
        columns = [column for column in (*METHODS, "all") if column in by_column]
        for column in columns:
            right, accused, _ = np.sum(by_column[column], axis=0)
            row += f" | {column}: {right:.0f} ({accused:.0f}) of {len(by_column[column])}"
        print(f"{row} | {np.median([spent for column in columns for *_, spent in by_column[column]]):.0%}")


if __name__ == "__main__":
    main()
