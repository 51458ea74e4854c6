import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import generate_preset_pass_manager, qasm2, qasm3, qpy
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import Template, parse_observable, read_circuit, read_observable
from cdrframework.cli import main
from cdrplugins.simulators import MPSSimulator
from tests.references import exact, small_circuit


def cdr(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def as_json(line):
    outcome = cdr(f"{line} --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


@pytest.fixture
def circuit_file(tmp_path):
    qasm2.dump(small_circuit(), tmp_path / "small.qasm")
    return tmp_path / "small.qasm"


def test_run_prints_a_table_and_says_which_noise():
    outcome = cdr("run ising-qaoa --qubits 4 --instances 2 --shots 1e4 --seed 1")
    assert outcome.stdout.split()[:4] == ["instance", "exact", "noisy", "mitigated"]
    assert "simulated noise: ourense" in outcome.stderr
    assert "measuring" in outcome.stderr


def test_the_papers_recipe_cuts_the_error_tenfold(tmp_path):
    line = f"run ising-qaoa --qubits 6 --layers 3 --instances 2 --recipe paper --seed 1 --plot {tmp_path}/a.png"
    instances = as_json(line)["instances"]
    noisy, mitigated = (
        np.mean([abs(one[name] - one["exact"]) for one in instances]) for name in ("noisy", "mitigated")
    )
    assert mitigated < noisy / 10
    assert (instances[0]["shots"], instances[0]["diagnostics"]["kept"]) == (71 * 2 * 16384, 28)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_phase_estimation_gives_nine_bins():
    (instance,) = as_json("run somma-qpe --times 4 --recipe paper --set generator.circuits=8 --seed 1")["instances"]
    assert [len(instance[name]) for name in ("exact", "noisy", "mitigated")] == [9, 9, 9]
    assert instance["shots"] == 8 * (9 + 24) * 16384


def test_any_plugin_is_chosen_and_configured(circuit_file):
    result = as_json(
        f"mitigate {circuit_file} 'XII + 0.5 Z1' --qubit-zero left --seed 1 --executor aer-density-matrix "
        "--set executor.infinite_shots=true --noise fake_manila --set executor.layout=2,3,4 --simulator mps "
        "--generator clifford-swap --set generator.kept=2 --set generator.circuits=9 --set generator.sigma=1 "
        "--ansatz scikit-learn --set ansatz.regressor=linear_model.LinearRegression --noise-scales 1,3 --twirls 0"
    )
    assert result["value"] == pytest.approx(exact(small_circuit(), parse_observable("X0 + 0.5 Z1 + 0 Z2")), abs=0.02)
    assert (result["diagnostics"]["simulator"], result["diagnostics"]["kept"]) == ("MPSSimulator", 2)
    assert len(result["training"]["angles"]) == 9


def test_a_compiled_qpy_circuit_takes_the_observable_of_its_original(tmp_path):
    manager = generate_preset_pass_manager(1, FakeManilaV2(), initial_layout=[4, 0, 2], seed_transpiler=1)
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(manager.run(small_circuit()), file)
    value = as_json(f"mitigate {tmp_path}/c.qpy IIZ --seed 1")["value"]
    assert value == pytest.approx(exact(small_circuit(), "IIZ"), abs=0.02)


def test_dry_run_store_and_show(circuit_file, tmp_path):
    line = f"mitigate {circuit_file} Z0 --shots 3000 --store {tmp_path}/store"
    plan = as_json(f"{line} --dry-run")
    assert not (tmp_path / "store").exists()
    result = as_json(line)
    assert (plan["shots"], plan["settings"]) == (result["shots"], 1)
    assert as_json(line) == result == as_json(f"show {tmp_path}/store") | {"executor": result["executor"]}
    assert (plan["stored_shots"], as_json(f"{line} --dry-run")["stored_shots"]) == (0, plan["shots"])
    refitted = as_json(f"show {tmp_path}/store --ansatz constant --plot {tmp_path}/fit.svg")
    assert refitted["value"] == pytest.approx(np.mean(result["training"]["exact"]))
    assert "<svg" in (tmp_path / "fit.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run ising-qoao", "Did you mean 'ising-qaoa'"),
        ("run ising-qaoa --qubits many", "qubits must be of type int"),
        ("run ising-qaoa --qubits 1", "at least 2"),
        ("run ising-qaoa --set generator.kpet=3", "Did you mean 'kept'"),
        ("run ising-qaoa --set kept=3", "KIND.OPTION=VALUE"),
        ("run ising-qaoa --set simulator.threads=1", "name it with --simulator"),
        ("run ising-qaoa --executor ibm", "needs more than its name"),
        ("run ising-qaoa --backend fake_nowhere", "no fake device"),
        ("run ising-qaoa --plot nowhere/a.png", "no folder"),
        ("run somma-qpe --hamiltonian '2 Z0'", "aliased"),
        ("mitigate missing.qasm Z0", "missing.qasm: The file cannot be read"),
        ("mitigate {circuit} missing.txt", "There is no file 'missing.txt'"),
        ("mitigate {circuit} Z7", "only 3 qubits"),
        ("show nowhere --set generator.kept=2", "for this command"),
        ("mitigate {circuit} Z0 --shots 1e30", "years"),
        ("show nowhere", "not a run store"),
    ],
)
def test_errors_are_plain(circuit_file, line, message):
    outcome = cdr(line.format(circuit=circuit_file))
    assert (outcome.exit_code != 0, outcome.stdout) == (True, "")
    assert message in outcome.stderr


