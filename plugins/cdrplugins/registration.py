"""The entry point through which the built-ins reach the framework."""

from collections.abc import Callable, Mapping
from typing import Any

from qiskit.providers import BackendV2

from cdrframework import NoisyExecutor, hookimpl
from cdrplugins import ansatzes, executors, generators, problems, simulators


@hookimpl
def cdr_extensions() -> Mapping[str, type]:
    return {
        "clifford-swap": generators.CliffordSwap,
        "steered-swap": generators.SteeredSwap,
        "clifford-paths": generators.CliffordPaths,
        "mcmc": generators.MCMC,
        "stim": simulators.StimSimulator,
        "mps": simulators.MPSSimulator,
        "pauli-propagation": simulators.PauliPropagation,
        "aer-density-matrix": executors.AerDensityMatrix,
        "noisy-mps": executors.NoisyMPS,
        "noisy-pauli": executors.NoisyPauli,
        "ibm": executors.IBMExecutor,
        "linear": ansatzes.Linear,
        "constant": ansatzes.Constant,
        "calibration": ansatzes.Calibration,
        "twin": ansatzes.Twin,
        "scikit-learn": ansatzes.ScikitLearn,
        "ising-qaoa": problems.IsingQAOA,
        "somma-qpe": problems.SommaQPE,
    }


@hookimpl
def cdr_executor_adapters() -> Mapping[Any, Callable[[Any], NoisyExecutor]]:
    return {BackendV2: executors.IBMExecutor, Callable: executors.FunctionExecutor}
