"""Phase estimation from a time series, after Somma."""

import math
import os
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import (
    CDRError,
    FloatArray,
    Instance,
    ProblemSpec,
    Recipe,
    Task,
    Template,
    parse_observable,
    read_circuit,
    read_observable,
)
from cdrframework.validators import number, true_or_false, whole_number
from cdrplugins.ansatzes import Linear
from cdrplugins.generators import MCMC
from cdrplugins.problems.binning import bin_centres, binned_spectrum
from cdrplugins.problems.controlled_evolution import append_evolution

_MOST_QUBITS_TO_DIAGONALISE = 10
_MOST_PRODUCT_FACTORS = 200_000


def _as_hamiltonian(hamiltonian: Any) -> SparsePauliOp:
    if isinstance(hamiltonian, str | Path):
        is_file = isinstance(hamiltonian, Path) or os.path.isfile(hamiltonian)
        hamiltonian = read_observable(hamiltonian) if is_file else parse_observable(str(hamiltonian))
    if not isinstance(hamiltonian, SparsePauliOp) or hamiltonian.coeffs.dtype == object:
        raise CDRError("SommaQPE: hamiltonian must be a SparsePauliOp of numbers, a file, or text such as 'Z0 Z1'.")
    if not np.isfinite(hamiltonian.coeffs).all():
        raise CDRError("SommaQPE: the Hamiltonian has a coefficient that is NaN or infinite.")
    simplified = hamiltonian.simplify(atol=0, rtol=0)
    if np.abs(simplified.coeffs.imag).max() > 1e-12:
        raise CDRError("SommaQPE: the Hamiltonian is not Hermitian. Give it real coefficients.")
    return simplified


def _as_state(state: Any) -> QuantumCircuit:
    template = Template.from_circuit(read_circuit(state) if isinstance(state, str | Path) else state)
    return template.bind(template.angles)


