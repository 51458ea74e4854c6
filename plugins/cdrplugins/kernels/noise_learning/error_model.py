"""The noise that the twin can learn: Pauli errors that strike at their own rates.

An error of rate r damps each Pauli that it anticommutes with by exp(-2r). So each letter at each place has an exponent,
and a path is damped by exp(-counts . exponents), where it counts the letters that it carries past the places.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from cdrframework import FloatArray, Gate, IntArray, Template
from cdrplugins.kernels.noise_learning.layers import first_gates_by_qubit, layers_of, waits_of
from cdrplugins.kernels.noise_learning.rzz_noise import GROWING_KINDS, RzzNoise, folds_of
from cdrplugins.kernels.propagation.circuit.operations import (
    CX,
    FIRST,
    IDLE,
    KIND,
    NOISE,
    NONE,
    PAIR_IDLE,
    SECOND,
    SLOT,
    operations_of,
)
from cdrplugins.kernels.propagation.circuit.program import Program

# How many errors each kind of place has. "driven" and "static" are ZZ between neighbours that share no gate in a layer,
# for each gate on either and for each layer. "joint" flips the readout of two neighbours. "constant" damps everything.
KINDS = {"pair": 15, "gate": 3, "idle": 3, "driven": 1, "static": 1, "readout": 1, "preparation": 1, "joint": 1}
KINDS |= {**dict.fromkeys(GROWING_KINDS, 15), "constant": 1}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "dt": 1e-9}
_LETTERS = np.arange(16)
_ANTICOMMUTES = np.bitwise_count(_LETTERS[:, np.newaxis] & ((_LETTERS & 5) << 1 | (_LETTERS & 10) >> 1)) % 2
# Where a qubit meets more others than on a chip, the circuit does not show which are its neighbours. Any two may then
# be misread together, but ZZ between all of them in every layer would cost too much.
_MOST_NEIGHBOURS = 4
Part = TypeVar("Part")


class _Layout(NamedTuple):
    """`program` has the sites of the gates and then those of the waits in the `order` of time."""

    program: Program
    order: IntArray
    of_waits: Any


class Places(ABC):
    """Where errors can strike, and so the order of the unknowns."""

    @cached_property
    @abstractmethod
    def places(self) -> dict[str, list[tuple[int, ...]]]:
        """The qubits of each place, by kind."""

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where the rates of each kind are, and its letters' exponents."""
        ends = np.cumsum([0, *(errors * len(self.places[kind]) for kind, errors in KINDS.items())]).tolist()
        return {kind: slice(*ends[index : index + 2]) for index, kind in enumerate(KINDS)}

    @property
    def size(self) -> int:
        return int(self.spans["constant"].stop)

    @property
    def is_of_entanglers(self) -> Any:
        """By exponent."""
        is_theirs = np.zeros(self.size, dtype=bool)
        for kind in ("pair", *GROWING_KINDS):
            is_theirs[self.spans[kind]] = True
        return is_theirs

    def to_exponents(self, then_unchanged: int = 0) -> Any:
        """The sparse matrix from the rates to the letters' exponents. Further numbers pass through it."""
        from scipy import sparse

        rows, columns = [], []
        for kind, size in KINDS.items():
            letters, errors = np.nonzero(_ANTICOMMUTES[1 : size + 1, 1 : size + 1] + (size == 1))
            firsts = np.arange(self.spans[kind].start, self.spans[kind].stop, size)[:, np.newaxis]
            rows.append((firsts + letters).ravel())
            columns.append((firsts + errors).ravel())
        further = self.size + np.arange(then_unchanged)
        places = tuple(np.concatenate([*own, further]).astype(np.int32) for own in (rows, columns))
        return sparse.csr_array((np.where(places[0] < self.size, 2.0, 1.0), places))


