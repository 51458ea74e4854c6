"""Makes designs: compiles, sets aside what is known exactly, and sizes the training set."""

import math
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, TypeVar

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.circuits.template import Template
from cdrframework.engine.design.budget import Budget, allocate
from cdrframework.engine.design.compiling import Compiled
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.fixed_terms import fixed_values
from cdrframework.engine.design.grouping import group
from cdrframework.engine.design.rescaling import scaled
from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins, pass_over
from cdrframework.engine.point import Point
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Demand, Outline
from cdrframework.extension.generator import Needs
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator
from cdrframework.measuring.observables import labels_of

_HOPELESS_SECONDS = 3600.0
_REMEMBERED = 256
_PILOT_SHARE, _LARGEST_PILOT, _FEWEST_FOR_A_SETTING = 0.25, 500_000, 2000
Remembered = TypeVar("Remembered")


@attrs.define
class Designer:
    """Remembers its recent work, so that a circuit is compiled and prepared once across calls."""

    plugins: Plugins
    pool: Executor | None
    _memory: OrderedDict[Hashable, Any] = attrs.field(factory=OrderedDict, init=False)

    def design(self, point: Point) -> Design:
        compiled = self._remember(point.source.digest, lambda: Compiled.of(point.source, self.plugins.executor))
        template, paulis = compiled.template(point.values), compiled.placed(point.terms)
        design = Design(template=template, terms=point.terms, paulis=paulis, fixed=np.full(len(paulis), np.nan))
        # Parameters that are Clifford at this point leave slots behind, which are no rotations here.
        rotating = _without_clifford_slots(template)
        key = ("fixed", rotating.digest, *labels_of(paulis))
        fixed = self._remember(key, lambda: fixed_values(PauliRotations.of(rotating, paulis)))
        design = attrs.evolve(design, fixed=fixed, warnings=point.warnings + compiled.warnings)
        if not len(design.learnt):
            reason = "The circuit is Clifford" if not design.rotations else "No rotation can change the observable"
            notice = f"{reason}, so the value is exact and no shots were spent."
            return attrs.evolve(design, warnings=(*design.warnings, notice))
        return self._sized(design, point.options)

    def simulator_for(self, design: Design) -> ClassicalSimulator:
        return min(self.plugins.simulators, key=lambda simulator: self._cost(simulator, design, design.kept))

    def evaluator_for(self, design: Design) -> Evaluator:
        simulator = self.simulator_for(design)
        return self._remember(("prepared", id(simulator), *_key(design)), lambda: simulator.prepare(*design.compact))

    def _sized(self, design: Design, options: Options) -> Design:
        bill = None if options.shots_per_circuit else options.bill
        grouping = group(design.learnt_paulis, design.terms.coefficients[:, design.learnt], bill, options.precision)
        neglected, fixed, groups = design.learnt[grouping.is_neglected], design.fixed.copy(), grouping.groups
        fixed[neglected] = 0.0
        design = attrs.evolve(design, fixed=fixed, neglected=tuple(neglected.tolist()))
        coefficients = design.leading_coefficients[design.learnt]
        template, paulis = design.compact
        outline = Outline(
            template=template,
            paulis=paulis,
            coefficients=coefficients,
            settings=len(groups),
            shots=_likely_shots(options, design, groups),
            takes_sweeps=self.plugins.executor.takes_sweeps,
            classical_seconds=options.classical_seconds,
            pool=self.pool,
        )
        default, needs, demand, budget = self._afforded(design.rotations, options, outline, grouping.weights)
        if options.precision:
            shots = max(min(_PILOT_SHARE * budget.shots, _LARGEST_PILOT), 2 * budget.fewest_shots)
            pilot = scaled(budget, shots / budget.shots)
            budget = attrs.evolve(pilot, probes=budget.probes) if pilot and pilot.shots < budget.shots else budget
        design = attrs.evolve(
            design,
            default_ansatz=default,
            classical_seconds=float(options.classical_seconds),
            shares_training=demand.outlasts_angles
            and not (options.precision or options.shots_per_circuit or budget.probes),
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
        self._remember(("checked", design.template.digest), lambda: self.plugins.executor.check(design.template))
        return attrs.evolve(design, groups=groups, budget=budget, kept=kept, warnings=tuple(warnings))

    def _afforded(
        self, rotations: int, options: Options, outline: Outline, weights: FloatArray
    ) -> tuple[str, Needs, Demand, Budget]:
        """The first default whose demand the shots can meet."""

        def budgeted(default: str) -> tuple[str, Needs, Demand, Budget]:
            ansatz = self.plugins.ansatz_for(default)
            needs = self.plugins.generator_for(ansatz).needs(rotations)
            demand = ansatz.needs(outline)
            return default, needs, demand, allocate(options, outline.shots, needs, demand, weights)

        *preferred, last = self.plugins.default_ansatzes(options)
        for default in preferred:
            with suppress(CDRError):
                return budgeted(default)
        return budgeted(last)

    def _cost(self, simulator: ClassicalSimulator, design: Design, kept: int) -> float:
        key = ("cost", id(simulator), kept, *_key(design))
        seconds = self._remember(key, lambda: self._ask_cost(simulator, design, kept))
        if seconds is None:
            return 0.0 if len(self.plugins.simulators) == 1 else math.inf
        return seconds

    def _ask_cost(self, simulator: ClassicalSimulator, design: Design, kept: int) -> float | None:
        try:
            return simulator.cost(*design.compact, kept)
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


def _likely_shots(options: Options, design: Design, groups: Sequence[Sequence[int]]) -> int:
    """The bill; or for a precision a first guess, which sets the circuits that all rounds will share."""
    if not options.precision:
        return options.bill
    coefficients = design.terms.coefficients[:, design.learnt]
    shared = coefficients / np.sqrt(np.bincount(np.concatenate(groups)))
    scatter = np.sum([np.linalg.norm(shared[:, list(own)], axis=1) for own in groups], axis=0).max()
    return int(min(max((scatter / options.precision) ** 2, _FEWEST_FOR_A_SETTING * len(groups)), options.bill))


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
