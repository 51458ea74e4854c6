"""Decides how many copies of a circuit run side by side. The executor finds their qubits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import attrs

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.design import Copy, Design, designs_among, moved
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.calibration import reported_errors
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.recent import Recent
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor, takes_copies
from cdrframework.extension.returns import returned
from cdrframework.noise.pauli_noise import PauliNoise

# Each copy is corrected by itself, so the classical work grows with their number.
_MOST_COPIES = 16
# Of one wide circuit at its highest level, and of all that are held at once.
_MOST_GATES, _MOST_GATES_OF_ALL_ROWS = 100_000, 200_000_000


@attrs.frozen
class Copier:
    executor: NoisyExecutor
    prior: PauliNoise | None
    _places: Recent[Mapping[tuple[int, ...], float]] = attrs.field(factory=Recent, init=False)
    _refusals: Recent[CDRError | None] = attrs.field(factory=Recent, init=False)

    def with_copies(self, circuits: Sequence[Prepared], points: Sequence[Point]) -> list[Prepared]:
        """Circuits that may learn the noise together get copies on the same qubits."""
        designs, wanted, copied = designs_among(circuits), points[0].options.copies if points else 1, list(circuits)
        if wanted == 1 or not (wanted or takes_copies(self.executor)):
            return copied
        for members in _on_common_qubits(designs, is_one_bill=points[0].sharers > 1):
            group = [designs[point] for point in members]
            is_placed = any(points[point].source.flat.layout is not None for point in members)
            is_counted = any(points[point].options.shots_per_circuit for point in members)
            if wanted:
                copies = self._wanted(group, wanted, is_placed=is_placed)
            else:
                copies = [] if is_placed or is_counted else self._worthwhile(group)
            for point in members:
                copied[point] = self._with(designs[point], copies)
        return copied

    def _wanted(self, group: Sequence[Design], count: int, *, is_placed: bool) -> list[Copy]:
        name = type(self.executor).__name__
        if is_placed:
            raise CDRError(
                f"The circuit is compiled for the device, so it keeps its qubits and has no {count} copies. "
                "Give it as it was before compiling, or leave copies out."
            )
        if not takes_copies(self.executor):
            raise CDRError(f"{name} cannot run copies side by side. Leave copies out, or give it place_copies.")
        if len(copies := self._placed(group, count)) + 1 < count:
            raise CDRError(
                f"{name} has room for {len(copies) + 1} of the {count} copies of this circuit. Copies need a chip with "
                "idle qubits between them, and no layout or pass manager of yours. Give fewer, or leave copies out."
            )
        for refusal in filter(None, (self._refusal(group, copy) for copy in copies[: count - 1])):
            raise CDRError(f"{name} refuses one of the {count} copies: {refusal} Give fewer, or leave copies out.")
        return copies[: count - 1]

    def _worthwhile(self, group: Sequence[Design]) -> list[Copy]:
        """No shots help where bias is expected to rule, and a noise that was given has to cover each copy."""
        if all(design.gains_from_references for design in group) or (room := _room_in_memory(group)) < 2:
            return []
        copies = self._placed(group, None)
        if self.prior is not None:
            copies = [copy for copy in copies if set(dict(copy.moves).values()) <= set(self.prior.qubits)]
        return [copy for copy in copies[: min(room, _MOST_COPIES) - 1] if not self._refusal(group, copy)]

    def _refusal(self, group: Sequence[Design], copy: Copy) -> CDRError | None:
        """The executor's, of the longest circuit on that copy's qubits."""
        template = max((design.template for design in group), key=lambda template: len(template.gates))

        def checked() -> CDRError | None:
            try:
                self.executor.check(moved(template, copy.moves))
            except CDRError as refusal:
                return refusal
            return None

        return self._refusals.get((template.digest, copy.moves), checked)

    def _placed(self, group: Sequence[Design], count: int | None) -> list[Copy]:
        """The best first."""
        template, wires = _standing_for(group), sorted({wire for design in group for wire in design.wires})
        key = template.digest, count, *wires
        places = self._places.get(key, lambda: self.executor.place_copies(template, wires, count))
        taken = [*wires, *chain.from_iterable(returned(self.executor, "executor.place_copies", places))]
        is_apart = len(set(taken) & set(range(template.num_qubits))) == len(taken)
        if not is_apart or any(len(place) != len(wires) for place in places):
            raise CDRError(
                f"{type(self.executor).__name__}.place_copies must give each copy {len(wires)} qubits of the "
                f"{template.num_qubits} that the template has, and none that another copy is on."
            )
        copies = [Copy(tuple(zip(wires, map(int, place), strict=True)), float(places[place])) for place in places]
        return sorted(copies, key=lambda copy: -copy.worth)

    def _with(self, design: Design, copies: Sequence[Copy]) -> Design:
        errors = (reported_errors(self.executor, design.template, design.wires, dict(copy.moves)) for copy in copies)
        others = tuple(copy._replace(reported_errors=of_copy) for copy, of_copy in zip(copies, errors, strict=True))
        return attrs.evolve(design, other_copies=others) if others else design


def _on_common_qubits(designs: Mapping[int, Design], *, is_one_bill: bool) -> Iterator[list[int]]:
    """The widest go first. With a bill of its own, a circuit joins only one that has all its qubits."""
    groups: list[tuple[set[int], int, list[int]]] = []
    for point in sorted(designs, key=lambda point: -len(designs[point].wires)):
        wires, width = set(designs[point].wires), designs[point].template.num_qubits
        for taken, of_group, members in groups:
            if width == of_group and (wires <= taken or (is_one_bill and wires & taken)):
                taken |= wires
                members.append(point)
                break
        else:
            groups.append((wires, width, [point]))
    return (members for *_, members in groups)


def _standing_for(group: Sequence[Design]) -> Template:
    """With each gate as often as in the circuit that has most of it."""
    counts = Counter[Gate]()
    for template in {design.template.digest: design.template for design in group}.values():
        noisy = (gate for gate in template.gates if gate.is_entangling or gate.name in ("sx", "x"))
        counts |= Counter(Gate(gate.name, gate.qubits) for gate in noisy)
    return Template(group[0].template.num_qubits, list(counts.elements()), [])


def _room_in_memory(group: Sequence[Design]) -> int:
    """A twirl about doubles the gates."""
    longest = max(2 * len(design.template.gates) * max(design.budget.noise_scales) for design in group)
    of_all_rows = sum(
        2 * len(design.template.gates) * sum(design.budget.noise_scales) * design.budget.repetitions.sum()
        for design in group
    )
    return int(min(_MOST_GATES / longest, _MOST_GATES_OF_ALL_ROWS / of_all_rows))
