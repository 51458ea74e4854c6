"""A device's Pauli noise, as a plain value."""

from collections.abc import Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from cdrframework.arrays import FloatArray, checked_floats, frozen_floats
from cdrframework.circuits.template import Template
from cdrframework.errors import CDRError
from cdrframework.noise.files import FORMAT, arguments_in, checked_path, packed, read_noise, write_noise
from cdrframework.noise.keys import Key, checked_size, checked_sizes
from cdrframework.noise.layers import Layer
from cdrframework.noise.lindblad import map_of, rates_of
from cdrframework.noise.summary import as_html, as_text, in_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_WEIGHT = 1e15


@attrs.frozen(init=False, eq=False, repr=False, slots=False)
class PauliNoise:
    """The rates of a device's Pauli errors, with their uncertainty. `learn_noise` makes one, and `noise=` takes it.

    An error of rate r damps each Pauli that anticommutes with it by exp(-2r), as in Qiskit's `PauliLindbladMap`.

    Attributes:
        rates: By kind, the executor's qubits, and a letter for each of those: `rates["pair", (0, 1), "XZ"]` is for X on
            qubit 0 and Z on qubit 1 after their entangling gate. The guide to learnt noise lists the kinds.
        stds: The standard deviation of each rate, by the same keys. It is 0 where none was given.
        sum_weights: Shots show sums of rates far better than single ones. These are the weights of K such sums, (K, N),
            for the N rates in their order. K is 0 where the rates were given one by one.
        sum_values: What was measured of those sums, (K,). Their errors are independent, with the deviation 1.
        entangler: The gate that the "pair" rates are for: cx, cz or ecr. None stands for any.
        idle_seconds: The delay that the "idle" rates are for. It is 0 if they are for a layer that a qubit sits out.
        misfit: The share of the measured damping's exponent that these rates did not explain, or None if unknown.
        sources: Digests of the shots that it was learnt from.

    Examples:
        >>> noise = PauliNoise({("pair", (0, 1), "ZZ"): 0.004, ("readout", (1,), "X"): 0.01})
        >>> noise.qubits
        (0, 1)
        >>> PauliNoise.from_dict(noise.to_dict()) == noise
        True
    """

    rates: Mapping[Key, float]
    stds: Mapping[Key, float]
    sum_weights: NDArray[np.float32]
    sum_values: FloatArray
    entangler: str | None
    idle_seconds: float
    misfit: float | None
    sources: tuple[str, ...]

    def __init__(
        self,
        rates: Mapping[Key, float],
        stds: Mapping[Key, float] | None = None,
        *,
        sum_weights: ArrayLike | None = None,
        sum_values: ArrayLike = (),
        entangler: str | None = None,
        idle_seconds: float = 0.0,
        misfit: float | None = None,
        sources: Sequence[str] = (),
    ) -> None:
        rates, stds = checked_sizes(rates, "rate"), checked_sizes({} if stds is None else stds, "standard deviation")
        if not rates:
            raise CDRError("A PauliNoise needs at least one rate.")
        if strays := stds.keys() - rates.keys():
            raise CDRError(f"There is a standard deviation for {min(strays)}, but no rate.")
        if not isinstance(sources, list | tuple) or not all(isinstance(source, str) for source in sources):
            raise CDRError(f"The sources of a noise must be a list of texts, not {sources!r:.80}.")
        if not isinstance(entangler, str | None) or entangler not in (None, "cx", "cz", "ecr"):
            raise CDRError(f"The entangler must be cx, cz, ecr or None, not {entangler!r:.40}.")
        weights, values = _checked_sums(sum_weights, sum_values, len(rates))
        vars(self).update(
            rates=rates,
            stds=MappingProxyType({key: stds.get(key, 0.0) for key in rates}),
            sum_weights=weights,
            sum_values=values,
            entangler=entangler,
            idle_seconds=checked_size(idle_seconds, "idle_seconds"),
            misfit=None if misfit is None else checked_size(misfit, "The misfit"),
            sources=tuple(sources),
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PauliNoise)
            and list(self.rates.items()) == list(other.rates.items())
            and all(
                getattr(self, name) == getattr(other, name)
                for name in ("stds", "entangler", "idle_seconds", "misfit", "sources")
            )
            and np.array_equal(self.sum_values, other.sum_values)
            and np.array_equal(self.sum_weights, other.sum_weights)
        )

    def __hash__(self) -> int:
        return hash(tuple(self.rates.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return PauliNoise.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<PauliNoise: {len(self.rates)} rates on qubits {in_runs(self.qubits)}>"

    def __str__(self) -> str:
        return as_text(self._title(), self.rates)

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.rates)

    def _title(self) -> str:
        gate = f" of {self.entangler} gates" * bool(self.entangler)
        return f"Pauli noise{gate} on qubits {in_runs(self.qubits)}, summed over the letters of each place"

    @property
    def qubits(self) -> tuple[int, ...]:
        """The executor's qubits that it has rates for, in rising order."""
        return tuple(sorted({qubit for _, qubits, _ in self.rates for qubit in qubits}))

    def require_for(self, template: Template) -> None:
        """Raises a `CDRError` unless it has rates for some of the qubits of a template on the executor's own qubits."""
        if template.active_qubits and not set(template.active_qubits) & set(self.qubits):
            raise CDRError(
                f"The noise is for other qubits: it has rates for {in_runs(self.qubits)}, and the circuit runs on "
                f"{in_runs(template.active_qubits)}. Give the executor a layout on the noise's qubits, or learn the "
                "noise where the circuit runs."
            )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the errors of gates and readout on the coupling map, as `plots.plot_noise` does."""
        from cdrframework.plots import plot_noise

        return plot_noise(self, ax)

    def to_lindblad(
        self, layer: QuantumCircuit, *, site: Literal["before", "after"], qubits: Sequence[int] | None = None
    ) -> PauliLindbladMap:
        """The noise of one layer: of its gates, of the qubits that wait and between neighbours; or of its readout.

        Args:
            layer: Entangling gates on different qubits, or measurements. Its other gates are ignored.
            site: Whether the map is to act before the layer's gates or after them.
            qubits: The device's qubit for each of the map's. By default the map is on the layer's own wires.
        """
        placed = Layer.of(layer, qubits)
        if self.entangler and (others := set(placed.gates.values()) - {self.entangler}):
            raise CDRError(f"The noise is that of {self.entangler}, and the layer has {min(others)}. Transpile it.")
        # Such idle rates are for delays, which are gates of their own.
        rates = {key: rate for key, rate in self.rates.items() if key[0] != "idle" or not self.idle_seconds}
        return map_of(rates, placed, site)

    @staticmethod
    def from_lindblad(
        maps: PauliLindbladMap | Sequence[PauliLindbladMap],
        layers: QuantumCircuit | Sequence[QuantumCircuit],
        *,
        site: Literal["before", "after"],
        qubits: Sequence[int] | Sequence[Sequence[int]] | None = None,
        stds: ArrayLike | Sequence[ArrayLike] | None = None,
    ) -> "PauliNoise":
        """From the map that was learnt for a layer. For several layers, give a list for each argument but `site`.

        A generator that is no error of one place is split into such errors, with a `CDRWarning`.

        Args:
            maps: The noise itself, not its inverse.
            layers: Entangling gates on different qubits, or measurements, perhaps in a box. Other gates are ignored.
                It has the map's wires, or else all of the device's.
            site: Whether the map acts before the layer's gates or after them.
            qubits: The device's qubit for each of the map's. By default they are the layer's wires, or those of them in
                use if the map has fewer.
            stds: The standard deviation of each of the map's rates.
        """
        found = rates_of(maps, layers, site, qubits, stds)
        return PauliNoise(found.rates, found.stds, entangler=found.entangler)

    def to_dict(self) -> dict[str, Any]:
        """JSON data, with the number of their format."""
        return {
            "format": FORMAT,
            "sources": list(self.sources),
            "entangler": self.entangler,
            "idle_seconds": self.idle_seconds,
            "misfit": self.misfit,
            "rates": [[key[0], list(key[1]), key[2], rate, self.stds[key]] for key, rate in self.rates.items()],
            "sum_values": self.sum_values.tolist(),
            "sum_weights": packed(self.sum_weights),
        }

    @staticmethod
    def from_dict(content: Mapping[str, Any]) -> "PauliNoise":
        """The noise whose `to_dict` gave these data."""
        return PauliNoise(**arguments_in(content))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes it as JSON with a checksum. A file that is there is replaced whole, or not at all."""
        write_noise(checked_path(path), self.to_dict())

    @staticmethod
    def load(path: str | PathLike[str]) -> "PauliNoise":
        """Reads a file that `save` wrote."""
        content = read_noise(checked_path(path))
        try:
            return PauliNoise.from_dict(content)
        except CDRError as error:
            raise CDRError(f"Cannot use the noise file {path}. {error}") from None


def _checked_sums(weights: Any, values: Any, rates: int) -> tuple[NDArray[np.float32], FloatArray]:
    sums = len(values) if isinstance(values, Sequence) or np.ndim(values) else 0
    values = checked_floats(values, (sums,), "The sum_values")
    weights = checked_floats(np.zeros((0, rates)) if weights is None else weights, (sums, rates), "The sum_weights")
    if max(np.abs(values).max(initial=0), weights.max(initial=0), -weights.min(initial=0)) > _LARGEST_WEIGHT:
        raise CDRError(f"The sum_weights and sum_values must be smaller than {_LARGEST_WEIGHT:g}.")
    single = weights.astype(np.float32)
    single.setflags(write=False)
    return single, frozen_floats(values)
