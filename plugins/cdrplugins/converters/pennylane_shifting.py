"""Writes the gates whose parameters are traced in parts that parameter shifts differentiate, and to the right slope."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cdrframework import CDRError
from cdrplugins.converters.checks import WIDEST_MATRIX
from cdrplugins.converters.named_qubits import not_unitary
from cdrplugins.converters.pennylane_circuits import terms_of
from cdrplugins.converters.pennylane_tracing import holds_traced, is_traced, number_in, untraced

# A sum that does not commute takes up to 2^n rotations, between two dense matrices.
_WIDEST_DIAGONALISED = 4


def shiftable(operation: Any) -> list[Any]:
    """In parts, where PennyLane has no shift rule for the whole, or one that fails."""
    import pennylane as qml

    if not holds_traced(operation) or _has_a_rule(operation):
        return [operation]
    if isinstance(operation, qml.ops.Exp):
        return _evolution(operation)
    if _has_an_evolution(getattr(operation, "base", None)):
        parts = _evolution(operation.base) if isinstance(operation.base, qml.ops.Exp) else shiftable(operation.base)
        if isinstance(operation, qml.ops.Controlled):
            return _all_shiftable([qml.ctrl(part, operation.control_wires, operation.control_values) for part in parts])
        power = -1 if isinstance(operation, qml.ops.Adjoint) else getattr(operation, "z", None)
        if isinstance(power, int):
            return _all_shiftable(parts if power > 0 else [qml.adjoint(part) for part in parts[::-1]]) * abs(power)
    if not getattr(operation, "has_decomposition", False):
        return [operation]
    _refuse_infinite_slopes(operation)
    return _all_shiftable(operation.decomposition())


def rebindable(operation: Any) -> list[Any]:
    """Under jax.jit PennyLane binds all parameters anew, and misses the coefficients of an evolution's terms."""
    import pennylane as qml

    if holds_traced(operation) or not _has_an_evolution(operation):
        return [operation]
    if len(operation.wires) <= WIDEST_MATRIX and not operation.has_decomposition:
        return [qml.QubitUnitary(operation.matrix(), operation.wires)]
    return [piece for part in operation.decomposition() for piece in rebindable(part)]


def _has_a_rule(operation: Any) -> bool:
    import pennylane as qml

    if isinstance(operation, qml.ops.Exp):
        is_plain = isinstance(operation, qml.ops.Evolution) and not operation.base.data
        return is_plain and number_in(operation.param) is not None
    try:
        if _has_an_evolution(operation) or operation.grad_method in ("F", None):
            return False
        return all(operation.grad_recipe or [None]) or bool(operation.parameter_frequencies)
    except Exception:  # It finds them from a generator, which fails in many ways for a composite gate.
        return False


def _all_shiftable(operations: Sequence[Any]) -> list[Any]:
    return [part for operation in operations for part in shiftable(operation)]


def _has_an_evolution(operation: Any) -> bool:
    import pennylane as qml

    parts = [*getattr(operation, "operands", ()), *([operation.base] if hasattr(operation, "base") else [])]
    return isinstance(operation, qml.ops.Exp) or any(map(_has_an_evolution, parts))


def _evolution(operation: Any) -> list[Any]:
    """exp(-i t H), exactly. PennyLane cannot shift the time of an H that has coefficients."""
    import pennylane as qml

    generator, time = operation.base, qml.math.real(1j * operation.coeff)
    if (coefficient := number_in(operation.coeff)) is not None and np.real(coefficient).any():
        raise not_unitary(operation)
    if generator.pauli_rep is not None and _commute(list(generator.pauli_rep)):
        return _rotations(list(generator.pauli_rep.items()), time, generator.wires)
    if holds_traced(generator) or len(generator.wires) > _WIDEST_DIAGONALISED:
        raise CDRError(
            "An evolution under terms that do not commute can be differentiated only in its time, and on up to "
            f"{_WIDEST_DIAGONALISED} wires. Use qml.TrotterProduct."
        )
    matrix = np.asarray(untraced(generator.matrix()))
    if not np.allclose(matrix, matrix.conj().T):
        raise not_unitary(operation)
    energies, states = np.linalg.eigh(matrix)
    diagonal = list(terms_of(qml.Hermitian(np.diag(energies), generator.wires)))
    basis = qml.QubitUnitary(states.conj().T, generator.wires), qml.QubitUnitary(states, generator.wires)
    return [basis[0], *_rotations(diagonal, time, generator.wires), basis[1]]


def _commute(words: Sequence[Any]) -> bool:
    return all(first.commutes_with(second) for first, second in combinations(words, 2))


def _rotations(terms: Sequence[tuple[Mapping[Hashable, str], Any]], time: Any, wires: Any) -> list[Any]:
    """The constant term is a phase, which shows under a control."""
    import pennylane as qml

    rotations = [qml.Identity(wires)]
    for word, weight in terms:
        if (number := number_in(weight)) is not None and abs(np.imag(number)) > 1e-12 * max(1, abs(number)):
            raise not_unitary(f"an evolution under a term with the coefficient {number}")
        letters = {wire: letter for wire, letter in word.items() if letter != "I"}
        angle = 2 * time * qml.math.real(weight)
        rotations += (
            [qml.PauliRot(angle, "".join(letters.values()), list(letters))]
            if letters
            else [qml.RZ(angle, wires[0]), qml.PhaseShift(-angle, wires[0])]
        )
    return rotations


def _refuse_infinite_slopes(operation: Any) -> None:
    """The angles that prepare a state, or make a matrix, are roots and arcs of its entries, with no slope at some."""
    import pennylane as qml

    numbers = [number_in(value) for value in operation.data]
    if not any(np.ndim(number) for number in numbers) or any(number is None for number in numbers):
        return
    traced = [index for index, value in enumerate(operation.data) if is_traced(value)]

    def sum_of_angles(*values: Any) -> Any:
        parts = qml.ops.functions.bind_new_parameters(operation, values).decomposition()
        return sum((qml.math.sum(qml.math.real(value)) for part in parts for value in part.data), 0.0)

    with np.errstate(all="ignore"):
        slopes = qml.grad(sum_of_angles, argnums=traced)(*numbers)
    if not all(np.isfinite(slope).all() for slope in slopes):
        raise CDRError(
            f"The angles that make up {operation.name} have no slope at these values, as where an amplitude is zero, "
            "so its gradient would be NaN. Move the values a little, or do not differentiate them."
        )
