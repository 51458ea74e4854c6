import re
import runpy
import shlex
import subprocess
import sys

import pytest
from click.testing import CliRunner
from qiskit import qasm2

import cdrframework
from cdrframework.cli import main
from tests.references import small_circuit
from tests.shared_data import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))] if blocks(page, "python")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    for suite in (value() for name, value in namespace.items() if name.startswith("Test")):
        for check in (name for name in dir(suite) if name.startswith("test_")):
            getattr(suite, check)()


def test_the_manuals_commands_are_accepted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qasm2.dump(small_circuit(), "circuit.qasm")
    (tmp_path / "observable.txt").write_text("ZZI 0.5")
    lines = [
        line
        for page in sorted((ROOT / "docs").rglob("*.md"))
        for block in blocks(page, "sh")
        for line in block.splitlines()
    ]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cdr ")]
    assert len(commands) > 6
    for command in commands:
        outcome = CliRunner().invoke(main, command + ["--dry-run"] * (command[0] == "run"))
        assert outcome.exit_code == 0, (command, outcome.output)


@pytest.mark.parametrize("name", ["almaden", "scaling", "deep", "phase_estimation", "training_sets"])
def test_the_papers_experiments_run_in_quick_mode(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path)])
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"), run_name="__main__")
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_manual_builds_with_every_public_name(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "reference" / "api" / "index.html").read_text(encoding="utf-8")
    for name in [*(f"cdrframework.{name}" for name in cdrframework.__all__), "cdrplugins.generators.MCMC"]:
        assert f'id="{name}"' in reference


def test_ci_runs_the_readmes_commands_in_order():
    script = (ROOT / ".ci" / "run").read_text()
    run, test = (script.index(block.strip()) for block in blocks(ROOT / "README.md", "sh")[:2])
    assert run < test
