import copy

import attrs
import numpy as np
from qiskit.circuit.library import efficient_su2

from cdrframework import CDREstimator
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin.learning import known_paulis
from tests.circuits import ising


def test_a_later_point_reads_only_its_new_circuits_and_gets_what_a_new_twin_gets(monkeypatch):
    read, fits, known, fit = [], [], known_paulis._known, Twin.fit
    monkeypatch.setattr(known_paulis, "_known", lambda *given: read.append(given) or known(*given))
    monkeypatch.setattr(Twin, "fit", lambda twin, training: fits.append((twin, training)) or fit(twin, training))
    ansatz, estimator = efficient_su2(3, reps=1), CDREstimator("noisy-pauli", seed=1)
    for point in np.random.default_rng(0).uniform(-1, 1, (3, ansatz.num_parameters)):
        read.clear()
        estimator.run([(ansatz, ising(3), point)]).result()
    twin, training = fits[-1]
    assert 0 < len(read) == len(training.angles) - training.experiment.earlier < training.experiment.earlier
    training = attrs.evolve(training, experiment=attrs.evolve(training.experiment, noise=None))
    used, new = (fit(one, training).predict(training.target) for one in (twin, copy.deepcopy(twin)))
    assert np.array_equal(used, new) and len(read) > len(training.angles)
