"""Rewrites an OpenQASM 3 program without loops and constants, and without what Qiskit's importer gets wrong."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
from openqasm3 import ast

from cdrframework.circuits.flattening import MAX_GATES, MAX_QUBITS, too_many_gates
from cdrframework.readers.qasm.constants import Scope, changed, fault, folded, literal, value_of

_MOST_STATEMENTS_FROM_LOOPS = 200_000
_HARMLESS_PRAGMA = re.compile(r"\s*braket\s+(verbatim|result)\b")
# Past these angles, scaling the angle is not the principal power that the specification asks for.
_BRANCH_CUTS = dict.fromkeys(("p", "phase", "cp", "cphase"), math.pi) | dict.fromkeys(("rx", "ry", "rz"), math.tau)


@attrs.define
class Unroller:
    """Rewrites one program.

    Attributes:
        specialises: Whether each call of a defined gate gets a definition of its own, with its numbers put in.
        specialised: Those definitions, which replace the program's and must come before it.
        called: The names of the gates that are used.
    """

    specialises: bool = False
    specialised: list[ast.QuantumGateDefinition] = attrs.field(factory=list)
    called: set[str] = attrs.field(factory=set)
    _definitions: dict[str, tuple[ast.QuantumGateDefinition, Scope]] = attrs.field(factory=dict)
    _names: dict[tuple[Any, ...], ast.Identifier] = attrs.field(factory=dict)
    _sizes: dict[str, int] = attrs.field(factory=dict)
    _gates: int = 0
    _qubits: int = 0
    _from_loops: int = 0

    def block(self, statements: Sequence[Any], outer: Scope) -> list[Any]:
        scope = dict(outer)
        return [plain for statement in statements for plain in self._statement(statement, scope)]

    def _statement(self, node: Any, scope: dict[str, ast.Expression]) -> Iterator[Any]:
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                yield self._call(node, scope)
            case ast.QuantumGateDefinition():
                self._remember(node, scope)
                if not self.specialises:
                    yield self._definition(node, scope)
            case ast.ForInLoop():
                yield from self._loop(node, scope)
            case ast.Box():
                yield changed(node, {"body": self.block(node.body, scope)})
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() if _is_number(node):
                scope[node.identifier.name] = _initial_value(node, scope)
            case ast.QubitDeclaration() | ast.ClassicalDeclaration() | ast.IODeclaration():
                yield self._declaration(node, scope)
            case ast.Pragma() if not _HARMLESS_PRAGMA.match(node.command):
                raise fault(node, f"The pragma {node.command[:30]!r} may change the circuit. Write it in gates.")
            case ast.BranchingStatement() | ast.WhileLoop() | ast.BreakStatement() | ast.ContinueStatement():
                raise fault(node, "The circuit has control flow, and CDR needs a unitary one. Use controlled gates.")
            case ast.Statement():
                yield folded(node, scope)

    def _call(self, node: Any, scope: Scope) -> Any:
        parts = {
            name: folded(part, scope, is_angle=name != "qubits")
            for name, part in vars(node).items()
            if name in ("modifiers", "arguments", "argument", "qubits")
        }
        call = changed(node, parts)
        name = call.name.name if isinstance(call, ast.QuantumGate) else "U"
        _check_modifiers(call, name)
        self.called.add(name)
        if self.specialises and name in self._definitions:
            call = self._specialised(call)
            name = call.name.name
        self._gates += self._sizes.get(name, 1)
        if self._gates > MAX_GATES:
            raise too_many_gates()
        return call

    def _remember(self, node: ast.QuantumGateDefinition, scope: Scope) -> None:
        if (name := node.name.name) in self.called or name in self._definitions:
            raise fault(node, f"Gate {name} is defined twice, or after its use. Define it once, first.")
        if len({one.name for one in node.arguments}) < len(node.arguments):
            raise fault(node, f"Gate {name} has two parameters of one name. Rename one.")
        self._definitions[name] = node, dict(scope)

    def _definition(self, node: ast.QuantumGateDefinition, scope: Scope) -> ast.QuantumGateDefinition:
        # The importer binds arguments in the alphabetical order of their names, and mixes up equal names of two gates.
        names = [ast.Identifier(f"{node.name.name}:{place:06}") for place in range(len(node.arguments))]
        inner = {old.name: new for old, new in zip(node.arguments, names, strict=True)}
        before, self._gates = self._gates, 0
        body = self.block(node.body, {**scope, **inner, **{qubit.name: qubit for qubit in node.qubits}})
        self._sizes[node.name.name], self._gates = max(1, self._gates), before
        return changed(node, {"arguments": names, "body": body})

    def _specialised(self, call: ast.QuantumGate) -> ast.QuantumGate:
        node, scope = self._definitions[call.name.name]
        if len(call.arguments) != len(node.arguments):
            raise fault(call, f"Gate {node.name.name} takes {len(node.arguments)} angles, not {len(call.arguments)}.")
        values = {name.name: value_of(one) for name, one in zip(node.arguments, call.arguments, strict=True)}
        if (key := (node.name.name, *values.values())) not in self._names:
            name = ast.Identifier(f"{node.name.name}_{len(self._names)}:")
            known = {name: literal(float(value), call) for name, value in values.items() if value is not None}
            free = [one for one in node.arguments if one.name not in known]
            self._names[key] = name
            self.specialised.append(
                self._definition(changed(node, {"name": name, "arguments": free}), {**scope, **known})
            )
        unknown = [one for one in call.arguments if value_of(one) is None]
        return changed(call, {"name": self._names[key], "arguments": unknown})

    def _loop(self, node: ast.ForInLoop, scope: Scope) -> Iterator[Any]:
        values = _loop_values(node, scope)
        # Slicing first, because the length of a range may overflow.
        self._from_loops += len(values[: _MOST_STATEMENTS_FROM_LOOPS + 1]) * max(1, len(node.block))
        if self._from_loops > _MOST_STATEMENTS_FROM_LOOPS:
            raise fault(node, f"Loops unroll to more than {_MOST_STATEMENTS_FROM_LOOPS} statements, the limit.")
        for value in values:
            yield from self.block(
                node.block, {**scope, node.identifier.name: literal(_fitting(value, node, scope), node)}
            )

    def _declaration(self, node: Any, scope: Scope) -> Any:
        is_quantum = isinstance(node, ast.QubitDeclaration)
        if (name := (node.qubit if is_quantum else node.identifier).name) in scope:
            raise fault(node, f"{name!r} is already defined. Rename one of the two.")
        plain = folded(node, scope)
        size = value_of(getattr(plain if is_quantum else plain.type, "size", None)) or 1
        self._qubits += int(size) * is_quantum
        if max(self._qubits, size // 100) > MAX_QUBITS:
            raise fault(node, f"The circuit declares more than {MAX_QUBITS} qubits, or too many bits, the limit.")
        return plain


def _is_number(node: Any) -> bool:
    return isinstance(node.type, ast.IntType | ast.UintType | ast.FloatType) and node.init_expression is not None


def _initial_value(node: Any, scope: Scope) -> ast.Expression:
    """A variable keeps it for good, since the importer refuses every assignment."""
    is_float = isinstance(node.type, ast.FloatType)
    value = value_of(folded(node.init_expression, scope, is_angle=is_float))
    if value is None or not (is_float or isinstance(value, int)):
        raise fault(node, f"{node.identifier.name!r} needs a constant value of its type.")
    return literal(float(value) if is_float else _fitting(value, node, scope), node)


def _fitting(value: float, node: Any, scope: Scope) -> float:
    """For the integer type that the node declares. Some tools wrap a value around, and others keep it."""
    is_signed = isinstance(node.type, ast.IntType)
    if isinstance(node.type, ast.IntType | ast.UintType):
        bits = min(value_of(folded(node.type.size, scope)) or 64, 64) - is_signed
        if not -(2**bits) * is_signed <= value < 2**bits:
            raise fault(node, f"{value} does not fit the type of {node.identifier.name!r}. Declare it as int.")
    return value


def _loop_values(node: ast.ForInLoop, scope: Scope) -> Sequence[float]:
    is_float = isinstance(node.type, ast.FloatType)
    numbers: list[Any] = [None]
    match values := node.set_declaration:
        case ast.DiscreteSet():
            numbers = [value_of(one) for one in folded(values.values, scope, is_angle=is_float)]
        case ast.RangeDefinition(start, end, step):
            numbers = [value_of(one) for one in folded([start, end, step or ast.IntegerLiteral(1)], scope)]
    if is_float and isinstance(values, ast.DiscreteSet) and None not in numbers:
        return [float(number) for number in numbers]
    if isinstance(node.type, ast.IntType | ast.UintType) and all(isinstance(number, int) for number in numbers):
        if isinstance(values, ast.DiscreteSet):
            return numbers
        first, last, stride = numbers
        if stride:
            return range(first, last + (1 if stride > 0 else -1), stride)
    raise fault(node, "This control flow has no fixed steps. Loop over a range of whole numbers, or a set of numbers.")


def _check_modifiers(call: Any, name: str) -> None:
    amounts = [(one.modifier.name, value_of(one.argument)) for one in call.modifiers]
    if sum(amount or 1 for kind, amount in amounts if kind.endswith("ctrl")) > len(call.qubits):
        raise fault(call, "The gate has more controls than qubits. Give it one qubit for each.")
    powers = [amount for kind, amount in amounts if kind == "pow" and amount is not None]
    angle = value_of(call.arguments[0]) if name in _BRANCH_CUTS and call.arguments else None
    is_past_the_cut = angle is not None and abs(angle) > _BRANCH_CUTS[name]
    for place, power in enumerate(powers):
        if power % 1 and (is_past_the_cut or any(abs(inner) > 1 for inner in powers[place + 1 :])):
            raise fault(call, f"pow({power:g}) is ambiguous here: tools take different roots. Write the angle out.")
