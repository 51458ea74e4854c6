"""The paper's main problem."""

from collections.abc import Sequence
from math import pi
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, FloatArray, Instance, ProblemSpec, Recipe, Task, noisy_values
from cdrframework.validators import number, whole_number
from cdrplugins.ansatzes import Linear
from cdrplugins.executors import Noise, NoisyMPS
from cdrplugins.executors.noise.model import as_noise
from cdrplugins.generators import MCMC
from cdrplugins.generators.mcmc import RaisedCap
from cdrplugins.kernels.threads import single_threaded_blas
from cdrplugins.problems.free_fermions import ground_energy, qaoa_energy
from cdrplugins.problems.minima import low_minima, refine

_PAPERS_KEPT = 28


@attrs.frozen(kw_only=True)
class IsingQAOA(ProblemSpec):
    """Energies of QAOA minima of the open transverse Ising chain, H = -g sum X - sum ZZ.

    Attributes:
        qubits: The length Q of the chain.
        layers: The number p of QAOA rounds.
        g: The transverse field.
        instances: How many distinct low local minima to mitigate.
        search_noise: Finish the search for minima on a simulator with this noise, such as ourense.
    """

    qubits: int = attrs.field(default=16, validator=[whole_number(2), number(2, 10_000)])
    layers: int = attrs.field(default=2, validator=whole_number(1))
    g: float = attrs.field(default=2.0, validator=number())
    instances: int = attrs.field(default=3, validator=whole_number(1))
    search_noise: Noise | None = attrs.field(default=None, converter=attrs.converters.optional(as_noise))

    def __attrs_post_init__(self) -> None:
        if self.g == 0:
            raise CDRError("IsingQAOA: g must not be zero, or the layers could not change the energy.")

    def hamiltonian(self) -> SparsePauliOp:
        """H, with the X terms first."""
        fields = [("X", [site], -self.g) for site in range(self.qubits)]
        bonds = [("ZZ", [site, site + 1], -1.0) for site in range(self.qubits - 1)]
        return SparsePauliOp.from_sparse_list(fields + bonds, self.qubits)

    def circuit(self, parameters: Sequence[Any] | FloatArray) -> QuantumCircuit:
        """(2Q - 2) p CNOTs and (2Q - 1) p rotations, for parameters gamma_1, beta_1, gamma_2, ..."""
        if len(parameters) != 2 * self.layers:
            raise CDRError(f"{self.layers} layers take {2 * self.layers} parameters, not {len(parameters)}.")
        circuit = QuantumCircuit(self.qubits)
        circuit.h(circuit.qubits)
        for gamma, beta in zip(parameters[::2], parameters[1::2], strict=True):
            for site in [*range(0, self.qubits - 1, 2), *range(1, self.qubits - 1, 2)]:
                circuit.cx(site, site + 1)
                circuit.rz(2 * gamma, site + 1)
                circuit.cx(site, site + 1)
            for site in range(self.qubits):
                circuit.rz(pi / 2, site)
                circuit.sx(site)
                circuit.rz(2 * self.g * beta + pi, site)
                circuit.sx(site)
                circuit.rz(pi / 2, site)
        return circuit

    def energy(self, parameters: Sequence[float] | FloatArray) -> float:
        """The exact energy of that circuit, from free fermions."""
        return qaoa_energy(np.array(parameters, dtype=float), self.qubits, self.g)[0]

    def ground_energy(self) -> float:
        """The lowest eigenvalue of H."""
        return ground_energy(self.qubits, self.g)

    def build(self, rng: np.random.Generator) -> list[Instance]:
        with single_threaded_blas():
            minima = low_minima(self.qubits, self.layers, self.g, self.instances, rng)
        if len(minima) < self.instances:
            raise CDRError(f"Only {len(minima)} distinct minima were found. Ask for fewer instances, or more layers.")
        hamiltonian = self.hamiltonian()
        if self.search_noise is not None:
            simulator = NoisyMPS(self.search_noise, infinite_shots=True)

            def energies_at(points: FloatArray) -> FloatArray:
                return noisy_values([Task(self.circuit(point), hamiltonian) for point in points], simulator, shots=1)

            minima = [refine(parameters, energies_at) for parameters in minima]
        return [
            Instance(
                [Task(self.circuit(parameters), hamiltonian)],
                exact=self.energy(parameters),
                details={"parameters": parameters.tolist(), "ground_energy": self.ground_energy()},
            )
            for parameters in minima
        ]

    def paper_recipe(self) -> Recipe:
        """70 circuits from the Gaussian chain, N = 28 (half, where there are no more), 16384 shots, linear fits."""
        rotations = (2 * self.qubits - 1) * self.layers
        chain = MCMC(
            likelihood="gaussian",
            centre=-2.1 * self.qubits if self.g == 2 else self.ground_energy(),
            width=0.05 * self.qubits,
            kept=_PAPERS_KEPT if rotations > _PAPERS_KEPT else rotations // 2,
            circuits=70,
            max_steps=RaisedCap(100_000_000),
        )
        return Recipe(generator=chain, ansatz=Linear(), shots_per_circuit=16384)
