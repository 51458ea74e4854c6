"""Values of circuits with any number of rotations and any coupling, by truncated Pauli propagation."""

import attrs
import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from cdrframework import CDRError, ClassicalSimulator, Evaluator, FloatArray, IntArray, Template
from cdrframework.validators import checked_paulis, number, whole_number
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.simulators.rows import checked_rows


@attrs.frozen(kw_only=True)
class PauliPropagation(ClassicalSimulator):
    """Each term goes back through the circuit as a sum of Paulis, of which the lightest are dropped.

    Its evaluator's `truncation` estimates the largest error of a value in the last call. That is no bound: it is far
    too large where the circuit scrambles, and can be a few times too small at small angles. A term takes time in
    proportion to `max_paulis` times the rotations at most, and memory to `max_paulis` times the width.

    Attributes:
        cutoff: Paulis with a smaller coefficient are dropped.
        max_paulis: The most that are held for one term.
    """

    cutoff: float = attrs.field(default=1e-10, validator=number(0, 1))
    max_paulis: int = attrs.field(default=100_000, validator=[whole_number(1), number(1, 1e8)])

    def prepare(self, template: Template, paulis: PauliList) -> Evaluator:
        paulis = checked_paulis(paulis, template.num_qubits)
        signs = 1.0 - paulis.phase
        return _Prepared(self, Program.noiseless(template), letters_of(paulis), signs, len(template.angles))

    def expectation_value(
        self, template: Template, observable: SparsePauliOp, *, refine_error: bool = True
    ) -> tuple[float, float]:
        """The value of a whole observable at the template's own angles, and an estimate of its error.

        It is far quicker than each term by itself. The cut-off is on the Paulis' coefficients in the sum, and
        `max_paulis` is for all terms together. With `refine_error=False` the error rests only on the norm of what
        was dropped. That is up to three times as large, but it spares a second, coarser propagation.
        """
        if (
            not isinstance(observable, SparsePauliOp)
            or observable.coeffs.dtype == object
            or observable.coeffs.imag.any()
        ):
            raise CDRError(
                "The observable must be a SparsePauliOp with real coefficients. parse_observable reads text."
            )
        terms = observable.simplify(atol=0, rtol=0)
        letters = letters_of(checked_paulis(terms.paulis, template.num_qubits))
        frame = Frame.of(Program.noiseless(template), template.angles, letters)
        return frame.value_of_sum(terms.coeffs.real, self.cutoff, self.max_paulis, refine_error)


@attrs.define(eq=False)
class _Prepared:
    simulator: PauliPropagation
    program: Program
    letters: IntArray
    signs: FloatArray
    slots: int
    truncation: float = 0.0

    def __call__(self, angles: FloatArray) -> FloatArray:
        rows = checked_rows(angles, self.slots)
        values, errors = np.zeros((2, len(rows), len(self.letters)))
        for index, row in enumerate(rows):
            frame = Frame.of(self.program, row, self.letters)
            values[index], errors[index] = frame.values(self.simulator.cutoff, self.simulator.max_paulis)
        self.truncation = float(errors.max(initial=0))
        return np.asarray(self.signs * values)
