"""Reads OpenQASM 2 and 3, also as Cirq, PennyLane, pytket and Braket write them."""
