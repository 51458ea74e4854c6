"""Takes a point to its `Prepared`: compiles it, sets aside what is known exactly, and groups the other terms."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import gates_for_readout
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.calibration import reported_errors
from cdrframework.engine.prepare.compiling import Compiled
from cdrframework.engine.prepare.fixed_terms import nothing_to_measure, rotating_part, values_fixed_in
from cdrframework.engine.prepare.grouping import group
from cdrframework.engine.prepare.layouts import leaders_of
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.prepare.question import Question
from cdrframework.engine.prepare.source import Source
from cdrframework.engine.recent import Recent
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.returns import returned
from cdrframework.measuring.observables import labels_of, paulis_of, wires_in_use


@attrs.frozen
class Preparer:
    """What holds for any angles of a circuit is worked out once, for all its points and for later calls."""

    executor: NoisyExecutor
    _short: Recent[Source] = attrs.field(factory=Recent, init=False)
    _plain: Recent[Compiled] = attrs.field(factory=Recent, init=False)
    _native: Recent[Compiled | None] = attrs.field(factory=Recent, init=False)
    _fixed: Recent[FloatArray] = attrs.field(factory=Recent, init=False)
    _readout_gates: Recent[tuple[Gate, ...]] = attrs.field(factory=Recent, init=False)
    _checked: Recent[None] = attrs.field(factory=Recent, init=False)

    def placed(self, points: Sequence[Point]) -> list[Point]:
        """Each shortened, with its leader's layout, and an equal share of a bill that is not its own."""
        points = self._shortened(points)
        placed = [point.by_itself() for point in points]
        for leader, followers in leaders_of(points):
            if layout := self._layout_of(leader, may_be_native=points[0].options.native_rzz is not False):
                for index in followers:
                    placed[index] = attrs.evolve(placed[index], layout=layout[: points[index].source.flat.num_qubits])
        return placed

    def compiled(self, source: Source, layout: tuple[int, ...] | None) -> Compiled:
        return self._plain.get((source.digest, layout), lambda: Compiled.of(source, self._on(layout)))

    def compiled_with_rzz(self, source: Source, layout: tuple[int, ...] | None) -> Compiled | None:
        return self._native.get((source.digest, layout), lambda: Compiled.with_rzz(source, self._on(layout)))

    def prepare(
        self, point: Point, compiled: Compiled, native_rzz: bool | None, notices: tuple[str, ...] = ()
    ) -> Prepared:
        template, paulis, terms = compiled.template(point.values), compiled.placed(point.terms), point.terms
        rotating, warnings = rotating_part(template), point.warnings + compiled.warnings + notices
        fixed = self._fixed.get((rotating.digest, *labels_of(paulis)), lambda: values_fixed_in(rotating, paulis))
        if not len(unknown := np.flatnonzero(np.isnan(fixed))):
            question = Question(terms, fixed, (), (*warnings, nothing_to_measure(template)))
            return Prepared(template=template, qubits=compiled.qubits, question=question, native_rzz=native_rzz)
        # Before the ansatz sizes its demand, which may take a minute.
        self._check(template)
        bill = None if point.options.shots_per_circuit else point.options.bill
        grouping = group(paulis[unknown], terms.coefficients[:, unknown], bill, point.options.precision)
        neglected, fixed = unknown[grouping.is_neglected], fixed.copy()
        fixed[neglected] = 0.0
        wires = wires_in_use(template.active_qubits, paulis[np.flatnonzero(np.isnan(fixed))])
        return Prepared(
            template=template,
            qubits=compiled.qubits,
            question=Question(terms, fixed, tuple(neglected.tolist()), warnings),
            groups=grouping.groups,
            weights=grouping.weights,
            reported_errors=reported_errors(self.executor, template, wires),
            native_rzz=native_rzz,
            written=compiled.written,
        )

    def for_twirling(self, prepared: Prepared) -> Prepared:
        """With the last gates that let a twirl flip each readout by itself."""
        template, paulis = prepared.template, prepared.paulis
        in_z = np.flatnonzero((paulis.z & ~paulis.x).any(axis=0)).tolist()
        if not (added := self._readout_gates.get((template.digest, *in_z), lambda: gates_for_readout(template, in_z))):
            return prepared
        self._check(longer := Template(template.num_qubits, template.gates + added, template.angles))
        errors = reported_errors(self.executor, longer, prepared.wires)
        return attrs.evolve(prepared, template=longer, reported_errors=errors)

    def _shortened(self, points: Sequence[Point]) -> list[Point]:
        """For the observables of all points with the same circuit, so that those keep one template."""
        observed: dict[str, set[int]] = defaultdict(set)
        for point in points:
            if point.options.shorten and point.terms.labels:
                paulis = paulis_of(point.terms.labels, point.terms.num_qubits)
                observed[point.source.digest].update(np.flatnonzero((paulis.x | paulis.z).any(axis=0)).tolist())
        shortened = []
        for point in points:
            source, qubits = point.source, sorted(observed[point.source.digest])
            # The digest leaves out what only the warnings depend on.
            key = source.digest, source.has_open_delays, repr(source.flat.metadata), *qubits
            shortened.append(attrs.evolve(point, source=self._short.get(key, partial(self._shortest, source, qubits))))
        return shortened

    def _shortest(self, source: Source, qubits: Sequence[int]) -> Source:
        """A shared ladder may join qubits that no gate did, and routing can then cost more than it saves."""
        if (short := source.shortened(qubits)) is source:
            return source
        joined = source.couplings
        if all(pair in joined or any(pair < wider for wider in joined) for pair in short.couplings):
            return short
        forms = source.shortened(qubits, shares_ladders=False), short
        # An executor that cannot route may have no other couplers than the circuit's.
        if type(self.executor).compile is NoisyExecutor.compile:
            return forms[0]
        return min(forms, key=lambda form: sum(gate.is_entangling for gate in self.compiled(form, None).gates))

    def _layout_of(self, leader: Source, *, may_be_native: bool) -> tuple[int, ...] | None:
        """The leader itself is not compiled again on the layout that it was given."""
        if native := may_be_native and self.compiled_with_rzz(leader, None):
            self._native.get((leader.digest, native.layout), lambda: native)
            return native.layout
        plain = self.compiled(leader, None)
        self._plain.get((leader.digest, plain.layout), lambda: plain)
        return plain.layout

    def _on(self, layout: tuple[int, ...] | None) -> NoisyExecutor:
        if layout is None:
            return self.executor
        return returned(self.executor, "executor.with_layout", self.executor.with_layout(layout))

    def _check(self, template: Template) -> None:
        answer = self._checked.get(template.digest, lambda: self.executor.check(template))
        returned(self.executor, "executor.check", answer)