def test_plugins_and_their_options_are_listed():
    assert "noisy-mps" in cdr("plugins").stdout
    assert "--set generator.kept=VALUE" in cdr("plugins mcmc").stdout
    assert "The transverse field" in cdr("run ising-qaoa --help").stdout


@pytest.mark.parametrize(
    ("name", "observable"),
    [("qaoa_n6", "Z0 Z1 + Z1 Z2"), ("ising_n98", "X0 + X50 + X97"), ("vqe_n4", "h2_4q_jw_openfermion.data")],
)
def test_public_circuits(data, name, observable):
    path, file = data / "circuits" / f"qasmbench_{name}.qasm", data / "hamiltonians" / observable
    result = as_json(f"mitigate {path} '{file if file.exists() else observable}' --twirls 0 --shots 2e4 --seed 1")
    template = Template.from_circuit(read_circuit(path))
    operator = read_observable(file) if file.exists() else parse_observable(observable, num_qubits=template.num_qubits)
    truth = MPSSimulator().prepare(template, operator.paulis)(template.angles[None])[0] @ operator.coeffs.real
    assert abs(result["value"] - truth) < 1.5 * (result["interval"][1] - result["value"]) < 0.15


def test_openqasm_3_on_physical_qubits(tmp_path):
    compiled = generate_preset_pass_manager(1, FakeManilaV2(), initial_layout=[2, 3, 4]).run(small_circuit())
    (tmp_path / "c.qasm").write_text(qasm3.dumps(compiled))
    value = as_json(f"mitigate {tmp_path}/c.qasm Z2 --noise fake_manila --seed 1")["value"]
    assert value == pytest.approx(exact(small_circuit(), "IIZ"), abs=0.02)


@pytest.mark.filterwarnings("default")
def test_text_for_both_arguments_and_a_plain_warning():
    outcome = cdr("mitigate 'OPENQASM 3; qubit[2] q; h q[0]; cnot q[0], q[1];' 'Run 7 of today\n0.5 Z0 Z1' --json")
    assert json.loads(outcome.stdout)["value"] == 0.5
    assert outcome.stderr.startswith("Warning: Line 1 of the observable, 'Run 7 of today', was taken for a title")


def test_naming_the_recipes_own_generator_keeps_its_settings():
    assert as_json("run ising-qaoa --recipe paper --generator mcmc --dry-run")["circuits"] == 3 * 71
