"""Accuracy of every method on every case, at every budget. Rows go to output/, for `report`.

    python -m tests.benchmarks.yardstick wide --repeats 10 --methods default
    python -m tests.benchmarks.yardstick held-out --shots 10000 100000 1000000

Rivals get the circuit from Qiskit's level 3. Those that are our plugins get our shortened one, in one copy.
Mitiq's methods run in an environment of their own, with mitiq and this project installed.
"""

import argparse
import itertools
import json
from concurrent.futures import as_completed
from functools import cache, lru_cache

import numpy as np

from cdrframework import CDRError, Mitigator, Task, mitigate, noisy_values
from cdrframework.zne import extrapolate
from cdrplugins.ansatzes import Twin
from cdrplugins.generators import MCMC
from tests.benchmarks.cases import CIRCUITS, NOISES, SEEDS, at_level_3, case_of, device_for
from tests.benchmarks.floor import floor_for_one_shot
from tests.benchmarks.rivals import ImportanceCliffordSampling, QuEPP
from tests.benchmarks.workers import pool_of
from tests.shared_data import ROOT

OUTPUT = ROOT / "output" / "yardstick"
METHODS = ("floor", "raw", "default", "calibration", "zne", "quepp", "ics")


def settings_of(case):
    measured = case.observable[(case.observable.paulis.x | case.observable.paulis.z).any(axis=1)]
    return len(measured.group_commuting(qubit_wise=True))


@lru_cache(maxsize=1)
def twin_for(name):
    """One for all runs of a circuit, so that its paths are traced once."""
    return Twin()


def through_us(ansatz, case, executor, shots, seed, copies):
    result = mitigate(case.circuit, case.observable, executor, ansatz=ansatz, shots=shots, seed=seed, copies=copies)
    return {
        "value": result.value,
        "half_width": result.interval[1] - result.value,
        "warnings": [warning[:40] for warning in result.warnings],
        **{name: result.diagnostics.get(name) for name in ("classical_value", "damping", "paulis")},
    }


def paper(case, executor, shots, seed):
    """For circuits that minimise nothing, the paper's likelihood is the noisy one, whose shots count."""
    plan = Mitigator(executor, ansatz="linear", shots=10**6, shorten=False).plan(case.circuit, case.observable)
    chain = case.problem.paper_recipe().generator if case.problem else MCMC(kept=min(28, plan.kept), circuits=70)
    each = shots // plan.settings // (71 if case.problem else 281)
    options = {"generator": chain, "ansatz": "linear", "shots_per_circuit": each, "seed": seed}
    return mitigate(case.circuit, case.observable, executor, shorten=False, **options).value


def run_case(split, options, name, noise, seed):
    case, executor = case_of(name, seed), device_for(name, noise, seed)
    compiled = at_level_3(case, executor)
    floor = cache(lambda: floor_for_one_shot(compiled, executor))
    ansatzes = {
        "default": lambda: twin_for(name),
        "calibration": lambda: "calibration",
        "quepp": QuEPP,
        "ics": ImportanceCliffordSampling,
    }

    def run(method, shots, stream):
        if method in ansatzes:
            return through_us(ansatzes[method](), case, executor, shots, stream, None if method == "default" else 1)
        if method == "floor":
            return {"value": case.exact + floor() / np.sqrt(shots)}
        if method == "raw":
            task = Task(compiled.circuit, compiled.observable)
            return {"value": noisy_values([task], executor, shots=shots // settings_of(case), seed=stream)[0]}
        if method == "zne":
            fits = extrapolate(
                compiled.circuit, compiled.observable, executor, shots=shots, noise_scales=(1, 3), seed=stream
            )
            return {"value": fits.values.get("exponential", fits.values["linear"])}
        if method == "paper":
            return {"value": paper(case if case.problem else compiled, executor, shots, stream)}
        from tests.benchmarks.with_mitiq import mitigated

        return {"value": mitigated(method, compiled, executor, shots // settings_of(case), stream)}

    about = {"circuit": name, "noise": noise, "seed": seed, "exact": case.exact, "size": case.size}
    for method in options.methods:
        method, _, repeats = method.partition(":")
        for shots, repeat in itertools.product(options.shots, range(int(repeats or options.repeats))):
            # Each noise, budget and repeat gets its own random numbers, so that runs are independent.
            stream = 10 * seed + [*NOISES, "mixed"].index(noise) + 10**4 * repeat + 10**6 * len(str(shots))
            try:
                row = about | {"method": method, "shots": shots, "repeat": repeat} | run(method, shots, stream)
            except CDRError as error:
                if "too few" not in str(error):
                    raise
            else:
                with (OUTPUT / f"{split}.jsonl").open("a") as file:
                    file.write(json.dumps(row) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split", choices=CIRCUITS)
    parser.add_argument("--methods", nargs="+", default=METHODS, help="each perhaps with its own repeats, as zne:5")
    parser.add_argument("--shots", nargs="+", type=int, default=[10**6])
    parser.add_argument("--circuits", nargs="+", help="only these circuits")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--seeds", type=int, default=3, help="instances of each small circuit")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each instance")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    cases = itertools.product(
        options.circuits or CIRCUITS[options.split],
        ["mixed"] if options.split == "wide" else options.noises,
        SEEDS[options.split][: options.seeds],
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with pool_of(options.workers) as pool:
        for future in as_completed([pool.submit(run_case, options.split, options, *case) for case in cases]):
            future.result()


if __name__ == "__main__":
    main()
