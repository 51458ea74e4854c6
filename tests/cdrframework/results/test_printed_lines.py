"""A printed line is true of the object that prints it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from cdrframework import CDREstimator, Instance, Mitigator, ProblemSpec, Task, load_run, mitigate
from cdrframework.store.files import Document
from cdrframework.store.folder import writing
from tests.references import Depolarising

# The parity is -1 at any angle, and the last observable mixes it with a term that must be measured.
OBSERVABLES = [{"ZZ": 1}, {"IZ": 1}, {"ZZ": 1, "ZI": 1, "II": 1}]


def hopping():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.rxx(0.6, 0, 1)
    return circuit


def lines(outcome):
    return {line[:14].strip(): line[14:] for line in str(outcome).splitlines()}


def test_what_was_not_measured_is_not_called_so():
    device = Depolarising()
    (pub,) = CDREstimator(device, shots=4000, seed=1).run([(hopping(), OBSERVABLES)]).result()
    parity, site, mixed = pub.metadata["results"]
    assert (parity.value, parity.shots) == (-1, 0) and np.isnan(parity.noisy)
    assert (lines(parity)["noisy"], lines(parity)["training"]) == ("not measured", "none")
    assert float(lines(site)["noisy"]) == pytest.approx(-0.8 * np.cos(0.6), abs=1e-5)
    assert lines(mixed)["noisy"].startswith("not measured as a whole") and "error bar" not in lines(parity)
    assert [lines(one)["training"].split(", ")[1] for one in (site, mixed)] == ["for 1 of 1 terms", "for 1 of 3 terms"]
    assert pub.metadata["shots"] == site.shots == device.shots


def test_a_problem_charges_its_shots_to_the_tasks_that_were_measured():
    class Hopping(ProblemSpec):
        def build(self, rng):
            return [Instance([Task(hopping(), observable)]) for observable in OBSERVABLES]

    solution = Mitigator(device := Depolarising(), shots=4000, seed=1).solve(Hopping())
    parity, site, mixed = (one.shots for one in solution.instances)
    assert parity == 0 and site + mixed == device.shots and abs(site - mixed) <= 1
    assert "2 of 3 values are unmeasured" in str(solution)
    assert [instance["noisy"] for instance in solution.to_dict()["instances"]] == [
        None,
        pytest.approx(-0.8 * np.cos(0.6)),
        None,
    ]


def test_the_twins_error_bar_is_three_of_its_standard_deviations_in_an_older_store_too(tmp_path):
    result = mitigate(hopping(), "IZ", "noisy-mps", shots=4000, seed=1, store=tmp_path)
    assert result.error_bar == pytest.approx(3 * (result.interval[1] - result.value) / 1.96, rel=1e-4)
    assert "paper" not in lines(result)["error bar"]
    with writing(tmp_path) as store:
        content = store.read(name := f"runs/{load_run(tmp_path).name}/result.json").content
        content["results"][0][0]["error_bar"] = 0.94
        del content["results"][0][0]["diagnostics"]["is_self_assessed"]
        store.write(name, Document(content))
    assert load_run(tmp_path).results[0].error_bar == pytest.approx(result.error_bar)
