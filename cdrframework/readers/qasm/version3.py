"""Reads OpenQASM 3. Qiskit's importer builds the circuit, from a program in the part of the language it gets right."""

import re
from contextlib import suppress
from itertools import accumulate
from typing import Any

import qiskit_qasm3_import
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from cdrframework.circuits.flattening import MistranslationError, flatten
from cdrframework.errors import CDRError
from cdrframework.readers.qasm.modifiers import CheckedImporter
from cdrframework.readers.qasm.parsing import parsed
from cdrframework.readers.qasm.undeclared_gates import DEFINITIONS
from cdrframework.readers.qasm.unrolling import Unroller

_MAX_CHARACTERS = 8 * 2**20
_DEEPEST = 200


def load(code: str, defined: set[str]) -> QuantumCircuit:
    """`code` has no comments, and `defined` are the gates that it defines."""
    if len(code) > _MAX_CHARACTERS:
        raise CDRError("The file is larger than the limit of 8 MB for OpenQASM 3. Save it as QPY.")
    # The parser's time grows with the square of the depth.
    if max(accumulate(1 if mark in "([{" else -1 for mark in re.findall(r"[][(){}]", code)), default=0) > _DEEPEST:
        raise CDRError(f"Brackets nest more than {_DEEPEST} deep, which is the limit. Simplify the expressions.")
    statements = parsed(code)
    if defined and re.search(r"\bpow\b", code):
        # Whether a root inside a gate is ambiguous depends on the angles of each call.
        Unroller(specialises=True).block(statements, {})
    # Qiskit cannot bind a gate's parameters through a power, a function or some controls. Numbers it can take.
    # It also controls a file's gate as the standard one of that name, and specialised gates have names of their own.
    with suppress(qiskit_qasm3_import.ConversionError, QiskitError, TypeError, MistranslationError):
        circuit = _converted(statements, defined, Unroller())
        if not defined or set(flatten(circuit).parameters) <= set(circuit.parameters):
            return circuit
    return _converted(statements, defined, Unroller(specialises=True))


def _converted(statements: list[Any], defined: set[str], unroller: Unroller) -> QuantumCircuit:
    plain = unroller.block(statements, {})
    undefined = unroller.called - defined - {"U"}
    includes = [one for one in plain if isinstance(one, ast.Include)]
    supplied = "".join(f"gate {name} {text}" for name, text in DEFINITIONS.items() if name in undefined)
    preamble = 'include "stdgates.inc";' * bool(undefined and not includes) + supplied
    added = Unroller().block(parsed(preamble), {}) if preamble else []
    rest = [one for one in plain if not isinstance(one, ast.Include)]
    return CheckedImporter().convert(ast.Program([*includes, *added, *unroller.specialised, *rest])).circuit