@attrs.frozen(kw_only=True, eq=False)
class SommaQPE(ProblemSpec):
    """A state's weights q_j in bins of a Hamiltonian's spectrum, from Hadamard tests of <exp(-iHt)>.

    Attributes:
        hamiltonian: A Pauli sum, a file or text. By default the paper's three-qubit Max-Cut.
        state: A circuit that prepares the state, or its file. By default random product states.
        instances: How many random states.
        times: The series runs over t = 1 to this.
        bins: The number of bins, whose centres run from -1/2 to 1/2.
        trotter_step: The longest step of the second-order product formula, where terms do not commute.
        rescale: Shift and scale a spectrum that is outside the bins into them, instead of refusing it.
    """

    hamiltonian: SparsePauliOp = attrs.field(
        factory=lambda: SparsePauliOp(["IZZ", "ZIZ", "ZZI"], [1 / 6] * 3), converter=_as_hamiltonian
    )
    state: QuantumCircuit | None = attrs.field(default=None, converter=attrs.converters.optional(_as_state))
    instances: int = attrs.field(default=1, validator=whole_number(1))
    times: int = attrs.field(default=136, validator=whole_number(1))
    bins: int = attrs.field(default=9, validator=whole_number(2))
    trotter_step: float = attrs.field(default=1.0, validator=number(positive=True))
    rescale: bool = attrs.field(default=False, validator=true_or_false())

    def __attrs_post_init__(self) -> None:
        if self.state is not None and self.state.num_qubits < self.hamiltonian.num_qubits:
            raise CDRError(
                f"SommaQPE: the state has {self.state.num_qubits} qubits, but the Hamiltonian has "
                f"{self.hamiltonian.num_qubits}."
            )
        if self.state is not None and self.instances > 1:
            raise CDRError("SommaQPE: with a given state there is one instance. Leave instances out.")
        if not self._commutes() and self.times / self.trotter_step * len(self.hamiltonian) > _MOST_PRODUCT_FACTORS:
            raise CDRError("SommaQPE: the product formula would be too long. Raise trotter_step, or use fewer times.")
        self._scaling()

    def build(self, rng: np.random.Generator) -> list[Instance]:
        shift, scale = self._scaling()
        width = self.hamiltonian.num_qubits if self.state is None else self.state.num_qubits
        wide = self.hamiltonian.apply_layout(list(range(self.hamiltonian.num_qubits)), width)
        hamiltonian = ((wide - shift * SparsePauliOp("I" * width)) / scale).simplify(atol=1e-14)
        details = {
            "shift": shift,
            "scale": scale,
            "trotter_step": None if self._commutes() else self.trotter_step,
        }
        states = [
            _random_product_state(width, rng) if self.state is None else self.state for _ in range(self.instances)
        ]
        return [
            Instance(
                self._tasks(state, hamiltonian),
                exact=self._exact_spectrum(state, hamiltonian),
                axis=shift + scale * bin_centres(self.bins),
                details=details,
            )
            for state in states
        ]

    def combine(self, instance: Instance, values: FloatArray) -> FloatArray:
        return binned_spectrum(values[::2], values[1::2], self.bins)

    def paper_recipe(self) -> Recipe:
        """Half of the rotations kept, the noisy likelihood and linear fits.

        The paper does not give the sizes: this takes 30 circuits, and 16384 shots as for QAOA. There is a
        chain for every value, so each is kept short.
        """
        chain = MCMC(likelihood="noisy", width=0.1, kept=0.5, circuits=30, max_steps=4000)
        return Recipe(generator=chain, ansatz=Linear(), shots_per_circuit=16384)

    def _tasks(self, state: QuantumCircuit, hamiltonian: SparsePauliOp) -> list[Task]:
        """The real and the imaginary part for each time in turn."""
        commutes, time = self._commutes(), Parameter("t")
        circuits: dict[int, QuantumCircuit] = {}
        tasks = []
        for moment in range(1, self.times + 1):
            steps = 0 if commutes else math.ceil(moment / self.trotter_step - 1e-9)
            if steps not in circuits:
                circuits[steps] = circuit = QuantumCircuit(state.num_qubits + 1)
                circuit.compose(state, range(state.num_qubits), inplace=True)
                circuit.h(state.num_qubits)
                append_evolution(circuit, hamiltonian, time, steps)
            values = [float(moment)] * circuits[steps].num_parameters
            tasks += [Task(circuits[steps], letter + "I" * state.num_qubits, values) for letter in "XY"]
        return tasks

    def _exact_spectrum(self, state: QuantumCircuit, hamiltonian: SparsePauliOp) -> FloatArray | None:
        """Under the true evolution, so a product formula's error shows as part of the difference."""
        if state.num_qubits > _MOST_QUBITS_TO_DIAGONALISE:
            return None
        energies, vectors = np.linalg.eigh(hamiltonian.to_matrix())
        weights = np.abs(vectors.conj().T @ Statevector(state).data) ** 2
        series = np.exp(-1j * np.outer(np.arange(1, self.times + 1), energies)) @ weights
        return binned_spectrum(series.real, series.imag, self.bins)

    def _commutes(self) -> bool:
        paulis = self.hamiltonian.paulis
        overlaps = paulis.x.astype(np.float32) @ paulis.z.T.astype(np.float32)
        return not ((overlaps + overlaps.T) % 2).any()

    def _scaling(self) -> tuple[float, float]:
        """The shift and scale that put the spectrum into the bins."""
        paulis, coefficients = self.hamiltonian.paulis, self.hamiltonian.coeffs.real
        is_identity = ~(paulis.x | paulis.z).any(axis=1)
        middle, radius = coefficients[is_identity].sum(), np.abs(coefficients[~is_identity]).sum()
        low, high = middle - radius, middle + radius
        if max(-low, high) > 0.5 and self.hamiltonian.num_qubits <= _MOST_QUBITS_TO_DIAGONALISE:
            low, high = np.linalg.eigvalsh(self.hamiltonian.to_matrix())[[0, -1]]
        if max(-low, high) <= 0.5 + 1e-9:
            return 0.0, 1.0
        if not self.rescale:
            raise CDRError(
                f"The Hamiltonian's spectrum may run from {low:.4g} to {high:.4g}, outside the bins' range of -0.5 "
                "to 0.5, and would be aliased. Set rescale, or scale the Hamiltonian."
            )
        return float(low + high) / 2, float(high - low) or 1.0


def _random_product_state(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """Uniform on each qubit's Bloch sphere, with two rotations a qubit."""
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.ry(math.acos(rng.uniform(-1, 1)), qubit)
        circuit.rz(rng.uniform(0, 2 * math.pi), qubit)
    return circuit
