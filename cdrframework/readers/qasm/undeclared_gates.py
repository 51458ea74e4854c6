"""Gates that Braket and Cirq use in OpenQASM 3 without defining them. Phases are exact, since ctrl shows them."""

_ZZ = "cx a, b; rz(turn) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"sx a; sx b; {_ZZ} inv @ sx a; inv @ sx b;"

DEFINITIONS = {
    "sxdg": "a { inv @ sx a; }",
    "i": "a { id a; }",
    "si": "a { sdg a; }",
    "ti": "a { tdg a; }",
    "v": "a { sx a; }",
    "vi": "a { inv @ sx a; }",
    "phaseshift": "(turn) a { p(turn) a; }",
    "prx": "(turn, axis) a { rz(-axis) a; rx(turn) a; rz(axis) a; }",
    "gpi": "(axis) a { x a; rz(2 * axis) a; }",
    "gpi2": "(axis) a { rz(-axis) a; rx(pi / 2) a; rz(axis) a; }",
    "cnot": "a, b { cx a, b; }",
    "ccnot": "a, b, c { ccx a, b, c; }",
    "cv": "a, b { h b; cp(pi / 2) a, b; h b; }",
    "ecr": "a, b { s a; sx b; cx a, b; x a; gphase(-pi / 4); }",
    "iswap": "a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "pswap": "(turn) a, b { cx a, b; p(turn) b; cx b, a; cx a, b; }",
    "cphaseshift": "(turn) a, b { cp(turn) a, b; }",
    "cphaseshift00": "(turn) a, b { x a; x b; cp(turn) a, b; x a; x b; }",
    "cphaseshift01": "(turn) a, b { x a; cp(turn) a, b; x a; }",
    "cphaseshift10": "(turn) a, b { x b; cp(turn) a, b; x b; }",
    "xx": f"(turn) a, b {{ {_XX} }}",
    "yy": f"(turn) a, b {{ {_YY} }}",
    "zz": f"(turn) a, b {{ {_ZZ} }}",
    "xy": "(turn) a, b { sx a; sx b; cx a, b; rx(-turn / 2) a; rz(-turn / 2) b; cx a, b; inv @ sx a; inv @ sx b; }",
    "ms": f"(first, second, turn) a, b {{ rz(-first) a; rz(-second) b; {_XX} rz(first) a; rz(second) b; }}",
}
