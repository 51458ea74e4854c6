"""IBM's Estimator beside us at equal device time, each from the circuit as it is written.

    python -m tests.benchmarks.ibm_device_time --first 910000 --count 16

It needs the environment of `with_ibm`. Each seed draws a circuit of six qubits, and noise on Fez's calibration, with
faults beyond Pauli errors. We get 100,000 shots. The Estimator gets Qiskit's level 3, and as many shots as fit into
our plan's device time if all of them are as quick as an unfolded one, in a single job.
"""

import argparse
from functools import partial
from types import SimpleNamespace

import numpy as np
from qiskit import transpile
from qiskit_ibm_runtime.options_models import EstimatorOptions

from cdrframework import Mitigator, Request, Task, mitigate
from cdrframework.raw import place
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import IBMExecutor
from cdrplugins.executors.devices.device import SECONDS_FOR_A_JOB
from tests.benchmarks.copies import SHOTS, problem_of
from tests.benchmarks.ibm_pea import with_pea
from tests.benchmarks.judge.chip import Chip
from tests.benchmarks.shortening import ratio
from tests.benchmarks.with_ibm import TWIRLED_QUBITS, Bench, estimated

CHIP, WIDTH, CAP, TWIRLS = "fake_fez", 6, 16, 128
RIVALS = "resilience 1", "resilience 2", "PEA"
OURS = {
    "default": {},
    f"{CAP} Paulis": {"max_paulis": CAP},
    "one copy": {"copies": 1},
    f"one copy, {CAP} Paulis": {"copies": 1, "max_paulis": CAP},
}


def at_resilience(level, bench, shots):
    return estimated(
        bench, EstimatorOptions(resilience_level=level, twirling={"strategy": TWIRLED_QUBITS}), shots, TWIRLS
    )


def errors_of(seed):
    name, circuit, observable, truth = problem_of(seed, WIDTH)
    chip, values = Chip(CHIP, seed, is_pauli=False), []
    compiled = transpile(circuit, target=chip.device.target, optimization_level=3, seed_transpiler=0)
    case = SimpleNamespace(circuit=compiled, observable=observable.apply_layout(compiled.layout))
    placed = place(Task(case.circuit, case.observable), chip)
    unfolded = Request(key="", template=placed.template, angles=[], setting=placed.settings[0], shots=1, seed=0)
    seconds = Mitigator(IBMExecutor(CHIP), shots=SHOTS).plan(circuit, observable).qpu_seconds
    shots = int((seconds - SECONDS_FOR_A_JOB) / chip.device.shot_seconds(unfolded))
    for number, rival in enumerate((partial(at_resilience, 1), partial(at_resilience, 2), with_pea)):
        bench = Bench(case, chip, 3 * seed + number)
        values.append(bench.constant + rival(bench, shots))
    for options in OURS.values():
        twin, copies = Twin(max_paulis=options.get("max_paulis")), options.get("copies")
        values.append(mitigate(circuit, observable, chip, ansatz=twin, copies=copies, shots=SHOTS, seed=seed).value)
    errors = np.abs(np.array(values) - truth)
    print(f"| {seed} | {name} | {shots} | {' | '.join(f'{1e3 * error:.1f}' for error in errors)} |", flush=True)
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=16)
    options, methods = parser.parse_args(), [*RIVALS, *OURS]
    print(f"| seed | circuit | their shots | {' | '.join(methods)} |\n|{' --- |' * (3 + len(methods))}")
    errors = np.array([errors_of(seed) for seed in range(options.first, options.first + options.count)]).T
    print(f"\n| method | error | worst | {' | '.join(f'over {rival}' for rival in RIVALS)} |\n|{' --- |' * 6}")
    for number, (method, row) in enumerate(zip(methods, errors, strict=True)):
        ratios = [ratio(row, theirs) if number >= len(RIVALS) else "" for theirs in errors[: len(RIVALS)]]
        print(f"| {method} | {1e3 * row.mean():.1f} | {1e3 * row.max():.1f} | {' | '.join(ratios)} |")


if __name__ == "__main__":
    main()
