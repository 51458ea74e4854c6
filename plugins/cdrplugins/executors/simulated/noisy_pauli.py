"""The simulation of noise for wide circuits on any coupling."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from cdrframework import (
    CDRError,
    FloatArray,
    Gate,
    IntArray,
    Measurement,
    NoisyExecutor,
    Order,
    Request,
    Setting,
    Template,
)
from cdrframework.validators import number, true_or_false, whole_number
from cdrplugins.executors.devices.device import as_layout, laid_out
from cdrplugins.executors.noise.model import (
    Noise,
    as_noise,
    compile_for,
    compile_with_rzz_for,
    device_of,
    gaps_in,
    shared_flips_of,
    simulation_of,
)
from cdrplugins.executors.simulated.twirled_noise import (
    Generator,
    NoisyOperations,
    as_generators,
    noisy_operations,
    twirled_fidelities,
)
from cdrplugins.executors.simulated.twirled_states import TwirledState
from cdrplugins.kernels.propagation.circuit.program import letters_of

# A warning names the largest of these that the error exceeds, so that all circuits of a run share a few texts.
_ERRORS_THAT_MATTER = (0.002, 0.01, 0.05, 0.2)
_REMEMBERED_TEMPLATES, _REMEMBERED_MEANS, _DELIVERY = 8, 256, 500
ROUGH_PAULIS = 4000


def _or_perfect(noise: Any) -> Noise:
    if isinstance(noise, PauliLindbladMap):
        raise CDRError("Give a Pauli-Lindblad map as lindblad=, with noise=None if it is all the noise there is.")
    return Noise.from_process_matrices({}) if noise is None else as_noise(noise)


@attrs.frozen
class NoisyPauli(NoisyExecutor):
    """Twirled noise by Pauli propagation, for circuits of any width and coupling that `noisy-mps` cannot hold.

    Every error is replaced by its Pauli twirl, and readout is symmetric. A Clifford circuit gives exact single
    shots. Any other gives the mean of each term with its own shot noise, and so no correlations between terms.
    It warns when truncation may have moved the means by more than 0.002, and refuses beyond its `tolerance`.

    Attributes:
        noise: As for `noisy-mps`, or None for perfect gates.
        lindblad: More noise: a `PauliLindbladMap` that follows every layer of entangling gates, or a dict from
            pairs to maps that follow each gate on that pair, where the key () stands for every layer.
        alpha: Mixes every error with none: 1 is the full noise and 0 is none.
        infinite_shots: Return the noisy means themselves. The budget is counted as usual.
        layout: With a backend, the device's qubit for each of the circuit's.
        cutoff: Paulis with a smaller coefficient are dropped.
        max_paulis: The most that are held for one term.
        tolerance: The largest error of truncation that it accepts, as the root mean square over a setting's terms.
    """

    noise: Noise = attrs.field(default="ourense", converter=_or_perfect)  # type: ignore[assignment]
    lindblad: tuple[Generator, ...] = attrs.field(default=None, kw_only=True, converter=as_generators, repr=False)
    alpha: float = attrs.field(default=1.0, kw_only=True, validator=number(0, 1))
    infinite_shots: bool = attrs.field(default=False, kw_only=True, validator=true_or_false())
    layout: tuple[int, ...] | None = attrs.field(default=None, kw_only=True, converter=as_layout)
    cutoff: float = attrs.field(default=1e-6, kw_only=True, validator=number(0, 1))
    max_paulis: int = attrs.field(default=30_000, kw_only=True, validator=[whole_number(1), number(1, 1e8)])
    tolerance: float = attrs.field(default=0.15, kw_only=True, validator=number(0, 1), eq=False)
    _noise: Noise = attrs.field(init=False, alias="mixed_noise", repr=False, eq=False)
    _operations: dict[str, tuple[NoisyOperations, tuple[str, ...]]] = attrs.field(
        init=False, factory=dict, repr=False, eq=False
    )
    _means: dict[tuple[Any, ...], tuple[FloatArray, FloatArray]] = attrs.field(
        init=False, factory=dict, repr=False, eq=False
    )

    takes_sweeps: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.layout is not None and device_of(self.noise) is None:
            raise CDRError("A layout needs a backend as the noise. Leave it out.")
        object.__setattr__(self, "_noise", self.noise if self.alpha == 1 else self.noise.mixed(self.alpha))

    def with_layout(self, layout: Sequence[int]) -> NoisyExecutor:
        return laid_out(self, layout)

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        compiled = compile_for(self.noise, circuit, self.layout)
        return super().compile(circuit) if compiled is None else compiled

    def compile_with_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        return compile_with_rzz_for(self.noise, circuit, self.layout)

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> Mapping[tuple[int, ...], float]:
        """A Lindblad map may join the qubits of two copies, which are simulated apart."""
        is_wanted = self.layout is None and not self.lindblad and (count or not self.infinite_shots)
        return device.place_copies(template, qubits, count) if is_wanted and (device := device_of(self.noise)) else {}

    def check(self, template: Template) -> None:
        self._operations_of(template)

    def describe_device(self) -> Mapping[str, Any]:
        return simulation_of(self.noise)

    def stand_in(self, template: Template) -> NoisyExecutor:
        return attrs.evolve(self, max_paulis=min(self.max_paulis, ROUGH_PAULIS), infinite_shots=False, tolerance=1)

    def run(self, order: Order) -> None:
        """Under twirled noise all twirls of a row differ only in signs, so they are simulated once."""
        from cdrplugins.executors.simulated.twirled_kernel import untwirl

        def untwirled(request: Request) -> tuple[FloatArray, IntArray]:
            operations = self._operations_of(request.template)[0].operations
            return untwirl(operations, request.template.num_qubits, np.require(request.angles, float, ["C", "W"]))

        order = order.copy_by_copy()
        alike: dict[tuple[str, bytes], dict[Setting, list[tuple[Request, IntArray]]]] = {}
        # The circuits of a table take turns, and may be more than are remembered.
        for request in sorted(order.requests, key=lambda request: request.template.digest):
            row, frame = untwirled(request)
            key = request.template.digest, hashlib.sha256(row.data).digest()
            alike.setdefault(key, {}).setdefault(request.setting, []).append((request, frame))
        measurements: dict[str, Measurement] = {}
        for key, by_setting in alike.items():
            first = next(iter(by_setting.values()))[0][0]
            state = TwirledState(self._operations_of(first.template)[0], first.template.num_qubits, untwirled(first)[0])
            state = state.without_folds() if first.template.rzz_slots else state
            for setting, twirls in by_setting.items():
                read = self._bits if state.is_clifford and not self.infinite_shots else self._sampled_means
                measurements |= read(state, key, setting, twirls)
            if len(measurements) >= _DELIVERY or not state.is_clifford:
                order.deliver(measurements)
                measurements = {}
        if measurements:
            order.deliver(measurements)

    def _bits(
        self, state: TwirledState, key: tuple[str, bytes], setting: Setting, twirls: Sequence[tuple[Request, IntArray]]
    ) -> dict[str, Measurement]:
        bases, contrasts = letters_of(setting.paulis).max(axis=0), self._contrasts(setting)
        sample, measurements = state.sampler(bases), {}
        shared = shared_flips_of(self._noise, setting)
        for request, frame in twirls:
            rng = request.rng()
            misread = rng.random((request.shots, len(contrasts)), np.float32) < (1 - contrasts) / 2
            bits = sample(request.shots, rng) ^ misread ^ _reversed(frame, bases)[bases != 0]
            bits = shared.applied(bits, rng) if shared else bits
            measurements[request.key] = Measurement.from_bits(bits, warnings=self._operations_of(request.template)[1])
        return measurements

    def _sampled_means(
        self, state: TwirledState, key: tuple[str, bytes], setting: Setting, twirls: Sequence[tuple[Request, IntArray]]
    ) -> dict[str, Measurement]:
        letters = letters_of(setting.paulis)
        if (known := self._means.get(whole := (*key, letters.tobytes()))) is None:
            known = state.means(letters, self.cutoff, self.max_paulis)
            if not state.is_clifford:
                _remember(self._means, whole, known, _REMEMBERED_MEANS)
        means = np.clip(known[0], -1, 1) * np.append(self._contrasts(setting), 1)[setting.supports].prod(axis=1)
        if shared := shared_flips_of(self._noise, setting):
            means *= shared.contrasts(setting)
        warnings = self._operations_of(twirls[0][0].template)[1] + self._doubts(known[1])
        measurements = {}
        for request, frame in twirls:
            signed = means * (1 - 2 * (_reversed(frame, letters).sum(axis=1) % 2))
            if not self.infinite_shots:
                signed = 2 * request.rng().binomial(request.shots, np.round((1 + signed) / 2, 12)) / request.shots - 1
            measurements[request.key] = Measurement.from_means(
                signed, request.shots, has_shot_noise=not self.infinite_shots, warnings=warnings
            )
        return measurements

    def _doubts(self, errors: FloatArray) -> tuple[str, ...]:
        if (error := min(float(np.sqrt(np.mean(errors**2))), 1)) > self.tolerance:
            raise CDRError(
                f"noisy-pauli has lost this circuit's paths: with {self.max_paulis} Paulis for a term, its means may "
                f"be off by {error:.2g}. Raise its max_paulis, lower its cutoff, or try noisy-mps or a smaller "
                "circuit. With tolerance=1 it returns the truncated means."
            )
        if error <= _ERRORS_THAT_MATTER[0]:
            return ()
        size = max(size for size in _ERRORS_THAT_MATTER if size < errors.max())
        return (
            f"Truncation in noisy-pauli may have moved simulated means by over {size}. "
            "Raise its max_paulis, or lower its cutoff.",
        )

    def _contrasts(self, setting: Setting) -> FloatArray:
        """What the change of basis and the readout leave of each measured qubit's Pauli."""
        contrasts = []
        for qubit, basis in zip(setting.qubits, setting.bases, strict=True):
            # Each gate, with the letter that the Pauli has after it.
            steps = [("rz", 3)] * (basis == "X") + [("sx", 2)] * (basis != "Z") + [("measure", 2)]
            errors = [(self._noise.error_after(Gate(name, (qubit,))), letter) for name, letter in steps]
            kept = [twirled_fidelities(error)[letter] for error, letter in errors if error is not None]
            contrasts.append((np.trace(self._noise.readout(qubit)) - 1) * np.prod(kept))
        return np.array(contrasts)

    def _operations_of(self, template: Template) -> tuple[NoisyOperations, tuple[str, ...]]:
        if template.digest not in self._operations:
            operations = noisy_operations(template.expanded(), self._noise, self.lindblad, self.alpha)
            gaps = gaps_in(self._noise, template.gates)
            _remember(self._operations, template.digest, (operations, gaps), _REMEMBERED_TEMPLATES)
        return self._operations[template.digest]


def _reversed(frame: IntArray, letters: IntArray) -> Any:
    return (frame != 0) & (letters != 0) & (frame != letters)


def _remember(memory: dict[Any, Any], key: Any, value: Any, most: int) -> None:
    if len(memory) >= most:
        del memory[next(iter(memory))]
    memory[key] = value
