"""Truncated Pauli propagation with noise.

A `Program` is a circuit with the places where noise acts. A `Frame` is one row of it as Pauli rotations, and gives
values, or `Paths` that can be replayed under any noise. `stabilisers` does the same exactly for Clifford rows.

A letter is x + 2z: 0 for I, 1 for X, 2 for Z and 3 for Y. That of a pair is the first qubit's plus four times the
second's.
"""
