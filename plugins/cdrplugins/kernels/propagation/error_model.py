"""The noise that the twin can learn. A path is damped by exp(-counts . rates), where it counts the errors it meets.

There is a rate for each letter after the entangling gates of each pair; for each qubit's own gates, preparation,
waiting and readout; for everything at once; and for how much the gates that folding adds to a pair differ from it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray, Gate, IntArray, Template
from cdrplugins.kernels.propagation.operations import NOISE, NONE, operations_of
from cdrplugins.kernels.propagation.program import Program

KINDS = ("pair", "gate", "preparation", "waiting", "readout", "constant", "folded")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "dt": 1e-9}
_FIRST, _SECOND = np.arange(1, 16) & 3, np.arange(1, 16) >> 2
# Patterns over the 15 letters that all pairs share: on both qubits or on one, and the letter on each.
_SHARED_PATTERNS = np.column_stack(
    [
        0.15 * np.eye(15),
        0.3 * ((_FIRST > 0) & (_SECOND > 0)) - 0.18,
        *(0.2 * (letters == letter) - 0.05 for letters in (_FIRST, _SECOND) for letter in (1, 2, 3)),
    ]
)


class Spread(NamedTuple):
    """How far rates are expected to lie from the mean of their kind. `letters` is by pair."""

    pairs: float
    letters: FloatArray
    gates: float
    waiting: float
    readout: float


@attrs.frozen(eq=False)
class ErrorModel:
    """`templates` are the noise levels, from the unfolded one."""

    templates: Sequence[Template]
    _built: dict[str, tuple[Program, Any]] = attrs.field(factory=dict)

    def with_levels(self, templates: Sequence[Template]) -> "ErrorModel":
        """For the same unfolded template. What has been worked out is shared."""
        return ErrorModel(templates, self._built)

    @cached_property
    def pairs(self) -> list[tuple[int, ...]]:
        return sorted({gate.qubits for gate in self.templates[0].gates if gate.is_entangling})

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each kind of rate is."""
        qubits, pairs = self.templates[0].num_qubits, len(self.pairs)
        ends = np.cumsum([0, 15 * pairs, qubits, qubits, 2 * qubits, qubits, 1, pairs]).tolist()
        return {kind: slice(*ends[index : index + 2]) for index, kind in enumerate(KINDS)}

    @property
    def size(self) -> int:
        return int(self.places[KINDS[-1]].stop)

    @property
    def program(self) -> Program:
        return self._program_and_counts(self.templates[0])[0]

    @cached_property
    def counts(self) -> list[Any]:
        """For each level, a sparse matrix from a path's codes to the counts of its errors."""
        from scipy import sparse

        counts = [self._program_and_counts(template)[1] for template in self.templates]
        letters = np.arange(15 * len(self.pairs))
        to_folded = sparse.csr_array(
            (np.ones(len(letters)), (letters, self.places["folded"].start + letters // 15)), shape=(self.size,) * 2
        )
        return [own + (own - counts[0]) @ to_folded for own in counts]

    def final_counts(self, letters: IntArray) -> Any:
        """The errors of measuring each Pauli: readout, and the sx that turns X or Y into Z."""
        parts = {"readout": letters != 0, "gate": letters & 1, "constant": np.ones((len(letters), 1))}
        return self._placed(parts, len(letters))

    def readout_counts(self, letters: IntArray) -> Any:
        """All errors of each Pauli in the circuit that shows readout."""
        parts = {"preparation": letters != 0, "gate": 2 * (letters != 0)}
        return self.final_counts(letters) + self._placed(parts, len(letters))

    def _placed(self, parts: Mapping[str, Any], rows: int) -> Any:
        from scipy import sparse

        blocks = [
            sparse.csr_array(parts.get(kind, (rows, place.stop - place.start)), dtype=float)
            for kind, place in self.places.items()
        ]
        return sparse.hstack(blocks, format="csr")

    def means(self) -> Any:
        """From one rate for each kind to all rates."""
        from scipy import sparse

        kinds = np.repeat(np.arange(len(KINDS)), [place.stop - place.start for place in self.places.values()])
        return sparse.csr_array((np.ones(self.size), (np.arange(self.size), kinds)), shape=(self.size, len(KINDS)))

    def prior(self, widths: FloatArray, spread: Spread) -> Any:
        """From independent standard normal numbers to rates. `widths` are those of the kinds' means."""
        from scipy import sparse

        pairs, own = len(self.pairs), np.zeros(self.size)
        own[self.places["pair"]] = np.repeat(spread.letters, 15)
        own[self.places["gate"]], own[self.places["waiting"]] = spread.gates, spread.waiting
        own[self.places["readout"]], own[self.places["preparation"]] = spread.readout, 0.05 * spread.readout
        own[self.places["folded"]] = 0.05 * spread.pairs
        shared = sparse.hstack(
            [
                sparse.kron(sparse.eye_array(pairs), np.full((15, 1), spread.pairs)),
                sparse.csr_array(np.tile(spread.pairs * _SHARED_PATTERNS, (pairs, 1))),
            ],
            format="csr",
        )
        shared.resize(self.size, shared.shape[1])
        return sparse.hstack([self.means() * widths, shared, sparse.diags_array(own)], format="csr")

    def _program_and_counts(self, template: Template) -> tuple[Program, Any]:
        if template.digest not in self._built:
            self._built[template.digest] = self._build(template)
        return self._built[template.digest]

    @cached_property
    def _usual_wait(self) -> float:
        waits = [gate.value * _SECONDS[gate.unit] for gate in self.templates[0].gates if gate.name == "delay"]
        return float(np.mean(waits or [0.0])) or 1.0

    def _build(self, template: Template) -> tuple[Program, Any]:
        from scipy import sparse

        number_of = {pair: number for number, pair in enumerate(self.pairs)}
        rates: list[IntArray] = []
        amounts: list[float] = []

        def noise_of(gate: Gate) -> int:
            """Notes, for each letter, which rate damps it."""
            qubit, amount = gate.qubits[0], 1.0
            if gate.name == "rz":
                return NONE
            if gate.is_entangling:
                own = 15 * number_of[gate.qubits] + np.arange(-1, 15)
            elif gate.name == "delay":
                own = self.places["waiting"].start + 2 * qubit + (np.arange(16) == 2)
                amount = gate.value * _SECONDS[gate.unit] / self._usual_wait
            else:
                own = np.full(16, self.places["preparation" if gate.value else "gate"].start + qubit)
            rates.append(own)
            amounts.append(amount)
            return len(rates) - 1

        preparation = [Gate("id", (qubit,), 1.0) for qubit in range(template.num_qubits)]
        program = Program.of(template.num_qubits, operations_of([*preparation, *template.gates], noise_of))
        noisy = np.flatnonzero(program.operations[:, NOISE] != NONE)
        letters = (program.letters[noisy, np.newaxis] >> 4 * np.arange(16)) & 15
        which, letter = np.nonzero(letters)
        operations = noisy[which]
        noises = program.operations[operations, NOISE]
        indices = 16 * program.sites[operations] + letter, np.array(rates)[noises, letters[which, letter]]
        shape = (16 * len(program.anchors), self.size)
        return program, sparse.csr_array((np.array(amounts)[noises], indices), shape=shape)
