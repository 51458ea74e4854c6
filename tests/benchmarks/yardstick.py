"""Accuracy of every method on every case, at every budget. Rows go to output/, for `report`.

    python -m tests.benchmarks.yardstick held-out
    python -m tests.benchmarks.yardstick development --methods default no-twirls plain-swap

Mitiq's methods run in an environment of their own, with mitiq and this project installed.
"""

import argparse
import itertools
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from cdrframework import CDRError, Mitigator, Task, mitigate, noisy_values
from cdrframework.zne import extrapolate
from cdrplugins.generators import MCMC
from tests.benchmarks.cases import CIRCUITS, NOISES, SEEDS, budgets_of, case_of, executor_of
from tests.shared_data import ROOT

OUTPUT = ROOT / "output" / "yardstick"
VARIANTS = {
    "default": {},
    "no-twirls": {"twirls": 0},
    "no-folding": {"noise_scales": (1,)},
    "always-folding": {"noise_scales": (1, 3)},
    "plain-swap": {"generator": "clifford-swap"},
}


def settings_of(case, executor):
    return Mitigator(executor, shots=10**6).plan(case.circuit, case.observable).settings


def ours(method, case, executor, shots, seed):
    result = mitigate(case.circuit, case.observable, executor, shots=shots, seed=seed, **VARIANTS[method])
    yield {
        "method": method,
        "value": result.value,
        "half_width": result.interval[1] - result.value,
        "warnings": len(result.warnings),
    }
    if method == "default":
        known = sum(term.coefficient * term.value for term in result.terms if term.fit is None)
        yield {"method": "constant", "value": known + result.training.exact.mean(axis=0) @ result.training.coefficients}


def raw(method, case, executor, shots, seed):
    each = shots // settings_of(case, executor)
    yield {
        "method": method,
        "value": noisy_values([Task(case.circuit, case.observable)], executor, shots=each, seed=seed)[0],
    }


def paper(method, case, executor, shots, seed):
    """For circuits that minimise nothing, the paper's likelihood is the noisy one, whose shots count."""
    plan = Mitigator(executor, shots=10**6).plan(case.circuit, case.observable)
    chain = case.problem.paper_recipe().generator if case.problem else MCMC(kept=min(28, plan.kept), circuits=70)
    each = shots // plan.settings // (71 if case.problem else 281)
    result = mitigate(
        case.circuit, case.observable, executor, generator=chain, ansatz="linear", shots_per_circuit=each, seed=seed
    )
    yield {"method": method, "value": result.value}


def zne(method, case, executor, shots, seed):
    values = extrapolate(case.circuit, case.observable, executor, shots=shots, noise_scales=(1, 3), seed=seed).values
    yield {"method": method, "value": values.get("exponential", values["linear"])}


def mitiq(method, case, executor, shots, seed):
    from tests.benchmarks.with_mitiq import mitigated

    yield {"method": method, "value": mitigated(method, case, executor, shots // settings_of(case, executor), seed)}


def run_case(split, methods, only_budgets, name, noise, seed):
    case, rows = case_of(name, seed), []
    executor = executor_of(noise, split, case.circuit.num_qubits)
    # Each noise gets its own random numbers, so that runs are independent.
    stream = 10 * seed + NOISES.index(noise)
    for shots, method in itertools.product(budgets_of(name), methods):
        if only_budgets and shots not in only_budgets:
            continue
        run = ours if method in VARIANTS else {"raw": raw, "paper": paper, "zne": zne}.get(method, mitiq)
        about = {"circuit": name, "noise": noise, "seed": seed, "shots": shots, "exact": case.exact, "size": case.size}
        try:
            rows += [about | row for row in run(method, case, executor, shots, stream)]
        except CDRError as error:
            if "too few" not in str(error):
                raise
    return rows


def take_a_core(counter):
    """Workers that each spread over every core only get in each other's way."""
    with counter.get_lock():
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[counter.value % len(cores)]})
        counter.value += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split", choices=CIRCUITS)
    parser.add_argument("--methods", nargs="+", default=["raw", "default", "no-twirls", "paper", "zne"])
    parser.add_argument("--shots", nargs="+", type=int, help="only these budgets")
    parser.add_argument("--circuits", nargs="+", help="only these circuits")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    cases = itertools.product(
        options.circuits or CIRCUITS[options.split], options.noises, SEEDS[options.split][: options.seeds]
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(options.workers, context, take_a_core, (context.Value("i"),)) as pool,
        (OUTPUT / f"{options.split}.jsonl").open("a") as file,
    ):
        for future in [pool.submit(run_case, options.split, options.methods, options.shots, *case) for case in cases]:
            file.write("".join(json.dumps(row) + "\n" for row in future.result()))
            file.flush()


if __name__ == "__main__":
    main()
