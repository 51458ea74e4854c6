"""Reads OpenQASM 2, OpenQASM 3 and QPY."""

import io
import os
import re
import struct
from os import PathLike
from pathlib import Path

from qiskit import QuantumCircuit

from cdrframework.circuits.definitions import unknown_measurement
from cdrframework.circuits.flattening import flatten
from cdrframework.errors import CDRError
from cdrframework.readers.qasm.limits import check_size, own_gates, without_comments
from cdrframework.readers.text import decode, naming, read_bytes, tidy

_QPY_HEADER_BYTES = 18
_OWN_MEASUREMENT = re.compile(r"(?:^|[;{}=])\s*(measure_\w+)\s+[\w$]", re.MULTILINE)
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")


def read_circuit(path: str | PathLike[str]) -> QuantumCircuit:
    """A unitary circuit from an OpenQASM 2, OpenQASM 3 or QPY file, which is told by its content.

    OpenQASM text may stand in place of the path.

    Examples:
        >>> read_circuit("OPENQASM 3; qubit[2] q; for int i in [0:1] { h q[i]; }").size()
        2
    """
    if is_qasm(path):
        return _checked(_from_qasm(tidy(str(path)), Path()), str(path))
    with naming(path):
        data = read_bytes(path)
        if data.startswith(b"QISKIT"):
            return _checked(_from_qpy(data), "")
        text = decode(data)
        return _checked(_from_qasm(text, Path(path).parent), text)


def is_qasm(text: object) -> bool:
    """Whether this is a program, and no path."""
    is_program = isinstance(text, str) and ";" in text and re.search(r"\b(OPENQASM|qreg|qubit|include)\b", text)
    return bool(is_program) and not os.path.exists(str(text))


def _checked(circuit: QuantumCircuit, text: str) -> QuantumCircuit:
    try:
        flatten(circuit)
    except CDRError as error:
        raise CDRError(f"{_line_of(str(error), text)}{error}") from None
    return circuit


def _from_qpy(data: bytes) -> QuantumCircuit:
    from qiskit import qpy

    try:
        circuits = qpy.load(io.BytesIO(data))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Qiskit's Rust code panics with a class that is no Exception.
        raise CDRError(_why_qpy_failed(data, error)) from None
    if len(circuits) != 1:
        raise CDRError(f"The file holds {len(circuits)} circuits. Save the one to mitigate by itself.")
    return circuits[0]


def _why_qpy_failed(data: bytes, error: BaseException) -> str:
    """The header has the format's version, and that of the Qiskit that wrote it."""
    from qiskit import qpy

    if len(data) < _QPY_HEADER_BYTES or not data[6]:
        return "The QPY data are damaged or cut short. Save the circuit again."
    version, writer = data[6], ".".join(map(str, data[7:10]))
    origin = f"It is QPY {version}, written by Qiskit {writer}"
    if version > qpy.QPY_VERSION:
        return f"The file is too new. {origin}. Upgrade Qiskit, or save it with version={qpy.QPY_VERSION}."
    if version < qpy.QPY_COMPATIBILITY_VERSION and not isinstance(error, struct.error):
        return (
            f"The file is too old for this Qiskit to load ({error}). {origin}. Load it with Qiskit 1.4, and save it "
            f"with version={qpy.QPY_COMPATIBILITY_VERSION} or as OpenQASM."
        )
    return f"The QPY data are damaged or cut short ({error}). Save the circuit again."


def _from_qasm(text: str, folder: Path) -> QuantumCircuit:
    code = _with_includes(text, folder, set())
    check_size(code)
    for call in _OWN_MEASUREMENT.finditer(without_comments(text)):
        if not re.search(rf"\bgate\s+{call[1]}\b", code):
            line = call.string.count("\n", 0, call.start(1)) + 1
            raise CDRError(f"line {line}: {unknown_measurement(call[1])}")
    version = re.search(r"\bOPENQASM\s+(\d)", code)
    is_second = version[1] == "2" if version else "qelib1.inc" in code or ("qreg" in code and "stdgates" not in code)
    try:
        if is_second:
            from cdrframework.readers.qasm import version2

            return version2.load(without_comments(text), folder, own_gates(code))
        from cdrframework.readers.qasm import version3

        return version3.load(without_comments(text), own_gates(code))
    except (KeyboardInterrupt, CDRError):
        raise
    except RecursionError:
        raise CDRError("An expression is too long, or nests too deeply. Simplify it.") from None
    except BaseException as error:
        message = str(getattr(error, "message", error)) or "a syntax error"
        place = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL)
        where, cause = (f"line {place[1]}: ", place[2]) if place else ("", message)
        dynamic = " It also has control flow, and CDR needs a unitary circuit." if re.search(r"\bif\s*\(", code) else ""
        raise CDRError(
            f"{where}This is not valid OpenQASM {2 if is_second else 3}: {cause[:300].rstrip('.')}.{dynamic}"
        ) from None


def _with_includes(text: str, folder: Path, seen: set[str]) -> str:
    """The code without comments, after that of the local files that it includes."""
    code = without_comments(text)
    included = []
    for name in re.findall(r'\binclude\s*"([^"]+)"', code):
        if name not in (*seen, *_BUILT_IN_INCLUDES) and os.path.isfile(folder / name):
            seen.add(name)
            included.append(_with_includes(decode(read_bytes(folder / name)), folder, seen))
    return "\n".join([*included, code])


def _line_of(fault: str, text: str) -> str:
    """Where the first condition is. Circuits keep no line numbers, so other faults name a qubit."""
    if "control flow" in fault:
        for number, line in enumerate(text.split("\n"), 1):
            if re.search(r"\bif\b", without_comments(line)):
                return f"line {number}: "
    return ""
