"""IBM's own probabilistic error amplification, beside the judge's idealised one and the twin.

    python -m tests.benchmarks.ibm_pea --first 0 --count 7

It needs the environment of `with_ibm`. Every circuit of PEA has its own errors, and is simulated by itself. So the
problems have six qubits, and the twin is cut down until it cannot follow them.
"""

import argparse
from types import SimpleNamespace

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.executor_estimator import Estimator
from scipy import stats

from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.rivals import PEA_LEARNING, PEA_LEVELS, at_level_3, pea
from tests.benchmarks.judge.verdict import judged
from tests.benchmarks.with_ibm import TWIRLED_QUBITS, Bench, estimated, learnt_maps

SET, MOST_PAULIS, TWIRLS = "scrambling-6", 64, 1024
# IBM's depths for learning suit errors of under 1%, and these devices have up to several.
DEPTHS = 0, 2, 8, 16


def with_pea(bench, shots):
    """The shots pay for learning the noise too."""
    settings = {"resilience_level": 2, "resilience": {"zne": {"amplifier": "pea", "noise_factors": PEA_LEVELS}}}
    estimator = Estimator(AerSimulator(), settings | {"twirling": {"strategy": TWIRLED_QUBITS}})
    layers = estimator.find_unique_layers([(bench.circuit, bench.observable)])
    maps, _ = learnt_maps(bench, layers, int(PEA_LEARNING * shots), DEPTHS, 8)
    estimator.options.resilience.layer_noise_model = list(zip(layers, maps, strict=True))
    value = estimated(bench, estimator.options, shots - bench.spent, TWIRLS)
    assert 0.9 * shots <= bench.spent <= shots
    return value


def ibms_pea(problem, seed):
    case = SimpleNamespace(circuit=problem.circuit, observable=problem.observable)
    bench = Bench(case, DenseDevice(problem.executor.device.noise), seed)
    return bench.constant + with_pea(bench, problem.shots)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=7)
    options, errors = parser.parse_args(), []
    print("| seed | family | raw | IBM's PEA | idealised PEA | twin |\n|" + " --- |" * 6)
    for seed in range(options.first, options.first + options.count):
        problem = draw_problem(seed, SET)
        rivals = [rival(at_level_3(problem), seed) - problem.exact for rival in (ibms_pea, pea)]
        errors.append(np.abs([problem.bias, *rivals, judged(seed, SET, max_paulis=MOST_PAULIS, shorten=True)["error"]]))
        print(f"| {seed} | {problem.strata['family'][0]} | {_cells(errors[-1])} |", flush=True)
    print(f"| geometric mean | | {_cells(stats.gmean(errors))} |")


def _cells(errors):
    return " | ".join(f"{error:.4f}" for error in errors)


if __name__ == "__main__":
    main()
