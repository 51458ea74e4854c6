import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import qasm2, qasm3, qpy
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, CountsNeeded, Mitigator, load_run, mitigate
from cdrframework.cli import main
from cdrplugins.executors import FileExecutor
from cdrplugins.generators import MCMC
from tests.cdrplugins.executors.devices.stand_ins import FEW, counts_of, target_of
from tests.references import exact, small_circuit

LOPSIDED = SparsePauliOp(["IIZ", "ZZI", "XXI"], [1.0, -0.5, 0.7])
TRUTH = exact(small_circuit(), LOPSIDED)


def loaded(file):
    if file.suffix == ".qpy":
        with file.open("rb") as stream:
            return qpy.load(stream)[0]
    if "OPENQASM 3" in file.read_text():
        return qasm3.load(file)
    return qasm2.load(file, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def run_elsewhere(batch):
    rng, listing = np.random.default_rng(1), json.loads((batch / "manifest.json").read_text())["circuits"]
    return {one["name"]: counts_of(loaded(batch / one["file"]), one["shots"], rng) for one in listing}


def bring_back(batch, counts, name="all.json"):
    (batch / "counts" / name).write_text(json.dumps(counts))


def call(folder, options=FEW, **executor_options):
    options = options | {"seed": None, "store": folder, "shots": 40_000}
    return mitigate(
        small_circuit(), LOPSIDED, FileExecutor(folder, **{"format": "qasm2"} | executor_options), **options
    )


def exported(folder, **options):
    with pytest.raises(CountsNeeded, match=r"manifest\.json") as needed:
        call(folder, **options)
    return needed.value.folder


@pytest.mark.parametrize(
    "options",
    [{"format": "qpy", "backend": "fake_manila"}, {"format": "qasm3", "backend": target_of(["r", "cz"])}],
)
def test_a_run_is_finished_from_a_moved_folder_for_the_planned_shots(tmp_path, options):
    batch = exported(tmp_path / "here", **options)
    counts = run_elsewhere(batch)
    for name, own in counts.items():
        bring_back(batch, own, f"{name}.json")
    moved = shutil.move(tmp_path / "here", tmp_path / "there")
    result = call(moved, **options)
    assert (result.noisy, result.value) == pytest.approx((TRUTH, TRUTH), abs=0.05)
    plan = Mitigator(FileExecutor(moved, **options), shots=40_000, **FEW).plan(small_circuit(), LOPSIDED)
    assert sum(sum(own.values()) for own in counts.values()) == plan.shots
    assert load_run(moved).results[0].value == result.value


def test_bit_zero_may_be_at_either_end(tmp_path):
    batch = exported(tmp_path / "right")
    counts = run_elsewhere(batch)
    bring_back(batch, counts)
    shutil.copytree(tmp_path / "right", tmp_path / "left")
    mirrored = {name: {key[::-1]: count for key, count in own.items()} for name, own in counts.items()}
    bring_back(tmp_path / "left" / batch.name, mirrored)
    assert call(tmp_path / "left").value == pytest.approx(call(tmp_path / "right").value, abs=1e-12)


def test_a_generator_that_asks_the_device_takes_several_trips(tmp_path):
    trips, options = 0, FEW | {"generator": MCMC(max_steps=100, circuits=6)}
    for _ in range(5):
        try:
            result = call(tmp_path, options)
        except CountsNeeded as needed:
            trips += 1
            bring_back(needed.folder, run_elsewhere(needed.folder))
    assert trips == len(list(tmp_path.glob("batch-*"))) > 1
    assert result.noisy == pytest.approx(TRUTH, abs=0.05)


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    batch = exported(tmp_path_factory.mktemp("waiting"))
    return batch, run_elsewhere(batch)


@pytest.fixture
def batch(waiting, tmp_path):
    return shutil.copytree(waiting[0].parent, tmp_path / "run") / waiting[0].name


def richest(counts):
    return max(counts, key=lambda name: (len(counts[name]), sum(counts[name].values())))


def twin_of(counts, name):
    """Another circuit with as many bits and shots."""

    def shape(own):
        return len(next(iter(own))), sum(own.values())

    return next((other for other in counts if other != name and shape(counts[other]) == shape(counts[name])), None)


def copied(counts):
    name = richest({name: own for name, own in counts.items() if twin_of(counts, name)})
    return counts | {twin_of(counts, name): counts[name]}


def changed(change):
    return lambda counts: counts | {richest(counts): change(counts[richest(counts)])}


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda counts: dict(list(counts.items())[:-2]), r"counts of 2 of the \d+ circuits .* are missing: c"),
        (lambda counts: counts | {"c00000000_01": {"0": 1}}, "c00000000_01.*not in this batch's manifest"),
        (changed(lambda own: {f"0{key}": count for key, count in own.items()}), "4 bits, but the circuit measures 3"),
        (changed(lambda own: {key: 2 * count for key, count in own.items()}), "added up twice"),
        (changed(lambda own: dict.fromkeys(own, 10**12)), "Check the counts"),
        (changed(lambda own: {key: 1 / len(own) for key in own}), "Probabilities"),
        (changed(lambda own: {hex(int(key, 2)): count for key, count in own.items()}), "bit strings"),
        (changed(lambda own: {key: str(count) for key, count in own.items()}), "whole numbers"),
        (copied, "very same counts"),
        (lambda counts: counts | {min(counts): {"000": 32}}, "flips bit 0 alone"),
        (lambda counts: list(counts.values()), "must hold counts"),
    ],
)
def test_bad_counts_are_named_and_none_is_kept(waiting, batch, harm, message):
    bring_back(batch, harm(waiting[1]))
    with pytest.raises(CDRError, match=message):
        call(batch.parent)
    assert not list(batch.parent.rglob("measurements/*"))
    bring_back(batch, waiting[1])
    assert call(batch.parent).value == pytest.approx(TRUTH, abs=0.05)


