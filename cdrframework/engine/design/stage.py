"""Makes designs: compiles, sets aside what is known exactly, and sizes the training set."""

import math
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, TypeVar

import attrs
import numpy as np

from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import gates_for_readout
from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.calibration import reported_errors
from cdrframework.engine.design.compiling import Compiled
from cdrframework.engine.design.design import NOTHING_SPENT, Design
from cdrframework.engine.design.draft import Draft, demand_of_a_copy
from cdrframework.engine.design.fixed_terms import fixed_values
from cdrframework.engine.design.layouts import leaders_of
from cdrframework.engine.design.native import notices_of_rewriting, reason_against, require_rzz
from cdrframework.engine.design.rescaling import scaled
from cdrframework.engine.design.shot_floor import allocate_above
from cdrframework.engine.design.source import Source
from cdrframework.engine.parallel import spread, until_one_is_slow
from cdrframework.engine.plugins import Plugins, pass_over
from cdrframework.engine.point import Point
from cdrframework.engine.progress import Progress, counted
from cdrframework.errors import CDRError, TooFewShots
from cdrframework.extension.ansatz import Demand, may_run_in_pool
from cdrframework.extension.generator import Needs
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator
from cdrframework.measuring.observables import labels_of

_HOPELESS_SECONDS = 3600.0
_REMEMBERED = 256
_PILOT_SHARE, _LARGEST_PILOT = 0.25, 500_000
Remembered = TypeVar("Remembered")


