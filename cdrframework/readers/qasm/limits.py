"""Sizes up OpenQASM text before any parser builds it, so that a few nested lines cannot fill the memory."""

import re

from cdrframework.circuits.flattening import MAX_GATES, MAX_QUBITS, too_many_gates
from cdrframework.errors import CDRError

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/|(/\*.*)', re.DOTALL)
_DEFINITION = re.compile(r"\b(?:gate|opaque)\s+(\w+)[^{;]*(?:\{([^}]*)\}?|;|\Z)")
_REGISTER = re.compile(r"\b(qreg|creg|qubit|bit)\b\s*\w*\s*\[([^\]\[]*)\]\s*(\w*)")
_CALL = re.compile(r"((?:[^@;]*@)*)\s*(\w*)")


def without_comments(text: str) -> str:
    """Lines keep their numbers. A comment that is never closed stays, for the parser to refuse."""
    return _COMMENT.sub(lambda match: match[1] or match[2] or " " + "\n" * match[0].count("\n"), text)


def own_gates(code: str) -> set[str]:
    """The names of the gates that the text defines."""
    return {match[1] for match in _DEFINITION.finditer(code)}


def check_size(code: str) -> None:
    """`code` has no comments."""
    qubits = 0
    for kind, size, _ in _REGISTER.findall(code):
        if re.search(r"\*\*|<<|\d{8}|0[xXbBoO]|\d[eE]|\d_", size):
            raise CDRError(f"A register has the size {size[:20]}. Give a plain number of at most {MAX_QUBITS}.")
        count = 1
        for factor in re.findall(r"\d+", size):
            count *= max(1, int(factor))
        qubits += count if kind.startswith("q") else 0
        if max(qubits, count // 100) > MAX_QUBITS:
            raise CDRError(f"The circuit declares more than {MAX_QUBITS} qubits, or too many bits, which is the limit.")
    if any(len(index) > 4 for index in re.findall(r"\$(\d+)", code)):
        raise CDRError(f"The circuit uses a qubit beyond {MAX_QUBITS}, which is the limit.")
    sizes: dict[str, float] = {}
    for match in _DEFINITION.finditer(code):
        sizes[match[1]] = min(max(1.0, _count(match[2] or "", sizes, 1)), 2.0 * MAX_GATES)
    widest = max(
        (int(size) for kind, size, _ in _REGISTER.findall(code) if kind[0] == "q" and size.isdecimal()),
        default=1,
    )
    if _count(_DEFINITION.sub("", code), sizes, widest) > MAX_GATES:
        raise too_many_gates()


def _count(code: str, sizes: dict[str, float], widest: int) -> float:
    total = 0.0
    for statement in code.split(";"):
        if (call := _CALL.match(statement)) and call[2]:
            size = sizes.get(call[2], 1.0)
            for power in re.findall(r"pow\s*\(\s*-?\s*(\d+)", call[1]):
                size *= max(1.0, float(power))
            # A gate on a whole register is one on each of its qubits.
            is_broadcast = (
                "[" not in statement
                and "$" not in statement
                and call[2] not in ("OPENQASM", "include", "input", "barrier", "qubit")
            )
            total += size * (widest if is_broadcast else 1)
    return total
