"""A wrong type from any extension point is a CDRError that names the plugin and the method."""

import inspect

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import transpile

from cdrframework import Assessment, CDRError, CDREstimator, Fit, Instance, Measurement, Mitigator
from cdrframework.cli import main
from cdrframework.extension import registry
from cdrframework.testing.reference import Depolarising, Rescaling
from cdrplugins.ansatzes import Twin
from tests.cdrframework.extension.test_registry import offering, with_built_ins
from tests.release.test_plugins import StateVector, Tilt, UniformSwap

SOUND = {
    "executor": Depolarising,
    "generator": UniformSwap,
    "simulator": StateVector,
    "ansatz": lambda: Rescaling(circuits=2),
    "problem": Tilt,
}
METHODS = [
    (kind, name)
    for kind, base in registry.KINDS.items()
    for name, _ in inspect.getmembers(base, inspect.isfunction)
    if not name.startswith("_")
]
(TASK, _) = Tilt().build(None)[0].tasks


def faulty(kind, **methods):
    sound = SOUND[kind]()
    return type("Faulty", (type(sound),), methods)(**(attrs.asdict(sound) if attrs.has(type(sound)) else {}))


def use(kind, plugin, method=None):
    """In the way that calls this method."""
    plugins = {name: make() for name, make in SOUND.items()} | {kind: plugin}
    problem = plugins.pop("problem")
    if method in ("preferred_generator", "stand_in"):
        plugins |= {"generator": None} | ({"ansatz": Twin()} if method == "stand_in" else {})
    mitigator = Mitigator(**plugins, shots=2000, seed=1)
    if method == "is_in_batch":
        CDREstimator(**plugins).run([(TASK.circuit, "IZ")])
    elif method == "compile_with_rzz":
        circuit = TASK.circuit.copy()
        circuit.rzz(0.3, 0, 1)
        Mitigator(plugins["executor"], native_rzz=True).plan(circuit, "IZ")
    elif method == "with_layout":
        deeper = TASK.circuit.compose(TASK.circuit)
        placing = faulty(
            "executor",
            with_layout=plugin.with_layout,
            compile=lambda _, one: transpile(one, initial_layout=[1, 0], basis_gates=["rz", "sx", "cx"]),
        )
        Mitigator(placing).plan([TASK.circuit, deeper], "IZ")
    elif method in ("jobs_for", "qpu_seconds", "stand_in"):
        mitigator.plan(problem)
    else:
        mitigator.solve(problem)


@pytest.mark.parametrize(("kind", "method"), [one for one in METHODS if one[1] not in ("on_qubits", "paper_recipe")])
def test_every_method_is_checked(kind, method):
    wrong = "text" if method not in ("fingerprint", "preferred_generator") else {1j}
    with pytest.raises(CDRError, match="Faulty"):
        use(kind, faulty(kind, **{method: lambda *_, **__: wrong}), method)


def same(levels):
    return levels[:, 0]


def truncating(self, template, paulis):
    evaluate = StateVector().prepare(template, paulis)
    evaluate.truncation = None
    return evaluate


@pytest.mark.parametrize(
    ("kind", "method", "body", "message"),
    [
        ("ansatz", "fit", lambda *_: Fit(np.ones(2)), "Fit.predict"),
        ("ansatz", "fit", lambda *_: Fit(same, np.ones(2)), "Fit.parameters"),
        ("ansatz", "fit", lambda *_: Fit(same, warnings="One sentence."), "Fit.warnings"),
        ("ansatz", "fit", lambda *_: Fit(same, assess=Assessment(variance=1)), "Fit.assess"),
        ("ansatz", "fit", lambda *_: Fit(same, assess=lambda _: 0.1), "an Assessment, not 0.1"),
        ("ansatz", "fit", lambda *_: Fit(same, assess=lambda _: Assessment(variance=1, warnings=None)), "warnings"),
        ("ansatz", "unseen_bias", lambda *_, **__: np.nan, "not nan"),
        ("generator", "generate", lambda _, search, rng: search.exact(search.template.angles), "rows must have shape"),
        ("simulator", "prepare", truncating, "truncation"),
        ("simulator", "cost", lambda *_: -1.0, "not negative"),
        ("executor", "check", lambda *_: False, "raise a CDRError"),
        ("executor", "compile", lambda *_: None, "QuantumCircuit, not None"),
        ("executor", "run", lambda _, order: order.deliver([]), "Order.deliver"),
        ("executor", "measure", lambda *_: Measurement.from_means([0.1] * 5, 10), "one for each Pauli"),
        ("executor", "jobs_for", lambda _, requests: [one.shots for one in requests], "list of shots for each job"),
        ("problem", "build", lambda *_: Instance([TASK]), "list of one or more"),
        ("problem", "combine", lambda *_: [1.0, [2.0]], "real numbers"),
    ],
)
def test_so_is_what_they_hand_over(kind, method, body, message):
    with pytest.raises(CDRError, match=f"Faulty.*{message}"):
        use(kind, faulty(kind, **{method: body}), method)


def test_numbers_of_any_type_and_a_combine_that_works_in_place_are_fine():
    def doubled(self, instance, values):
        values *= 2
        return values.sum()

    executor = faulty("executor", fewest_shots=lambda _: 10.0, check=lambda *_: True)
    simulator = faulty("simulator", cost=lambda *_: np.array(1e-3))
    mitigator = Mitigator(executor, simulator=simulator, ansatz=Rescaling(), shots=20_000, seed=1)
    (answer,) = mitigator.solve(faulty("problem", combine=doubled)).instances
    assert answer.mitigated == pytest.approx(2 * sum(one.value for one in answer.results))
    assert answer.interval[1] - answer.mitigated < 4 * sum(one.interval[1] - one.value for one in answer.results)


def test_hooks_recipes_and_named_qubits(monkeypatch):
    plugins = with_built_ins(
        adapting=offering("cdr_executor_adapters", {set: list}),
        converting=offering(
            "cdr_converters", {set: lambda task: task, list: lambda task: attrs.evolve(TASK, qubit_names="ab")}
        ),
        posing=offering("cdr_extensions", {"faulty": type(faulty("problem", paper_recipe=lambda _: {}))}),
    )
    monkeypatch.setattr(registry, "installed", lambda: plugins)
    with pytest.raises(CDRError, match="adapter of adapting must return a NoisyExecutor"):
        Mitigator(set())
    with pytest.raises(CDRError, match="converter of converting must give its Task a QuantumCircuit"):
        Mitigator(Depolarising()).plan(set(), "Z")
    with pytest.raises(CDRError, match=r"Faulty\.on_qubits must return a NoisyExecutor"):
        Mitigator(faulty("executor", on_qubits=lambda *_: None)).plan([], "Z")
    assert "Faulty.paper_recipe must return a Recipe" in CliRunner().invoke(main, "run faulty --recipe paper").output
