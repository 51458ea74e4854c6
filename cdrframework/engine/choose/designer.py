"""Makes designs: asks the ansatz what it needs, and fits that into the shots."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

import attrs

from cdrframework.circuits.rzz_trains import ROWS
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.copies import Copier
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.draft import Draft, demand_of_a_copy
from cdrframework.engine.choose.executor_checks import with_executor_checks
from cdrframework.engine.choose.native import notices_of_rewriting, reason_against, require_rzz
from cdrframework.engine.choose.rescaling import beside_a_check, for_repeated_rows, pilot_of
from cdrframework.engine.choose.shot_floor import allocate_above
from cdrframework.engine.choose.simulations import Simulations
from cdrframework.engine.parallel import spread, until_one_is_slow
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.prepare.preparer import Preparer
from cdrframework.engine.progress import Progress, counted
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Demand, may_run_in_pool
from cdrframework.extension.generator import Needs
from cdrframework.extension.returns import returned


class _Afforded(NamedTuple):
    default_ansatz: str
    needs: Needs
    demand: Demand
    budget: Budget


@attrs.frozen
class Designer:
    """A point whose terms are all known exactly gets no design, and stays a `Prepared`."""

    plugins: Plugins
    pool: Executor | None
    preparer: Preparer = attrs.Factory(lambda self: Preparer(self.plugins.executor), takes_self=True)
    simulations: Simulations = attrs.Factory(lambda self: Simulations(self.plugins.simulators), takes_self=True)
    copier: Copier = attrs.Factory(lambda self: Copier(self.plugins.executor, self.plugins.prior), takes_self=True)

    def design(self, point: Point) -> Prepared:
        return self._sized(self._draft(point), None)

    def designs(self, points: Sequence[Point], progress: Progress) -> list[Prepared]:
        as_they_come = self._as_they_come(self.preparer.placed(points))
        designs = dict(counted(progress, "designing", as_they_come, len(points)))
        return self.copier.with_copies([designs[index] for index in range(len(points))], points)

    def _as_they_come(self, points: Sequence[Point]) -> Iterator[tuple[int, Prepared]]:
        done, design = 0, None
        for done, design in enumerate(until_one_is_slow(self.design, points) if self.pool else (), 1):
            yield done - 1, design
        rest = dict(enumerate(points[done:], done))
        # An ansatz can share out a point's terms, which is better where they outnumber the points.
        if design is None or len(rest) < len(design.question.learnt):
            yield from ((index, self.design(point)) for index, point in rest.items())
            return
        drafts = {index: self._draft(point) for index, point in rest.items()}
        for index, demand in self._demands_from_the_pool(drafts):
            yield index, self._sized(drafts.pop(index), demand)
        yield from ((index, self._sized(draft, None)) for index, draft in drafts.items())

    def _draft(self, point: Point) -> Draft | Prepared:
        """With the device's own rzz, where it has one and nothing speaks against it."""
        source, options, preparer = point.source, point.options, self.preparer
        native, reason = None, None
        if options.native_rzz is not False:
            native = preparer.compiled_with_rzz(source, point.layout)
            require_rzz(native, point, self.plugins.executor)
        if native and not (reason := reason_against(native, point, self.plugins)):
            draft = self._draft_of(preparer.prepare(point, native, True), point)
            if options.native_rzz or isinstance(draft, Prepared) or self._afforded(draft, None).demand.gains_from_rzz:
                return draft
            reason = "the ansatz expects no smaller error from them"
        plain, choice = (
            preparer.compiled(source, point.layout),
            False if native or options.native_rzz is False else None,
        )
        return self._draft_of(preparer.prepare(point, plain, choice, notices_of_rewriting(source, reason)), point)

    def _draft_of(self, prepared: Prepared, point: Point) -> Draft | Prepared:
        return Draft.of(prepared, point.options, self.plugins, self.pool) if prepared.groups else prepared

    def _demands_from_the_pool(self, drafts: Mapping[int, Draft | Prepared]) -> Iterator[tuple[int, Demand | None]]:
        """By index, for the drafts whose first ansatz may run there."""
        questions = {}
        for index, draft in drafts.items():
            if isinstance(draft, Draft):
                ansatz = self.plugins.ansatz_for(self.plugins.default_ansatzes(draft.options)[0])
                if may_run_in_pool(ansatz):
                    questions[index] = ansatz, attrs.evolve(draft.outline, pool=None)
        indices, answers = list(questions), spread(demand_of_a_copy, list(questions.values()), self.pool)
        return ((indices[number], demand) for number, demand in answers)

    def _sized(self, draft: Draft | Prepared, first_demand: Demand | None) -> Prepared:
        if isinstance(draft, Prepared):
            return draft
        options, (default_ansatz, needs, demand, budget) = draft.options, self._afforded(draft, first_demand)
        prepared = self.preparer.for_twirling(draft.prepared) if budget.is_twirled else draft.prepared
        executor = self.plugins.executor
        if not options.shots_per_circuit and returned(executor, "executor.repeats_rows", executor.repeats_rows()):
            budget = for_repeated_rows(budget)
        budget = pilot_of(budget) if options.precision else budget
        tuning, check = draft.tuning_shots
        if budget.repeats_rows and check:
            budget, check = beside_a_check(budget, ROWS * len(prepared.trains.layers), check)
        question, wanted = prepared.question, needs.kept
        if wanted is not None and wanted >= prepared.rotations:
            notice = (
                f"The circuit has only {prepared.rotations} non-Clifford rotations, so keeping {wanted} would make "
                "each training circuit the target itself. At most half were kept instead."
            )
            question, wanted = attrs.evolve(question, warnings=(*question.warnings, notice)), None
        rows = budget.circuits * needs.simulations_per_circuit
        return Design(
            **attrs.asdict(prepared, recurse=False, filter=attrs.filters.exclude("question")),
            question=question,
            budget=budget,
            kept=self.simulations.kept(prepared, rows, wanted, options.classical_seconds),
            default_ansatz=default_ansatz,
            classical_seconds=float(options.classical_seconds),
            shares_training=demand.outlasts_angles and not (options.shots_per_circuit or budget.probes),
            tuning_shots=(tuning, check),
            teaches=float(demand.teaches),
            deviation=draft.deviation(demand),
            gains_from_references=demand.gains_from_references,
        )

    def _afforded(self, draft: Draft, first_demand: Demand | None) -> _Afforded:
        """The first default whose demand the shots can meet. That of the very first may be known."""
        defaults = self.plugins.default_ansatzes(draft.options)

        def budgeted(default: str) -> _Afforded:
            ansatz = self.plugins.ansatz_for(default)
            generator, executor = self.plugins.generator_for(ansatz), self.plugins.executor
            needs = returned(generator, "generator.needs", generator.needs(draft.prepared.rotations))
            demand = first_demand if first_demand and default == defaults[0] else ansatz.needs(draft.outline)
            returned(ansatz, "ansatz.needs", demand)
            floor = int(returned(executor, "executor.fewest_shots", executor.fewest_shots()))
            budget = allocate_above(floor, draft.options, draft.outline.shots, needs, demand, draft.prepared.weights)
            if draft.options.shots_per_circuit is None:
                budget = with_executor_checks(budget, draft.prepared.template, draft.outline.shots)
            return _Afforded(default, needs, demand, budget)

        for default in defaults[:-1]:
            with suppress(CDRError):
                return budgeted(default)
        return budgeted(defaults[-1])
