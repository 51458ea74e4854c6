"""Python and Numba run the same source, and must give the same bits."""

import copy
import gc
import importlib
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numba
import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import cdrplugins
from cdrframework import Template, mitigate
from cdrplugins import compile_kernels
from cdrplugins.generators import CliffordPaths
from cdrplugins.kernels import interpreter, jit, second_core
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of
from cdrplugins.kernels.propagation.clifford.stabilisers import light_stabilisers, values_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.simulators import PauliPropagation
from tests.cdrplugins.generators.test_generators import search_for
from tests.circuits import hardware_efficient, ising, random_template


def every_kernel():
    root = Path(cdrplugins.__file__).parent
    paths = (path for path in root.rglob("*.py") if "kernel\ndef " in path.read_text())
    modules = (".".join(path.relative_to(root.parent).with_suffix("").parts) for path in paths)
    return {one for name in modules for one in vars(importlib.import_module(name)).values() if type(one) is jit.Kernel}


def interpreting(monkeypatch, steps):
    """As in a process with an empty cache."""
    gc.collect()  # The last run's model would be used again.
    monkeypatch.setattr(interpreter.budget, "steps", steps)
    monkeypatch.setattr(interpreter.budget, "longest_loop", steps)
    monkeypatch.setattr(interpreter.budget, "spent", 0)
    monkeypatch.setattr(jit, "interpreted", {})
    monkeypatch.setattr(second_core, "start_compiling", Mock())
    for kernel in every_kernel():
        monkeypatch.setattr(kernel, "_is_cached", False)


def small_run():
    circuit = hardware_efficient(3, 2, np.random.default_rng(0))
    result = mitigate(circuit, ising(3), "noisy-mps", shots=3000, seed=1)
    search = search_for(circuit, ising(3).paulis, circuits=4, kept=0)
    walked = CliffordPaths(max_paulis=1).generate(search, np.random.default_rng(0))
    return result.value, result.interval, walked.tolist()


def test_a_run_is_the_same_interpreted_compiled_or_switching_midway(monkeypatch):
    compiled = small_run()
    interpreting(monkeypatch, 10**8)
    assert small_run() == compiled
    assert set(jit.interpreted) == {kernel for kernel in every_kernel() if kernel.may_be_interpreted}
    for share in (0.01, 0.3):
        interpreting(monkeypatch, int(share * 1e5))
        assert small_run() == compiled and interpreter.budget.steps <= 0 and not jit.interpreted
        second_core.start_compiling.assert_called()


def test_the_second_core_compiles_for_the_very_types_that_a_run_has(monkeypatch):
    mitigate(hardware_efficient(5, 3, np.random.default_rng(0)), ising(5), "noisy-mps", shots=20_000, seed=1)
    interpreting(monkeypatch, 10**8)
    asked = {}
    monkeypatch.setattr(gc, "disable", Mock())
    monkeypatch.setattr(jit.Kernel, "is_on_disk", lambda kernel: False)
    monkeypatch.setattr(jit.Kernel, "compile_for", lambda kernel, arguments: asked.setdefault(kernel, arguments))
    compile_kernels.the_twin_backwards()
    assert len(lazy := [kernel for kernel in asked if kernel.may_be_interpreted]) >= 14
    assert all(tuple(map(numba.typeof, asked[kernel])) in kernel.compiled.signatures for kernel in lazy)


@pytest.mark.parametrize("has_a_second_core", [True, False])
def test_python_goes_on_past_the_time_of_loading_only_beside_a_second_core(has_a_second_core, monkeypatch):
    interpreting(monkeypatch, 10**8)
    monkeypatch.setattr(interpreter.budget, "spent", 10**7)
    second_core.start_compiling.return_value = has_a_second_core
    Frame.of(
        Program.noiseless(template := random_template(2, 5, np.random.default_rng(0))),
        template.angles,
        letters_of(ising(2).paulis),
    )
    second_core.start_compiling.assert_called()
    assert jit.interpreted and (interpreter.budget.steps > 10**7) == has_a_second_core