def test_doubled_counts_and_broken_files_are_named(waiting, batch):
    counts, name = waiting[1], richest(waiting[1])
    bring_back(batch, counts)
    for text, message in [
        (json.dumps({name: counts[name]}), f"{name} are there twice: in .*all.json and in .*more.json"),
        ('{"01": 1, "01": 2}', "more.json has '01' twice"),
        ("{'01': 1}", "more.json is not JSON"),
    ]:
        (batch / "counts" / "more.json").write_text(text)
        with pytest.raises(CDRError, match=message):
            call(batch.parent)


def test_other_shots_are_accepted_on_request_and_counted(waiting, batch):
    counts = changed(lambda own: {key: count // 2 for key, count in own.items()})(waiting[1])
    (batch / "counts" / "all.json").write_text(json.dumps(counts), encoding="utf-16")
    assert call(batch.parent, lenient=True).shots == sum(sum(own.values()) for own in counts.values()) - 32


def test_another_call_or_store_writes_no_circuits(batch, tmp_path):
    with pytest.raises(CDRError, match="waiting for the counts of another call"):
        call(batch.parent, FEW | {"twirls": 2})
    for store in (None, tmp_path / "elsewhere"):
        with pytest.raises(CDRError, match="as the store"):
            mitigate(small_circuit(), LOPSIDED, FileExecutor(tmp_path / "new"), store=store, **FEW)
    assert list(tmp_path.glob("*/batch-*")) == [batch]


def test_the_command_finishes_from_the_folder_alone(tmp_path, monkeypatch):
    def cdr(*words):
        return CliRunner().invoke(main, list(words))

    monkeypatch.chdir(tmp_path)
    qasm2.dump(small_circuit(), "circuit.qasm")
    (tmp_path / "terms.txt").write_text("ZII 1\nIZZ -0.5\nIXX 0.7\n")
    options = "--backend fake_manila --shots 4e4 --qubit-zero left --ansatz calibration --set generator.circuits=8"
    outcome = cdr("export", "circuit.qasm", "terms.txt", "job", "--twirls", "0", "--format", "qpy", *options.split())
    assert (outcome.exit_code, "cdr finish job" in outcome.stdout) == (0, True), outcome.output
    assert "already has an export" in cdr("export", "circuit.qasm", "Z0", "job").output
    for name in ("circuit.qasm", "terms.txt"):
        (tmp_path / name).unlink()
    (batch,) = shutil.move(tmp_path / "job", tmp_path / "later").glob("batch-*")
    early = cdr("finish", "later")
    assert (early.exit_code, "manifest.json" in early.output) == (1, True)
    bring_back(batch, run_elsewhere(batch))
    assert json.loads(cdr("finish", "later", "--json").stdout)["value"] == pytest.approx(TRUTH, abs=0.05)
    (tmp_path / "later" / "call.json").write_text(
        '{"circuit": "a", "observable": "Z", "options": [["--plot", "a.png"]]}'
    )
    assert "has been changed" in cdr("finish", "later").output