@attrs.frozen(eq=False, slots=False)
class ErrorModel(Places):
    """`templates` are the noise levels, from the unfolded one."""

    templates: Sequence[Template]
    _built: dict[Hashable, Any] = attrs.field(factory=dict)

    def with_levels(self, templates: Sequence[Template]) -> "ErrorModel":
        """For the same unfolded template. What has been worked out is shared."""
        return ErrorModel(templates, self._built)

    @cached_property
    def places(self) -> dict[str, list[tuple[int, ...]]]:
        return self._once("places", self._places)

    def _once(self, key: Hashable, make: Callable[[], Part]) -> Part:
        if key not in self._built:
            self._built[key] = make()
        part: Part = self._built[key]
        return part

    def _places(self) -> dict[str, list[tuple[int, ...]]]:
        pairs = sorted({gate.qubits for gate in self.templates[0].gates if gate.is_entangling})
        edges = sorted({tuple(sorted(pair)) for pair in pairs})
        is_chip = not edges or np.bincount(np.ravel(edges)).max() <= _MOST_NEIGHBOURS
        qubits: list[tuple[int, ...]] = [(qubit,) for qubit in range(self.templates[0].num_qubits)]
        others: dict[str, list[tuple[int, ...]]] = {"pair": pairs, "constant": [()]}
        others |= dict.fromkeys(GROWING_KINDS, pairs if self.templates[0].rzz_slots else [])
        others |= dict.fromkeys(["driven", "static"], edges if is_chip else []) | {"joint": edges}
        return {kind: others.get(kind, qubits) for kind in KINDS}

    @property
    def program(self) -> Program:
        return self._layout.program

    @cached_property
    def scales(self) -> list[float]:
        """How many times as many gates each level has."""
        sizes = [self._once(("size", one.digest), partial(_size_of, one)) for one in self.templates]
        return [size / sizes[0] for size in sizes]

    @cached_property
    def counts(self) -> list[Any]:
        """For each level, a sparse matrix from a path's codes to its counts, in the target."""
        if not self.templates[0].rzz_slots:
            return self._fixed_counts
        return [own + self._rzz_counts(self.templates[0].angles, level) for level, own in enumerate(self._fixed_counts)]

    @property
    def entanglers(self) -> int:
        """How many gates the unfolded circuit has for `ages` to count."""
        return self._once(("size", self.templates[0].digest), partial(_size_of, self.templates[0]))

    @cached_property
    def ages(self) -> FloatArray:
        """By level and site: how many entangling gates have run before those of the site, on average."""
        return np.array([self._once(("ages", one.digest), partial(self._ages_at, one)) for one in self.templates])

    def _ages_at(self, template: Template) -> FloatArray:
        program, order = self._of_gates(template)[0], self._layout.order
        sites = program.sites[program.operations[:, KIND] >= CX]
        is_real = np.array([gate.unit != "virtual" for gate in template.gates if gate.is_entangling], dtype=float)
        totals, gates = (np.bincount(sites, part, len(order)) for part in (np.cumsum(is_real) - is_real / 2, None))
        return np.asarray((totals / np.maximum(gates, 1))[order])

    def counts_of(self, passes: Any, sizes: Sequence[int], rows: FloatArray, level: int) -> Any:
        """Those of the paths of some rows, which have `sizes` each. The noise of an rzz depends on the row."""
        from scipy import sparse

        counts = passes @ self._fixed_counts[level]
        if self.templates[0].rzz_slots and len(rows):
            parts = zip(pairwise(np.cumsum([0, *sizes])), rows, strict=True)
            counts += sparse.vstack([passes[first:last] @ self._rzz_counts(row, level) for (first, last), row in parts])
        return counts

    def _rzz_counts(self, row: FloatArray, level: int) -> Any:
        return self._once("rzz", self._rzz_noise).counts(row, self.templates[0].angles, self._folds[level])

    def _rzz_noise(self) -> RzzNoise:
        template, starts = self.templates[0], np.array([self.spans[kind].start for kind in ("pair", *GROWING_KINDS)])
        columns = {pair: starts + 15 * number for number, pair in enumerate(self.places["pair"])}
        return RzzNoise.of(template, self._of_gates(template)[0], np.argsort(self._layout.order), columns, self.size)

    @cached_property
    def _folds(self) -> list[FloatArray]:
        return [folds_of(template) for template in self.templates]

    @cached_property
    def _fixed_counts(self) -> list[Any]:
        levels = zip(self.templates, self.scales, strict=True)
        return [self._once(("counts", one.digest), partial(self._counts_at, one, scale)) for one, scale in levels]

    def _counts_at(self, template: Template, scale: float) -> Any:
        from scipy import sparse

        codes = (16 * self._layout.order[:, np.newaxis] + _LETTERS).ravel()
        return sparse.vstack([self._of_gates(template)[1], scale * self._layout.of_waits], format="csr")[codes]

    def final_passes(self, letters: IntArray) -> Any:
        """The codes of Paulis as they are measured: at a site for each qubit, and one for each two neighbours."""
        from scipy import sparse

        first, second = np.reshape(self.places["joint"], (-1, 2)).astype(int).T
        small = letters.astype(np.int8)
        at_sites = np.hstack([small, small.take(first, axis=1) + 4 * small.take(second, axis=1)])
        rows, sites = np.nonzero(at_sites)
        indices = rows.astype(np.int32), (16 * sites + at_sites[rows, sites]).astype(np.int32)
        return sparse.csr_array((np.ones(len(rows)), indices), shape=(len(letters), 16 * at_sites.shape[1]))

    def final_counts(self, letters: IntArray) -> Any:
        return self.final_passes(letters) @ self.at_the_end(False) + self.constant_counts(len(letters))

    def constant_counts(self, rows: int) -> Any:
        return self._matrix(rows, np.arange(rows), np.full(rows, self.size - 1), np.ones(rows))

    def at_the_end(self, is_alone: bool) -> Any:
        """From final codes to counts: readout, and the sx that turns X or Y into Z.

        The circuit that shows readout `is_alone`, and also has the preparation and two sx.
        """
        return self._once(("end", is_alone), partial(self._at_the_end, is_alone))

    def _at_the_end(self, is_alone: bool) -> Any:
        qubit, edge = (np.arange(len(self.places[kind]))[:, np.newaxis] for kind in ("readout", "joint"))
        is_read, turned = np.arange(4) > 0, self.spans["gate"].start + 3 * qubit + 1
        parts = [
            (qubit, self.spans["readout"].start + qubit, is_read),
            (qubit, self.spans["preparation"].start + qubit, is_read * is_alone),
            (qubit, turned, np.array([0, 1, is_alone, 1])),
            (qubit, turned + 1, is_read * is_alone),
            (len(qubit) + edge, self.spans["joint"].start + edge, (_LETTERS % 4 > 0) != (_LETTERS > 3)),
        ]
        return self._by_code(len(qubit) + len(edge), parts)

    def _by_code(self, sites: int, parts: Sequence[tuple[Any, Any, Any]]) -> Any:
        """Each part has sites, and by site and letter the exponents that they count and how often."""
        spread = [np.broadcast_arrays(16 * site + _LETTERS[: own.shape[-1]], to, own) for site, to, own in parts]
        return self._matrix(
            16 * sites, *(np.concatenate([one.ravel() for one in own]) for own in zip(*spread, strict=True))
        )

    def _matrix(self, rows: int, row: Any, column: Any, amount: Any) -> Any:
        from scipy import sparse

        is_there = amount != 0
        # Products with it then have 32-bit indices too.
        places = row[is_there].astype(np.int32), column[is_there].astype(np.int32)
        return sparse.csr_array((amount[is_there].astype(float), places), (rows, self.size))

    @property
    def _layout(self) -> _Layout:
        return self._once("layout", self._laid_out)

    def _laid_out(self) -> _Layout:
        gates = self._of_gates(self.templates[0])[0]
        is_virtual = np.roll(np.isin(gates.operations[:, SLOT], self.templates[0].rzz_slots), -1)
        layers, edges = layers_of(gates.operations, gates.qubits, is_virtual), self.places["static"]
        # A circuit with delays says itself where its qubits wait.
        places = np.reshape([*edges, *(2 * qubit for qubit in self.places["idle"] if not self.usual_wait)], (-1, 2))
        waits = waits_of(gates.operations, layers, gates.qubits, places := places.astype(int))
        is_edge, carriers = waits.places < len(edges), np.full((len(waits.places), 6), NONE)
        carriers[:, 0], carriers[:, FIRST] = np.where(is_edge, PAIR_IDLE, IDLE), places[waits.places, 0]
        carriers[is_edge, SECOND] = places[waits.places[is_edge], 1]
        # A qubit's first gates stand together. A path that misses the diagonal there is then dropped at once.
        ranks = np.concatenate([first_gates_by_qubit(gates.operations, gates.qubits), np.zeros(len(carriers), int)])
        in_time = np.lexsort([ranks, np.concatenate([2 * layers, 2 * waits.layers + 1])])
        anchors = np.argsort(in_time)[np.concatenate([gates.anchors, len(layers) + np.arange(len(carriers))])]
        operations, nowhere = np.vstack([gates.operations, carriers])[in_time], np.zeros(0, np.int64)

        site, place, length, drive = (
            one[:, np.newaxis] for one in (np.arange(len(carriers)), waits.places, *waits[2:])
        )
        meets_zz, letters = _ANTICOMMUTES[10] * is_edge[:, np.newaxis], np.arange(4)
        idle = self.spans["idle"].start + 3 * (place - len(edges)) + letters - 1
        parts = [
            (site, self.spans["static"].start + place, length * meets_zz),
            (site, self.spans["driven"].start + place, drive * meets_zz),
            (site, idle, length * (letters > 0) * ~is_edge[:, np.newaxis]),
        ]
        program = Program(gates.qubits, operations, np.sort(anchors), nowhere, nowhere)
        return _Layout(program, np.argsort(anchors), self._by_code(len(carriers), parts))

    @cached_property
    def usual_wait(self) -> float:
        waits = (gate.value * SECONDS[gate.unit] for gate in self.templates[0].gates if gate.name == "delay")
        return self._once("wait", lambda: float(np.mean(list(waits) or [0.0])))

    def _of_gates(self, template: Template) -> tuple[Program, Any]:
        return self._once(template.digest, partial(self._program_and_counts, template))

    def _program_and_counts(self, template: Template) -> tuple[Program, Any]:
        number_of = {pair: number for number, pair in enumerate(self.places["pair"])}
        exponents: list[IntArray] = []
        amounts: list[float] = []

        def noise_of(gate: Gate) -> int:
            """Notes, for each letter, which exponent damps it."""
            qubit, amount = gate.qubits[0], 1.0
            if gate.name == "rz":
                return NONE
            if gate.is_entangling:
                # The cx that stand for an rzz only keep its sites open.
                own, amount = 15 * number_of[gate.qubits] + _LETTERS - 1, float(not gate.unit)
            elif gate.name == "id" and gate.value:
                own = np.full(16, self.spans["preparation"].start + qubit)
            else:
                own = self.spans["idle" if gate.name == "delay" else "gate"].start + 3 * qubit + _LETTERS - 1
                amount = gate.value * SECONDS[gate.unit] / (self.usual_wait or 1) if gate.name == "delay" else 1.0
            exponents.append(own)
            amounts.append(amount)
            return len(exponents) - 1

        preparation = [Gate("id", (qubit,), 1.0) for qubit in range(template.num_qubits)]
        program = Program.of(template.num_qubits, operations_of([*preparation, *template.gates], noise_of))
        noisy = np.flatnonzero(program.operations[:, NOISE] != NONE)
        letters = (program.letters[noisy, np.newaxis] >> 4 * _LETTERS) & 15
        which, letter = np.nonzero(letters)
        noises = program.operations[noisy[which], NOISE]
        codes, counted = 16 * program.sites[noisy[which]] + letter, np.array(exponents)[noises, letters[which, letter]]
        counts = self._matrix(16 * len(program.anchors), codes, counted, np.array(amounts)[noises])
        if template.rzz_slots:
            # Beside rzz, a fixed entangling gate has the noise of a quarter turn.
            pairs = np.arange(self.spans["pair"].stop)
            counts += counts @ self._matrix(self.size, pairs, pairs + self.spans["turn"].start, np.ones(len(pairs)))
        return program, counts


def _size_of(template: Template) -> int:
    entangling = sum(gate.is_entangling and gate.unit != "virtual" for gate in template.gates)
    return entangling or sum(gate.name in ("sx", "x") for gate in template.gates) or 1