@attrs.define
class Designer:
    """Remembers its recent work, so that a circuit is compiled and prepared once across calls."""

    plugins: Plugins
    pool: Executor | None
    _memory: OrderedDict[Hashable, Any] = attrs.field(factory=OrderedDict, init=False)

    def design(self, point: Point) -> Design:
        return self._sized(self._draft(point), None)

    def designs(self, points: Sequence[Point], progress: Progress) -> list[Design]:
        try:
            designs = dict(counted(progress, "designing", self._as_they_come(self.placed(points)), len(points)))
        except TooFewShots as error:
            if (sharers := points[0].sharers) == 1:
                raise
            bill = points[0].options.bill
            raise CDRError(f"{bill} shots are too few for {sharers} circuits. For each of them: {error}") from None
        return [designs[index] for index in range(len(points))]

    def simulator_for(self, design: Design) -> ClassicalSimulator:
        return min(self.plugins.simulators, key=lambda simulator: self._cost(simulator, design, design.kept))

    def evaluator_for(self, design: Design) -> Evaluator:
        simulator = self.simulator_for(design)
        return self._remember(("prepared", id(simulator), *_key(design)), lambda: design.prepared_by(simulator))

    def placed(self, points: Sequence[Point]) -> list[Point]:
        """Each with its leader's layout, and an equal share of a bill that is not its own."""
        placed = [point.by_itself() for point in points]
        for leader, followers in leaders_of(points):
            native = points[0].options.native_rzz is not False and self._compiled(leader, None, True)
            if (compiled := native or self._compiled(leader, None, False)) and (layout := compiled.layout):
                self._memory["compiled", leader.digest, layout, bool(native)] = compiled
                for index in followers:
                    placed[index] = attrs.evolve(placed[index], layout=layout[: points[index].source.flat.num_qubits])
        return placed

    def _compiled(self, source: Source, layout: tuple[int, ...] | None, with_rzz: bool) -> Compiled | None:
        def compiled() -> Compiled | None:
            executor = self.plugins.executor
            if layout is not None:
                executor = returned(executor, "executor.with_layout", executor.with_layout(layout))
            return Compiled.with_rzz(source, executor) if with_rzz else Compiled.of(source, executor)

        return self._remember(("compiled", source.digest, layout, with_rzz), compiled)

    def _as_they_come(self, points: Sequence[Point]) -> Iterator[tuple[int, Design]]:
        done, design = 0, None
        for done, design in enumerate(until_one_is_slow(self.design, points) if self.pool else (), 1):
            yield done - 1, design
        rest = dict(enumerate(points[done:], done))
        # An ansatz can share out a point's terms, which is better where they outnumber the points.
        if design is None or len(rest) < len(design.learnt):
            yield from ((index, self.design(point)) for index, point in rest.items())
            return
        drafts = {index: self._draft(point) for index, point in rest.items()}
        for index, demand in self._demands_from_the_pool(drafts):
            yield index, self._sized(drafts.pop(index), demand)
        yield from ((index, self._sized(draft, None)) for index, draft in drafts.items())

    def _draft(self, point: Point) -> Draft | Design:
        """With the device's own rzz, where it has one and nothing speaks against it."""
        source, options, executor = point.source, point.options, self.plugins.executor
        native, reason = None, None
        if options.native_rzz is not False:
            native = self._compiled(source, point.layout, True)
            require_rzz(native, point, executor)
        if native and not (reason := reason_against(native, point, self.plugins)):
            draft = self._draft_of(point, native, True)
            if options.native_rzz or isinstance(draft, Design) or self._afforded(draft, None)[2].gains_from_rzz:
                return draft
            reason = "the ansatz expects no smaller error from them"
        plain = self._compiled(source, point.layout, False)
        assert plain is not None
        plain = attrs.evolve(plain, warnings=plain.warnings + notices_of_rewriting(source, reason))
        return self._draft_of(point, plain, False if native or options.native_rzz is False else None)

    def _draft_of(self, point: Point, compiled: Compiled, native_rzz: bool | None) -> Draft | Design:
        """A design at once, where no term is left to learn."""
        template, paulis = compiled.template(point.values), compiled.placed(point.terms)
        design = Design(template=template, terms=point.terms, paulis=paulis, fixed=np.full(len(paulis), np.nan))
        design = attrs.evolve(design, native_rzz=native_rzz)
        # Parameters that are Clifford at this point leave slots behind, which are no rotations here.
        rotating = _without_clifford_slots(template.expanded())
        key = ("fixed", rotating.digest, *labels_of(paulis))
        fixed = self._remember(key, lambda: fixed_values(PauliRotations.of(rotating, paulis)))
        design = attrs.evolve(design, fixed=fixed, warnings=point.warnings + compiled.warnings)
        if not len(design.learnt):
            reason = "The circuit is Clifford" if not design.rotations else "No rotation can change the observable"
            notice = f"{reason}, {NOTHING_SPENT}."
            return attrs.evolve(design, warnings=(*design.warnings, notice))
        # Before the ansatz sizes its demand, which may take a minute.
        self._check(template)
        return Draft.of(design, point.options, self.plugins.executor, self.pool)

    def _demands_from_the_pool(self, drafts: Mapping[int, Draft | Design]) -> Iterator[tuple[int, Demand | None]]:
        """By index, for the drafts whose first ansatz may run there."""
        questions = {}
        for index, draft in drafts.items():
            if isinstance(draft, Draft):
                ansatz = self.plugins.ansatz_for(self.plugins.default_ansatzes(draft.options)[0])
                if may_run_in_pool(ansatz):
                    questions[index] = ansatz, attrs.evolve(draft.outline, pool=None)
        indices, answers = list(questions), spread(demand_of_a_copy, list(questions.values()), self.pool)
        return ((indices[number], demand) for number, demand in answers)

    def _sized(self, draft: Draft | Design, first_demand: Demand | None) -> Design:
        if isinstance(draft, Design):
            return draft
        design, options = draft.design, draft.options
        default, needs, demand, budget = self._afforded(draft, first_demand)
        if budget.is_twirled:
            design = self._with_readout_twirled(design)
        if options.precision:
            shots = max(min(_PILOT_SHARE * budget.shots, _LARGEST_PILOT), 2 * budget.fewest_shots)
            pilot = scaled(budget, shots / budget.shots)
            budget = attrs.evolve(pilot, probes=budget.probes) if pilot and pilot.shots < budget.shots else budget
        design = attrs.evolve(
            design,
            default_ansatz=default,
            classical_seconds=float(options.classical_seconds),
            shares_training=demand.outlasts_angles and not (options.shots_per_circuit or budget.probes),
            teaches=float(demand.teaches),
            deviation=draft.deviation(demand),
            gains_from_references=demand.gains_from_references,
        )
        rows = budget.circuits * needs.simulations_per_circuit

        def seconds(kept: int) -> float:
            return rows * min(self._cost(simulator, design, kept) for simulator in self.plugins.simulators)

        kept, warnings = needs.kept, list(design.warnings)
        if kept is not None and kept >= design.rotations:
            warnings.append(
                f"The circuit has only {design.rotations} non-Clifford rotations, so keeping {kept} would make "
                "each training circuit the target itself. At most half were kept instead."
            )
            kept = None
        if kept is None:
            kept = _most_affordable(design.rotations // 2, lambda kept: seconds(kept) <= options.classical_seconds)
        if (needed := seconds(kept)) > max(_HOPELESS_SECONDS, options.classical_seconds):
            names = " or ".join(type(simulator).__name__ for simulator in self.plugins.simulators)
            cost = f"would take about {needed:.2g} s" if needed < math.inf else "are beyond its limits"
            raise CDRError(
                f"The job is too big for the simulator ({names}): {rows} circuits that keep {kept} rotations "
                f"{cost}. Keep fewer rotations, name another simulator, or raise classical_seconds."
            )
        return attrs.evolve(design, budget=budget, kept=kept, warnings=tuple(warnings))

    def _with_readout_twirled(self, design: Design) -> Design:
        template, paulis = design.template, design.learnt_paulis
        in_z = np.flatnonzero((paulis.z & ~paulis.x).any(axis=0)).tolist()
        added = self._remember(("readout", template.digest, *in_z), lambda: gates_for_readout(template, in_z))
        if not added:
            return design
        self._check(template := attrs.evolve(template, gates=template.gates + added))
        design = attrs.evolve(design, template=template)
        return attrs.evolve(design, reported_errors=reported_errors(self.plugins.executor, design))

    def _check(self, template: Template) -> None:
        executor = self.plugins.executor
        returned(
            executor, "executor.check", self._remember(("checked", template.digest), lambda: executor.check(template))
        )

    def _afforded(self, draft: Draft, first_demand: Demand | None) -> tuple[str, Needs, Demand, Budget]:
        """The first default whose demand the shots can meet. That of the very first may be known."""
        defaults = self.plugins.default_ansatzes(draft.options)

        def budgeted(default: str) -> tuple[str, Needs, Demand, Budget]:
            ansatz = self.plugins.ansatz_for(default)
            generator, executor = self.plugins.generator_for(ansatz), self.plugins.executor
            needs = returned(generator, "generator.needs", generator.needs(draft.design.rotations))
            demand = first_demand if first_demand and default == defaults[0] else ansatz.needs(draft.outline)
            returned(ansatz, "ansatz.needs", demand)
            floor, shots = (
                int(returned(executor, "executor.fewest_shots", executor.fewest_shots())),
                draft.outline.shots,
            )
            return default, needs, demand, allocate_above(floor, draft.options, shots, needs, demand, draft.weights)

        for default in defaults[:-1]:
            with suppress(CDRError):
                return budgeted(default)
        return budgeted(defaults[-1])

    def _cost(self, simulator: ClassicalSimulator, design: Design, kept: int) -> float:
        key = ("cost", id(simulator), kept, *_key(design))
        seconds = self._remember(key, lambda: self._ask_cost(simulator, design, kept))
        if seconds is None:
            return 0.0 if len(self.plugins.simulators) == 1 else math.inf
        return seconds

    def _ask_cost(self, simulator: ClassicalSimulator, design: Design, kept: int) -> float | None:
        try:
            return returned(simulator, "simulator.cost", simulator.cost(*design.compact, kept))
        except Exception as error:
            if len(self.plugins.simulators) == 1:
                raise
            pass_over(type(simulator), error)
            return math.inf

    def _remember(self, key: Hashable, make: Callable[[], Remembered]) -> Remembered:
        if key not in self._memory:
            self._memory[key] = make()
        self._memory.move_to_end(key)
        if len(self._memory) > _REMEMBERED:
            self._memory.popitem(last=False)
        answer: Remembered = self._memory[key]
        return answer


def _key(design: Design) -> tuple[Hashable, ...]:
    return design.template.digest, design.learnt_paulis.x.tobytes(), design.learnt_paulis.z.tobytes()


def _most_affordable(most: int, is_affordable: Callable[[int], bool]) -> int:
    """By bisection, since each count that is far too high takes a simulator a second or more to turn down."""
    if most == 0 or is_affordable(most):
        return most
    counts = [most * 4 // 5]
    while counts[-1]:
        counts.append(counts[-1] * 4 // 5)
    return counts[bisect_left(counts, True, hi=len(counts) - 1, key=is_affordable)]


def _without_clifford_slots(template: Template) -> Template:
    is_fixed = is_clifford(template.angles)
    if not is_fixed.any():
        return template
    new_slots = np.cumsum(~is_fixed) - 1

    def rewritten(gate: Gate) -> Gate:
        if is_fixed[gate.slot]:
            return Gate("rz", gate.qubits, float(template.angles[gate.slot]))
        return gate._replace(slot=int(new_slots[gate.slot]))

    gates = [rewritten(gate) if gate.slot >= 0 else gate for gate in template.gates]
    return Template(template.num_qubits, gates, template.angles[~is_fixed])
