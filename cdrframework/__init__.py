"""Clifford Data Regression: mitigated expectation values, with error bars.

Names are imported on first use, so that importing the package, and the command's help, take no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__citation__ = """@article{czarnik2021error,
  title = {Error mitigation with {C}lifford quantum-circuit data},
  author = {Czarnik, Piotr and Arrasmith, Andrew and Coles, Patrick J. and Cincio, Lukasz},
  journal = {Quantum},
  volume = {5},
  pages = {592},
  year = {2021},
  doi = {10.22331/q-2021-11-26-592},
}"""

if TYPE_CHECKING:
    from cdrframework.arrays import FloatArray as FloatArray
    from cdrframework.arrays import IntArray as IntArray
    from cdrframework.circuits.angles import is_clifford as is_clifford
    from cdrframework.circuits.angles import nearest_clifford as nearest_clifford
    from cdrframework.circuits.lowering import Gate as Gate
    from cdrframework.circuits.rotations import BitPauli as BitPauli
    from cdrframework.circuits.rotations import PauliRotations as PauliRotations
    from cdrframework.circuits.template import Template as Template
    from cdrframework.data.dataset import Dataset as Dataset
    from cdrframework.engine.parallel import spread as spread
    from cdrframework.errors import CDRError as CDRError
    from cdrframework.errors import CDRWarning as CDRWarning
    from cdrframework.errors import CountsNeeded as CountsNeeded
    from cdrframework.estimator import CDREstimator as CDREstimator
    from cdrframework.extension.ansatz import Ansatz as Ansatz
    from cdrframework.extension.ansatz import Assessment as Assessment
    from cdrframework.extension.ansatz import Demand as Demand
    from cdrframework.extension.ansatz import Fit as Fit
    from cdrframework.extension.ansatz import Outline as Outline
    from cdrframework.extension.executor import NoisyExecutor as NoisyExecutor
    from cdrframework.extension.executor import Order as Order
    from cdrframework.extension.executor import Request as Request
    from cdrframework.extension.generator import Needs as Needs
    from cdrframework.extension.generator import Search as Search
    from cdrframework.extension.generator import TrainingSetGenerator as TrainingSetGenerator
    from cdrframework.extension.hooks import hookimpl as hookimpl
    from cdrframework.extension.problem import Instance as Instance
    from cdrframework.extension.problem import ProblemSpec as ProblemSpec
    from cdrframework.extension.problem import Recipe as Recipe
    from cdrframework.extension.problem import Task as Task
    from cdrframework.extension.simulator import ClassicalSimulator as ClassicalSimulator
    from cdrframework.extension.simulator import Evaluator as Evaluator
    from cdrframework.extension.training_set import Experiment as Experiment
    from cdrframework.extension.training_set import TrainingSet as TrainingSet
    from cdrframework.measuring.measurement import Measurement as Measurement
    from cdrframework.measuring.setting import Setting as Setting
    from cdrframework.mitigator import Mitigator as Mitigator
    from cdrframework.mitigator import mitigate as mitigate
    from cdrframework.mitigator import mitigate_many as mitigate_many
    from cdrframework.noise.pauli_noise import PauliNoise as PauliNoise
    from cdrframework.noise.usual_errors import USUAL_ERRORS as USUAL_ERRORS
    from cdrframework.raw import noisy_values as noisy_values
    from cdrframework.readers.circuits import read_circuit as read_circuit
    from cdrframework.readers.observables import parse_observable as parse_observable
    from cdrframework.readers.observables import read_observable as read_observable
    from cdrframework.results.complex_result import ComplexResult as ComplexResult
    from cdrframework.results.derived import Derived as Derived
    from cdrframework.results.forecast import Forecast as Forecast
    from cdrframework.results.plan import Plan as Plan
    from cdrframework.results.result import Result as Result
    from cdrframework.results.result import TermResult as TermResult
    from cdrframework.results.solution import InstanceResult as InstanceResult
    from cdrframework.results.solution import Solution as Solution
    from cdrframework.results.table import Table as Table
    from cdrframework.results.validation import Check as Check
    from cdrframework.results.validation import Validation as Validation
    from cdrframework.steps import learn_noise as learn_noise
    from cdrframework.steps import mitigate_data as mitigate_data
    from cdrframework.store.fingerprint import describe as describe
    from cdrframework.stored_run import StoredRun as StoredRun
    from cdrframework.stored_run import list_runs as list_runs
    from cdrframework.stored_run import load_run as load_run

_NAMES_BY_MODULE = {
    "circuits.angles": ("is_clifford", "nearest_clifford"),
    "extension.ansatz": ("Ansatz", "Assessment", "Demand", "Fit", "Outline"),
    "extension.training_set": ("Experiment", "TrainingSet"),
    "arrays": ("FloatArray", "IntArray"),
    "errors": ("CDRError", "CDRWarning", "CountsNeeded"),
    "data.dataset": ("Dataset",),
    "steps": ("learn_noise", "mitigate_data"),
    "estimator": ("CDREstimator",),
    "extension.executor": ("NoisyExecutor", "Order", "Request"),
    "extension.generator": ("Needs", "Search", "TrainingSetGenerator"),
    "extension.hooks": ("hookimpl",),
    "circuits.lowering": ("Gate",),
    "measuring.measurement": ("Measurement",),
    "mitigator": ("Mitigator", "mitigate", "mitigate_many"),
    "results.complex_result": ("ComplexResult",),
    "results.derived": ("Derived",),
    "results.table": ("Table",),
    "results.validation": ("Check", "Validation"),
    "engine.parallel": ("spread",),
    "results.forecast": ("Forecast",),
    "results.plan": ("Plan",),
    "extension.problem": ("Instance", "ProblemSpec", "Recipe", "Task"),
    "noise.pauli_noise": ("PauliNoise",),
    "noise.usual_errors": ("USUAL_ERRORS",),
    "raw": ("noisy_values",),
    "readers.circuits": ("read_circuit",),
    "readers.observables": ("parse_observable", "read_observable"),
    "results.result": ("Result", "TermResult"),
    "circuits.rotations": ("BitPauli", "PauliRotations"),
    "measuring.setting": ("Setting",),
    "extension.simulator": ("ClassicalSimulator", "Evaluator"),
    "results.solution": ("InstanceResult", "Solution"),
    "store.fingerprint": ("describe",),
    "stored_run": ("StoredRun", "list_runs", "load_run"),
    "circuits.template": ("Template",),
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_MODULE_OF})
