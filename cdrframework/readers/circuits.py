"""Reads OpenQASM 2, OpenQASM 3 and QPY."""

import io
import os
import re
from contextlib import redirect_stderr
from os import PathLike
from pathlib import Path

from qiskit import QuantumCircuit

from cdrframework.circuits.flattening import flatten
from cdrframework.errors import CDRError
from cdrframework.readers.qasm_limits import check_size, own_gates, without_comments
from cdrframework.readers.text import decode, naming, read_bytes

_MAX_QASM3_CHARACTERS = 8 * 2**20


def read_circuit(path: str | PathLike[str]) -> QuantumCircuit:
    """A unitary circuit from an OpenQASM 2, OpenQASM 3 or QPY file, which is told by its content."""
    with naming(path):
        data = read_bytes(path)
        text = None if data.startswith(b"QISKIT") else decode(data)
        circuit = _from_qpy(data) if text is None else _from_qasm(text, Path(path).parent)
        try:
            flatten(circuit)
        except CDRError as error:
            raise CDRError(f"{_line_of(str(error), text or '')}{error}") from None
        return circuit


def _from_qpy(data: bytes) -> QuantumCircuit:
    from qiskit import qpy

    try:
        circuits = qpy.load(io.BytesIO(data))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Qiskit's Rust code panics with a class that is no Exception.
        raise CDRError(f"The QPY data are damaged, or from a newer Qiskit ({error}).") from None
    if len(circuits) != 1:
        raise CDRError(f"The file holds {len(circuits)} circuits. Save the one to mitigate by itself.")
    return circuits[0]


def _from_qasm(text: str, folder: Path) -> QuantumCircuit:
    code = _with_includes(text, folder, set())
    check_size(code)
    version = re.search(r"\bOPENQASM\s+(\d)", code)
    is_second = version[1] == "2" if version else "qelib1.inc" in code or ("qreg" in code and "stdgates" not in code)
    if not is_second and len(text) > _MAX_QASM3_CHARACTERS:
        raise CDRError("The file is larger than the limit of 8 MB for OpenQASM 3. Save it as QPY.")
    printed = io.StringIO()
    try:
        if is_second:
            from qiskit import qasm2

            # Qiskit would put its own gate in place of one that the file defines under a legacy name.
            defined = own_gates(code)
            legacy = [one for one in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if one.name not in defined or one.name == "delay"]
            return qasm2.loads(
                text,
                include_path=(folder,),
                custom_instructions=legacy,
                custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
            )
        from qiskit import qasm3

        with redirect_stderr(printed):
            circuit = qasm3.loads(text)
        if printed.getvalue().startswith("line "):
            raise ValueError  # Its lexer skips what it cannot read, and only says so.
        return circuit
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        message = printed.getvalue().partition("\n")[0] or str(getattr(error, "message", error)) or _syntax_fault(error)
        place = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL)
        where, cause = (f"line {place[1]}: ", place[2]) if place else ("", message)
        dynamic = " It also has control flow, and CDR needs a unitary circuit." if re.search(r"\bif\s*\(", code) else ""
        raise CDRError(f"{where}This is not valid OpenQASM {2 if is_second else 3}: {cause[:300]}.{dynamic}") from None


def _with_includes(text: str, folder: Path, seen: set[str]) -> str:
    """The code without comments, after that of the local files that it includes."""
    code = without_comments(text)
    included = []
    for name in re.findall(r'\binclude\s*"([^"]+)"', code):
        if name not in (*seen, "qelib1.inc", "stdgates.inc") and os.path.isfile(folder / name):
            seen.add(name)
            included.append(_with_includes(decode(read_bytes(folder / name)), folder, seen))
    return "\n".join([*included, code])


def _syntax_fault(error: BaseException) -> str:
    """The OpenQASM 3 parser raises without a message, and leaves the token in the cause."""
    causes = getattr(error.__cause__, "args", ())
    token = getattr(causes[0], "offendingToken", None) if causes else None
    return f"line {token.line}:{token.column} unexpected {token.text!r}" if token else "a syntax error"


def _line_of(fault: str, text: str) -> str:
    """Where the first condition or loop is. Circuits keep no line numbers, so other faults name a qubit."""
    if "control flow" in fault:
        for number, line in enumerate(text.split("\n"), 1):
            if re.search(r"\b(if|for|while|switch)\b", without_comments(line)):
                return f"line {number}: "
    return ""
