"""The twin on a user's own counts from simulated devices, where the targets have no training circuits of their own.

    python -m tests.benchmarks.given_counts --first 100000 --count 48

The devices are the judge's, and three quarters of them have coherent faults. Choose on seeds below 100000, and report
on seeds that have chosen nothing.
"""

import argparse
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector

from cdrframework import Dataset, Setting, Template, mitigate, mitigate_data
from cdrframework.circuits.folding import fold
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import draw_noise

WIDTH = 5
EDGES = [(0, 1), (2, 3), (1, 2), (3, 4)]
FAULTS = ((), ("over-rotation",), ("coupling",), ("over-rotation", "coupling", "decay"))
FAMILIES = ("qaoa", "ising", "disordered")


class Series(NamedTuple):
    """Circuits of any depth on one device."""

    family: str
    couplings: np.ndarray
    field: float
    device: DenseDevice
    rng: np.random.Generator

    @classmethod
    def drawn(cls, seed, error=None):
        """`error` is that of a typical CX."""
        rng, family = np.random.default_rng([seed, WIDTH]), FAMILIES[seed % len(FAMILIES)]
        coupling, field = rng.uniform(0.2, 0.8, 2)
        couplings = {"qaoa": 1, "disordered": coupling}.get(family, 0) * rng.uniform(0.2, 1, len(EDGES))
        error, faults = error or np.exp(rng.uniform(*np.log([0.003, 0.015]))), FAULTS[seed // 3 % len(FAULTS)]
        noise = draw_noise(WIDTH, sorted(EDGES), rng, is_pauli=False, error=error, faults=faults)
        return cls(family, couplings + coupling * (family == "ising"), field, DenseDevice(noise), rng)

    def circuit(self, depth):
        circuit, is_ramp = QuantumCircuit(WIDTH), self.family == "qaoa"
        if is_ramp:
            circuit.h(circuit.qubits)
        elif self.family == "disordered":
            circuit.x(range(0, WIDTH, 2))
        for step in range(1, depth + 1):
            for edge, coupling in zip(EDGES, self.couplings, strict=True):
                circuit.rzz(2 * coupling * (step / depth if is_ramp else 1), *edge)
            circuit.rx(-2 * (depth + 1 - step) / depth if is_ramp else 0.7 * self.field, circuit.qubits)
        return circuit

    @property
    def observables(self):
        """A mean of terms, whose coefficients add up to 1 in size, and then each of its terms."""
        if self.family == "qaoa":
            terms = [("ZZ", edge, coupling) for edge, coupling in zip(EDGES, self.couplings, strict=True)]
        else:
            terms = [("Z", [qubit], (-1) ** (qubit * (self.family == "disordered"))) for qubit in range(WIDTH)]
        total = SparsePauliOp.from_sparse_list(terms, WIDTH)
        return [total / np.abs(total.coeffs).sum(), *map(SparsePauliOp, total.paulis)]

    def exact(self, depth):
        state = Statevector(self.circuit(depth))
        return np.array([state.expectation_value(observable).real for observable in self.observables])

    def measured(self, depth, shots, scales=(1,), twirls=0):
        """Pairs of a circuit and its counts."""
        templates = [fold(Template.from_circuit(self.circuit(depth)), scale) for scale in scales]
        circuits = [template.bind(template.angles) for template in templates]
        if twirls:
            circuits = [*circuits, *(self._twirled(circuit) for circuit in circuits for _ in range(twirls - 1))]
        return [
            (circuit.measure_all(inplace=False), self._counts(circuit, shots // (twirls or 1))) for circuit in circuits
        ]

    def _twirled(self, circuit):
        twirled = pauli_twirl_2q_gates(circuit, seed=int(self.rng.integers(2**31)))
        for qubit in np.flatnonzero(self.rng.random(WIDTH) < 0.5):
            twirled.x(qubit)
        return twirled

    def _counts(self, circuit, shots):
        template, setting = Template.from_circuit(circuit), Setting(PauliList(["Z" * WIDTH]))
        chances = self.device.chances(self.device.states(template, template.angles[np.newaxis]), setting)[0]
        counts = self.rng.multinomial(shots, chances.astype(float) / chances.sum(dtype=float))
        return {f"{outcome:0{WIDTH}b}"[::-1]: int(count) for outcome, count in enumerate(counts) if count}


def with_early_depths(series, depth, shots=4000):
    return Dataset.from_counts({steps: series.measured(steps, shots) for steps in (2, 3, 4, 5, depth)})


def with_clifford_circuits(series, depth, twirls):
    """Those of a run of the twin at half of the depth."""
    options = {"ansatz": "twin", "shots": 10**5, "seed": 1, **({} if twirls else {"twirls": 0})}
    run = mitigate(series.circuit(depth // 2), series.observables[0], series.device, shorten=False, **options)
    return run.data + Dataset.from_counts({depth: series.measured(depth, 20_000, twirls=twirls)})


def with_folds_alone(series, depth):
    return Dataset.from_counts({depth: series.measured(depth, 10**5, scales=(1, 3))})


# Each has the target's depth, what makes the data, the error of a CX if it is fixed, and the most Paulis.
CASES = {
    "depths 2 to 5 train, target 7": (7, with_early_depths, None, None),
    "the same, target 10": (10, with_early_depths, None, None),
    "the same, 4 Paulis": (10, with_early_depths, None, 4),
    "Clifford circuits of depth 4, target 8, twirled": (
        8,
        lambda *given: with_clifford_circuits(*given, 32),
        None,
        None,
    ),
    "the same, not twirled": (8, lambda *given: with_clifford_circuits(*given, 0), None, None),
    "levels 1 and 3 alone, CX error 0.1%": (4, with_folds_alone, 0.001, None),
    "the same, 0.7%": (4, with_folds_alone, 0.007, None),
    "the same, 3%": (4, with_folds_alone, 0.03, None),
}


def figures_of(seed, depth, data_of, error, max_paulis):
    series = Series.drawn(seed, error)
    table = mitigate_data(data_of(series, depth), series.observables, [depth], ansatz=Twin(max_paulis=max_paulis))
    exact, result, half_widths = series.exact(depth), table.results[0][0], 1.96 * table.stds[0]
    errors, controls = np.abs(table.values[0] - exact), (result.noisy, result.diagnostics["classical_value"])
    is_covered = errors <= half_widths
    return (
        *np.abs(controls - exact[0]),
        errors[0],
        half_widths[0],
        is_covered[0],
        is_covered[1:].mean(),
        bool(result.warnings),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=12)
    options = parser.parse_args()
    print("| data | raw | own value | twin | worst | half-width | covered | terms covered | warned |\n|" + " --- |" * 9)
    for name, case in CASES.items():
        figures = np.array([figures_of(options.first + number, *case) for number in range(options.count)])
        (raw, classical, error, half_width, *shares), errors = figures.mean(axis=0), figures[:, 2]
        print(
            f"| {name} | {raw:.3f} | {classical:.3f} | {error:.3f} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.3f} | "
            f"{errors.max():.2f} | {half_width:.2f} | " + " | ".join(f"{share:.0%}" for share in shares) + " |",
            flush=True,
        )


if __name__ == "__main__":
    main()
