from cdrframework import list_runs, mitigate
from tests.references import OBSERVABLE, Depolarising, small_circuit


def test_a_new_default_generator_does_not_rename_a_run(tmp_path, monkeypatch):
    device = Depolarising()
    first = mitigate(small_circuit(), OBSERVABLE, device, ansatz="linear", shots=2000, store=tmp_path)
    monkeypatch.setattr("cdrframework.engine.plugins.PLAIN_GENERATOR", "clifford-swap")
    again = mitigate(small_circuit(), OBSERVABLE, device, ansatz="linear", shots=2000, store=tmp_path)
    assert (again.value, device.shots, len(list_runs(tmp_path))) == (first.value, first.shots, 1)


def test_a_generator_that_is_named_has_a_run_of_its_own(tmp_path):
    for generator in ("steered-swap", None):
        mitigate(small_circuit(), OBSERVABLE, Depolarising(), generator=generator, shots=2000, store=tmp_path)
    assert len(list_runs(tmp_path)) == 2
