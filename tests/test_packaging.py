import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import pytest

import cdrframework
from tests.shared_data import ROOT


def run(*command, cwd):
    outcome = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    source = folder / "source"
    for name in ("cdrframework", "plugins"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info", "build"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for project in (source, source / "plugins" / "example"):
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, project, cwd=folder)
    return folder


def test_the_wheel_has_every_module_and_the_type_markers(wheels):
    names = set(zipfile.ZipFile(next(wheels.glob("cdrframework-*.whl"))).namelist())
    for root, package in ((ROOT, "cdrframework"), (ROOT / "plugins", "cdrplugins")):
        assert {path.relative_to(root).as_posix() for path in (root / package).rglob("*.py")} <= names
        assert f"{package}/py.typed" in names


def test_the_wheel_has_the_version_that_the_package_gives(wheels):
    assert list(wheels.glob(f"cdrframework-{cdrframework.__version__}-*.whl"))


def test_the_example_plugin_works_by_name_in_a_clean_environment(wheels, tmp_path):
    """The new environment links to the dependencies, so that nothing is downloaded, but not to this checkout."""
    venv.create(tmp_path / "env")
    python, packages = tmp_path / "env" / "bin" / "python", next(tmp_path.glob("env/lib/*/site-packages"))
    installed = Path(sysconfig.get_path("purelib"))
    for distribution in distributions(path=[str(installed)]):
        if not distribution.name.startswith("cdr"):
            for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
                if not (packages / top).exists():
                    (packages / top).symlink_to(installed / top)
    run(python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-compile", *wheels.glob("*.whl"), cwd=tmp_path)
    assert str(packages) in run(python, "-c", "import cdrframework; print(cdrframework.__file__)", cwd=tmp_path)

    (packages / "faulty-1.dist-info").mkdir()
    (packages / "faulty-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
    (packages / "faulty-1.dist-info" / "entry_points.txt").write_text("[cdrframework]\nfaulty = no_such_module\n")
    cdr = python.with_name("cdr")
    listing = run(cdr, "plugins", cwd=tmp_path)
    assert all(text in listing for text in ("maxcut-qaoa", "median-ratio", "broken: faulty"))

    options = "--edges 0-1,1-2,2-3,3-0,0-2 --ansatz median-ratio --set ansatz.threshold=0.3 --noise fake_manila"
    (cut,) = json.loads(run(cdr, "run", "maxcut-qaoa", *options.split(), "--seed", 1, "--json", cwd=tmp_path))[
        "instances"
    ]
    assert abs(cut["mitigated"] - cut["exact"]) < abs(cut["noisy"] - cut["exact"]) / 3
    assert "10 passed" in run(
        python, "-m", "pytest", "-p", "no:cacheprovider", wheels / "source/plugins/example", cwd=tmp_path
    )
