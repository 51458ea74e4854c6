import ast
import importlib
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import pytest
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2

import cdrframework
from cdrframework import Ansatz, CDRError, Task, hookimpl
from cdrframework.extension.registry import KINDS, Registry, installed
from cdrplugins import registration
from cdrplugins.ansatzes import Constant, Linear
from cdrplugins.simulators import StimSimulator
from tests.references import Sampling, small_circuit
from tests.shared_data import ROOT


def offering(hook, answer):
    return lambda: SimpleNamespace(**{hook: hookimpl(lambda: answer)})


def with_built_ins(**plugins):
    registry = Registry()
    for name, load in {**plugins, "built-in": lambda: registration}.items():
        registry.add(name, load)
    return registry


def test_the_fixed_names_are_registered():
    assert {kind: installed().names(kind) for kind in KINDS} == {
        "generator": ["clifford-paths", "clifford-swap", "mcmc", "steered-swap"],
        "simulator": ["mps", "pauli-propagation", "stim"],
        "executor": ["aer-density-matrix", "files", "ibm", "noisy-mps", "noisy-pauli"],
        "ansatz": ["calibration", "constant", "linear", "scikit-learn", "twin"],
        "problem": ["ising-qaoa", "somma-qpe"],
    }


@pytest.mark.parametrize(
    ("load", "fault"),
    [
        (lambda: importlib.import_module("no_such_package"), "no_such_package"),
        (lambda: sys.exit(1), "SystemExit"),
        (offering("cdr_extension", {"mine": Constant}), "unknown hook"),
        (offering("cdr_extensions", {"mine": dict}), "not a subclass"),
        (offering("cdr_extensions", {"mine": Ansatz}), "does not implement fit"),
        (offering("cdr_extensions", [Constant]), "items"),
        (offering("cdr_converters", {"Circuit": print}), "dotted names"),
        (SimpleNamespace, "offers nothing"),
    ],
)
def test_a_broken_plugin_is_named_and_stops_nothing_else(load, fault):
    registry = with_built_ins(faulty=load)
    assert fault in registry.broken["faulty"]
    assert registry.find("ansatz", "linear") is Linear
    with pytest.raises(CDRError, match="failed to load: faulty"):
        registry.find("ansatz", "mine")


def test_a_clash_names_both():
    registry = with_built_ins(rival=offering("cdr_extensions", {"linear": Constant}))
    with pytest.raises(CDRError, match="rival and by built-in"):
        registry.find("ansatz", "linear")
    assert registry.find("ansatz", "constant") is Constant


def test_the_most_specific_adapter_wins_and_a_tie_names_both():
    backend = GenericBackendV2(2)
    registry = with_built_ins(mine=offering("cdr_executor_adapters", {GenericBackendV2: lambda backend: Sampling()}))
    assert isinstance(registry.resolve("executor", backend), Sampling)
    with pytest.raises(CDRError, match="mine and built-in"):
        with_built_ins(mine=offering("cdr_executor_adapters", {BackendV2: Sampling})).resolve("executor", backend)


def test_a_converter_is_found_by_the_name_of_its_type_without_importing_anything():
    def from_fraction(task):
        return Task(small_circuit(float(task.circuit)), task.observable)

    offer = {"fractions.Fraction": from_fraction, "tabnanny.Circuit": print, "decimal.Decimal": str}
    registry = with_built_ins(mine=offering("cdr_converters", offer))
    assert registry.converted(Task(Fraction(1, 2), "IIZ")).circuit == small_circuit(0.5)
    assert "tabnanny" not in sys.modules
    with pytest.raises(CDRError, match="converter of mine must return a Task"):
        registry.converted(Task(Decimal(1), "IIZ"))


def test_every_public_name_resolves_and_is_declared_for_type_checkers():
    tree = ast.parse((ROOT / "cdrframework" / "__init__.py").read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == {name for name in cdrframework.__all__ if getattr(cdrframework, name)}


@pytest.mark.parametrize(
    ("code", "light"),
    [
        ("import cdrframework.cli", "qiskit numpy"),
        (
            "from cdrframework import *; import cdrplugins.registration; Mitigator(print)",
            "qiskit_aer qiskit_ibm_runtime quimb stim numba cirq pennylane pytket openqasm3",
        ),
    ],
)
def test_heavy_packages_load_only_when_needed(code, light):
    check = f"{code}; import sys; print(sorted(set({light!r}.split()) & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_simulator_that_breaks_later_does_not_stop_the_default(monkeypatch):
    class Lazy(StimSimulator):
        def cost(self, template, paulis, kept):
            importlib.import_module("no_such_package")

    registry = with_built_ins(lazy=offering("cdr_extensions", {"lazy": Lazy}))
    monkeypatch.setattr("cdrframework.extension.registry.installed", lambda: registry)
    with pytest.warns(UserWarning, match="Lazy is broken"):
        result = cdrframework.mitigate(small_circuit(), "IIZ", Sampling(), shots=1000)
    assert result.diagnostics["simulator"] == "StimSimulator"
