"""Reads OpenQASM 2, with Qiskit's extra gates, PennyLane's gphase and Quantinuum's hqslib1.inc."""

import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

_QUANTINUUM_INCLUDE = re.compile(r'\binclude\s*"hqslib1(?:_dev)?\.inc"\s*;')
# Qiskit's parser takes no capital at the start of a name, so each of these gets a prefix.
_QUANTINUUM_GATES = {
    "Rz": "(angle) a { rz(angle) a; }",
    "U1q": "(angle, axis) a { rz(-axis) a; rx(angle) a; rz(axis) a; }",
    "ZZ": "a, b { cz a, b; s a; s b; }",
    "RZZ": "(angle) a, b { rzz(angle) a, b; }",
    "Rxxyyzz": "(xx, yy, zz) a, b { rxx(xx) a, b; s a; s b; rxx(yy) a, b; sdg a; sdg b; rzz(zz) a, b; }",
    "cs": "a, b { cp(pi/2) a, b; }",
    "csdg": "a, b { cp(-pi/2) a, b; }",
}


def load(code: str, folder: Path, defined: set[str]) -> QuantumCircuit:
    """`code` has no comments, and `defined` are the gates that it and its includes define."""
    if "gphase" not in defined:
        # Version 2 cannot control a gate, so a global phase never shows.
        code = re.sub(r"(?<=[;{}])(\s*)gphase\s*\([^;{}]*(?=;)", lambda call: "\n" * call[0].count("\n"), code)
    if _QUANTINUUM_INCLUDE.search(code):
        code = _with_quantinuum_gates(code, [name for name in _QUANTINUUM_GATES if name not in defined])
    # Qiskit would put its own gate in place of one that the file defines under a legacy name.
    # It exports its delay as an opaque gate.
    own = defined if re.search(r"\bgate\s+delay\b", code) else defined - {"delay"}
    legacy = [one for one in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if one.name not in own]
    return qasm2.loads(
        code, include_path=(folder,), custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _with_quantinuum_gates(code: str, names: list[str]) -> str:
    """All on the line of the include, so that errors keep their line numbers."""
    renamed = re.sub(r"\w+", lambda word: f"hqs_{word[0]}" if word[0] in names else word[0], code)
    definitions = " ".join(f"gate hqs_{name} {_QUANTINUUM_GATES[name]}" for name in names)
    return _QUANTINUUM_INCLUDE.sub(f'include "qelib1.inc"; {definitions}', renamed, count=1)
