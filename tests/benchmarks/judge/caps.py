"""The twin's cap on its Paulis, which cripples it as a circuit beyond simulation would."""

import numpy as np

from cdrframework import Template
from cdrplugins.simulators import PauliPropagation
from tests.benchmarks.judge.folder import key_of, key_of_task, remembered

NAMED_CAPS = ("default", "coarse", "drawn")
_LARGEST_DRAWN, _UNCAPPED_SHARE = 4096, 0.1
_BINS = {4: "1 to 3", 32: "4 to 31", 256: "32 to 255", np.inf: "256 and more"}


def cap_for(choice, problem, seed):
    """The twin's `max_paulis`, for a number or one of NAMED_CAPS."""
    if choice == "coarse":
        # Kept, so that two versions of the project get the same.
        task, raw_error = (problem.circuit, problem.observable), round(abs(problem.bias), 4)
        key = key_of("coarse", key_of_task(*task), raw_error)
        return int(remembered(key, lambda: _useless_cap(*task, problem.exact, raw_error)))
    if choice == "drawn":
        rng = np.random.default_rng([seed, _LARGEST_DRAWN])
        return None if rng.random() < _UNCAPPED_SHARE else int(_LARGEST_DRAWN ** rng.random())
    return None if choice in ("default", None) else int(choice)


def bin_of(cap):
    return "default" if cap is None else next(name for end, name in _BINS.items() if cap < end)


def _useless_cap(circuit, observable, exact, raw_error):
    """The largest power of two before the twin's own value first beats the raw one; 1 if it always does."""
    template = Template.from_circuit(circuit)
    for cap in 2 ** np.arange(1, 14):
        simulator = PauliPropagation(cutoff=0.1 / max(cap, 16), max_paulis=int(cap))
        means = simulator.prepare(template, observable.paulis)(template.angles[np.newaxis])[0]
        if abs(means @ observable.coeffs.real - exact) < raw_error:
            break
    return int(cap) // 2
