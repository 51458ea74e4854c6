"""A `PauliNoise` as the noise of a simulated device, with the errors that follow no single gate."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import CDRError, FloatArray, Gate, PauliNoise, Setting, Template
from cdrplugins.executors.noise.sources import NoiseSource
from cdrplugins.kernels.noise_learning.error_model import SECONDS

# By the letter of an error: whether it commutes with I, X, Y and Z.
_SIGNS = {"I": [1, 1, 1, 1], "X": [1, 1, -1, -1], "Y": [1, -1, 1, -1], "Z": [1, -1, -1, 1]}
# The units of the `id` gates that carry errors. That of "crosstalk" has the number of gates beside it as its value.
CARRIERS = ("preparation", "idle", "crosstalk", "spectator")
_WITHOUT_RZZ = (
    'The noise was learnt with native rzz, which this simulated device lacks. Its "partial" rates were left out, and '
    "each fixed gate got the noise of an rzz at a quarter turn."
)


@attrs.frozen(eq=False, slots=False)
class LearntSource(NoiseSource):
    noise: PauliNoise = attrs.field(eq=False)
    # Stands for the noise in a fingerprint.
    digest: str = attrs.field(repr=False)

    @digest.default
    def _summarise(self) -> str:
        described = sorted(self.noise.rates.items()), self.noise.idle_seconds, self.noise.entangler
        return hashlib.sha256(repr(described).encode()).hexdigest()

    @property
    def entangler(self) -> str:
        return self.noise.entangler or "cx"

    @property
    def left_out(self) -> tuple[str, ...]:
        return (_WITHOUT_RZZ,) * ("partial" in self._exponents)

    @cached_property
    def _exponents(self) -> dict[str, dict[tuple[int, ...], Any]]:
        """By kind and place, for each Pauli in Qiskit's order. A fixed gate has an rzz's noise at a quarter turn."""
        exponents: dict[str, dict[tuple[int, ...], Any]] = {}
        for (kind, qubits, letters), rate in self.noise.rates.items():
            places = exponents.setdefault("pair" if kind == "turn" else kind, {})
            signs = np.kron(*(_SIGNS[letter] if letter else [1] for letter in (letters[1:], letters[:1])))
            places[qubits] = places.get(qubits, 0) + rate * (1 - signs)
        return exponents

    def _at(self, kind: str, qubits: tuple[int, ...]) -> Any:
        return self._exponents.get(kind, {}).get(qubits, np.zeros(4 ** len(qubits)))

    def error(self, gate: Gate) -> FloatArray | None:
        if gate.is_entangling:
            pairs = self._exponents.get("pair", {})
            if gate.qubits not in pairs and gate.qubits[::-1] not in pairs:
                return None
            exponents = pairs[gate.qubits] if gate.qubits in pairs else pairs[gate.qubits[::-1]].reshape(4, 4).T.ravel()
        elif gate.name in ("sx", "x"):
            exponents = self._at("gate", gate.qubits)
        elif gate.name == "delay" and self.noise.idle_seconds:
            exponents = self._at("idle", gate.qubits) * gate.value * SECONDS[gate.unit] / self.noise.idle_seconds
        elif gate.name != "id" or gate.unit not in CARRIERS:
            return None
        elif gate.unit == "crosstalk":
            exponents = self._at("static", gate.qubits) + gate.value * self._at("driven", gate.qubits)
        elif gate.unit == "spectator":
            exponents = gate.value * (1 - np.array(_SIGNS["Z"]))
        else:
            exponents = self._at(gate.unit, gate.qubits)
        return np.diag(np.exp(-exponents))

    def readout(self, qubit: int) -> FloatArray | None:
        flip = _chance(self.noise.rates.get(("readout", (qubit,), "X"), 0.0))
        return np.array([[1 - flip, flip], [flip, 1 - flip]])

    def require_for(self, template: Template) -> None:
        if strays := sorted(set(template.active_qubits) - set(self.noise.qubits)):
            raise CDRError(
                f"The noise is for other qubits: the circuit uses qubit {strays[0]}, and {self.noise!r} has no rate "
                "for it. Transpile the circuit onto the noise's qubits."
            )

    def with_carriers(self, template: Template) -> list[Gate]:
        """In the twin's layers, with `id` gates for the errors between gates. Slots keep their numbers."""
        self.require_for(template)
        depths, layers = [0] * template.num_qubits, defaultdict(list)
        for gate in template.gates:
            if gate.name != "barrier":
                layers[depth := max(depths[qubit] for qubit in gate.qubits)].append(gate)
                for qubit in gate.qubits:
                    depths[qubit] = depth + gate.is_entangling
        active = template.active_qubits
        gates = [Gate("id", (at,), unit="preparation") for at in active if self._at("preparation", (at,)).any()]
        for depth in sorted(layers):
            gates += layers[depth]
            if pairs := [gate.qubits for gate in layers[depth] if gate.is_entangling]:
                gates += self._beside(pairs, active)
        return gates

    def _beside(self, pairs: list[tuple[int, ...]], active: tuple[int, ...]) -> Iterator[Gate]:
        """The carriers for a layer with gates on these pairs."""
        busy = {qubit for pair in pairs for qubit in pair}
        for qubit in active:
            if qubit not in busy and not self.noise.idle_seconds and self._at("idle", (qubit,)).any():
                yield Gate("id", (qubit,), unit="idle")
        for edge in {**self._exponents.get("static", {}), **self._exponents.get("driven", {})}:
            gates, inside = len(busy.intersection(edge)), tuple(qubit for qubit in edge if qubit in active)
            if len(inside) == 2 and edge not in pairs and edge[::-1] not in pairs:
                yield Gate("id", edge, gates, unit="crosstalk")
            elif len(inside) == 1:
                static, driven = (self.noise.rates.get((kind, edge, "ZZ"), 0.0) for kind in ("static", "driven"))
                yield Gate("id", inside, static + gates * driven, unit="spectator")

    def shared_flips(self, setting: Setting, alpha: float) -> "SharedFlips":
        edges = list(self._exponents.get("joint", ()))
        return SharedFlips(
            np.reshape([np.isin(setting.qubits, edge) for edge in edges], (len(edges), len(setting.qubits))),
            alpha * np.array([_chance(self.noise.rates["joint", edge, "XX"]) for edge in edges]),
            2 * alpha * _chance(self.noise.rates.get(("constant", (), ""), 0.0)),
        )


@attrs.frozen(eq=False)
class SharedFlips:
    """Readout errors on several qubits. Each row of `masks` flips with its chance, and a shot may be `lost` whole."""

    masks: Any
    chances: FloatArray
    lost: float

    def contrasts(self, setting: Setting) -> FloatArray:
        """What they leave of each term."""
        is_flipped = np.pad(self.masks, ((0, 0), (0, 1)))[:, setting.supports].sum(axis=-1) % 2
        is_identity = (setting.supports >= len(setting.qubits)).all(axis=-1)
        return np.asarray((1 - 2 * self.chances[:, None] * is_flipped).prod(axis=0) * (1 - self.lost * ~is_identity))

    def applied(self, bits: Any, rng: np.random.Generator) -> Any:
        """`bits` are by shot and qubit."""
        bits = np.array(bits, dtype=bool)
        for mask, chance in zip(self.masks, self.chances, strict=True):
            bits[rng.random(len(bits)) < chance] ^= mask
        is_lost = rng.random(len(bits)) < self.lost
        bits[is_lost] = rng.random((is_lost.sum(), bits.shape[1])) < 0.5
        return bits


def _chance(rate: float) -> float:
    return float(-np.expm1(-2 * rate) / 2)