@pytest.mark.parametrize("seed", range(3))
def test_so_are_full_words_truncated_sums_and_noise(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    narrow, wires = random_template(5, 110, rng), (0, 31, 63, 64, 69)
    gates = [gate._replace(qubits=tuple(wires[qubit] for qubit in gate.qubits)) for gate in narrow.gates]
    template = Template(70, gates, narrow.angles)
    terms = [("".join(rng.choice(list("XYZ"), 5)), wires, rng.normal()) for _ in range(70)]
    observable = SparsePauliOp.from_sparse_list(terms, 70)
    operations, letters = Program.noiseless(template).operations, letters_of(observable.paulis)
    operations[operations[:, 4] < 0, 5] = 0

    def answers(rng):
        program = Program.of(70, operations)
        frame, fidelities = Frame.of(program, template.angles, letters[:2]), rng.random((len(program.anchors), 16))
        paths, found = frame.paths(1e-3, 80), values_of(program, frame.turns, letters)
        return [
            PauliPropagation(max_paulis=150).expectation_value(template, observable),
            frame.values(1e-3, 80, fidelities),
            paths.values(fidelities),
            paths.sensitivity(np.ones(2), fidelities),
            found.values,
            found.passes.indices,
            light_stabilisers(program, frame.turns, np.full(70, 2)),
        ]

    compiled = answers(copy.deepcopy(rng))
    interpreting(monkeypatch, 10**8)
    assert all(np.array_equal(*both) for both in zip(answers(rng), compiled, strict=True))
    assert len(jit.interpreted) >= 10


def count_and_draw(counts, rng):
    for place in range(len(counts)):
        for _ in range(100):
            counts[place] += rng.random()


def test_a_call_that_takes_too_long_is_undone(monkeypatch):
    monkeypatch.setattr(interpreter.budget, "steps", 250)
    counts, rng = np.ones(5), np.random.default_rng(0)
    with pytest.raises(interpreter.GaveUp):
        interpreter.run(count_and_draw, (counts, rng))
    assert (counts == 1).all() and rng.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize("has_a_cache", [False, True])
def test_the_first_example_compiles_nothing_and_leaves_the_heavy_packages_alone(has_a_cache, tmp_path, monkeypatch):
    readme = (Path(__file__).parents[3] / "README.md").read_text()
    example = readme.split("```python\n")[1].split("```")[0]
    if has_a_cache:
        small_run()
    else:
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    check = "import sys; assert not {'qiskit_ibm_runtime', 'matplotlib', 'quimb', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", example + check], check=True, capture_output=True)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_wide_circuit_goes_straight_to_the_cached_kernels():
    small_run()
    code = """
from qiskit import QuantumCircuit
from cdrframework import Template
from cdrplugins.kernels import interpreter
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
counted, count = [], interpreter._counted_range
interpreter._counted_range = lambda *bounds: counted.append(bounds) or count(*bounds)
circuit = QuantumCircuit(300)
circuit.rx(0.3, range(300))
ErrorModel([Template.from_circuit(circuit)]).program
assert len(counted) == 1 and interpreter.budget.steps == 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_command_that_compiles_reaches_every_kernel(monkeypatch):
    called, call = set(), jit.Kernel.__call__
    monkeypatch.setattr(jit.Kernel, "__call__", lambda kernel, *given: called.add(kernel) or call(kernel, *given))
    for example in compile_kernels.EXAMPLES:
        compile_kernels._compiled(example)
    callers = "".join(path.read_text() for path in Path(cdrplugins.__file__).parent.rglob("*.py"))
    imported_lazily = {word for line in callers.splitlines() if line.startswith(" ") and " import " in line
                       for word in line.replace(",", " ").split()}  # fmt: skip
    wanted = {kernel for kernel in every_kernel() if kernel.__name__ in imported_lazily}
    assert len(wanted) > 20 and {kernel.__name__ for kernel in wanted - called} == {
        "space_for"
    }  # Python calls its plain form.
