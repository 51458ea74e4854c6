"""Exact values of near-Clifford circuits at any width."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import (
    CDRError,
    ClassicalSimulator,
    Evaluator,
    FloatArray,
    PauliRotations,
    Template,
    is_clifford,
)
from cdrframework.validators import checked_paulis, number, whole_number
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of, split_angles
from cdrplugins.kernels.propagation.clifford.stabilisers import values_of
from cdrplugins.kernels.threads import in_threads, usable_cores
from cdrplugins.simulators.near_clifford.cones import Block, blocks_of
from cdrplugins.simulators.rows import checked_rows, typical_rows

_NANOSECONDS_BEFORE_THREADS = 2e6
_NANOSECONDS_FOR_A_PROBE = 3e7
_PIECES_PER_THREAD = 8
_FEW_ROWS, _SECONDS_FOR_A_WORD = 256, 2e-9


@attrs.frozen(kw_only=True)
class StimSimulator(ClassicalSimulator):
    """Exact values from Stim's tableau, at a cost that grows with the kept rotations and not the width.

    Attributes:
        threads: For large batches; all cores by default. The values do not depend on it.
        max_seconds: A batch that is estimated to take longer than this on one core is refused.
    """

    threads: int | None = attrs.field(default=None, validator=whole_number(1, optional=True), eq=False)
    max_seconds: float = attrs.field(default=3600.0, validator=number(0, 1e9, positive=True), eq=False)

    def prepare(self, template: Template, paulis: PauliList) -> Evaluator:
        return self._prepared(template, paulis)

    def cost(self, template: Template, paulis: PauliList, kept: int) -> float:
        return self._prepared(template, paulis).seconds_per_row(typical_rows(template, kept, 8))

    def _prepared(self, template: Template, paulis: PauliList) -> "_Prepared":
        return _Prepared(self, template, checked_paulis(paulis, template.num_qubits).copy())


@attrs.define(eq=False)
class _Prepared:
    """A few pure Clifford rows, which are all that the twin has, go gate by gate and need no light cones."""

    simulator: StimSimulator
    template: Template
    paulis: PauliList
    _rows_so_far: int = 0

    @cached_property
    def blocks(self) -> Sequence[Block]:
        return blocks_of(PauliRotations.of(self.template, self.paulis))

    @cached_property
    def _program(self) -> Program:
        return Program.noiseless(self.template)

    def __call__(self, angles: FloatArray) -> FloatArray:
        rows = checked_rows(angles, len(self.template.angles))
        values = np.zeros((len(rows), len(self.paulis)))
        self._rows_so_far += len(rows)
        if self._rows_so_far <= _FEW_ROWS and not split_angles(rows)[1].any():
            letters, signs = letters_of(self.paulis), 1.0 - self.paulis.phase
            found = values_of(self._program, split_angles(rows)[0], letters)
            return np.asarray(values + signs * found.values.reshape(values.shape))
        for block in self.blocks:
            self._fill(block, rows, values)
        return values

    def cost(self, angles: FloatArray) -> float:
        rows = checked_rows(angles, len(self.template.angles))
        return len(rows) * self.seconds_per_row(np.ascontiguousarray(rows[:: max(1, len(rows) // 8)]))

    def seconds_per_row(self, rows: FloatArray) -> float:
        if not split_angles(rows)[1].any():
            return _SECONDS_FOR_A_WORD * len(self.template.gates) * (1 + len(self.paulis) // 64)
        from cdrplugins.simulators.near_clifford.row_kernel import evaluate_rows

        values, go_on = np.zeros((len(rows), len(self.paulis))), np.zeros(1, np.int64)
        seconds = 0.0
        for block in self.blocks:
            done, spent = evaluate_rows(
                block, rows, values, 30 * _NANOSECONDS_FOR_A_PROBE, _NANOSECONDS_FOR_A_PROBE, go_on
            )
            seconds += spent * 1e-9 / max(done, 1)
        return seconds

    def _fill(self, block: Block, rows: FloatArray, values: FloatArray) -> None:
        from cdrplugins.simulators.near_clifford.row_kernel import evaluate_rows

        stop = np.zeros(1, np.int64)
        # A kernel is deaf to Ctrl-C, so the calling thread takes only what is over in an instant.
        done, _ = evaluate_rows(block, rows, values, _NANOSECONDS_FOR_A_PROBE, _NANOSECONDS_BEFORE_THREADS, stop)
        if done == len(rows):
            return
        threads = self.simulator.threads or usable_cores()
        limit = 1e9 * self.simulator.max_seconds
        sharing = len(rows) * len(self.blocks)

        def evaluate(piece: slice) -> None:
            finished, spent = evaluate_rows(block, rows[piece], values[piece], limit / sharing * 4, math.inf, stop)
            if spent / max(finished, 1) * sharing > limit and not stop[0]:
                raise self._refusal(rows, spent / max(finished, 1) * sharing * 1e-9)

        size = min(-(-(len(rows) - done) // (threads * _PIECES_PER_THREAD)), 4 * done + 1)
        pieces = [slice(start, start + size) for start in range(done, len(rows), size)]
        list(in_threads(evaluate, pieces, threads, abort=lambda: stop.fill(1)))

    def _refusal(self, rows: FloatArray, seconds: float) -> CDRError:
        kept = int((~is_clifford(rows)).sum(axis=1).max())
        cost = (
            f"would take about {seconds:.2g} s"
            if seconds < math.inf
            else f"would take over {self.simulator.max_seconds:g} s, or more than 1 GB each"
        )
        return CDRError(
            f"The batch is too big for the stim simulator: {len(rows)} circuits with up to {kept} non-Clifford "
            f"rotations {cost}. Keep fewer rotations, use the mps simulator if the circuit is shallow, or "
            "raise max_seconds."
        )
