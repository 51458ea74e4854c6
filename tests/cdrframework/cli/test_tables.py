import json

import numpy as np
from click.testing import CliRunner
from qiskit import qasm2

from cdrframework.cli import main
from tests.cdrplugins.executors.offline.test_files import bring_back, run_elsewhere
from tests.references import chain, exact


def test_the_command_makes_a_table_without_a_connection_and_shows_it(tmp_path, monkeypatch):
    def cdr(*words):
        outcome = CliRunner().invoke(main, list(words))
        assert outcome.exit_code == 0, outcome.output
        return outcome.stdout

    monkeypatch.chdir(tmp_path)
    names = [f"depth{depth}.qasm" for depth in (1, 2)]
    for depth, name in enumerate(names, 1):
        qasm2.dump(chain(depth), name)
    asked, options = [*names, "Z0", "--observable", "Z0 Z1"], ["--shots", "2e4", "--twirls", "2", "--noise-scales", "1"]
    assert 19_000 < json.loads(cdr("mitigate", *asked, *options, "--dry-run", "--json"))["shots"] <= 20_000
    cdr("export", *asked, "job", *options, "--format", "qasm2")
    (batch,) = tmp_path.glob("job/batch-*")
    bring_back(batch, run_elsewhere(batch))
    table = json.loads(cdr("finish", "job", "--json"))
    assert (table["circuits"], table["observables"]) == (names, ["Z0", "Z0 Z1"])
    np.testing.assert_allclose(
        table["values"], [[exact(chain(depth), label) for label in ("IIZ", "IZZ")] for depth in (1, 2)], atol=0.05
    )
    assert f"{table['values'][1][1]:.4f}" in cdr("show", "job", "--plot", "series.png", "--report", "run.html")
    assert "depth2.qasm" in (tmp_path / "run.html").read_text() and (tmp_path / "series.png").exists()


def test_an_export_of_an_earlier_release_is_still_taken_up(tmp_path):
    qasm2.dump(chain(1), tmp_path / "given-circuit.qasm")
    call = {"circuit": "given-circuit.qasm", "observable": "Z0", "options": [["--shots", "400"], ["--twirls", "0"]]}
    (tmp_path / "call.json").write_text(json.dumps(call))
    assert "manifest.json" in CliRunner().invoke(main, ["finish", str(tmp_path)]).output


def test_an_export_remembers_its_references_its_validation_and_its_kind_of_gate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target, reference = chain(2), chain(2)
    for circuit, angle, name in (target, 2.6, "target.qasm"), (reference, 2.5, "reference.qasm"):
        circuit.rx(angle, 0)
        qasm2.dump(circuit, name)
    known, options = exact(reference, "IIZ"), ["--shots", "2e4", "--twirls", "2", "--noise-scales", "1", "--seed", "1"]
    words = ["export", "target.qasm", "Z0", "job", *options, "--format", "qasm2", "--validate", "--native-rzz", "no"]
    assert "0.5,-0.25" in CliRunner().invoke(main, [*words, "--reference", "reference.qasm", "half"]).output
    assert CliRunner().invoke(main, [*words, "--reference", "reference.qasm", str(known)]).exit_code == 0
    (tmp_path / "reference.qasm").unlink()
    (batch,) = tmp_path.glob("job/batch-*")
    bring_back(batch, run_elsewhere(batch))
    result = json.loads(CliRunner().invoke(main, ["finish", "job", "--json"]).stdout)
    assert result["diagnostics"]["references"][0]["exact"] == known < 0
    assert result["validation"]["passed"]
    assert ["--native-rzz", "False"] in json.loads((tmp_path / "job" / "call.json").read_text())["options"]
