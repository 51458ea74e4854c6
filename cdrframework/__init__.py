"""Clifford Data Regression: mitigated expectation values, with error bars.

Names are imported on first use, so that importing the package, and the command's help, take no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cdrframework.angles import is_clifford as is_clifford
    from cdrframework.angles import nearest_clifford as nearest_clifford
    from cdrframework.ansatz import Ansatz as Ansatz
    from cdrframework.ansatz import Fit as Fit
    from cdrframework.ansatz import TrainingSet as TrainingSet
    from cdrframework.arrays import FloatArray as FloatArray
    from cdrframework.arrays import IntArray as IntArray
    from cdrframework.errors import CDRError as CDRError
    from cdrframework.estimator import CDREstimator as CDREstimator
    from cdrframework.executor import NoisyExecutor as NoisyExecutor
    from cdrframework.executor import Order as Order
    from cdrframework.executor import Request as Request
    from cdrframework.generator import Needs as Needs
    from cdrframework.generator import Search as Search
    from cdrframework.generator import TrainingSetGenerator as TrainingSetGenerator
    from cdrframework.hooks import hookimpl as hookimpl
    from cdrframework.lowering import Gate as Gate
    from cdrframework.measurement import Measurement as Measurement
    from cdrframework.mitigator import Mitigator as Mitigator
    from cdrframework.mitigator import mitigate as mitigate
    from cdrframework.parallel import spread as spread
    from cdrframework.plan import Plan as Plan
    from cdrframework.problem import Instance as Instance
    from cdrframework.problem import ProblemSpec as ProblemSpec
    from cdrframework.problem import Recipe as Recipe
    from cdrframework.problem import Task as Task
    from cdrframework.raw import noisy_values as noisy_values
    from cdrframework.readers.circuits import read_circuit as read_circuit
    from cdrframework.readers.observables import parse_observable as parse_observable
    from cdrframework.readers.observables import read_observable as read_observable
    from cdrframework.result import Result as Result
    from cdrframework.result import TermResult as TermResult
    from cdrframework.rotations import BitPauli as BitPauli
    from cdrframework.rotations import PauliRotations as PauliRotations
    from cdrframework.setting import Setting as Setting
    from cdrframework.simulator import ClassicalSimulator as ClassicalSimulator
    from cdrframework.simulator import Evaluator as Evaluator
    from cdrframework.solution import InstanceResult as InstanceResult
    from cdrframework.solution import Solution as Solution
    from cdrframework.store.fingerprint import describe as describe
    from cdrframework.stored_run import StoredRun as StoredRun
    from cdrframework.stored_run import list_runs as list_runs
    from cdrframework.stored_run import load_run as load_run
    from cdrframework.template import Template as Template

_NAMES_BY_MODULE = {
    "angles": ("is_clifford", "nearest_clifford"),
    "ansatz": ("Ansatz", "Fit", "TrainingSet"),
    "arrays": ("FloatArray", "IntArray"),
    "errors": ("CDRError",),
    "estimator": ("CDREstimator",),
    "executor": ("NoisyExecutor", "Order", "Request"),
    "generator": ("Needs", "Search", "TrainingSetGenerator"),
    "hooks": ("hookimpl",),
    "lowering": ("Gate",),
    "measurement": ("Measurement",),
    "mitigator": ("Mitigator", "mitigate"),
    "parallel": ("spread",),
    "plan": ("Plan",),
    "problem": ("Instance", "ProblemSpec", "Recipe", "Task"),
    "raw": ("noisy_values",),
    "readers.circuits": ("read_circuit",),
    "readers.observables": ("parse_observable", "read_observable"),
    "result": ("Result", "TermResult"),
    "rotations": ("BitPauli", "PauliRotations"),
    "setting": ("Setting",),
    "simulator": ("ClassicalSimulator", "Evaluator"),
    "solution": ("InstanceResult", "Solution"),
    "store.fingerprint": ("describe",),
    "stored_run": ("StoredRun", "list_runs", "load_run"),
    "template": ("Template",),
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
